"""The rules of Schweigert (2004) for harvest and recruitment; shared cutoffs and coast totals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.data.thirds import weights_of_thirds
from herring_jax.files.faults import warn

CATEGORIES = ("poor", "average", "good")
HARVEST_RATE = 0.2
CUTOFF_SHARE = 0.25
"""The cutoff as a share of unfished biomass, where none is given."""


def cutoff_harvest(biomass_t: Any, cutoff_t: Any, rate: float = HARVEST_RATE) -> Any:
    """max(0, min(rate × B, B − cutoff)), for numbers or arrays (section 4.3)."""
    return np.maximum(0.0, np.minimum(rate * biomass_t, biomass_t - cutoff_t))


def recruitment_categories(recruits: Sequence[float] | np.ndarray) -> list[str]:
    """Each year's category: the third that holds most of it. Equal years take the lower one."""
    ordered = np.sort(recruits)
    thirds = weights_of_thirds(np.arange(len(ordered), dtype=float)).argmax(axis=0)
    return [CATEGORIES[third] for third in thirds[np.searchsorted(ordered, recruits)]]


def select_recruitment(
    prefishery_biomass_t: float, cutoff_t: float, history: Sequence[str]
) -> tuple[str, str]:
    """The category to assume next year, and the reason (Appendix 3)."""
    if prefishery_biomass_t < cutoff_t:
        return "poor", "rule 1: last pre-fishery biomass was below the cutoff"
    if list(history[-2:]) == ["good", "good"]:
        return "good", "rule 2: above the cutoff, with good recruitment in the last two years"
    return "average", "rule 3: above the cutoff, without two years of good recruitment"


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
