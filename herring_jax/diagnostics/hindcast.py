"""Predicting each recent year's index and mean ages from the years before it, and the skill.

The year to be predicted keeps its catch and weights, and loses its index and age samples.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from herring_jax.assessment.main_index import main_rows
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.stock import Floats, Stock
from herring_jax.diagnostics.refits import Base, Job, Refit, Tables
from herring_jax.errors import InputError
from herring_jax.model.completion import main_surveys

_WITHHELD = ("index_t", "age_proportions", "number_aged", "sample_size")


def jobs(base: Base, years: int) -> list[Job]:
    """One for each of the last `years` that has something to predict."""
    observed, count = _observed(base), len(base.task.stock.years)
    found: list[Job] = []
    for at in range(count - years, count):
        targets = {}
        for name, series in observed.items():
            earlier = series[:at][np.isfinite(series[:at])]
            if np.isfinite(series[at]) and len(earlier):
                targets[name] = (series[at], earlier[-1])
        if targets:
            found.append(partial(_predict, base, at, targets))
    return found


def withholding(stock: Stock, year: int) -> Stock:
    """The stock up to `year`, without that year's index and age samples."""
    stock = stock.between(last_year=year)
    blanked = {name: getattr(stock, name).copy() for name in _WITHHELD}
    for values in blanked.values():
        values[-1] = np.nan
    others = {
        name: series._replace(value=np.append(series.value[:-1], np.nan))
        for name, series in stock.other_surveys.items()
    }
    return replace(stock, **blanked, other_surveys=others)


def _observed(base: Base) -> dict[str, Floats]:
    estimates = base.assessment.estimates
    return _series(base, estimates["survey_observed"].values, estimates["ages_observed"].values)


def _series(base: Base, surveys: Floats, proportions: Floats) -> dict[str, Floats]:
    """The main index is called `index`, and each other survey by its name."""
    estimates, stock, model = base.assessment.estimates, base.task.stock, base.task.model
    rows = main_rows(stock, model, np.isfinite(estimates["survey_observed"].values))
    others = {
        f"index, {name}": values
        for name, values in zip(estimates["survey"].values, surveys, strict=True)
        if name not in main_surveys(stock, model)
    }
    mean_ages = estimates["age_bin"].values @ proportions
    by_fleet = dict(zip((f"mean age, {fleet}" for fleet in model.fleets), mean_ages, strict=True))
    return {"index": surveys[rows, np.arange(len(rows))]} | others | by_fleet


def _predict(base: Base, at: int, targets: dict[str, tuple[float, float]]) -> Tables:
    year = int(base.task.stock.years[at])
    try:
        task = Task.build(withholding(base.task.stock, year), base.task.model, base.padded_years)
    except InputError:
        converged, predicted = False, dict.fromkeys(targets, np.nan)
    else:
        refit = Refit.at(task.problem, solve_task(task, base.seed))
        details = refit.described["details"]
        series = _series(base, details["survey_predicted"], details["ages_predicted"])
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
