"""From a start to a checked optimum, with retries."""

import numpy as np

from herring_jax.inference.effects import laplace
from herring_jax.inference.optimum.optimise import Optimum, minimise
from herring_jax.inference.target import Target

_RETRIES = 3
_RETRY_SPREAD = 0.2


def _attempt(problem: Target, start: np.ndarray, near: Optimum | None = None) -> Optimum:
    if problem.is_outer.any():
        return laplace.maximise_marginal(problem, start, near)
    return minimise(problem, start, None if near is None else near.hessian)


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
    search. The gradient and the Hessian are still measured afresh, except for the curvature of the
    marginal in the outer coordinates: while those move little, `near`'s is only updated.
    """
    usable = near is not None and near.converged and np.shape(near.x) == np.shape(start)
    return retry(problem, start, _attempt(problem, start, near if usable else None), seed)
