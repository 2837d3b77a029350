"""A user's log density as a target for NUTS, in unbounded coordinates around its mode."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from herring_jax.execution.machine import cores
from herring_jax.inference.effects.fronts import check_memory
from herring_jax.inference.effects.laplace import Integrand
from herring_jax.inference.optimum.joint_mode import Optimum
from herring_jax.inference.sampling.frame import frame_at
from herring_jax.inference.sampling.run import SAMPLE, Effort, run_chains, statistics_group
from herring_jax.inference.sampling.verdict import Remedies
from herring_jax.inference.solution import Solution, Start, solve
from herring_jax.inference.target import Coordinates, Target
from herring_jax.inference.uncertainty import joint_precision

_OFF_BOUND = 1e-3


class Bent(Integrand):
    """A density whose bounded values are edge + width × an exponential or a logistic curve."""

    density: Any
    is_bent: Any
    is_two_sided: Any
    edge: Any
    width: Any

    @classmethod
    def of(cls, density: Any, lower: np.ndarray, upper: np.ndarray, is_free: np.ndarray) -> "Bent":
        below, above = (is_free & np.isfinite(end) for end in (lower, upper))
        edge = np.where(below, lower, np.where(above, upper, 0.0))
        width = np.where(below, np.where(above, upper - edge, 1.0), -1.0)
        return cls(density, below | above, below & above, edge, width)

    @property
    def code(self) -> Any:
        return self.density.code

    @property
    def matrix_axes(self) -> int:
        return self.density.matrix_axes

    def values(self, working: Any) -> tuple[Any, Any]:
        """The outer values and the log Jacobian, for NumPy or JAX arrays with any leading axes."""
        xp = working.__array_namespace__()
        log = xp.where(self.is_bent, working, 0.0)
        squeeze = self.is_two_sided * xp.logaddexp(0.0, log)
        values = xp.where(self.is_bent, self.edge + self.width * xp.exp(log - squeeze), working)
        return values, (log - 2 * squeeze).sum(axis=-1)

    def working(self, values: np.ndarray) -> np.ndarray:
        share = np.where(self.is_bent, (values - self.edge) / self.width, 0.5)
        share = np.where(share <= 0, _OFF_BOUND, share)
        share = np.where(self.is_two_sided & (share >= 1), 1 - _OFF_BOUND, share)
        return np.where(self.is_bent, np.log(share) - np.log1p(-share * self.is_two_sided), values)

    def given(self, outer: Array) -> tuple[Any, Any]:
        values, log_jacobian = self.values(jnp.asarray(outer))
        varying, constant = self.density.given(values)
        return (varying, log_jacobian), constant

    def joint(self, varying: Any, constant: Any, effects: Array) -> Array:
        return self.density.joint(varying[0], constant, effects) - varying[1]


class DensityPosterior(Target):
    """The outer working values and then the effects are centre + scale x."""

    bent: Bent
    free: Any
    centre: Any
    scale: Any
    outer_size: int = eqx.field(static=True)

    @property
    def is_free(self) -> Any:
        return self.free

    @property
    def is_outer(self) -> np.ndarray:
        is_outer = np.arange(len(self.free)) < self.outer_size
        return np.asarray(self.free) & is_outer & ~is_outer.all()

    @property
    def least_curvature(self) -> float:
        return 1e-10

    def objective(self, x: Coordinates) -> Array:
        outer, effects = self._parts(x)
        idle = (jnp.where(self.free, 0.0, x) ** 2).sum() / 2
        return idle + self.bent.joint(*self.bent.given(outer), effects)

    def values(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The outer values, the effects and the log Jacobian."""
        working, effects = self._parts(x)
        outer, log_jacobian = self.bent.values(working)
        return outer, effects, log_jacobian

    def _parts(self, x: Any) -> tuple[Any, Any]:
        whole = self.centre + self.free * self.scale * x
        return whole[..., : self.outer_size], whole[..., self.outer_size :]


def sample_density(found: Solution, effort: Effort, random: np.random.Generator) -> xr.DataTree:
    """Draws in arviz's groups, with the verdict on them in the tree's `attrs`."""
    naming, (density, mode) = found.naming, _target_and_mode(found)

    def describe(x: np.ndarray) -> tuple[xr.Dataset, tuple[np.ndarray, np.ndarray]]:
        *parts, log_jacobian = density.values(x)
        values = naming.joined(*parts)
        free = values[..., naming.is_free].transpose(2, 0, 1)
        checked = zip(naming.labels[naming.is_free].tolist(), free, strict=True)
        return xr.Dataset({n: (SAMPLE, each) for n, each in checked}), (values, log_jacobian)

    with ThreadPoolExecutor(cores()) as pool:
        frame = frame_at(density, mode)
        sampled = run_chains(
            density, frame, effort, random, pool, describe=describe, remedies=Remedies()
        )
    (values, log_jacobian), verdict = sampled.computed, sampled.verdict
    statistics = statistics_group(sampled.draws | {"lp": sampled.draws["lp"] - log_jacobian})
    variables = {
        name: ((*SAMPLE, *(f"{name}_dim_{i}" for i in range(each.ndim - 2))), each)
        for name, each in naming.named(*naming.parts(values)).items()
        if name in naming.spans
    }
    posterior = xr.Dataset(variables)
    posterior = posterior.assign_coords({d: np.arange(n) for d, n in posterior.sizes.items()})
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
    troubles = " ".join(check.message for check in verdict.checks if check.status != "pass")
    tree.attrs = {"converged": int(verdict.passed), **verdict.figures, "warning": troubles}
    return tree


def _target_and_mode(found: Solution) -> tuple[DensityPosterior, Optimum]:
    """The target, and its mode, which is at zero."""
    naming, size = found.naming, len(found.values)
    check_memory(2 * size**2, size)
    outer_parts = (naming.parts(each)[0] for each in (naming.lower, naming.upper, naming.is_free))
    bent, (outer, effects) = Bent.of(found.density, *outer_parts), naming.parts(found.values)
    if bent.is_bent.any():  # The Jacobians move the mode.
        if found.has_vanished:
            outer, effects = naming.parts(naming.flat(naming.start))
        unbounded = replace(naming, lower=np.full(size, -np.inf), upper=np.full(size, np.inf))
        (found,) = solve([bent], unbounded, Start(bent.working(outer), effects, found.plan))

    hessian, scale, free = np.eye(size), np.ones(size), naming.is_free
    is_known = np.bool_(found.converged and not found.at_edge.any())
    if is_known:
        scale[free] = found.errors[free]
        precision = joint_precision(found).toarray()
        hessian[np.ix_(free, free)] = precision * np.outer(scale[free], scale[free])
    order, zero = np.argsort(naming.is_random, kind="stable"), np.zeros(size)
    target = DensityPosterior(bent, free[order], found.values[order], scale[order], len(outer))
    fields: Any = zero, found.point.value, zero, hessian[np.ix_(order, order)], is_known, {}, 0, 0
    return target, Optimum(*fields)
