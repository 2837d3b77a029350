"""The decision in words, for the terminal and the first page of a report."""

from typing import Any

import numpy as np
import pandas as pd

from herring_jax.report.plain_words import chance, span, tonnes

_NEAR = 0.25
"""From this chance of being below it, a stock is not said to be above its limit."""


def is_under_limit(row: Any) -> bool:
    """Whether last year's spawners were more likely below the limit than not."""
    return bool(row["p_below_limit_last_year"] > 0.5)


def in_order(decisions: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows of decision.csv, with the stocks that are under their limits first."""
    return sorted(decisions.to_dict("records"), key=lambda row: not is_under_limit(row))


def state(row: Any) -> str:
    """Where last year's spawners were, in a few words."""
    if np.isnan(row["limit_t"]):
        return "not known"
    if is_under_limit(row):
        return "BELOW ITS LIMIT"
    return "near its limit" if row["p_below_limit_last_year"] >= _NEAR else "above its limit"


def status(row: Any) -> str:
    """A stock's last year against its limit."""
    if np.isnan(row["limit_t"]):
        return f"The status of {row['stock']} against its limit is not known."
    return (
        f"{row['stock']} is {state(row)} of {tonnes(row['limit_t'])}. Spawners in "
        f"{row['year'] - 1} were {tonnes(row['last_spawning_biomass_t'])}, "
        f"{row['last_depletion']:.0%} of unfished; the chance that they were below the limit is "
        f"{chance(row['p_below_limit_last_year'])}."
    )


def interval(row: Any) -> str:
    """That of the forecast."""
    return f"90% interval {span(row['forecast_p05_t'], row['forecast_p95_t'], between=' to ')} t"


def open_under_limit(row: Any) -> list[str]:
    """A sentence, if the procedure gives a quota for a stock that is below its limit."""
    if not (is_under_limit(row) and row["harvest_t"] > 0):
        return []
    return [f"{row['procedure']} allows a catch all the same, since its rule goes by the forecast."]


def lines(row: Any) -> list[str]:
    """The status, the quota, the risk and the test."""
    if np.isnan(row["harvest_t"]):
        return [f"{row['stock']} has no quota for {row['year']}. {row['warning']}"]
    return [
        status(row),
        f"Quota for {row['year']}: {tonnes(row['harvest_t'])}, from a forecast of "
        f"{tonnes(row['forecast_t'])} ({interval(row)}).",
        *open_under_limit(row),
        f"Chance that spawners are below the limit in {row['year']}: "
        f"{chance(row['p_below_limit'])} after this catch, "
        f"{chance(row['p_below_limit_no_catch'])} with none.",
        row["test"],
        *filter(None, [row["warning"]]),
    ]


def change(changes: pd.DataFrame) -> str:
    """One stock's whole change, from its rows of changes.csv."""
    first_t, last_t = changes["harvest_t"].iloc[[0, -1]]
    if np.isnan(last_t - first_t):
        return "One of the two runs gave no quota."
    if round(last_t - first_t) == 0:
        return f"The quota is as in the earlier run, {tonnes(last_t)}."
    verb = "rose" if last_t > first_t else "fell"
    return f"The quota {verb} by {tonnes(abs(last_t - first_t))}, from {tonnes(first_t)}."


def steps(changes: pd.DataFrame) -> pd.DataFrame:
    """Without a recalculation that changed nothing, and other steps that were not taken."""
    is_idle = (changes["step"] == "recalculation") | (changes["detail"].fillna("") == "")
    return changes[~is_idle | (changes["change_t"].abs() >= 0.5)].drop(columns="stock")


def surveys(checks: pd.DataFrame) -> list[str]:
    """A sentence for each row of survey_check.csv."""
    sentences = []
    for row in checks.itertuples():
        where = f"{'OUTSIDE' if row.outside else 'inside'} the 90% range"
        ends = span(row.p05_t, row.p95_t, between=" to ")
        if row.against == "forecast":
            sentences.append(
                f"The surveyed run in {row.year} was {tonnes(row.observed_t)}, where the earlier "
                f"run forecast {tonnes(row.median_t)}. That is {where} of its forecast ({ends} t)."
            )
        else:
            sentences.append(
                f"The index in {row.year} was {row.observed_t:,.0f}, {where} that the procedure's "
                f"test allowed for ({ends})."
            )
    return sentences
