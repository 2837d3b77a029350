"""BFGS for a chain of refits, each with one more year of data than the last.

The inverse Hessian that one refit has learnt starts the next, so no Hessian is measured after the
first. A refit then takes about ten gradients, against a few hundred for a Hessian.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.inference.factoring import whitener_of
from herring_jax.inference.optimum.curvature import FORWARD_STEP
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target

EVALUATIONS = 40
"""The most in one call of `descend`."""
AIM = 3e-4
"""The distance from the optimum at which to stop, in standard errors."""
_STEEPEST = 0.02
"""The largest gradient at which to stop. This test does not rest on what has been learnt."""
_YEARS_MEASURED = 2
"""The latest years, whose curvature a new year of data changes most."""
_LONGEST_STEP, _BACKTRACK = 1.0, 0.3
_ROUNDING = 1e-13


class Descent(NamedTuple):
    """What was learnt adds `stepsᵀ lessons` and its transpose to the inverse Hessian."""

    x: Float[Array, " parameter"]
    has_arrived: Bool[Array, ""]
    evaluations: Array
    steps: Float[Array, "evaluation parameter"]
    lessons: Float[Array, "evaluation parameter"]

    def learnt(self, inverse: np.ndarray) -> np.ndarray:
        """The inverse Hessian after this descent, from that with which it began."""
        change = self.steps[: self.evaluations].T @ self.lessons[: self.evaluations]
        return inverse + change + change.T


class _Progress(NamedTuple):
    found: Descent
    value: Array
    gradient: Array
    newton: Array
    """The inverse Hessian times the gradient."""
    length: Array


def descend(objective: Callable[[Array], Array], start: Array, inverse: Array) -> Descent:
    """Descend from `start`. A coordinate whose row of the inverse Hessian is zero stays put."""

    def going(now: _Progress) -> Array:
        return ~now.found.has_arrived & (now.found.evaluations < EVALUATIONS)

    def attempt(now: _Progress) -> _Progress:
        # The first step has length zero, so that the objective is compiled only once.
        x, _, count, steps, lessons = now.found
        step = -now.length * now.newton / jnp.maximum(abs(now.newton).max() / _LONGEST_STEP, 1.0)
        value, gradient = jax.value_and_grad(objective)(x + step)
        newton = inverse @ gradient + (steps @ gradient) @ lessons + (lessons @ gradient) @ steps
        slope, rise = step @ now.gradient, value - now.value
        is_finite = jnp.isfinite(value + newton.sum())
        is_better = is_finite & (rise <= 1e-4 * slope + _ROUNDING * abs(value))

        change, expected_step = gradient - now.gradient, newton - now.newton
        bend = step @ change
        lesson = ((change @ expected_step / bend + 1) * step / 2 - expected_step) / bend
        lesson = jnp.where(is_better & (bend > 0), lesson, 0.0)
        x, value, gradient, newton = jax.tree.map(
            lambda new, old: jnp.where(is_better, new, old),
            (x + step, value, gradient, newton),
            (x, now.value, now.gradient, now.newton),
        )
        newton += (step @ gradient) * lesson + (lesson @ gradient) * step

        is_level = jnp.where(inverse.diagonal() > 0, abs(gradient), 0.0).max() < _STEEPEST
        has_arrived = is_better & is_level & (abs(gradient @ newton) < AIM**2)
        learnt = steps.at[count].set(step), lessons.at[count].set(lesson)
        found = Descent(x, has_arrived, count + 1, *learnt)
        length = jnp.where(is_better, 1.0, _BACKTRACK * now.length)
        return _Progress(found, value, gradient, newton, length)

    zeros, none = jnp.zeros_like(start), jnp.zeros((EVALUATIONS, len(start)))
    begun = Descent(start, jnp.array(False), jnp.zeros((), int), none, none)
    first = _Progress(begun, jnp.full((), jnp.inf), zeros, zeros, jnp.zeros(()))
    last = jax.lax.while_loop(going, attempt, first)
    return last.found._replace(x=last.found.x - last.found.has_arrived * last.newton)


def inverse_of(hessian: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite Hessian in the `moving` coordinates; zero elsewhere."""
    inverse, among = np.zeros(hessian.shape), np.ix_(moving, moving)
    inverse[among] = np.linalg.inv(hessian[among])
    return inverse


def extended(inverse: np.ndarray, target: Target, x: np.ndarray) -> np.ndarray:
    """An earlier inverse Hessian, with rows for the coordinates that new data have freed.

    The old coordinates keep their covariance, and the new ones follow them as the guide says.
    """
    is_free, years = np.asarray(target.is_free), target.years
    is_latest = years > max(years[is_free].max() - _YEARS_MEASURED, -1)
    is_kept = is_free & ~is_latest & (inverse.diagonal() > 0)
    inverse = inverse.copy()
    inverse[~is_kept] = inverse[:, ~is_kept] = 0.0
    new = np.flatnonzero(is_free & ~is_kept)
    space = Subspace(target, is_free)
    directions = 1.0 * (space.places == new[:, None])
    rows = space.bends(x, directions, FORWARD_STEP, central=False, exact=False)
    ridge = np.diag(np.broadcast_to(target.guide_ridge(), is_free.shape)[new])
    whitener = whitener_of(rows[:, new] + ridge) if np.isfinite(rows).all() else None
    if whitener is None:
        inverse[new, new] = 1.0
        return inverse
    own = whitener.T @ whitener
    slopes = -own @ rows
    shared = slopes @ inverse
    inverse[new], inverse[:, new] = shared, shared.T
    inverse[np.ix_(new, new)] = own + shared @ slopes.T
    return inverse
