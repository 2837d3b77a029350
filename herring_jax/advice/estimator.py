"""The one path from a stock's data to the status that a rule reads.

An assessment, each year of its backtest and each year of a closed loop all take it: fits become a
`Vintage`, the last few vintages become a `Row` of forecasts, and that row becomes a `Status`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Array

from herring_jax.advice import backtest
from herring_jax.advice.base_case import MEMORY
from herring_jax.advice.forecast_rows import Row, Vintage, forecast_rows
from herring_jax.advice.harvest_rules import Status
from herring_jax.advice.normal_draws import Mode
from herring_jax.advice.procedure import Procedure
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Floats, Stock
from herring_jax.inference.target import Coordinates
from herring_jax.model.problem import Problem
from herring_jax.model.quantities import headline


def point_estimates(problem: Problem, x: Coordinates) -> tuple[Array, Array]:
    """One model's forecast and SB0 at a point, in tonnes. It can be used in `jit` and `vmap`."""
    found = headline(problem, problem.population(x))
    return found["forecast_t"][-1], found["unfished_biomass_t"]


def history(procedure: Procedure, stock: Stock, n_years: int, seed: int) -> list[Vintage]:
    """The vintages that a procedure's next quota rests on, the last being of all the data.

    The fits have room for `n_years` years.
    """
    cuts = [*(backtest.cuts_of(stock, MEMORY) if procedure.is_pooled else []), stock]
    made = {m.name: list(backtest.replay(cuts, m, n_years, seed)) for m in procedure.models}
    return [
        Vintage.of(cut, {name: found[at] for name, found in made.items()})
        for at, cut in enumerate(cuts)
    ]


def updated(
    procedure: Procedure,
    past: Sequence[Vintage],
    stock: Stock,
    fits: Mapping[str, tuple[Task, Mode]],
    seed: int,
) -> list[Vintage]:
    """The history a year later, from each model's fit to `stock`, which has that year's data."""
    predictions = {name: backtest.from_mode(*fit, seed) for name, fit in fits.items()}
    return [*(past[-MEMORY:] if procedure.is_pooled else []), Vintage.of(stock, predictions)]


def latest_row(
    procedure: Procedure, past: Sequence[Vintage], weights: Mapping[str, float] | None = None
) -> Row:
    """The estimator's forecast from the last vintage. `weights` overrule those of the record."""
    rows = forecast_rows(past, past[-1].year, weights)
    return next(row for row in rows if row.model == procedure.method)


def run_quantiles(procedure: Procedure, past: Sequence[Vintage]) -> Floats:
    """Quantiles of the log of next year's true run, at `predictive.LEVELS`."""
    return latest_row(procedure, past).run


def status_of(
    procedure: Procedure, past: Sequence[Vintage], cutoff_t: float | None = None
) -> Status:
    """What the rule reads. Its `forecast_t` is NaN if no fit converged."""
    return status_in(procedure, latest_row(procedure, past), cutoff_t)


def status_in(procedure: Procedure, row: Row, cutoff_t: float | None = None) -> Status:
    """A row as a status. The forecast is the median run; or the estimator's mode, for a model."""
    is_at_mode = row.model == procedure.method and np.isfinite(row.at_mode_t)
    forecast_t = row.at_mode_t if is_at_mode else np.exp(np.median(row.run))
    return Status(
        stock=str(row.stock),
        year=int(row.year),
        forecast_t=float(forecast_t if row.is_usable else np.nan),
        unfished_biomass_t=float(row.unfished_t),
        cutoff_t=float(row.cutoff_t if cutoff_t is None else cutoff_t),
        last_catch_t=float(row.last_catch_t),
    )


def quota_t(procedure: Procedure, status: Status) -> float:
    """The rule's catch in tonnes, or NaN if there is no forecast to give it."""
    return procedure.rule(status) if np.isfinite(status.forecast_t) else np.nan
