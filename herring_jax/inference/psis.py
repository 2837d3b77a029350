"""Leave-one-out densities by Pareto smoothed importance sampling (Vehtari et al. 2017, 2024).

The figures are arviz's, and are tested against it. Its own function can be kept quiet only by
changing the warning filters, which all threads share.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

_FEWEST_IN_TAIL = 5


class LeaveOneOut(NamedTuple):
    elpd: np.ndarray
    """For each observation, as is `pareto_k`."""
    pareto_k: np.ndarray


@np.errstate(all="ignore")
def leave_one_out(log_likelihood: np.ndarray, relative_ess: float) -> LeaveOneOut:
    """Of (chain, draw, observation). The caller reports high k."""
    by_observation = log_likelihood.reshape(-1, log_likelihood.shape[2]).T.astype(float)
    count = by_observation.shape[1]
    in_tail = int(np.ceil(min(count / 5, 3 * np.sqrt(count / relative_ess))))
    found = [_one(np.sort(values)[::-1], in_tail) for values in by_observation]
    return LeaveOneOut(*np.reshape(found, (-1, 2)).T)


def _one(falling: np.ndarray, in_tail: int) -> tuple[float, float]:
    log_weights, shape = falling[-1] - falling, np.inf
    cutoff = max(log_weights[-in_tail - 1], np.log(np.finfo(float).tiny))
    size = int((log_weights > cutoff).sum())
    if size >= _FEWEST_IN_TAIL:
        shape, scale = _fit_pareto(np.exp(log_weights[-size:]) - np.exp(cutoff))
        if np.isfinite(shape):
            shares = (np.arange(size) + 0.5) / size
            quantiles = scale * np.expm1(-shape * np.log1p(-shares)) / shape
            log_weights[-size:] = np.minimum(np.log(quantiles + np.exp(cutoff)), 0)
    above, below = logsumexp([log_weights + falling, log_weights], axis=1)
    return above - below, shape


def _fit_pareto(rising: np.ndarray) -> tuple[float, float]:
    """Zhang and Stephens' (2009) shape, drawn a little towards one half; and the scale."""
    size = len(rising)
    points = 30 + int(np.sqrt(size))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = grid / (3 * rising[int(size / 4 + 0.5) - 1]) + 1 / rising[-1]
    shapes = np.log1p(-rates[:, None] * rising).mean(axis=1)
    rate = rates @ softmax(size * (np.log(-rates / shapes) - shapes - 1))
    shape = np.log1p(-rate * rising).mean()
    return (size * shape + 5) / (size + 10), -shape / rate
