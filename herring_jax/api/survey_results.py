"""The survey methods whose results can draw themselves."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from matplotlib.figure import Figure

from herring_jax.report.figures import survey_figures
from herring_jax.survey_methods import escapement, minor, recruits, spawn
from herring_jax.survey_methods.headline import Headlined

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result", bound=Headlined)


class SpawnIndex(spawn.SpawnTables):
    """What `spawn_index` returns."""

    def plot(self, *, note: str = "") -> Figure:
        """Tonnes by year and kind of survey, one panel for each stock."""
        return survey_figures.spawn_index(self.by_year, note)


class EscapementForecast(escapement.EscapementTables):
    """What `escapement_forecast` returns."""

    def plot(self) -> Figure:
        """The distribution of the run under each recruitment, one panel for each stock."""
        return survey_figures.escapement_forecast(self.forecast, self.draws)


class MinorStockHarvest(minor.MinorStockTables):
    """What `minor_stock_harvest` returns."""

    def plot(self) -> Figure:
        """Spawners and catch by year, one panel for each stock."""
        return survey_figures.minor_stocks(self.biomass)


class RecruitForecast(recruits.RecruitTables):
    """What `recruit_forecast` returns."""

    def plot(self) -> Figure:
        """Each stock's regression and its retrospective forecasts."""
        return survey_figures.recruit_forecast(
            self.forecast, self.pairs, self.retrospective, self.student
        )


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
minor_stock_harvest = _returning(MinorStockHarvest, minor.minor_stock_harvest)
recruit_forecast = _returning(RecruitForecast, recruits.recruit_forecast)
