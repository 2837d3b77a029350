"""BFGS for a chain of refits, each with one more year of data than the last.

The inverse Hessian that one refit has learnt starts the next, and only the rows of the latest years
are measured. A refit then takes a few dozen gradients at most, and a Hessian takes hundreds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.inference.optimum.curvature import FORWARD_STEP
from herring_jax.inference.target import Target
from herring_jax.inference.triangular import cholesky, solve_lower

EVALUATIONS = 40
"""The most in one descent."""
_AIM = 5e-4
"""The distance from the optimum at which to take a last step, in standard errors."""
_STEEPEST = 0.02
"""The largest gradient at which to do so. This test does not rest on what has been learnt."""
_YEARS_MEASURED, _OTHERS_MEASURED = 2, 4
_LONGEST_STEP, _BACKTRACK = 1.0, 0.3
_ROUNDING = 1e-13

Inverse = Float[Array, "parameter parameter"]
"""An inverse Hessian. Its rows are zero for coordinates that were not free."""


class Descent(NamedTuple):
    x: Float[Array, " parameter"]
    inverse: Inverse
    has_arrived: Bool[Array, ""]
    evaluations: Array


class _Progress(NamedTuple):
    """What has been learnt adds `stepsᵀ lessons` and its transpose to the inverse Hessian."""

    x: Array
    value: Array
    gradient: Array
    newton: Array
    """The inverse Hessian times the gradient."""
    length: Array
    has_arrived: Array
    tries: Array
    steps: Float[Array, "evaluation parameter"]
    lessons: Float[Array, "evaluation parameter"]


def inverse_of(hessian: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite Hessian in the `moving` coordinates."""
    inverse, among = np.zeros(hessian.shape), np.ix_(moving, moving)
    inverse[among] = np.linalg.inv(hessian[among])
    return inverse


def refit(target: Target, start: Array, inverse: Inverse) -> Descent:
    """Descend from an earlier optimum and its inverse Hessian. It is for `jit` and `vmap`."""
    return _descend(target.objective, start, _extended(target, start, inverse))


def _extended(target: Target, x: Array, inverse: Inverse) -> Inverse:
    """With new rows for the latest years, and for any other coordinate that is newly free.

    The older coordinates keep their covariance, and these follow them as the guide says.
    """
    years, is_free = target.years, target.is_free
    latest = jnp.where(is_free, years, -1).max()
    is_latest = years > jnp.maximum(latest - _YEARS_MEASURED, -1)
    is_kept = is_free & ~is_latest & (inverse.diagonal() > 0)
    is_new = is_free & ~is_kept
    size = min(_YEARS_MEASURED * int((years == 0).sum()) + _OTHERS_MEASURED, len(x))
    places = jnp.argsort(~is_new)[:size]
    is_used = is_new[places]
    directions = is_used[:, None] * jax.nn.one_hot(places, len(x))

    slope, shifts = (
        jax.grad(target.guide(x, jnp.array(False))),
        jnp.pad(directions, [(1, 0), (0, 0)]),
    )
    gradients = jax.lax.fori_loop(
        0,
        is_used.sum() + 1,
        lambda row, rows: rows.at[row].set(slope(x + FORWARD_STEP * shifts[row])),
        jnp.zeros_like(shifts),
    )
    rows = is_used[:, None] * (gradients[1:] - gradients[0]) / FORWARD_STEP
    ridge = jnp.where(is_used, jnp.broadcast_to(target.guide_ridge(), x.shape)[places], 1.0)
    root = cholesky(is_used * rows[:, places] + jnp.diag(ridge))
    whitener = solve_lower(root, jnp.eye(size))
    own = whitener.T @ whitener
    slopes = -own @ (rows * is_kept)
    shared = (slopes @ inverse) * is_kept
    added = jnp.nan_to_num(shared + (own + shared @ slopes.T) @ directions / 2, posinf=0, neginf=0)
    inverse = jnp.where(is_kept[:, None] & is_kept, inverse, 0.0)
    inverse = inverse.at[places].add(is_used[:, None] * added).at[:, places].add(added.T * is_used)
    # A coordinate that could not be measured begins with a unit variance.
    every = np.arange(len(x))
    return inverse.at[every, every].add(1.0 * (is_free & (inverse.diagonal() == 0)))


def _descend(objective: Callable[[Array], Array], start: Array, inverse: Inverse) -> Descent:
    is_moving = inverse.diagonal() > 0

    def going(now: _Progress) -> Array:
        return ~now.has_arrived & (now.tries < EVALUATIONS)

    def attempt(now: _Progress) -> _Progress:
        # The first step has length zero, so that the objective is compiled only once.
        step = -now.length * now.newton / jnp.maximum(abs(now.newton).max() / _LONGEST_STEP, 1.0)
        value, gradient = jax.value_and_grad(objective)(now.x + step)
        learnt = (now.steps @ gradient) @ now.lessons + (now.lessons @ gradient) @ now.steps
        newton = inverse @ gradient + learnt
        enough = now.value + 1e-4 * step @ now.gradient + _ROUNDING * abs(value)
        is_better = (value <= enough) & jnp.isfinite(value + newton.sum())

        change, expected_step = gradient - now.gradient, newton - now.newton
        bend = step @ change
        lesson = ((change @ expected_step / bend + 1) * step / 2 - expected_step) / bend
        lesson = jnp.where(is_better & (bend > 0), lesson, 0.0)
        newton += (step @ gradient) * lesson + (lesson @ gradient) * step

        is_level = abs(is_moving * gradient).max() < _STEEPEST
        has_arrived = is_level & (abs(gradient @ newton) < _AIM**2)
        taken = now.x + step, value, gradient, newton, 1.0, has_arrived
        refused = now.x, now.value, now.gradient, now.newton, _BACKTRACK * now.length, False
        kept = jax.tree.map(lambda *each: jnp.where(is_better, *each), taken, refused)
        steps, lessons = now.steps.at[now.tries].set(step), now.lessons.at[now.tries].set(lesson)
        return _Progress._make([*kept, now.tries + 1, steps, lessons])

    zeros, none = jnp.zeros_like(start), jnp.zeros((EVALUATIONS, len(start)))
    numbers = np.float64(0), np.False_, np.int64(0)
    first = _Progress(start, np.float64(np.inf), zeros, zeros, *numbers, none, none)  # type: ignore[arg-type]
    last = jax.lax.while_loop(going, attempt, first)
    learnt = last.steps.T @ last.lessons
    x = last.x - last.has_arrived * last.newton
    return Descent(x, inverse + learnt + learnt.T, last.has_arrived, last.tries)
