"""Every method's forecast for one stock, year by year, from the models' predictions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from herring_jax.advice import survey_rules
from herring_jax.advice.combining import Trial, combine
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.advice.predictive import LEVELS, Prediction
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.advice.survey_rules import LAST, SMOOTHED
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t

COMBINED = "combined"
METHODS = (LAST, SMOOTHED, COMBINED)
"""The forecasts that are not one model's."""

_LEAST_TRUE_SHARE = 0.25
"""Of a forecast's variance: no more than the rest is put down to the survey's error."""
_NONE = np.full(len(LEVELS), np.nan)


class Vintage(NamedTuple):
    """A stock as it was known at the end of one year, and what each model then predicted."""

    stock: Stock
    predictions: Mapping[str, Prediction]

    @property
    def year(self) -> int:
        """The year of the forecast."""
        return int(self.stock.years[-1]) + 1

    @property
    def converged(self) -> dict[str, Prediction]:
        return {name: each for name, each in self.predictions.items() if each.run is not None}

    @property
    def witnesses(self) -> list[Prediction]:
        """Those that say what an index is in tonnes. Failed fits know that of dive surveys."""
        return list((self.converged or self.predictions).values())


class Row(NamedTuple):
    stock: str
    model: str
    year: int
    run: Floats
    """Quantiles of the log, as is `surveyed_run`. NaN if there is no forecast."""
    surveyed_run: Floats
    cutoff_t: float
    """Unless the user sets another."""
    observed_t: float
    weight: float
    warning: str


def forecast_rows(vintages: Sequence[Vintage]) -> Iterator[Row]:
    """The vintages are of consecutive years. A year's rows use none that is later, but for
    `observed_t`."""
    trials: list[Trial] = []
    for now, then in zip(vintages, [*vintages[1:], None], strict=True):
        observed_t = np.nan if then is None else _outcome_t(now, then)
        log_runs = _log_runs(now)
        forecasts = _surveyed_runs(now, log_runs)
        members = {name: each for name, each in forecasts.items() if name != LAST}
        weights: dict[str, float] = {}
        if members:
            forecasts[COMBINED], weights = combine(now.year, members, trials)
        if np.isfinite(observed_t):
            trials.append(Trial(now.year, members, np.log(observed_t)))

        for name in (*now.predictions, *METHODS):
            own = now.converged.get(name)
            surveyed = forecasts.get(name, _NONE)
            yield Row(
                stock=now.stock.name,
                model=name,
                year=now.year,
                run=_true_run(surveyed, now, forecasts, weights) if own is None else own.run,  # type: ignore[arg-type]
                surveyed_run=surveyed,
                cutoff_t=_cutoff_t(now, name),
                observed_t=observed_t,
                weight=np.nan if name == COMBINED else weights.get(name, 0.0),
                warning=_warning(now, name, log_runs),
            )


def _mean_of(tonnes: Sequence[Floats] | Sequence[float]) -> Floats:
    """The geometric mean over models, of those that have a value."""
    logs = np.ma.masked_invalid(np.log(tonnes))
    return np.exp(np.ma.filled(logs.mean(axis=0), np.nan)) if len(tonnes) else np.array(np.nan)


def _log_runs(now: Vintage) -> Floats:
    """The surveyed runs by year. All methods share them, so q is the mean of the models'."""
    spawners_t = _mean_of([each.surveyed_spawners_t for each in now.witnesses])
    return np.log(spawners_t + landed_t(now.stock).sum(axis=1))


def _outcome_t(now: Vintage, then: Vintage) -> float:
    """Next year's surveyed run, with the q that was known when it was forecast."""
    spawners_t = [
        each.in_tonnes(later.survey[-1], later.index[-1])
        for name, each in (now.converged or now.predictions).items()
        if (later := then.predictions.get(name))
    ]
    return float(_mean_of(spawners_t) + landed_t(then.stock)[-1].sum())


def _surveyed_runs(now: Vintage, log_runs: Floats) -> dict[str, Floats]:
    """The forecasts of the models that converged, all with the shared q, and of the rules."""
    if not np.isfinite(log_runs).any():
        return {}
    forecasts, catch_t = {}, landed_t(now.stock).sum(axis=1)
    for name, each in now.converged.items():
        shifts = log_runs - np.log(each.surveyed_spawners_t + catch_t)
        forecasts[name] = each.surveyed_run + shifts[np.isfinite(shifts)][-1]
    rules = survey_rules.GAINS.items()
    return forecasts | {name: survey_rules.smoothed(log_runs, gain) for name, gain in rules}


def _true_run(
    surveyed: Floats, now: Vintage, forecasts: Mapping[str, Floats], weights: Mapping[str, float]
) -> Floats:
    """A forecast of the surveyed run, less the survey's error and scale as the models have them."""
    if not now.converged:
        return surveyed
    differences = [
        (np.median(each.run) - np.median(forecasts[name]), forecasts[name].var() - np.var(each.run))  # type: ignore[arg-type]
        for name, each in now.converged.items()
    ]
    shift, noise = np.average(differences, axis=0, weights=[weights[n] for n in now.converged])
    middle, share = np.median(surveyed), np.maximum(1 - noise / surveyed.var(), _LEAST_TRUE_SHARE)
    return middle + shift + np.sqrt(share) * (surveyed - middle)


def _cutoff_t(now: Vintage, method: str) -> float:
    if now.stock.cutoff_t is not None:
        return now.stock.cutoff_t
    models = [now.predictions[method]] if method in now.predictions else now.converged.values()
    return float(CUTOFF_SHARE * _mean_of([each.unfished_t for each in models]))


def _warning(now: Vintage, method: str, log_runs: Floats) -> str:
    if method in now.predictions:
        return "" if method in now.converged else UNCONVERGED
    if not now.converged:
        return f"{UNCONVERGED}. No model could be fitted, so it has only the surveys behind it."
    notes = []
    if method == COMBINED and (failed := [n for n in now.predictions if n not in now.converged]):
        notes.append(f"Left out, for failing the checks: {', '.join(failed)}.")
    if not np.isfinite(log_runs[-1]):
        notes.append(
            f"The main survey was last made in {now.stock.years[np.isfinite(log_runs)][-1]}."
        )
    return " ".join(notes)
