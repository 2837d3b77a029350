"""From fitted models to every method's forecasts, of next year and of past years."""

from collections.abc import Sequence

import xarray as xr

from herring_jax.advice import backtest
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import METHODS, Vintage, forecast_rows
from herring_jax.advice.forecast_tables import as_dataset
from herring_jax.advice.normal_draws import NoMode
from herring_jax.advice.paths import HasDraws
from herring_jax.advice.predictive import Prediction, predict, without_fit
from herring_jax.advice.procedure import Procedure
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.execution.machine import threads_for
from herring_jax.execution.parallel_work import in_threads
from herring_jax.execution.progress import track


def forecast_all(result: HasDraws, procedure: Procedure, years: int, progress: bool) -> xr.Dataset:
    """The rows of `forecast_rows` for every stock, with a backtest of its last `years`.

    The fits begin `MEMORY` years before that, so that the base case of each year in the backtest
    has the record behind it that it would have had at the time.
    """
    groups = _by_stock(list(result))
    n_years = max(len(each.stock.years) for each in result)
    cuts = {
        name: backtest.cuts_of(group[0].stock, years + MEMORY) if years else []
        for name, group in groups.items()
    }
    total = sum(len(cuts[each.stock.name]) + 1 for each in result)
    with track("Forecasting past years", total, show=progress and years > 0) as advance:

        def predictions(each: Assessment) -> list[Prediction | None]:
            found = []
            for one in backtest.replay(cuts[each.stock.name], each.model, n_years, result.seed):
                found.append(one)
                advance(each.label)
            found.append(_latest(result, each, n_years))
            advance(each.label)
            return found

        threads = threads_for(len(list(result)), spare=2)
        made = dict(zip(result, in_threads(predictions, result, threads=threads), strict=True))

    extra = {each.model.name for each in result} - {each.name for each in procedure.models}
    left_out = extra if procedure.is_pooled else set()
    rows, is_past = [], []
    for name, group in groups.items():
        vintages = [
            Vintage.of(stock, {a.model.name: made[a][place] for a in group}, left_out)
            for place, stock in enumerate([*cuts[name], group[0].stock])
        ]
        year = vintages[-1].year
        own = list(forecast_rows(vintages, year - years))
        methods = [row.model for row in own if row.year == year]
        own.sort(key=lambda row: methods.index(row.model))
        rows += own
        is_past += [row.year < year for row in own]
    return as_dataset(rows).assign(is_past=("row", is_past)).assign_attrs(backtest_years=years)


def _latest(result: HasDraws, assessment: Assessment, n_years: int) -> Prediction:
    task = Task.of(assessment, n_years)
    if not assessment.converged:
        return without_fit(task)
    random = backtest.random_for(assessment.stock, result.seed)
    try:
        _, points = result._points(assessment, backtest.DRAWS, random)
    except NoMode:
        return without_fit(task)
    return predict(task, points, assessment.estimates, random)


def _by_stock(assessments: Sequence[Assessment]) -> dict[str, list[Assessment]]:
    groups: dict[str, list[Assessment]] = {}
    for each in assessments:
        group = groups.setdefault(each.stock.name, [])
        if each.model.name in METHODS:
            raise InputError(
                f"A model is named {each.model.name}, as is one of the forecasts. Rename its file."
            )
        if group and not _is_same(group[0].stock, each.stock):
            raise InputError(
                f"{group[0].label} and {each.label} were fitted to different data, so their "
                "forecasts cannot be combined. Forecast from each fit before joining them."
            )
        group.append(each)
    return groups


def _is_same(one: Stock, other: Stock) -> bool:
    return one is other or one.to_dict() == other.to_dict()
