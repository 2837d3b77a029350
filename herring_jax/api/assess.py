"""`assess` and `forecast`: next year's run, a quota by a procedure, and why that has changed."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax import notices
from herring_jax.advice.changes import Advice, Settings, Update
from herring_jax.advice.forecast_rows import COMBINED
from herring_jax.advice.forecast_tables import SHORT_RECORD
from herring_jax.advice.harvest_table import AdviceOptions, Categories, Cutoffs
from herring_jax.advice.procedure import DEFAULT_PROCEDURE, Procedure, ProcedureLike, load_procedure
from herring_jax.api.fit import check_seed, fit
from herring_jax.api.fit_result import BACKTEST_YEARS, Fit, check_backtest
from herring_jax.api.forecast_result import Forecast
from herring_jax.api.saved_runs import open_run
from herring_jax.assessment.run_folder import read_manifest
from herring_jax.data.load import load
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import Stocks
from herring_jax.data.updates import holds_only_new_rows, revisions
from herring_jax.errors import DataWarning, InputError
from herring_jax.execution.parallel_work import in_threads
from herring_jax.execution.progress import track
from herring_jax.model.library import DEFAULT_MODELS, ModelLike, load_models


def assess(
    stocks: Any = None,
    model: ModelLike | Iterable[ModelLike] | None = None,
    *,
    procedure: ProcedureLike = DEFAULT_PROCEDURE,
    since: Fit | str | os.PathLike[str] | None = None,
    harvest_rate: float | None = None,
    cutoff_t: Cutoffs | None = None,
    recruitment: Categories | None = None,
    reference_years: tuple[int, int] | None = None,
    backtest: int = BACKTEST_YEARS,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Advise next year's quota for each stock, as `herring assess` does.

    Args:
        stocks: What `load` returns, or anything that it reads. With `since`, it may be just the new
            rows, which are added to that run's data.
        model: Models to fit besides those that the procedure names. If its estimator is `combined`
            or `smoothed-survey` and it names none, these take the place of `easm-2` and `nasm-3`.
        procedure: A `Procedure`, its name or its file.
        since: An earlier result of `assess`, or its folder, to explain the change from.
        harvest_rate: A share from 0 to 1, in place of the rate of the procedure's rule.
        cutoff_t: In tonnes, for all stocks or by stock, in place of that of the data.
        recruitment: `poor`, `average` or `good`, for `Fit.advice`. The quota does not rest on it.
        reference_years: The first and last year of the weights and M behind the limit. By
            default, all years.
        backtest: How many past years to advise for, each from earlier data only.
        seed: For the draws.
        progress: Report on stderr.

    Returns:
        A `Fit` with its `decision` and `forecast`; and with `since`, its `changes`, `revisions`
        and `survey_check`. A stock for which the estimator did not converge has no quota.
    """
    backtest, chosen = check_backtest(backtest), load_procedure(procedure)
    more = [] if model is None else load_models(model)
    chosen = chosen._combining(more or chosen.models)
    models = load_models([*chosen.models, *more])
    stocks = with_earlier_data(stocks, since)
    options = _options(chosen, harvest_rate).updated(
        stocks, harvest_rate, cutoff_t, recruitment, reference_years
    )
    earlier = None if since is None else _earlier(since, stocks, chosen)

    with notices.held_back():
        result = fit(stocks, models, seed=seed, progress=progress)
    result = replace(result, options=options, _procedure=chosen)
    result = result.with_forecast(backtest=backtest, progress=progress)
    return result if earlier is None else _explained(result, earlier, progress)


def with_earlier_data(sources: Any, since: Any, **choices: Any) -> Stocks:
    """What `load` gives. Sources that hold only new rows are laid over the earlier run's data."""
    older: Any = None
    if isinstance(since, Fit):
        older = list({each.stock.name: each.stock for each in since}.values())
    elif isinstance(since, str | os.PathLike):
        read_manifest(Path(since))
        older = since
    is_added = older is not None and sources is not None and holds_only_new_rows(sources)
    return load(older if is_added else None, sources, **choices)


def _options(procedure: Procedure, harvest_rate: float | None) -> AdviceOptions:
    """The run's harvest rate is that of its rule."""
    if "rate" in procedure.rule.table:
        return AdviceOptions(procedure.rule.table["rate"])
    if harvest_rate is not None:
        raise InputError(f"The rule of {procedure.name} has no rate. Leave out the harvest rate.")
    return AdviceOptions()


def _earlier(since: Any, stocks: Sequence[Stock], procedure: Procedure) -> dict[str, Advice]:
    """The earlier advice for these stocks, checked before anything is fitted."""
    is_folder = isinstance(since, str | os.PathLike)
    run, name = (open_run(since), os.fspath(since)) if is_folder else (since, "The earlier run")
    if not isinstance(run, Fit) or run.forecast is None:
        raise InputError(f"{name} has no quota to compare with. Name a run of `herring assess`.")
    known = _advice_of(run)
    found = {stock.name: known[stock.name] for stock in stocks if stock.name in known}
    if not found:
        raise InputError(
            f"{name} is for {', '.join(known)}, and none of them is in these data. "
            "Name a run of the same stocks."
        )
    for stock in stocks:
        if stock.name not in found:
            notices.warn(f"{name} has no {stock.name}, so no change is given for it.", DataWarning)
        elif not stock.years[0] <= found[stock.name].stock.years[-1] <= stock.years[-1]:
            raise InputError(
                f"{name} has data for {stock.name} to {found[stock.name].stock.years[-1]}, and "
                f"these are for {stock.years[0]}–{stock.years[-1]}. Name a run that ends "
                "within them."
            )
    if is_folder and run.procedure.rule.function is not None:
        if procedure.rule.function is None or procedure.name != run.procedure.name:
            raise InputError(
                f"The rule of {name} was a Python function, which a saved run does not hold. Pass "
                f"the same procedure, {run.procedure.name}, or the earlier result itself."
            )
        again = replace(run.procedure, rule=procedure.rule)
        found = {
            k: v._replace(settings=v.settings._replace(procedure=again)) for k, v in found.items()
        }
    return found


def _advice_of(run: Fit) -> dict[str, Advice]:
    assert run.forecast is not None
    forecast, stocks = run.forecast, {each.stock.name: each.stock for each in run}
    found = {}
    for row, harvest_t in zip(*forecast._quotas, strict=True):
        cutoff_t = run.options.cutoff_t.get(row.stock)
        settings = Settings(run.procedure, cutoff_t, run.seed, forecast._has_backtest)
        weights = forecast._weights(row.stock) if run.procedure.is_pooled else {}
        found[row.stock] = Advice(stocks[row.stock], settings, row, harvest_t, weights)
    return found


def _explained(result: Fit, earlier: dict[str, Advice], progress: bool) -> Fit:
    now = _advice_of(result)
    n_years = max(len(each.stock.years) for each in (*now.values(), *earlier.values()))

    def tables(name: str) -> dict[str, pd.DataFrame]:
        update = Update(earlier[name], now[name], n_years)
        found = {
            "changes": update.changes(),
            "revisions": revisions(earlier[name].stock, now[name].stock),
            "survey_check": update.survey_check(),
        }
        advance(name)
        return found

    with (
        track("Explaining the change", len(earlier), show=progress) as advance,
        notices.held_back(),
    ):
        parts = list(in_threads(tables, list(earlier)))
    return result._keeping(
        {
            name: pd.concat(
                [each[name] for each in parts if len(each[name])] or [empty], ignore_index=True
            )
            for name, empty in parts[0].items()
        }
    )


def forecast(
    stocks: Any,
    model: ModelLike | Iterable[ModelLike] | None = None,
    *,
    backtest: int = BACKTEST_YEARS,
    seed: int | None = None,
    progress: bool = False,
) -> Forecast:
    """Forecast next year's run of each stock, by each model and by all of them combined.

    Args:
        stocks: What `load` returns, or anything that it reads; or a `Fit` or a `Posterior`.
        model: As for `fit`, with the same default. A fit or a posterior brings its own.
        backtest: How many past years to forecast, each from earlier data only. With 0, the base
            case has no record, and is not adjusted by one.
        seed: For the draws. By default 0, or that of the fit.
        progress: Report on stderr.

    Returns:
        A `Forecast`. A model that fails is left out of the base case, with a `ConvergenceWarning`.
    """
    backtest = check_backtest(backtest)
    if not isinstance(stocks, Fit):
        models = DEFAULT_MODELS if model is None else model
        with notices.held_back():
            stocks = fit(stocks, models, seed=0 if seed is None else seed, progress=progress)
    elif model is not None:
        raise InputError("A fit brings its own models. Leave out `model`, or pass the stocks.")
    elif seed is not None:
        stocks = replace(stocks, seed=check_seed(seed))
    found = stocks.with_forecast(backtest=backtest, progress=progress).forecast
    for row in found.skill.itertuples():
        if row.model == COMBINED and row.forecasts < min(SHORT_RECORD, backtest):
            notices.warn(f"{row.stock}: {found.record[row.stock]}", DataWarning)
    return found
