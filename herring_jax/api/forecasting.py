"""`forecast`: next year's run, tested on past years."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from herring_jax import notices
from herring_jax.advice.forecast_rows import COMBINED
from herring_jax.advice.scoring import SHORT_RECORD
from herring_jax.api.fit_result import BACKTEST_YEARS, Fit, check_backtest
from herring_jax.api.fitting import check_seed, fit
from herring_jax.api.forecast_result import Forecast
from herring_jax.errors import DataWarning, InputError
from herring_jax.model.library import DEFAULT_MODELS, ModelLike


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
