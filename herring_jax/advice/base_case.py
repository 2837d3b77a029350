"""The base case: one forecast from the models and the smoothed survey, given their past errors.

Forecasts are quantiles of a log, and they are averaged quantile by quantile. Two need no model:
the last surveyed run, and the surveyed runs smoothed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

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


MEMORY = 8
"""The years before a forecast whose errors bear on it."""

_SURVEY_SHARE = 1 / 3
"""The smoothed survey's weight where there is no record. The models share the rest."""
_FADING = 0.7
"""What an error counts for in a model's bias, against that of a year later."""
_BIAS_WORTH, _WEIGHTS_WORTH, _SPREAD_WORTH = 1, 4, 8
"""How many years of record it takes to go halfway from no adjustment to a full one."""


class Trial(NamedTuple):
    """A past year's forecasts of the surveyed run, and the log of what was found."""

    year: int
    forecasts: Mapping[str, Floats]
    outcome: float

    def error(self, method: str) -> float:
        return _median(self.forecasts[method]) - self.outcome


def _median(quantiles: Floats) -> float:
    """They are in order, and at levels that lie evenly about a half."""
    middle = len(quantiles) // 2
    return float(quantiles[middle] + quantiles[-middle - 1]) / 2


def combine(
    year: int,
    forecasts: Mapping[str, Floats],
    trials: Sequence[Trial],
    held: Mapping[str, float] | None = None,
) -> tuple[Floats, dict[str, float]]:
    """The combined forecast for `year`, and the weight of each of `forecasts` in it.

    `held` are weights to use in place of the record's, if they are for the same methods.
    """
    record = [each for each in trials if year - MEMORY <= each.year < year]
    is_held = held is not None and set(held) == set(forecasts)
    weights = dict(held or {}) if is_held else _weights(list(forecasts), record)
    pooled = _pooled(year, forecasts, weights, record)

    # Each past error is that of these weights, with the biases as they were known in its year.
    squares = []
    for trial in record:
        if shares := {name: weights[name] for name in weights if name in trial.forecasts}:
            past = _pooled(trial.year, trial.forecasts, shares, record)
            squares.append(((_median(past) - trial.outcome) / past.std()) ** 2)
    stretch = np.sqrt((sum(squares) + _SPREAD_WORTH) / (len(squares) + _SPREAD_WORTH))
    return _median(pooled) + stretch * (pooled - _median(pooled)), weights


def _pooled(
    year: int,
    forecasts: Mapping[str, Floats],
    weights: Mapping[str, float],
    record: Sequence[Trial],
) -> Floats:
    corrected = [forecasts[name] - _bias(name, year, record) for name in weights]
    return np.average(corrected, axis=0, weights=list(weights.values()))


def _bias(method: str, year: int, record: Sequence[Trial]) -> float:
    """A model's errors persist from year to year. The smoothed survey corrects its own."""
    if method == SMOOTHED:
        return 0.0
    earlier = [each for each in record if each.year < year and method in each.forecasts]
    counts = np.array([_FADING ** (year - 1 - each.year) for each in earlier])
    return float(counts @ [each.error(method) for each in earlier] / (counts.sum() + _BIAS_WORTH))


def _weights(methods: list[str], record: Sequence[Trial]) -> dict[str, float]:
    """By the inverse square of the mean squared error, in the years that all of them forecast."""
    is_model = np.array(methods) != SMOOTHED
    usual = np.where(is_model, (1 - _SURVEY_SHARE) / max(is_model.sum(), 1), _SURVEY_SHARE)
    weights = usual / usual.sum()
    shared = [each for each in record if set(methods) <= set(each.forecasts)]
    if shared:
        errors = np.array([[each.error(method) for method in methods] for each in shared])
        earned = weights / np.maximum(np.mean(errors**2, axis=0), 1e-12) ** 2
        trust = len(shared) / (len(shared) + _WEIGHTS_WORTH)
        weights = trust * earned / earned.sum() + (1 - trust) * weights
    return dict(zip(methods, weights.tolist(), strict=True))
