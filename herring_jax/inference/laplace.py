"""Estimating the standard deviations of recruitment and mortality, by the Laplace approximation.

The joint mode will not do for them: it shrinks the yearly deviations and their spread together,
towards zero. So every other parameter is integrated out, as in restricted maximum likelihood,

    −ln p(θ | data) ≈ f(x̂(θ), θ) + ½ ln det H(θ),

and Newton's method finds the least of that. Each evaluation is an ordinary fit with θ held.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from herring_jax.execution.compiling import compiled
from herring_jax.inference.optimise import GRADIENT_TOLERANCE, Optimum
from herring_jax.inference.target import Target

Solver = Callable[[Target, np.ndarray], Optimum]

_DIFFERENCE = 0.05
_LONGEST_STEP = 1.0
_ARRIVED = 0.02
"""In standard errors: the search ends when Newton's step is shorter."""
_MAX_STEPS = 15
_HALVINGS = 5


@dataclass(frozen=True)
class _Point:
    """The fit at one θ."""

    x: np.ndarray
    inner: Optimum
    marginal: float
    log_headlines: np.ndarray


@compiled
def _evaluate(problem: Target, x: np.ndarray) -> tuple:
    return problem.objective(x), problem.reported(x)(x)


@np.errstate(divide="ignore", invalid="ignore")
def estimate(problem: Target, start: np.ndarray, solve: Solver) -> Optimum:
    """An optimum whose Hessian and errors carry the uncertainty in the standard deviations.

    If the search for them fails, their entries in the gradient hold its last slope.
    """
    places = np.flatnonzero(problem.is_outer).tolist()

    def at(near: np.ndarray, shift: np.ndarray) -> _Point:
        x = np.array(near)
        x[places] += shift
        held = problem.holding(problem.is_outer, x)
        inner = solve(held, x * held.is_free)
        x = np.where(held.is_free, inner.x, x)
        objective, reported = jax.device_get(_evaluate(problem, x))
        marginal = objective + np.linalg.slogdet(inner.hessian)[1] / 2
        headlines = np.hstack(jax.tree.leaves(reported))
        return _Point(x, inner, float(marginal) if inner.converged else np.inf, headlines)

    here = at(start, np.zeros(len(places)))
    slope = np.ones(len(places))
    for _ in range(_MAX_STEPS):
        if not np.isfinite(here.marginal):
            break
        ups, downs, curvature = _around(here, at, len(places))
        if not np.isfinite(curvature).all():
            break
        slope = _slopes(ups, downs, "marginal")
        sizes, directions = np.linalg.eigh(curvature)
        step = -directions @ (directions.T @ slope / np.maximum(abs(sizes), 1e-3))
        if sizes.min() > 0 and step @ curvature @ step < _ARRIVED**2:
            return _joint(here, ups, downs, curvature, places)
        step *= min(1.0, _LONGEST_STEP / abs(step).max())
        trials = (at(here.x, step / 2**halved) for halved in range(_HALVINGS))
        better = next((trial for trial in trials if trial.marginal < here.marginal), None)
        if better is None:
            # What is left to gain is within the noise of the inner fits.
            if sizes.min() > 0 and step @ curvature @ step < (10 * _ARRIVED) ** 2:
                return _joint(here, ups, downs, curvature, places)
            break
        here = better

    gradient = np.array(here.inner.gradient)
    if here.inner.converged:
        gradient[places] = slope
    # A flat slope here is no minimum, or the search would have ended on it.
    definite = here.inner.positive_definite & (abs(gradient).max() > GRADIENT_TOLERANCE)
    return here.inner._replace(x=here.x, gradient=gradient, positive_definite=definite)


def _around(
    here: _Point, at: Callable[[np.ndarray, np.ndarray], _Point], size: int
) -> tuple[list[_Point], list[_Point], np.ndarray]:
    """The fits a little above and below in each θ, and the second differences of the marginal."""
    shifts = _DIFFERENCE * np.eye(size)
    ups, downs = ([at(here.x, sign * shift) for shift in shifts] for sign in (1, -1))
    rise = np.array([[point.marginal - here.marginal for point in side] for side in (ups, downs)])
    second = np.diag(rise.sum(axis=0))
    for i, j in combinations(range(size), 2):
        both = at(ups[i].x, shifts[j]).marginal - here.marginal
        second[i, j] = second[j, i] = both - float(rise[0, i]) - float(rise[0, j])
    return ups, downs, second / _DIFFERENCE**2


def _slopes(ups: list[_Point], downs: list[_Point], name: str) -> np.ndarray:
    """The derivatives of one field by θ, which is the first axis."""
    above, below = (np.array([getattr(point, name) for point in side]) for side in (ups, downs))
    return (above - below) / (2 * _DIFFERENCE)


def _joint(
    here: _Point, ups: list[_Point], downs: list[_Point], curvature: np.ndarray, places: list[int]
) -> Optimum:
    """With x = x̂(θ) + e, where e has the inner Hessian and θ has `curvature`."""
    to_error = np.eye(len(here.x))
    to_error[:, places] -= _slopes(ups, downs, "x").T
    hessian = to_error.T @ np.asarray(here.inner.hessian) @ to_error
    hessian[np.ix_(places, places)] += curvature

    moves = _slopes(ups, downs, "log_headlines")
    inner_se, restore = ravel_pytree(here.inner.log_se)
    added = (moves * np.linalg.solve(curvature, moves)).sum(axis=0)
    log_se = jax.device_get(restore(np.sqrt(np.asarray(inner_se) ** 2 + added)))
    return here.inner._replace(x=here.x, hessian=hessian, log_se=log_se)
