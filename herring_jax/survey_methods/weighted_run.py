"""The weighted run of two models (Haist & Schweigert 1992, section 4.2)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from herring_jax import notices, units
from herring_jax.advice.rules import HARVEST_RATE, harvest_with_shared_cutoffs
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods.inputs import Source, for_each_stock
from herring_jax.survey_methods.past_advice import read_advice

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

    Args:
        escapement: The `forecast` of `escapement_forecast`.
        age_structured: A run folder, its `advice.csv`, or `fit.advice()`.
        escapement_weight: The escapement model's weight from 0 to 1, for all stocks or by stock.
        harvest_rate: The largest share of the run to harvest: 0.2 for 20%.

    Returns:
        The run, cutoff and harvest in tonnes, by stock, model and recruitment. A cutoff that stocks
        share in `escapement` comes before the model's own. With neither, the harvest is blank.
    """
    units.HARVEST_RATE.read(harvest_rate, "The harvest rate")
    ours = read_advice(escapement, "forecast")
    theirs = read_advice(age_structured, "advice")
    weights = for_each_stock(escapement_weight, list(ours["stock"].unique()), EQUAL_WEIGHT)
    for stock, weight in weights.items():
        units.SHARE.read(weight, f"The escapement model's weight for {stock}")

    own = {"forecast_t": "escapement_t", "cutoff_t": "own_t", "cutoff_group": "own_group"}
    run = ours[[*_KEYS, *own]].rename(columns=own)
    run = run.merge(theirs.rename(columns={"forecast_t": "age_structured_t"}), on=_KEYS)
    is_shared = run["own_group"].notna()
    run["cutoff_t"] = run["own_t"].where(is_shared, run["cutoff_t"])
    run["cutoff_group"] = run["own_group"].where(is_shared, run["cutoff_group"])
    _check_overlap(ours, theirs, run)
    weight = run["stock"].map(weights)
    run["escapement_weight"] = weight
    run["forecast_t"] = weight * run["escapement_t"] + (1 - weight) * run["age_structured_t"]
    run["harvest_t"] = harvest_with_shared_cutoffs(run, harvest_rate)
    failed = run[~run["converged"].fillna(True)].drop_duplicates(["stock", "model"])
    for row in failed.itertuples():
        notices.warn(
            f"The {row.model} fit to {row.stock} did not converge. Do not use its weighted run."
        )
    order = {stock: place for place, stock in enumerate(weights)}
    run = run.iloc[np.lexsort((run["model"].factorize()[0], run["stock"].map(order)))]
    columns = ["stock", "model", "year", "recruitment", "selected", "converged", "escapement_t"]
    columns += ["age_structured_t", "escapement_weight", "forecast_t", "cutoff_t", "harvest_t"]
    return run[[*columns, "cutoff_group"]].reset_index(drop=True)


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
