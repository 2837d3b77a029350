"""The proportion of next spring's recruits in the summer trawl survey (Tanasichuk 2002).

A fish of age 2+ in summer has the age 2 in these tables, and spawns next spring at age 3.
"""

import numpy as np
import pandas as pd

from herring_jax.files.faults import warn

SUMMER_RECRUIT_AGE = 2
BIN_MM = 2
RECRUIT_LENGTHS_MM = (120, 240)
"""Equation 3 counts recruits at these lengths only."""
MOST_UNKEYED = 0.1
TOW = ["year", "tow"]


def fresh_length_mm(frozen_mm: pd.Series) -> pd.Series:
    """Equation 1: the standard length that a frozen fish had when it was caught."""
    return 0.9939 * frozen_mm + 4.907


def age_length_key(aged: pd.DataFrame) -> pd.DataFrame:
    """Equation 2: by `year` and the lower edge of a 2 mm bin, the shares at 2+ and older."""
    length = aged["length_mm"].mask(aged["frozen"], fresh_length_mm(aged["length_mm"]))
    counts = pd.DataFrame(
        {
            "year": aged["year"],
            "bin_mm": _bin(length),
            "aged": aged["count"],
            "prop_age_2plus": aged["count"] * (aged["age"] == SUMMER_RECRUIT_AGE),
            "prop_older": aged["count"] * (aged["age"] > SUMMER_RECRUIT_AGE),
        }
    )
    key = counts[counts["aged"] > 0].groupby(["year", "bin_mm"]).sum()
    shares = ["prop_age_2plus", "prop_older"]
    key[shares] = key[shares].div(key["aged"], axis=0)
    return key.reset_index()


def _bin(length_mm: pd.Series) -> pd.Series:
    return (length_mm // BIN_MM * BIN_MM).astype(int)


def _apply_key(lengths: pd.DataFrame, key: pd.DataFrame) -> dict[str, float]:
    """Equation 3 for one tow. A bin with no aged fish takes the nearest bin or bins with some."""
    distance = np.abs(_bin(lengths["length_mm"]).to_numpy()[:, None] - key["bin_mm"].to_numpy())
    nearest = (distance == distance.min(axis=1, keepdims=True)) * key["aged"].to_numpy()
    nearest = nearest / nearest.sum(axis=1, keepdims=True)
    count = lengths["count"].to_numpy()
    counted = count * lengths["length_mm"].between(*RECRUIT_LENGTHS_MM).to_numpy()
    return {
        "measured": count.sum(),
        "unkeyed": count[distance.min(axis=1) > 0].sum(),
        "keyed_prop": counted @ nearest @ key["prop_age_2plus"].to_numpy() / count.sum(),
        "older": count @ nearest @ key["prop_older"].to_numpy(),
    }


def tow_proportions(
    tows: pd.DataFrame, lengths: pd.DataFrame, key: pd.DataFrame, min_proportion: float | None
) -> pd.DataFrame:
    """Each tow with its proportion at age 2+, and whether it is `used`.

    What the `tows` table states stands. Otherwise the proportion comes from the lengths, and a
    tow is immature if the key finds less than half a fish older than 2+.
    """
    found = pd.DataFrame(
        [
            {"year": year, "tow": tow} | _apply_key(fish, key[key["year"] == year])
            for (year, tow), fish in lengths[lengths["count"] > 0].groupby(TOW)
        ],
        columns=[*TOW, "measured", "unkeyed", "keyed_prop", "older"],
    )
    found = found.set_index(TOW).reindex(pd.MultiIndex.from_frame(tows[TOW])).astype(float)
    found = found.set_axis(tows.index)
    table = tows[[*TOW, "cpue_kg_per_m3"]].assign(
        prop_age_2plus=tows["prop_age_2plus"].fillna(found["keyed_prop"]),
        immature=tows["immature"].astype("boolean").fillna(found["older"] < 0.5).astype(bool),
        measured=found["measured"],
        unkeyed=found["unkeyed"],
        volume_m3=tows["volume_m3"],
        survey_day=tows["survey_day"],
    )
    table["used"] = (
        table["prop_age_2plus"].notna() & (table["cpue_kg_per_m3"] > 0) & ~table["immature"]
    )
    if min_proportion is not None:
        table["used"] &= table["prop_age_2plus"] > min_proportion
    _warn_of_thin_keys(table[table["used"]])
    return table.reset_index(drop=True)


def _warn_of_thin_keys(tows: pd.DataFrame) -> None:
    fish = tows.groupby("year")[["measured", "unkeyed"]].sum()
    for year, share in (fish["unkeyed"] / fish["measured"]).items():
        if share > MOST_UNKEYED:
            warn(
                f"In year {year}, {share:.0%} of measured fish lie in length bins with no aged "
                f"fish (more than {MOST_UNKEYED:.0%}) and took the ages of the nearest bin. "
                "Check that the aged sample covers the lengths caught."
            )


def weighted_proportions(tows: pd.DataFrame) -> pd.DataFrame:
    """By year, the mean proportion over the tows that are used, weighted by CPUE."""
    used = tows[tows["used"]]
    sums = (
        used.assign(recruits=used["cpue_kg_per_m3"] * used["prop_age_2plus"], tows=1)
        .groupby("year")[["recruits", "cpue_kg_per_m3", "tows"]]
        .sum()
    )
    sums["trawl_prop_age_2plus"] = sums["recruits"] / sums["cpue_kg_per_m3"]
    return sums[["trawl_prop_age_2plus", "tows"]].reset_index()


def survey_days(tows: pd.DataFrame) -> pd.Series:
    """By year, the mean day of the year on which those tows were made, weighted alike."""
    dated = tows[tows["used"]].dropna(subset="survey_day")
    effort = dated["cpue_kg_per_m3"].groupby(dated["year"]).sum()
    return (dated["cpue_kg_per_m3"] * dated["survey_day"]).groupby(dated["year"]).sum() / effort
