"""Fitting a `Density` whose scales are unknown.

Each pass searches, and then rescales the coordinates by the curvature that it found. At a true
optimum this settles: the Hessian becomes the identity, whatever the step of its differences. Along
a ridge, on a kink or on the way to infinity it never does. So the tests of convergence are the same
in any units.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from herring_jax.errors import InputError
from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.check import Check
from herring_jax.inference.density import Density
from herring_jax.inference.effects.laplace import maximise_marginal
from herring_jax.inference.effects.marginal import QUICK, Marginal
from herring_jax.inference.optimum.optimise import EVALUATIONS, GRADIENT_TOLERANCE, Optimum
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.wording import some_of

_PASSES, _MARGINAL_PASSES = 40, 5
_AIM = 1e-9
_SAME_PLACE = 1e-6
_MOST_GROWTH = 1e3
"""Of a scale, in one pass."""
_LEAST_INDEPENDENCE = 1e-11
"""Eigenvalues of the Hessian's correlation form are not rescaled below this."""
_SETTLED = 4.0
"""A curvature within this factor of one has settled."""
_LONGER_STEP, _STEP_EFFECT = 4.0, 0.05
_AT_BOUND, _TRIAL_MOVE = 1e-3, 0.03
"""In standard errors."""


@dataclass(frozen=True)
class Solution:
    """`density` is centred on the optimum, so `optimum.x` is zero."""

    density: Density
    optimum: Optimum
    unsettled: np.ndarray
    """(direction, coordinate): where the curvature is not that of a maximum."""

    @property
    def converged(self) -> bool:
        return bool(self.optimum.converged)

    @cached_property
    def values(self) -> np.ndarray:
        return self.density.values(self.optimum.x)[0]

    @cached_property
    def _spread(self) -> np.ndarray:
        """(working value, source): the covariance is this times its transpose."""
        if not self.converged:
            return np.full((len(self.values), 1), np.nan)
        root = np.linalg.cholesky(self.optimum.hessian)
        return np.linalg.solve(root, self.density.linear_map().T).T

    @cached_property
    def at_bound(self) -> np.ndarray:
        return self.density.bend()[1] < _AT_BOUND * np.linalg.norm(self._spread, axis=1)

    @cached_property
    def spread(self) -> np.ndarray:
        """The same for the values. One that is fixed or at a bound counts as known."""
        return (self.density.bend()[0] * ~self.at_bound)[:, None] * self._spread

    def for_sampling(self) -> "Solution":
        """The mode of the posterior, whose bounds bend the coordinates in another way."""
        density = self.density
        if not density.code.is_bounded:
            return self
        off_bound = replace(density, centre=density.centre + self.at_bound * density.scale / 2)
        values = np.where(self.at_bound, off_bound.values(self.optimum.x)[0], self.values)
        return solve_density(density.at(values, is_posterior=np.True_, is_precise=np.False_))

    @np.errstate(all="ignore")
    def checks(self, labels: np.ndarray) -> tuple[Check, ...]:
        return self._gradient(labels), self._hessian(labels), self._bounds(labels)

    def _named(self, directions: np.ndarray, labels: np.ndarray) -> str:
        """The parameters that move most, for their own scales, along any of the directions."""
        moves = abs(self.density.linear_map() @ np.nan_to_num(directions).T)
        moves = moves / self.density.scale[:, None]
        loading = np.nan_to_num(moves / moves.max(axis=0)).max(axis=1)
        order = np.argsort(-loading, kind="stable")
        return some_of(labels[order[loading[order] > 0.3]])

    def _gradient(self, labels: np.ndarray) -> Check:
        gradient, largest = np.asarray(self.optimum.gradient), float(self.optimum.max_gradient)
        size = f"The largest gradient, per standard error, is {largest:.1e}"
        if largest < GRADIENT_TOLERANCE:
            return Check("gradient", "pass", f"{size}, under 1e-4.")
        worst = self._named(np.where(np.isfinite(gradient), gradient, 1e300)[None], labels)
        remedy = "Start nearer, give bounds, or check that the density is smooth and has a maximum."
        return Check("gradient", "fail", f"{size}, for {worst}; it must be under 1e-4. {remedy}")

    def _hessian(self, labels: np.ndarray) -> Check:
        if self.optimum.positive_definite:
            return Check("hessian", "pass", "The Hessian is positive definite.")
        return Check(
            "hessian",
            "fail",
            "The Hessian is not positive definite, or changes with the least move. Not identified: "
            f"{self._named(self.unsettled, labels)}. Fix one of these, or give it a prior.",
        )

    def _bounds(self, labels: np.ndarray) -> Check:
        if not self.at_bound.any():
            return Check("bounds", "pass", "No parameter is at a bound.")
        return Check(
            "bounds",
            "warn",
            f"At a bound: {some_of(labels[self.at_bound])}. These have no standard errors, and the "
            "other errors treat them as known. Widen the bounds, or fix the values.",
        )


def check_start(density: Density, labels: np.ndarray) -> None:
    """Refuse a start at which the density or its gradient is not finite."""
    space, zero = Subspace(density, density.free), np.zeros(len(labels))
    space.prepare(zero)
    found = space.descend(zero, np.eye(len(space.places)), np.inf, 0)
    if not np.isfinite(found.objective):
        raise InputError(
            f"The log density is {-found.objective} at the start. Look for missing values in the "
            "data, and start where it is finite: a standard deviation must be above zero."
        )
    if not np.isfinite(found.gradient).all():
        # One NaN would spread to every coordinate that it is mixed with.
        slopes = jax.grad(density.log_density)(jnp.asarray(density.values(zero)[0]))
        raise InputError(
            "The gradient of the log density is not finite at the start, for "
            f"{some_of(labels[~np.isfinite(slopes) & density.free])}. Start elsewhere, and see "
            "that neither branch of a jnp.where gives NaN."
        )


def profile(best: Solution, place: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The objective with one element held at each value, and whether each fit converged."""
    free = best.density.free & (np.arange(len(best.values)) != place)
    objective, converged = np.empty(len(values)), np.empty(len(values), bool)
    known = {best.values[place]: best.values}
    for at in np.argsort(abs(values - best.values[place])):
        start = np.array(known[min(known, key=lambda value: abs(value - values[at]))])
        start[place] = values[at]
        held = best.density.at(start, free=free, is_precise=np.False_)
        found = solve_density(replace(held, scale=best.density.scale))
        objective[at], converged[at] = found.optimum.objective, found.converged
        if found.converged:
            known[values[at]] = found.values
    return objective, converged


@plain_algebra()
def solve_density(density: Density) -> Solution:
    """The joint mode; or if there are random parameters, the mode of the marginal."""
    zero, random = np.zeros(len(density.free)), density.is_random
    if not random.any():
        return _joint_mode(density, np.asarray(density.free))
    outer = density.is_outer
    for count in range(_MARGINAL_PASSES):
        inner = _joint_mode(density, random)
        density = inner.density
        if not inner.converged:
            return replace(inner, optimum=inner.optimum._replace(objective=np.array(np.nan)))  # type: ignore[arg-type]
        if count == 0:
            density = _first_outer_scale(density)
        optimum = maximise_marginal(density, zero)
        # The integral is over the random values, not over their rescaled coordinates.
        units = np.log(density.scale[random]).sum()
        optimum = optimum._replace(
            objective=optimum.objective - units, laplace=optimum.laplace - units
        )
        density = replace(density, centre=density.working(np.asarray(optimum.x)))
        hessian = np.asarray(optimum.hessian)
        if np.isnan(optimum.objective):
            return Solution(density, optimum._replace(x=zero), np.eye(len(zero))[random])
        cross = hessian[np.ix_(random, outer)]
        curvature = hessian[np.ix_(outer, outer)] - cross.T @ np.linalg.solve(
            hessian[np.ix_(random, random)], cross
        )
        found = _judged(density, optimum._replace(x=zero), outer, curvature, _SETTLED**2)
        if found.converged:
            return _confirmed(found, curvature)
        density = _rescaled(density, outer, curvature)
    return found


def _confirmed(found: Solution, curvature: np.ndarray) -> Solution:
    """Rounding can pass for curvature, so see that the marginal itself rises as it should."""
    density = found.density
    marginal, outer = Marginal(density), density.is_outer
    whitener = marginal.inner.whiten(marginal.inner.cut(found.optimum.hessian))[0]
    here = marginal.at(found.optimum.x, whitener, patient=True)

    def rises(step: np.ndarray) -> bool:
        ends = [here and here.moved(sign * _TRIAL_MOVE * step) for sign in (1, -1)]
        rise = sum(end.value - here.value if end and here else np.nan for end in ends)
        return bool(0.5 < rise / _TRIAL_MOVE**2 < 2)

    sizes, directions = np.linalg.eigh(curvature)
    flat = [step for step in (directions / np.sqrt(sizes)).T if not rises(step)]
    return _failed(density, found.optimum, flat @ np.eye(len(outer))[outer]) if flat else found


def _first_outer_scale(density: Density) -> Density:
    """From the joint density, which needs no marginal to have been found."""
    outer, zero = density.is_outer, np.zeros(len(density.free))
    marginal = Marginal(density)
    marginal.precision = QUICK
    point = marginal.at(zero, np.eye(density.is_random.sum()), patient=True)
    return density if point is None else _rescaled(density, outer, point.rough_curvature())


def _joint_mode(density: Density, moving: np.ndarray) -> Solution:
    zero, evaluations = np.zeros(len(moving)), 0
    for count in range(_PASSES):
        space = Subspace(density, moving)
        hessian = space.curvature(zero, exact=True)
        if not np.isfinite(hessian).all():  # The differences stepped out of the density's domain.
            narrower = np.where(moving, density.scale / _MOST_GROWTH**0.5, density.scale)
            found = space.descend(zero, np.eye(len(hessian)), _AIM, 0)
            if count + 1 < _PASSES:
                density = replace(density, scale=narrower)
            continue
        whitener, definite = space.whiten(hessian)
        if not definite:
            sizes, directions = np.linalg.eigh(hessian)
            sizes = np.maximum(abs(sizes), max(_MOST_GROWTH**-2, 1e-12 * abs(sizes).max()))
            whitener = space.whiten((directions * sizes) @ directions.T)[0]
        found = space.descend(zero, whitener, _AIM, EVALUATIONS)
        evaluations += int(found.evaluations)
        density = replace(density, centre=density.working(np.asarray(found.x)))
        settled = definite and (abs(np.log(np.diag(hessian))) < np.log(_SETTLED)).all()
        settled &= density.is_random.any() or (np.linalg.eigvalsh(hessian) > 1 / _SETTLED).all()
        if (settled and found.travelled < _SAME_PLACE) or count + 1 == _PASSES:
            break
        density = _rescaled(density, moving, hessian)

    gradient = np.where(moving, found.gradient, 0.0)
    counts = np.array(count + 1), np.array(evaluations)
    fields: Any = (zero, found.objective, gradient, space.padded(hessian), np.True_, {}, *counts)
    optimum = Optimum(*fields)  # type: ignore[arg-type]
    if not np.isfinite(hessian).all():
        return _failed(density, optimum, np.eye(len(zero))[moving][~np.isfinite(hessian).all(1)])
    longer = Subspace(density, moving).bends(
        zero, np.eye(len(hessian)), _LONGER_STEP * space.step, central=True
    )
    shifting = ~(abs(np.diag(longer[:, moving]) / np.diag(hessian) - 1) < _STEP_EFFECT)
    if density.is_random.any():  # Their coordinates are not mixed, so they may be correlated.
        solution = _judged(density, optimum, moving, hessian, 1 / _LEAST_INDEPENDENCE**0.75)
    else:
        solution = _judged(density, optimum, moving, hessian, _SETTLED)
    if solution.optimum.positive_definite and shifting.any():
        return _failed(density, optimum, np.eye(len(zero))[moving][shifting])
    return solution


def _judged(
    density: Density, optimum: Optimum, moving: np.ndarray, curvature: np.ndarray, factor: float
) -> Solution:
    """Positive definite only if no eigenvalue is further than `factor` from one."""
    sizes, directions = np.linalg.eigh(np.nan_to_num(curvature))
    unsettled = (sizes < 1 / factor) | (sizes > factor)
    if not unsettled.any():
        return Solution(density, optimum, np.eye(len(moving))[moving])
    return _failed(density, optimum, directions.T[unsettled] @ np.eye(len(moving))[moving])


def _failed(density: Density, optimum: Optimum, directions: np.ndarray) -> Solution:
    return Solution(density, optimum._replace(positive_definite=np.False_), directions)  # type: ignore[arg-type]


def _rescaled(density: Density, moving: np.ndarray, hessian: np.ndarray) -> Density:
    """So that this Hessian of the moving coordinates, which are all random or all not, becomes
    the identity; or for random ones, has ones on its diagonal."""
    scale, mixing = np.array(density.scale), np.array(density.mixing)
    if not len(hessian) or not np.isfinite(hessian).all():
        return density
    places = np.flatnonzero(moving[density.code.mixed])
    block = np.ix_(places, places)
    if len(places):
        back = np.linalg.inv(mixing[block])
        hessian = back.T @ (hessian + hessian.T) @ back / 2
    diagonal = abs(np.diag(hessian))
    growth = np.where(diagonal > 0, np.minimum(diagonal**-0.5, _MOST_GROWTH), 1.0)
    scale[moving] *= growth
    if len(places):
        sizes, directions = np.linalg.eigh(hessian * np.outer(growth, growth))
        before = 1 / ((mixing[block].T @ directions) ** 2).sum(axis=0)
        least = np.maximum(before / _MOST_GROWTH**2, _LEAST_INDEPENDENCE)
        mixing[block] = (directions / np.sqrt(np.maximum(abs(sizes), least))) @ directions.T
    return replace(density, scale=scale, mixing=mixing)
