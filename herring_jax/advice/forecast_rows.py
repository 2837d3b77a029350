"""Every method's forecast for one stock, year by year, from the models' predictions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from herring_jax.advice import base_case
from herring_jax.advice.base_case import LAST, SMOOTHED, Trial, combine
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.advice.predictive import LEVELS, Prediction, mixture
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.ensembles import WEIGHTED
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t

COMBINED = "combined"
METHODS = (LAST, SMOOTHED, COMBINED)
"""The forecasts that are not one model's."""

_NONE = np.full(len(LEVELS), np.nan)


@dataclass(frozen=True, eq=False)
class Vintage:
    """A stock as it was known at the end of one year, and what each model then predicted."""

    stock: Stock
    predictions: Mapping[str, Prediction]
    left_out: frozenset[str] = frozenset()
    """Models that are shown, but play no part in the base case or the survey rules."""

    @classmethod
    def of(
        cls, stock: Stock, made: Mapping[str, Prediction | None], left_out: Iterable[str] = ()
    ) -> "Vintage":
        """From each model's prediction, or None. A whole ensemble stands in for its members."""
        predictions, left_out = {k: each for k, each in made.items() if each}, set(left_out)
        ensembles: dict[str, dict[str, float]] = {}
        for name, each in predictions.items():
            if each.ensemble:
                ensembles.setdefault(each.ensemble[0], {})[name] = each.ensemble[1]
        whole = {k: each for k, each in ensembles.items() if np.isclose(sum(each.values()), 1)}
        for place, (ensemble, weights) in enumerate(whole.items()):
            name = f"{WEIGHTED} ({ensemble})" if place else WEIGHTED
            predictions[name] = mixture([predictions[k] for k in weights], list(weights.values()))
            left_out |= {*weights, name} if left_out & set(weights) else set(weights)
        return cls(stock, predictions, frozenset(left_out))

    @property
    def year(self) -> int:
        """The year of the forecast."""
        return int(self.stock.years[-1]) + 1

    @cached_property
    def converged(self) -> dict[str, Prediction]:
        return {name: each for name, each in self.predictions.items() if each.run is not None}

    @cached_property
    def members(self) -> dict[str, Prediction]:
        """The converged models of the base case."""
        return {name: each for name, each in self.converged.items() if name not in self.left_out}

    @cached_property
    def witnesses(self) -> dict[str, Prediction]:
        """Those that say what an index is in tonnes. Failed fits know that of dive surveys."""
        tried = {name: each for name, each in self.predictions.items() if name not in self.left_out}
        return self.members or tried

    @cached_property
    def catch_t(self) -> Floats:
        """(year,) of all fleets."""
        return landed_t(self.stock).sum(axis=1)

    @cached_property
    def log_runs(self) -> Floats:
        """The surveyed runs by year. All methods share them, so q is the mean of the models'."""
        spawners_t = _mean_of([each.surveyed_spawners_t for each in self.witnesses.values()])
        return np.log(spawners_t + self.catch_t)

    @cached_property
    def surveyed_runs(self) -> dict[str, Floats]:
        """The forecasts of the models that converged, all with the shared q, and of the rules."""
        if not np.isfinite(self.log_runs).any():
            return {}
        forecasts = {}
        for name, each in self.converged.items():
            shifts = self.log_runs - np.log(each.surveyed_spawners_t + self.catch_t)
            forecasts[name] = each.surveyed_run + shifts[np.isfinite(shifts)][-1]
        for name, gain in base_case.GAINS.items():
            forecasts[name] = base_case.smoothed(self.log_runs, gain)
        return forecasts


class Row(NamedTuple):
    """One method's forecast of one year. Tonnes are NaN where they are not known."""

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
    at_mode_t: float = np.nan
    """A model's forecast from its best estimates, with no draws."""
    unfished_t: float = np.nan
    last_catch_t: float = np.nan

    @property
    def is_usable(self) -> bool:
        """Whether a fit that converged stands behind it."""
        return UNCONVERGED not in self.warning


def forecast_rows(
    vintages: Sequence[Vintage], first_year: int = 0, held: Mapping[str, float] | None = None
) -> Iterator[Row]:
    """Every method's row for each year from `first_year`, from vintages of consecutive years.

    A year's rows use no later vintage, but for `observed_t`. `held` are weights for the base case,
    in place of those that its record gives.
    """
    trials: list[Trial] = []
    for now, then in zip(vintages, [*vintages[1:], None], strict=True):
        observed_t = np.nan if then is None else outcome_t(now, then)
        ignored = {LAST, *now.left_out}
        members = {name: each for name, each in now.surveyed_runs.items() if name not in ignored}
        if now.year >= first_year:
            forecasts, weights = dict(now.surveyed_runs), dict[str, float]()
            if members:
                forecasts[COMBINED], weights = combine(now.year, members, trials, held)
            for name in (*now.predictions, *METHODS):
                yield _row(now, name, forecasts, weights, observed_t)
        if np.isfinite(observed_t):
            trials.append(Trial(now.year, members, np.log(observed_t)))


def _row(
    now: Vintage,
    name: str,
    forecasts: Mapping[str, Floats],
    weights: Mapping[str, float],
    observed_t: float,
) -> Row:
    own, surveyed = now.predictions.get(name), forecasts.get(name, _NONE)
    behind = now.members.values() if own is None else [own]
    unfished_t = float(_mean_of([each.unfished_t for each in behind]))
    if own is None:
        run = _true_run(surveyed, now, forecasts, weights)
    else:
        run = _NONE if own.run is None else own.run
    return Row(
        stock=now.stock.name,
        model=name,
        year=now.year,
        run=run,
        surveyed_run=surveyed,
        cutoff_t=CUTOFF_SHARE * unfished_t if now.stock.cutoff_t is None else now.stock.cutoff_t,
        observed_t=observed_t,
        weight=np.nan if name == COMBINED else weights.get(name, 0.0),
        warning=_warning(now, name),
        at_mode_t=np.nan if own is None else own.at_mode_t,
        unfished_t=unfished_t,
        last_catch_t=float(now.catch_t[-1]),
    )


def _mean_of(tonnes: Sequence[Floats] | Sequence[float]) -> Floats:
    """The geometric mean over models, of those that have a value."""
    logs = np.ma.masked_invalid(np.log(tonnes))
    return np.exp(np.ma.filled(logs.mean(axis=0), np.nan)) if len(tonnes) else np.array(np.nan)


def outcome_t(now: Vintage, then: Vintage) -> float:
    """Next year's surveyed run, with the q that was known when it was forecast."""
    spawners_t = [
        each.next_spawners_t(then.predictions[name])
        for name, each in now.witnesses.items()
        if name in then.predictions
    ]
    return float(_mean_of(spawners_t) + then.catch_t[-1])


def _true_run(
    surveyed: Floats, now: Vintage, forecasts: Mapping[str, Floats], weights: Mapping[str, float]
) -> Floats:
    """A forecast of the true run, from one of the surveyed run.

    The survey's scale and error, as the models have them, are taken out. But a survey cannot show
    an error that it shares, so the variance is never less than that of the methods taken together:
    the models' own, and that of the methods' medians about this one.
    """
    if not now.members:
        return surveyed
    runs: dict[str, Any] = {name: each.run for name, each in now.members.items()}
    by_model = [
        (np.median(run) - np.median(forecasts[name]), run.var(), forecasts[name].var() - run.var())
        for name, run in runs.items()
    ]
    shift, own, noise = np.average(by_model, axis=0, weights=[weights[name] for name in runs])
    middle = np.median(surveyed) + shift
    medians = {name: np.median(runs.get(name, forecasts[name] + shift)) for name in weights}
    disagreement = sum(weights[name] * (each - middle) ** 2 for name, each in medians.items())
    variance = max(surveyed.var() - noise, own + disagreement)
    return middle + np.sqrt(variance / surveyed.var()) * (surveyed - np.median(surveyed))


def _warning(now: Vintage, method: str) -> str:
    if method in now.predictions:
        return "" if method in now.converged else UNCONVERGED
    if not now.members:
        return f"{UNCONVERGED}. No model could be fitted, so it has only the surveys behind it."
    notes, is_surveyed = [], np.isfinite(now.log_runs)
    failed = [name for name in now.predictions if name not in {*now.converged, *now.left_out}]
    if method == COMBINED and failed:
        notes.append(f"Left out, for failing the checks: {', '.join(failed)}.")
    if not is_surveyed[-1]:
        notes.append(f"The main survey was last made in {now.stock.years[is_surveyed][-1]}.")
    return " ".join(notes)
