"""The survey methods whose results can draw themselves, or that start from a fit."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from herring_jax.errors import InputError
from herring_jax.report.figures import recruit_figures, spawn_figures, survey_figures
from herring_jax.survey_methods import cutoffs, escapement, minor_stocks, recruits, spawn
from herring_jax.survey_methods.display import Headlined

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=Headlined)


class SpawnIndex(spawn.SpawnTables):
    """What `spawn_index` returns."""

    def plot(self, kind: str = "index", *, note: str = "") -> Figure:
        """A panel for each stock: `index`, `kilometres`, `sections` or `map`."""
        title = ". ".join(filter(None, (note, self.title)))
        figures = {
            "index": lambda: spawn_figures.spawn_index(self.by_year, title),
            "kilometres": lambda: spawn_figures.kilometres(self.by_year),
        }
        if self.by_section["section"].notna().any():
            figures["sections"] = lambda: spawn_figures.sections(self.by_section, title)
        if "longitude" in self.by_bed:
            figures["map"] = lambda: spawn_figures.spawn_map(self.by_bed, title)
        return _draw(kind, figures)


class EscapementForecast(escapement.EscapementTables):
    """What `escapement_forecast` returns."""

    def plot(self, kind: str = "forecast") -> Figure:
        """A panel for each stock: `forecast`, apparent `survival`, or `year-classes`."""
        figures = {
            "forecast": lambda: survey_figures.escapement_forecast(self.forecast, self.draws),
            "survival": lambda: survey_figures.apparent_survival(self.apparent),
            "year-classes": lambda: survey_figures.year_classes(self.year_classes),
        }
        return _draw(kind, figures)


class MinorStockHarvest(minor_stocks.MinorStockTables):
    """What `minor_stock_harvest` returns."""

    def plot(self) -> Figure:
        """Spawners and catch by year, one panel for each stock."""
        return survey_figures.minor_stocks(self.biomass)


class RecruitForecast(recruits.RecruitTables):
    """What `recruit_forecast` returns."""

    def plot(self, kind: str = "forecast") -> Figure:
        """Each stock's regression and `forecast` by year, or the regression's `residuals`."""
        figures = {
            "forecast": lambda: recruit_figures.recruit_forecast(
                self.forecast, self.pairs, self.retrospective, self.student
            ),
            "residuals": lambda: recruit_figures.residuals(self.pairs),
        }
        return _draw(kind, figures)


def _draw(kind: str, figures: Mapping[str, Callable[[], Figure]]) -> Figure:
    if kind not in figures:
        raise InputError(f"These results have no plot {kind!r}. Choose from {', '.join(figures)}.")
    return figures[kind]()


def bootstrap_cutoffs(numbers: Any, *, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
    """A quarter of the mean unfished run, from a bootstrap of past recruitment, with 95% limits.

    Survival, availability and weight are their means over the years. The limits hold only the
    error of a short series.

    Args:
        numbers: A fit, or a table of `stock, year, age, number_n, availability, natural_mortality,
            weight_g`, with all fish at the start of the season.
        draws: The number of bootstrap samples.
        seed: Of the random numbers.

    Returns:
        For each stock, the unfished run and the cutoff in tonnes.
    """
    if not hasattr(numbers, "advice"):
        return cutoffs.bootstrap_cutoffs(numbers, draws=draws, seed=seed)
    tables = []
    for each in numbers:
        table = cutoffs.bootstrap_cutoffs(_numbers_at_age(each), draws=draws, seed=seed)
        table.insert(1, "model", each.model.name)
        tables.append(table.assign(converged=each.converged))
    return pd.concat(tables, ignore_index=True)


def _numbers_at_age(assessment: Any) -> pd.DataFrame:
    """A fit as a `numbers` table, whose weights are scaled to give the fit's own runs."""
    estimates, stock = assessment.estimates, assessment.stock
    fish, mortality = estimates["numbers"], estimates["natural_mortality"]
    weight_g = fish.copy(data=stock.weight_g.T)
    share = estimates["availability"] * estimates["maturity"]
    alive = fish * np.exp(-cutoffs.MORTALITY_BEFORE_RUN * mortality)
    scale = 1e6 * estimates["prefishery_biomass_t"] / (share * alive * weight_g).sum("age")
    columns = {"availability": share, "natural_mortality": mortality, "weight_g": weight_g * scale}
    table = fish.to_dataset(name="number_n").assign(columns).to_dataframe().reset_index()
    return table.assign(stock=stock.name)


def _returning(
    result: type[_Result], method: Callable[_Arguments, Headlined]
) -> Callable[_Arguments, _Result]:
    """`method`, with its tables handed back as a `result`."""

    @wraps(method)
    def verb(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        return result(**vars(method(*arguments, **options)))

    verb.__module__ = __name__  # where pickle, and so a process pool, looks for it
    return verb


spawn_index = _returning(SpawnIndex, spawn.spawn_index)
escapement_forecast = _returning(EscapementForecast, escapement.escapement_forecast)
minor_stock_harvest = _returning(MinorStockHarvest, minor_stocks.minor_stock_harvest)
recruit_forecast = _returning(RecruitForecast, recruits.recruit_forecast)
