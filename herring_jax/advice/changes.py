"""Why a quota differs from an earlier run's, one step at a time, and whether the survey surprised.

Each step changes one thing and works the quota out again, by the path that an assessment takes.
So the steps add up to the whole change, though another order would share it out differently.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from herring_jax.advice import backtest, estimator
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import Row, Vintage, outcome_t
from herring_jax.advice.predictive import LEVELS, Prediction
from herring_jax.advice.procedure import Procedure
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import landed_t
from herring_jax.data.updates import revisions

_RECALCULATED_WITHIN = 1e-3
"""A share of the quota. Two searches for one optimum differ by less."""
_RECENT_YEARS = 5
_CATCH = ("catch_t", "catch_n")
_AGES = ("age_proportions", "number_aged", "sample_size", "plus_age")
_BIOLOGY = ("weight_g", "fleet_weight_g", "maturity", "fecundity", "female_share")
CHECK_COLUMNS = ["stock", "year", "against", "observed_t", "median_t", "p05_t", "p95_t"]


class Settings(NamedTuple):
    """All that sets a quota, but for the data."""

    procedure: Procedure
    cutoff_t: float | None
    seed: int
    has_backtest: bool

    def words(self) -> dict[str, Any]:
        """By name, for telling one run's from another's."""
        is_pooled = self.procedure.is_pooled
        return {
            "procedure": self.procedure.describe(),
            "definition of the procedure": self.procedure._checksum,
            "cutoff": "the usual" if self.cutoff_t is None else f"{self.cutoff_t:,.10g} t",
            "seed": self.seed if is_pooled else None,
            "backtest": ("on" if self.has_backtest else "off") if is_pooled else None,
        }


class Advice(NamedTuple):
    """What one run made of one stock."""

    stock: Stock
    settings: Settings
    row: Row
    harvest_t: float
    weights: Mapping[str, float]
    """Of the methods in the base case; empty if the estimator is a model."""


@dataclass
class Update:
    """From one stock's earlier advice to its present advice. Fits have room for `n_years`."""

    earlier: Advice
    now: Advice
    n_years: int
    _predictions: dict[tuple[Any, ...], Prediction | None] = field(default_factory=dict)

    def changes(self) -> pd.DataFrame:
        """The rows of changes.csv. A step with nothing new leaves the quota exactly as it was."""
        steps = list(self._steps())
        last_change = max((at for at, (*_, stage) in enumerate(steps) if stage), default=-1)
        harvest_t = self.now.harvest_t if last_change < 0 else self._recalculated_t()
        note = "the earlier data and settings, by this release and from ordinary fits"
        rows = [
            ("earlier run", self.earlier.harvest_t, f"the quota for {self.earlier.row.year}"),
            ("recalculation", harvest_t, note),
        ]
        for at, (step, detail, stage) in enumerate(steps):
            if at == last_change:
                harvest_t = self.now.harvest_t
            elif stage:
                found_t = self._quota_t(*stage)
                if np.isnan(found_t):
                    detail += "; no fit converged at this step, so it counts with the next"
                harvest_t = harvest_t if np.isnan(found_t) else found_t
            rows.append((step, harvest_t, detail if stage else ""))
        table = pd.DataFrame(rows, columns=["step", "harvest_t", "detail"])
        table.insert(0, "stock", self.now.stock.name)
        table.insert(3, "change_t", np.diff(table["harvest_t"], prepend=table["harvest_t"][0]))
        return table

    def survey_check(self) -> pd.DataFrame:
        """Each new survey beside the 90% range of the earlier forecast, and of the test."""
        stock, earlier, rows = self.now.stock, self.earlier, list[Any]()
        if stock.years[-1] >= earlier.row.year and earlier.row.is_usable:
            cuts = [earlier.stock, stock.between(last_year=earlier.row.year)]
            observed_t = outcome_t(*self._vintages(cuts, earlier.settings))
            ends_t = np.exp(np.interp([0.5, 0.05, 0.95], LEVELS, earlier.row.surveyed_run))
            rows.append((earlier.row.year, "forecast", observed_t, *ends_t))
        tests = (
            each.settings.procedure.test_on(stock.name, earlier.row.year - 1)
            for each in (self.now, earlier)
        )
        test = next(filter(None, tests), {})
        ranges = zip(test.get("index_low", ()), test.get("index_high", ()), strict=False)
        for year, ends in enumerate(ranges, test.get("last_year", 0) + 1):
            if earlier.row.year <= year <= stock.years[-1]:
                (vintage,) = self._vintages([stock.between(last_year=year)], self.now.settings)
                index = [each.index[-1] for each in vintage.witnesses.values()]
                rows += [(year, "test", each, np.nan, *ends) for each in index[:1]]
        found = pd.DataFrame([(stock.name, *row) for row in rows], columns=CHECK_COLUMNS)
        found = found.dropna(subset=["observed_t", "p05_t"])
        return found.assign(outside=~found["observed_t"].between(found["p05_t"], found["p95_t"]))

    def _steps(self) -> Iterator[tuple[str, str, tuple[Any, ...] | None]]:
        """Each step's name, its detail, and the arguments of its quota if it changes anything."""
        earlier, now = self.earlier, self.now
        last = int(earlier.stock.years[-1])
        is_reweighted = set(earlier.weights) == set(now.weights) and earlier.weights != now.weights
        held = earlier.weights if is_reweighted else None

        count = len(revisions(earlier.stock, now.stock))
        stock = now.stock.between(last_year=last) if now.stock.years[-1] > last else now.stock
        is_revised = count > 0 or stock.control != earlier.stock.control
        detail = f"{count} value{'s' * (count != 1)}" if count else "iSCAM's control file"
        yield "revised data", detail, (stock, earlier.settings, held) if is_revised else None

        for step, detail, further in _new_years(now.stock, last):
            is_changed = _digest(further) != _digest(stock)
            yield step, detail, (further, earlier.settings, held) if is_changed else None
            stock = further

        before, after = earlier.settings.words(), now.settings.words()
        said = [
            f"{key}: from {before[key]} to {after[key]}"
            for key in after
            if before[key] != after[key]
        ]
        detail = ". ".join(each for each in said if not each.startswith("definition"))
        stage = (now.stock, now.settings, held) if said else None
        yield "changed settings", detail or "an edit to a model or a rule", stage

        shifts = [f"{k} {earlier.weights[k]:.0%} to {now.weights[k]:.0%}" for k in held or ()]
        is_shifted = held is not None and (is_revised or said or stock.years[-1] > last)
        yield (
            "methods' weights",
            ", ".join(shifts),
            (stock, now.settings, None) if is_shifted else None,
        )

    def _recalculated_t(self) -> float:
        """The earlier quota again. It differs after a change in the program, or a posterior."""
        was_t = self.earlier.harvest_t
        again_t = self._quota_t(self.earlier.stock, self.earlier.settings, None)
        return (
            was_t
            if np.isnan(again_t) or abs(again_t - was_t) <= _RECALCULATED_WITHIN * was_t
            else again_t
        )

    def _quota_t(self, stock: Stock, settings: Settings, held: Mapping[str, float] | None) -> float:
        procedure = settings.procedure
        has_record = procedure.is_pooled and settings.has_backtest
        cuts = [*(backtest.cuts_of(stock, MEMORY) if has_record else []), stock]
        row = estimator.latest_row(procedure, self._vintages(cuts, settings), held)
        return estimator.quota_t(procedure, estimator.status_in(procedure, row, settings.cutoff_t))

    def _vintages(self, cuts: list[Stock], settings: Settings) -> list[Vintage]:
        """No model is fitted twice to the same data.

        As in an assessment, each earlier fit starts from the one before, and the last one afresh.
        """
        made = [dict[str, Any]() for _ in cuts]
        data = [(_digest(cut), cut is cuts[-1], settings.seed) for cut in cuts]
        for model in settings.procedure.models:
            keys = [(json.dumps(model.to_dict()), *each) for each in data]
            pairs = list(zip(keys, cuts, strict=True))
            for chain in (pairs[:-1], pairs[-1:]):
                new = {key: cut for key, cut in chain if key not in self._predictions}
                found = backtest.replay(new.values(), model, self.n_years, settings.seed)
                self._predictions.update(zip(new, found, strict=True))
            for predictions, key in zip(made, keys, strict=True):
                predictions[model.name] = self._predictions[key]
        return list(map(Vintage.of, cuts, made))


def _digest(stock: Stock) -> str:
    """The data themselves, without the notes on where they came from."""
    notes = ("source", "findings", "as_read")
    return json.dumps({key: value for key, value in stock.to_dict().items() if key not in notes})


def _new_biology(stock: Stock, usual: Mapping[str, Any]) -> str:
    """How the last year's weights differ from the `usual` ones, and what else comes with them."""
    numbers = np.nansum(stock.age_proportions, axis=(0, 1))
    ratio = (stock.weight_g[-1] @ numbers) / (usual["weight_g"][-1] @ numbers)
    others = [n for n in _BIOLOGY[2:] if n in usual and (usual[n] != getattr(stock, n)).any()]
    more = ", ".join([*others, *stock.covariates])
    return f"{ratio - 1:+.0%} on the recent mean" + f"; and {more}" * bool(more)


def _new_years(stock: Stock, last: int) -> list[tuple[str, str, Stock]]:
    """The years after `last`, added one kind of data at a time.

    They begin with no survey and no ages, the last catch again, and recent mean weights.
    """
    is_new = stock.years > last

    def blank(values: np.ndarray, instead: Any = np.nan) -> np.ndarray:
        values = values.copy()
        values[is_new] = instead
        return values

    def as_of_late(values: np.ndarray) -> np.ndarray:
        recent = np.ma.masked_invalid(values[~is_new][-_RECENT_YEARS:])
        usual = blank(values, np.ma.filled(recent.mean(axis=0), np.nan))
        return np.where(np.isclose(usual, values, rtol=1e-12, atol=0), values, usual)

    def given(names: tuple[str, ...]) -> list[tuple[str, np.ndarray]]:
        return [(name, getattr(stock, name)) for name in names if getattr(stock, name) is not None]

    others = {name: v._replace(value=blank(v.value)) for name, v in stock.other_surveys.items()}
    covariates = {name: as_of_late(values) for name, values in stock.covariates.items()}
    hidden: dict[str, dict[str, Any]] = {
        "new catch": {name: blank(v, v[~is_new][-1]) for name, v in given(_CATCH)},
        "new survey": {"index_t": blank(stock.index_t), "other_surveys": others},
        "new ages": {name: blank(values) for name, values in given(_AGES)},
        "new weights": {name: as_of_late(v) for name, v in given(_BIOLOGY)}
        | {"covariates": covariates},
    }
    catch_t, count = landed_t(stock).sum(axis=1), int(is_new.sum())
    surveys = []
    for name, survey in stock.surveys.items():
        older, new = (each[each > 0] for each in (survey.value[~is_new], survey.value[is_new]))
        if new.size:
            last_two = [f"{v:,.0f}" if v > 100 else f"{v:.3g}" for v in (new[-1], *older[-1:])]
            surveys.append(f"{name} {', after '.join(last_two)}")
    details = {
        "time passing": f"{count} more year{'s' * (count > 1)} with the last catch again",
        "new catch": f"{catch_t[-1]:,.0f} t, after {catch_t[~is_new][-1]:,.0f} t",
        "new survey": "; ".join(surveys),
        "new ages": f"{np.nansum(stock.number_aged[is_new]):,.0f} fish aged",
        "new weights": _new_biology(stock, hidden["new weights"]),
    }
    stages = []
    for step, detail in details.items():
        hidden.pop(step, None)
        still_hidden = {name: v for group in hidden.values() for name, v in group.items()}
        stages.append((step, detail, replace(stock, **still_hidden)))
    return stages
