"""Estimating the outer coordinates, with all the other free ones integrated out.

The joint mode will not do for a standard deviation: it shrinks the deviations and their spread
together, towards zero. So BFGS minimises the marginal objective, whose Hessian is then measured by
differences of its gradient.
"""

from typing import Any

import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.inference.effects.old_marginal import Marginal, Precision, Slice
from herring_jax.inference.factoring import invert_lower
from herring_jax.inference.optimum.optimise import Optimum, Round, settle, summarise
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import LEAST_CURVATURE, Target

_MAX_STEPS = 80
_PATIENCE = 20
"""After this many steps, measure the curvature rather than go on learning it."""
_FIRST_REACH = 1.0
"""The longest move of any coordinate. It grows while such moves succeed."""
_BACKTRACK, _TRIES = 0.3, 6
_SOARING, _LEAPS = 2.0, (1.6, 2.5)
_NOISE = 1e-4
"""The marginal objective rests on differences, so a rise this small may be rounding."""
_STILL_NEAR = 2.0
"""In standard errors: how far a borrowed curvature may be carried."""


@plain_algebra()
def maximise_marginal(target: Target, start: np.ndarray, near: Optimum | None = None) -> Optimum:
    """An optimum whose Hessian and errors carry the uncertainty of the outer coordinates."""
    marginal, space = Marginal(target), Subspace(target, np.asarray(target.is_free))
    start, inner = np.where(space.moving, start, 0.0), marginal.inner
    space.prepare(start)
    whitener = None if near is None else inner.borrowed(inner.cut(near.hessian), start)
    here = marginal.at(start, whitener, patient=True)
    if here is None:
        return _without_inner_mode(inner, settle(inner, start))
    borrowed = None if near is None else _outer_curvature(near, marginal.outer.moving)
    here, curvature, steps = _search(here, marginal.outer.places, borrowed, marginal.precision)

    # With u = û(θ) + e, the error e has the inner Hessian and θ has `curvature`.
    to_error = np.eye(len(start))[inner.places]
    to_error[:, marginal.outer.places] = -here.path[:, inner.places].T
    root = invert_lower(here.whitener).T @ to_error[:, space.places]
    hessian = space.padded(root.T @ root)
    hessian[np.ix_(marginal.outer.places, marginal.outer.places)] += curvature
    gradient = np.array(here.gradient)
    gradient[marginal.outer.places] = here.slope if len(curvature) else []
    fields: Any = (
        here.x,
        np.array(here.value),
        gradient,
        hessian,
        marginal.outer.whiten(curvature)[1],
        space.errors(here.x, space.whiten(space.cut(hessian))[0]),
        *map(np.array, (steps, marginal.evaluations, here.laplace)),
    )
    return Optimum(*fields)


def _search(
    here: Slice, places: np.ndarray, borrowed: np.ndarray | None, precision: Precision
) -> tuple[Slice, np.ndarray, int]:
    """Where the search ends, the marginal's Hessian there, and the number of steps."""
    if not len(places):
        return here, np.zeros((0, 0)), 0
    guess = _positive(here.rough_curvature()) if borrowed is None else borrowed
    # `anchor` is where the curvature was last known, and `leash` how far from there it holds.
    anchor, leash = here, -1.0 if borrowed is None else _STILL_NEAR
    measured, reach, unmeasured, stuck = None, _FIRST_REACH, 0, False
    for count in range(_MAX_STEPS):
        if not np.isfinite(here.slope).all():
            break
        step = -np.linalg.solve(guess, here.slope)
        arrived = abs(here.slope).max() < precision.outer_aim
        away = (here.x - anchor.x)[places]
        known = np.sqrt(away @ guess @ away) <= leash
        left = _distance(here, guess)
        close = left < precision.same_place / 3
        if (not known and (arrived or close or stuck)) or unmeasured >= _PATIENCE:
            if known and measured is not None:
                return here, measured, count
            measured = _measure(here, guess, precision)
            if not np.isfinite(measured).all():
                break
            guess, anchor, leash = _positive(measured), here, precision.same_place
            unmeasured, stuck = 0, False
            continue
        if arrived or (stuck and measured is not None):
            return here, guess if measured is None else measured, count
        if stuck:
            leash = -1.0
            continue

        longest = abs(step).max()
        there, tries = _line_search(here, step * min(1.0, reach / longest))
        # Close to the optimum, a step that leaves the gradient no smaller has met rounding error.
        stuck = there is None or (close and known and _distance(there, guess) >= left)
        if there is None or stuck:
            continue
        step = (there.x - here.x)[places]
        reach = max(abs(step).max(), reach / 3) if tries else reach * (1 + (longest > reach))
        guess = _updated(guess, step, there.slope - here.slope)
        here, unmeasured = there, unmeasured + 1
    return here, _measure(here, guess, precision), count + 1


def _distance(point: Slice, curvature: np.ndarray) -> float:
    """The length of Newton's step, in standard errors."""
    return float(np.sqrt(abs(point.slope @ np.linalg.solve(curvature, point.slope))))


def _line_search(here: Slice, step: np.ndarray) -> tuple[Slice | None, int]:
    """A lower point along the step, and the number of points refused before it.

    Where one inner mode gives way to another, H turns singular and the approximation dives to −∞.
    The gradient soars on the way there. Such a point is no estimate, so the search leaps over it.
    """
    rough = _positive(here.rough_curvature())
    steepest = _SOARING * max(_distance(here, rough), 1.0)
    leaps = iter(_LEAPS)
    trial = step
    for tries in range(_TRIES):
        there = here.moved(trial, patient=True)
        enough = here.value + 1e-4 * here.slope @ trial + _NOISE
        if there is not None and there.value < enough:
            if _distance(there, _positive(there.rough_curvature())) < steepest:
                return there, tries
            if leap := next(leaps, None):
                trial = leap * step
                continue
        trial = step = step * _BACKTRACK
    return None, _TRIES


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's (1978) damping, which keeps the matrix positive definite."""
    expected = curvature @ step
    size, seen = step @ expected, step @ change
    if not size > 0:
        return curvature
    if seen < 0.2 * size:
        change = expected + 0.8 * size / (size - seen) * (change - expected)
    learnt = np.outer(change, change) / (step @ change)
    return _positive(curvature + learnt - np.outer(expected, expected) / size)


def _positive(matrix: np.ndarray) -> np.ndarray:
    sizes, directions = np.linalg.eigh(np.nan_to_num(matrix + matrix.T) / 2)
    least = max(LEAST_CURVATURE, 1e-12 * abs(sizes).max())
    return (directions * np.maximum(abs(sizes), least)) @ directions.T


def _measure(here: Slice, guess: np.ndarray, precision: Precision) -> np.ndarray:
    """The marginal's Hessian, by differences along the axes of a guess at it."""

    def slope(step: np.ndarray) -> np.ndarray:
        there = here.moved(step)
        return np.full(len(step), np.nan) if there is None else there.slope

    sizes, directions = np.linalg.eigh(_positive(guess))
    steps = precision.outer_step * (directions / np.sqrt(sizes)).T
    changes = [(slope(step) - slope(-step)) / 2 for step in steps]
    whitened, back = np.array(changes) @ steps.T, np.linalg.inv(steps)
    return back @ (whitened + whitened.T) @ back.T / 2


def _outer_curvature(near: Optimum, outer: np.ndarray) -> np.ndarray | None:
    """The marginal's Hessian at an earlier optimum, if that had these outer coordinates."""
    hessian = np.asarray(near.hessian)
    if not near.laplace or (np.diag(hessian)[outer] == 1).any():
        return None
    order = np.argsort(outer, kind="stable")
    corner = np.linalg.cholesky(hessian[order][:, order])[-outer.sum() :, -outer.sum() :]
    return corner @ corner.T


def _without_inner_mode(inner: Subspace, last: Round) -> Optimum:
    """There is no marginal. The inner fit's gradient and Hessian show why."""
    gradient = np.where(inner.moving, last.found.gradient, 0.0)
    failed = summarise(inner, last._replace(found=last.found._replace(gradient=gradient)))  # type: ignore[arg-type]
    unknown: Any = np.array(np.nan)
    # An inner fit that failed only narrowly must still not pass.
    definite = failed.positive_definite & ~failed.converged
    return failed._replace(objective=unknown, laplace=unknown, positive_definite=definite)
