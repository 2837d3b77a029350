"""The Laplace approximation at one value of the outer coordinates θ, and its gradient.

With û(θ) the mode of the inner coordinates and H their Hessian there, the marginal objective is

    m(θ) = f(û, θ) + ½ ln det(H / 2π),

as in TMB (Kristensen et al. 2016). Its gradient is that of the right side by all coordinates,
taken along the path dû/dθ = −H⁻¹ ∂²f/∂u∂θ. If the steps vᵢ whiten H, the gradient of ln det H is
Σ ∇³f[vᵢ, vᵢ, ·], a sum of second differences of ∇f. So nothing but ∇f is ever compiled, and the
cost does not grow with the number of outer coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from herring_jax.inference.factoring import cholesky, invert_lower, lower_times
from herring_jax.inference.optimum.lbfgs import Descent
from herring_jax.inference.optimum.optimise import EVALUATIONS, GRADIENT_TOLERANCE, settle
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target


@dataclass(frozen=True)
class Precision:
    """How finely to take differences. Steps are in standard errors."""

    central: bool
    """Whether the inner Hessian takes central differences, or one-sided ones."""
    inner_step: float
    third_step: float
    third_weights: tuple[float, ...]
    """Of the second differences at 1, 2, ... times `third_step`."""
    outer_step: float
    inner_aim: float
    """The largest gradient to leave, as is `outer_aim`."""
    outer_aim: float
    same_place: float
    """A shorter move leaves the outer Hessian as good as it was."""


QUICK = Precision(False, 5e-7, 5e-3, (1.0,), 1e-2, 1e-6, GRADIENT_TOLERANCE, 1e-3)
"""Three gradients for each inner coordinate. Errors of log biomass are good to about 3e-5."""
FINE = Precision(True, 2e-4, 2e-2, (4 / 3, -1 / 12), 4e-3, 1e-9, 1e-7, 1e-6)
"""Six gradients for each. Estimates and errors are good to about six digits."""


class Marginal:
    def __init__(self, target: Target) -> None:
        free, outer = np.asarray(target.is_free), np.asarray(target.is_outer)
        self.precision = QUICK
        self.inner, self.outer = Subspace(target, free & ~outer), Subspace(target, outer)
        self.evaluations = 0
        """Of the objective, in the descents."""

    def at(self, x: np.ndarray, whitener: np.ndarray | None, patient: bool) -> "Slice | None":
        """At the θ of `x`, from its u. None if no inner mode is found: with `whitener` alone, or
        if `patient`, by a whole fit."""
        aim = self.precision.inner_aim
        if whitener is not None:
            found = self.inner.descend(x, whitener, aim, 2 * EVALUATIONS)
            if (point := self._finish(found, whitener)) or not patient:
                return point
            x = np.asarray(found.x) if np.isfinite(found.objective) else x
        last = settle(self.inner, x, aim=aim)
        return self._finish(last.found, last.whitener)

    def _finish(self, found: Descent, old: np.ndarray) -> "Slice | None":
        """Take the Hessian in the frame of an old whitener, where rounding harms it least."""
        self.evaluations += int(found.evaluations)
        places, precision = self.inner.places, self.precision
        if not abs(found.gradient[places]).max(initial=0) < GRADIENT_TOLERANCE:
            return None
        bends = self.inner.bends(np.asarray(found.x), old, precision.inner_step, precision.central)
        whitened = lower_times(old, bends[:, places].T)
        if (root := cholesky((whitened + whitened.T) / 2)) is None:
            return None
        whitener = lower_times(invert_lower(root), old)
        definite = (np.diag(whitener) ** -2 > self.inner.least_curvature).all()
        return Slice(self, found, whitener) if definite else None


class Slice:
    """The inner fit at one θ. Derivatives are taken when they are first wanted."""

    def __init__(self, marginal: Marginal, found: Descent, whitener: np.ndarray) -> None:
        self._marginal, self.whitener = marginal, whitener
        self.x, self.gradient = np.asarray(found.x), np.asarray(found.gradient)
        self.laplace = -np.log(np.sqrt(2 * np.pi) * np.diag(whitener)).sum()
        self.value = float(found.objective + self.laplace)

    @cached_property
    def mixed(self) -> np.ndarray:
        """The second derivatives of f by (θ, every coordinate)."""
        outer = self._marginal.outer
        return outer.bends(self.x, np.eye(len(outer.places)), outer.step, central=True)

    @cached_property
    def path(self) -> np.ndarray:
        """How every coordinate moves with each θ, as (θ, coordinate)."""
        inner, outer = self._marginal.inner.places, self._marginal.outer.places
        path = np.zeros_like(self.mixed)
        path[:, inner] = -self.mixed[:, inner] @ self.whitener.T @ self.whitener
        path[:, outer] = np.eye(len(outer))
        return path

    @cached_property
    def slope(self) -> np.ndarray:
        """The gradient of the marginal objective."""
        inner, precision = self._marginal.inner, self._marginal.precision
        centre = inner.gradients(self.x, np.zeros((1, len(inner.places))))[0]
        total = np.zeros_like(centre)
        for multiple, weight in enumerate(precision.third_weights, start=1):
            for sign in (1, -1):
                shifts = sign * multiple * precision.third_step * self.whitener
                total += weight * (inner.gradients(self.x, shifts) - centre).sum(axis=0)
        return self.path @ (centre + total / precision.third_step**2 / 2)

    def rough_curvature(self) -> np.ndarray:
        """For log standard deviations, this is the average information (Gilmour et al. 1995)."""
        return (self.mixed[:, self._marginal.outer.places] + self.mixed @ self.path.T) / 2

    def moved(self, step: np.ndarray, patient: bool = False) -> "Slice | None":
        return self._marginal.at(self.x + step @ self.path, self.whitener, patient)
