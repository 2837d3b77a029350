"""Advice for several stocks together: a cutoff that they share, and the total for the coast."""

import numpy as np
import pandas as pd

from herring_jax.advice.rules import cutoff_harvest
from herring_jax.files.faults import warn

JOINED_BY = "+"
"""`SOG_N+SOG_S` names two stocks that share a cutoff."""
_CASE = ("model", "year", "recruitment")


def harvest_with_shared_cutoffs(advice: pd.DataFrame, rate: float) -> pd.Series:
    """The cutoff rule's harvest for each row of `stock, forecast_t, cutoff_t, cutoff_group`.

    The stocks of a group are judged by the sum of their runs, and divide the harvest in
    proportion to them. Unless all of them have a run, the harvest is blank.
    """
    groups = advice["cutoff_group"].fillna(advice["stock"])
    runs = advice["forecast_t"].groupby([groups, *(advice[key] for key in _CASE if key in advice)])
    members = [len(group.split(JOINED_BY)) if group else 1 for group in _named(advice)]
    is_whole = runs.transform("count") == members
    for group in advice["cutoff_group"][~is_whole].dropna().unique():
        warn(f"{group} share a cutoff, but not all of them have a forecast, so none has a harvest.")
    total_t = runs.transform("sum").where(is_whole)
    share = (advice["forecast_t"] / total_t).where(total_t != 0, 0.0)
    return share * cutoff_harvest(total_t, advice["cutoff_t"], rate)


def _named(advice: pd.DataFrame) -> list[str]:
    return [group if isinstance(group, str) else "" for group in advice["cutoff_group"]]


def coast_totals(advice: pd.DataFrame) -> pd.DataFrame:
    """The sums of `forecast_t` and `harvest_t` over stocks, by model, year and recruitment.

    Where the advice marks a category as `selected`, the row `selected` sums each stock's own.
    A sum is blank if any stock lacks its part, and is `converged` only if all of its fits are.
    """
    if "selected" in advice and (chosen := advice["selected"].fillna(False).astype(bool)).any():
        advice = pd.concat([advice, advice[chosen].assign(recruitment="selected")])
    groups = advice.groupby([key for key in _CASE if key in advice], sort=False)
    totals = groups[["forecast_t", "harvest_t"]].agg(lambda tonnes: np.sum(tonnes.to_numpy(float)))
    totals.insert(0, "stocks", groups["stock"].agg(" ".join))
    if "converged" in advice and advice["converged"].notna().any():
        totals["converged"] = groups["converged"].all()
    return totals.reset_index()
