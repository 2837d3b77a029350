"""Predicting each recent year's index and mean ages from the years before it, and the skill.

The year to be predicted keeps its catch and weights, and loses its index and age samples.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.stock import Floats, Stock
from herring_jax.diagnostics.base_fit import Base, Job, Refit, Tables
from herring_jax.errors import InputError

_WITHHELD = ("index_t", "age_proportions", "number_aged", "sample_size")


def jobs(base: Base, years: int) -> list[Job]:
    """One for each of the last `years` that has something to predict."""
    observed, count = _observed(base), len(base.task.stock.years)
    return [
        partial(_predict, base, at, targets)
        for at in range(count - years, count)
        if (
            targets := {
                name: (series[at], earlier[-1])
                for name, series in observed.items()
                if np.isfinite(series[at]) and len(earlier := series[:at][np.isfinite(series[:at])])
            }
        )
    ]


def withholding(stock: Stock, year: int) -> Stock:
    """The stock up to `year`, without that year's index and age samples."""
    stock = stock.between(last_year=year)
    blanked = {name: getattr(stock, name).copy() for name in _WITHHELD}
    for values in blanked.values():
        values[-1] = np.nan
    return replace(stock, **blanked)


def _observed(base: Base) -> dict[str, Floats]:
    estimates = base.assessment.estimates
    return _series(base, estimates["index_observed_t"].values, estimates["ages_observed"].values)


def _series(base: Base, index_t: Floats, proportions: Floats) -> dict[str, Floats]:
    mean_ages = base.assessment.estimates["age_bin"].values @ proportions
    fleets = (f"mean age, {fleet}" for fleet in base.task.model.fleets)
    return {"index": index_t} | dict(zip(fleets, mean_ages, strict=True))


def _predict(base: Base, at: int, targets: dict[str, tuple[float, float]]) -> Tables:
    year = int(base.task.stock.years[at])
    try:
        task = Task.build(withholding(base.task.stock, year), base.task.model, base.padded_years)
    except InputError:
        converged, predicted = False, dict.fromkeys(targets, np.nan)
    else:
        refit = Refit.at(task.problem, solve_task(task, base.seed))
        details = refit.described["details"]
        series = _series(base, details["index_predicted_t"], details["ages_predicted"])
        converged, predicted = refit.converged, {name: series[name][at] for name in targets}
    rows = [(name, year, *pair, predicted[name], converged) for name, pair in targets.items()]
    columns = ["series", "year", "observed", "naive", "predicted", "converged"]
    return {"hindcast": pd.DataFrame(rows, columns=columns)}


def skill(rows: pd.DataFrame) -> pd.DataFrame:
    """MASE: the mean absolute log error, over that of repeating the last observation."""
    found = []
    for name, years in rows.groupby("series"):
        used = years[years["converged"]]
        error, naive = (
            np.log(used[guess] / used["observed"]).abs().mean() for guess in ("predicted", "naive")
        )
        mase = error / naive if naive > 0 else np.nan
        found.append((name, mase, error, naive, len(years), len(years) - len(used)))
    return pd.DataFrame(
        found, columns=["series", "mase", "error", "naive_error", "years", "failed"]
    )
