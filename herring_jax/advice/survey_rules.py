"""Forecasts that need no model: the last surveyed run, and the surveyed runs smoothed."""

import numpy as np

from herring_jax.advice.predictive import SCORES
from herring_jax.data.stock import Floats

LAST, SMOOTHED = "last-survey", "smoothed-survey"
GAINS = {LAST: 1.0, SMOOTHED: 0.5}
"""The weight of the newest survey, against all the earlier ones."""

_ERRORS_REMEMBERED = 15
_USUAL_SD, _USUAL_WORTH = 0.45, 3
"""The SD of errors that is assumed before any is known, and how many errors that is worth."""


def smoothed(log_runs: Floats, gain: float) -> Floats:
    """Quantiles of next year's log surveyed run, by exponential smoothing.

    `log_runs` has NaN in years with no survey, and each of those widens the next forecast. The
    spread is that of the rule's own latest errors.
    """

    def widening(years_ahead: int) -> float:
        return np.sqrt(1 + (years_ahead - 1) * gain**2)

    seen = np.flatnonzero(np.isfinite(log_runs))
    level, errors = log_runs[seen[0]], []
    for at, gap in zip(seen[1:], np.diff(seen), strict=True):
        errors.append((level - log_runs[at]) / widening(gap))
        level += gain * (log_runs[at] - level)
    squares = np.square(errors[-_ERRORS_REMEMBERED:])
    sd = np.sqrt((squares.sum() + _USUAL_WORTH * _USUAL_SD**2) / (len(squares) + _USUAL_WORTH))
    return level + SCORES * sd * widening(len(log_runs) - seen[-1])
