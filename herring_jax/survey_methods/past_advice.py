"""Forecasts against outcomes, and totals for the coast (Schweigert 2004, Tables 4.1 to 4.3)."""

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice import rules
from herring_jax.advice.rules import HARVEST_RATE, cutoff_harvest
from herring_jax.survey_methods.advice_tables import read_advice
from herring_jax.survey_methods.inputs import (
    Source,
    fault_where,
    open_table,
    stock_names,
)

COAST = "COAST"
_AMOUNTS = ["forecast_t", "observed_t", "cutoff_t", "quota_t", "catch_t"]


def coast_totals(advice: Source) -> pd.DataFrame:
    """The run and harvest of all stocks together.

    Args:
        advice: A run folder, its `advice.csv`, `fit.advice()`, or a table of the escapement model
            or of weighted runs.

    Returns:
        The run and the harvest in tonnes, by model and recruitment.
    """
    return rules.coast_totals(read_advice(advice, "advice", needed=["forecast_t", "harvest_t"]))


def forecast_record(history: Source, *, harvest_rate: float = HARVEST_RATE) -> pd.DataFrame:
    """Forecasts that were issued beside what followed, with a row for the coast in each year.

    Args:
        history: A table of `stock, year, forecast_t`, and any of `observed_t` (the run as later
            assessed), `cutoff_t`, `quota_t` and `catch_t`, all in tonnes.
        harvest_rate: The largest share of the run to harvest: 0.2 for 20%.

    Returns:
        Those columns, and three more. `harvest_t` is what the cutoff rule allowed,
        `forecast_error_pct` is (forecast − observed)/observed, and `realised_rate` is
        catch/observed.
    """
    units.HARVEST_RATE.read(harvest_rate, "The harvest rate")
    table = open_table(history, "history", _AMOUNTS)
    table.require("forecast_t")
    amounts = {name: table.numbers(name, required=False) for name in _AMOUNTS}
    rows = pd.DataFrame({"stock": stock_names(table), "year": table.years(), **amounts})
    table.unique({name: rows[name] for name in ("stock", "year")})
    is_total = rows["stock"].str.upper() == COAST
    fault_where(table, is_total, "stock", "the coast's total is worked out here. Remove this row")
    table.check()
    rows["harvest_t"] = cutoff_harvest(rows["forecast_t"], rows["cutoff_t"], harvest_rate)
    summed = rows.columns.drop(["stock", "year", "cutoff_t"])
    totals = rows.groupby("year")[summed].agg(lambda tonnes: np.sum(tonnes.to_numpy()))
    rows = pd.concat([rows, totals.reset_index().assign(stock=COAST)], ignore_index=True)
    observed_t = rows["observed_t"].where(rows["observed_t"] > 0)
    return rows.assign(
        forecast_error_pct=100 * (rows["forecast_t"] / observed_t - 1),
        realised_rate=rows["catch_t"] / observed_t,
    ).dropna(axis=1, how="all")
