"""The weighted run of two models (Haist & Schweigert 1992, section 4.2)."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax.advice.rules import CATEGORIES, HARVEST_RATE, cutoff_harvest
from herring_jax.errors import ConvergenceWarning, InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods.inputs import (
    Source,
    flags,
    for_each_stock,
    open_table,
    require_share,
    stock_names,
)

EQUAL_WEIGHT = 0.5
_KEYS = ["stock", "year", "recruitment"]


def weighted_run(
    escapement: Source,
    age_structured: Source,
    *,
    escapement_weight: float | Mapping[str, float] = EQUAL_WEIGHT,
    harvest_rate: float = HARVEST_RATE,
) -> pd.DataFrame:
    """The weighted mean of two forecasts, and the harvest that the cutoff rule allows from it.

    `escapement` is the `forecast` of `escapement_forecast`. `age_structured` is a run folder, its
    `advice.csv`, or `fit.advice()`; each of its models gets rows of its own, with its cutoff.
    Where there is no cutoff, the harvest is blank.
    """
    require_share("The harvest rate", harvest_rate)
    ours = _read(escapement, "forecast")
    if isinstance(age_structured, str | Path) and Path(age_structured).is_dir():
        age_structured = Path(age_structured, "advice.csv")
    theirs = _with_convergence(_read(age_structured, "advice"), age_structured)
    weights = for_each_stock(escapement_weight, list(ours["stock"].unique()), EQUAL_WEIGHT)
    for stock, weight in weights.items():
        require_share(f"The escapement model's weight for {stock}", weight)

    run = ours[[*_KEYS, "forecast_t"]].rename(columns={"forecast_t": "escapement_t"})
    run = run.merge(theirs.rename(columns={"forecast_t": "age_structured_t"}), on=_KEYS)
    _check_overlap(ours, theirs, run)
    weight = run["stock"].map(weights)
    run["escapement_weight"] = weight
    run["forecast_t"] = weight * run["escapement_t"] + (1 - weight) * run["age_structured_t"]
    run["harvest_t"] = cutoff_harvest(run["forecast_t"], run["cutoff_t"], harvest_rate)
    failed = run[~run["converged"].fillna(True)].drop_duplicates(["stock", "model"])
    for row in failed.itertuples():
        warnings.warn(
            f"The {row.model} fit to {row.stock} did not converge. Do not use its weighted run.",
            ConvergenceWarning,
            stacklevel=2,
        )
    order = {stock: place for place, stock in enumerate(weights)}
    run = run.iloc[np.lexsort((run["model"].factorize()[0], run["stock"].map(order)))]
    columns = ["stock", "model", "year", "recruitment", "selected", "converged", "escapement_t"]
    columns += ["age_structured_t", "escapement_weight", "forecast_t", "cutoff_t", "harvest_t"]
    return run[columns].reset_index(drop=True)


def _read(source: Source, name: str) -> pd.DataFrame:
    known = ["model", "recruitment", "forecast_t", "cutoff_t", "selected", "converged"]
    table = open_table(source, name, known)
    rows = pd.DataFrame(
        {
            "stock": stock_names(table),
            "model": [model or "age-structured" for model in table.text("model", required=False)],
            "year": table.years(),
            "recruitment": table.choices("recruitment", CATEGORIES),
            "forecast_t": table.numbers("forecast_t", required=False),
            "cutoff_t": table.numbers("cutoff_t", required=False),
            "selected": flags(table, "selected"),
            "converged": flags(table, "converged"),
        }
    )
    table.require("forecast_t")
    table.unique({column: rows[column] for column in ("model", *_KEYS)})
    table.check()
    return rows


def _with_convergence(advice: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Take `converged` from the `fits.csv` that lies beside a run's advice."""
    if not isinstance(source, str | Path) or Path(source).name != "advice.csv":
        return advice
    if not (path := Path(source).with_name("fits.csv")).is_file():
        return advice
    table = open_table(path, "fits", ["model", "converged"])
    fits = zip(stock_names(table), table.text("model"), strict=True)
    converged = dict(zip(fits, flags(table, "converged"), strict=True))
    table.check()
    found = [converged.get(fit) for fit in zip(advice["stock"], advice["model"], strict=True)]
    return advice.assign(converged=advice["converged"].fillna(pd.Series(found, dtype="boolean")))


def _check_overlap(ours: pd.DataFrame, theirs: pd.DataFrame, both: pd.DataFrame) -> None:
    def listed(rows: pd.DataFrame) -> str:
        return ", ".join(dict.fromkeys(rows["stock"] + " " + rows["year"].astype(str)))

    remedy = "Give both models the same data, stocks and last year."
    if both.empty:
        raise InputError(
            f"The forecasts have no stock and year in common. The escapement model has "
            f"{listed(ours)}, and the age-structured model has {listed(theirs)}. {remedy}"
        )
    if len(alone := ours[~ours["stock"].isin(both["stock"])]):
        warn(
            f"There is no age-structured forecast, and so no weighted run, for {listed(alone)}. "
            + remedy
        )
