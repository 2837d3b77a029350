"""From a start to a checked optimum, with retries."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from herring_jax.execution.batching import map_batched, same_shapes
from herring_jax.inference.effects.marginal_fit import maximise_marginal, maximise_marginals
from herring_jax.inference.optimum.optimise import Optimum, minimise
from herring_jax.inference.target import Target

_MARGINALS_AT_ONCE = 8
_RETRIES = 3
_RETRY_SPREAD = 0.2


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
