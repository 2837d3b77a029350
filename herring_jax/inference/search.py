"""From a start to a checked optimum: retries if the search fails, and other starts if not."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from herring_jax.execution.algebra import plain_algebra
from herring_jax.execution.parallel_work import map_batched, same_shapes
from herring_jax.inference.effects.marginal_fit import maximise_marginal, maximise_marginals
from herring_jax.inference.optimum.joint_mode import Optimum, minimise
from herring_jax.inference.optimum.subspace import Subspace
from herring_jax.inference.target import Target

_MARGINALS_AT_ONCE = 8
_RETRIES = 3
_RETRY_SPREAD = 0.2
_YEARLY_MOVES = ((1.0, 1.0), (1.8, 0.5), (1.7, 0.3), (1.0, 0.0))
"""Each has a size, and a power that evens out the parts of a direction, since ridges curve."""
_YEARS_APART = 3
_SUSPECTS = (slice(0, 12, 2), slice(1, 12, 2))
"""The years that each start moves, by their rank."""
_SHAKE = 3.0
"""In standard errors."""
_ROUGH_GRADIENT, _ROUGH_EVALUATIONS = 2.0, 80
_ELSEWHERE = 1.0
"""In standard errors: a descent that ends nearer than this has come back."""
_NEARLY_AS_GOOD, _SAME_OBJECTIVE = 3.0, 1e-3
"""In the objective. Three is a likelihood of one twentieth."""


def _attempt(problem: Target, start: np.ndarray, near: Optimum | None = None) -> Optimum:
    if problem.is_outer.any():
        return maximise_marginal(problem, start, near)
    return minimise(problem, start, None if near is None else near.hessian)


def stacked_attempts(attempts: Sequence[tuple[Any, np.ndarray]]) -> Iterator[Optimum]:
    """One attempt at each problem from its start, in order. Those of one shape run under `vmap`."""
    joint = map_batched(minimise, [each for each in attempts if not each[0].is_outer.any()], "vmap")
    places = [place for place, each in enumerate(attempts) if each[0].is_outer.any()]
    found: dict[int, Optimum] = {}
    for alike in same_shapes([attempts[place] for place in places]):
        for first in range(0, len(alike), _MARGINALS_AT_ONCE):
            some = [places[at] for at in alike[first : first + _MARGINALS_AT_ONCE]]
            problems, starts = zip(*(attempts[place] for place in some), strict=True)
            found.update(zip(some, maximise_marginals(problems, starts), strict=True))
    return (found[place] if place in found else next(joint) for place in range(len(attempts)))


def retry(problem: Target, start: np.ndarray, first: Optimum, seed: int) -> Optimum:
    """If `first` did not converge, go on from it and then from shaken starts. Keep the best."""
    random = np.random.default_rng(seed)
    best = first
    for attempt in range(_RETRIES):
        if best.converged:
            break
        centre = best.x if attempt == 0 and np.isfinite(best.objective) else start
        shake = _RETRY_SPREAD * attempt * random.standard_normal(len(start))
        again = _attempt(problem, centre + shake * problem.is_free)
        if again.converged or again.objective < best.objective or not np.isfinite(best.objective):
            best = again
    return best


def solve_from(
    problem: Target, start: np.ndarray, seed: int = 0, near: Optimum | None = None
) -> Optimum:
    """Solve with retries: marginally if the problem has outer coordinates, else jointly.

    `near` is the optimum of a similar problem of the same shape, whose curvature speeds the
    search. The gradient and the Hessian are still measured afresh.
    """
    usable = near is not None and near.converged and np.shape(near.x) == np.shape(start)
    return retry(problem, start, _attempt(problem, start, near if usable else None), seed)


@plain_algebra()
def best_of_starts(problem: Target, first: Optimum, seed: int) -> Optimum:
    """The best of `first` and the optima that a few other starts reach, with the next as `rival`.

    One start shakes the coordinates that belong to no year, and the rest move suspect years.
    The descents borrow the first Hessian, and only one that ends elsewhere is taken to the end.
    """
    space = Subspace(problem, np.asarray(problem.is_free) & ~problem.is_outer, by_year=True)
    if not (first.converged and space.moving.any()):
        return first
    hessian, found = space.cut(first.hessian), [first]
    whitener = space.whiten(hessian)[0]

    def is_new(x: Any) -> bool:
        moves = [(x - np.asarray(each.x))[space.places] for each in found]
        return all(move @ hessian @ move > _ELSEWHERE**2 for move in moves)

    joint, years = first.objective - first.laplace, problem.years[space.places]
    noise = np.random.default_rng(seed).standard_normal(len(years))
    shake = _SHAKE * (noise * (years < 0)) @ whitener
    for step in [shake, *_yearly_steps(space, np.asarray(first.x), years, hessian)]:
        start = np.array(first.x)
        start[space.places] += step
        end = space.descend(start, whitener, _ROUGH_GRADIENT, _ROUGH_EVALUATIONS)
        if end.objective < joint + _NEARLY_AS_GOOD and is_new(end.x):
            other = _attempt(problem, np.asarray(end.x), first)
            if other.converged and is_new(other.x):
                found.append(other)
    # The first stands, unless another is better by more than rounding.
    found.sort(key=lambda each: each.objective - _SAME_OBJECTIVE * (each is first))
    return found[0]._replace(rival=found[1]) if len(found) > 1 else first


def _yearly_steps(
    space: Subspace, x: np.ndarray, years: np.ndarray, hessian: np.ndarray
) -> list[np.ndarray]:
    """Steps from the optimum `x` towards the places where another is likeliest.

    A second optimum usually explains one year another way, as by more fishing on more available
    fish. So each year is moved along the direction that is least firmly held. It is a suspect if
    the objective there climbs much less steeply than the Hessian implies.
    """
    if not space.has_years:
        return []
    in_year = years[:, None] == np.unique(years[years >= 0])
    loosest = np.zeros(len(years))
    counts = in_year.sum(axis=0)
    for count in np.unique(counts):
        at = np.nonzero(in_year.T[counts == count])[1].reshape(-1, count)
        directions = np.linalg.eigh(hessian[at[:, :, None], at[:, None]])[1][..., 0]
        loosest[at] = directions / abs(directions).max(axis=1, keepdims=True)
    moves = np.array([size * np.sign(loosest) * abs(loosest) ** p for size, p in _YEARLY_MOVES])
    moves = np.vstack([moves, -moves])

    # Years that are not neighbours hardly meet, so one gradient serves many.
    phases = years % _YEARS_APART == np.arange(_YEARS_APART)[:, None]
    probes = (phases[:, None] * moves).reshape(-1, len(years))
    slopes = space.gradients(x, probes)[:, space.places], probes @ hessian
    actual, implied = (
        (probes * each).reshape(-1, *moves.shape).sum(0) @ in_year for each in slopes
    )
    steepness = np.nan_to_num(actual / implied, nan=np.inf)
    chosen = in_year * moves[steepness.argmin(axis=0)].T
    ranked = np.argsort(steepness.min(axis=0))
    return [chosen[:, ranked[some]].sum(axis=1) for some in _SUSPECTS]
