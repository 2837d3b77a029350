"""Tables of advice from any model: their totals for the coast, and their record against outcomes.

They follow Schweigert (2004), Tables 4.1 to 4.3.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice import rules
from herring_jax.advice.rules import CATEGORIES, HARVEST_RATE, JOINED_BY, cutoff_harvest
from herring_jax.data.names import canonical_stock
from herring_jax.survey_methods.inputs import (
    Source,
    fault_where,
    labels,
    open_table,
    stock_names,
)

_TONNES = ["forecast_t", "cutoff_t", "harvest_t"]
_ALSO_WRITTEN = (
    *("lower_t", "median_t", "upper_t", "model_forecast_t", "model_harvest_t", "harvest_rate"),
    *("cutoff_source", "reason", "warning", "adults_t", "recruits_t", "escapement_t"),
    *("age_structured_t", "escapement_weight"),
)


def read_advice(source: Source, name: str, needed: Sequence[str] = ("forecast_t",)) -> pd.DataFrame:
    """From a data frame, a file, or the `advice.csv` of a run folder."""
    if isinstance(source, str | Path) and Path(source).is_dir():
        source = Path(source, "advice.csv")
    known = ["model", "recruitment", *_TONNES, "cutoff_group", "selected", "converged"]
    table = open_table(source, name, known, ignore=_ALSO_WRITTEN)
    usual = "escapement" if "adults_t" in table else "age-structured"
    groups = (group.split(JOINED_BY) for group in table.text("cutoff_group", required=False))
    rows = pd.DataFrame(
        {
            "stock": stock_names(table),
            "model": [model or usual for model in table.text("model", required=False)],
            "year": table.years(),
            "recruitment": table.choices("recruitment", CATEGORIES),
            **{column: table.numbers(column, required=False) for column in _TONNES},
            "cutoff_group": labels([JOINED_BY.join(map(canonical_stock, g)) for g in groups]),
            "selected": table.flags("selected"),
            "converged": table.flags("converged"),
        }
    )
    table.require(*needed)
    table.unique({column: rows[column] for column in ("model", "stock", "year", "recruitment")})
    table.check()
    return _with_convergence(rows, source)


def _with_convergence(advice: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Take `converged` from the `fits.csv` that lies beside a run's advice."""
    if not isinstance(source, str | Path) or Path(source).name != "advice.csv":
        return advice
    if not (path := Path(source).with_name("fits.csv")).is_file():
        return advice
    headings = open_table(path, "fits", []).columns
    table = open_table(path, "fits", ["model", "converged"], ignore=headings)
    fits = zip(stock_names(table), table.text("model"), strict=True)
    converged = dict(zip(fits, table.flags("converged"), strict=True))
    table.check()
    found = [converged.get(fit) for fit in zip(advice["stock"], advice["model"], strict=True)]
    return advice.assign(converged=advice["converged"].fillna(pd.Series(found, dtype="boolean")))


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
