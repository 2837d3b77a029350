"""From a start to a checked optimum, with retries."""

import jax
import numpy as np

from herring_jax.inference import laplace
from herring_jax.inference.optimise import Optimum, minimise
from herring_jax.inference.target import Target

_RETRIES = 3
_RETRY_SPREAD = 0.2


def retry(problem: Target, start: np.ndarray, first: Optimum, seed: int) -> Optimum:
    """If `first` did not converge, go on from it and then from shaken starts. Keep the best."""
    random = np.random.default_rng(seed)
    best = first
    for attempt in range(_RETRIES):
        if best.converged:
            break
        centre = best.x if attempt == 0 and np.isfinite(best.objective) else start
        shake = _RETRY_SPREAD * attempt * random.standard_normal(len(start))
        again = jax.device_get(minimise(problem, centre + shake * problem.is_free))
        if again.converged or not again.objective >= best.objective:
            best = again
    return best


def solve_from(problem: Target, start: np.ndarray, seed: int = 0) -> Optimum:
    """Solve with retries. Free process standard deviations take the Laplace approximation."""
    if problem.is_outer.any():
        return laplace.estimate(problem, start, lambda held, near: solve_from(held, near, seed))
    return retry(problem, start, jax.device_get(minimise(problem, start)), seed)
