"""The decision table of a closed loop, by the four objectives of Fisheries and Oceans Canada."""

import numpy as np
import pandas as pd

from herring_jax.advice.harvest_rules import NO_FISHING

KEYS = ["stock", "model", "rule"]
LEAST_ABOVE_LIMIT = 0.75
LEAST_ABOVE_UPPER = 0.5
MOST_AAV = 0.25
OBJECTIVES = ["p_above_limit", "p_above_upper", "aav", "mean_catch_t"]


def score(paths: pd.DataFrame) -> pd.DataFrame:
    """Each objective's mean over replicates, with its standard error. Years must be in order.

    Years within a replicate are correlated, so errors come from the spread between replicates.
    """
    replicate = [*KEYS, "replicate"]
    yearly = paths.assign(
        p_above_limit=paths["spawning_biomass_t"] >= paths["limit_t"],
        p_above_upper=paths["spawning_biomass_t"] >= paths["upper_reference_t"],
        change_t=paths.groupby(replicate, sort=False)["catch_t"].diff().abs(),
        mean_catch_t=paths["catch_t"],
        p_closed=paths["catch_t"] == 0,
        p_shortfall=paths["catch_t"] < paths["quota_t"],
    )
    others = ["p_closed", "p_shortfall"]
    means = ["p_above_limit", "p_above_upper", "change_t", "mean_catch_t", *others]
    each = yearly.groupby(replicate, sort=False)[means].mean()
    each["aav"] = (each["change_t"] / each["mean_catch_t"]).fillna(0.0)

    by_rule, totals = each.groupby(KEYS, sort=False), paths.groupby(KEYS, sort=False)
    table = by_rule[OBJECTIVES].mean().join(by_rule[OBJECTIVES].sem().add_suffix("_se"))
    return (
        table.join(by_rule[others].mean())
        .assign(
            meets_limit=table["p_above_limit"] >= LEAST_ABOVE_LIMIT,
            meets_upper=table["p_above_upper"] >= LEAST_ABOVE_UPPER,
            meets_aav=table["aav"] < MOST_AAV,
            replicates=by_rule.size(),
            refits=totals["refitted"].sum(),
            failed_refits=totals["failed"].sum(),
        )
        .reset_index()
    )


def forecast_errors(paths: pd.DataFrame) -> pd.DataFrame:
    """The mean, SD and lag-one correlation of ln(forecast / true pre-fishery biomass)."""
    with np.errstate(divide="ignore"):
        errors = paths.assign(error=np.log(paths["forecast_t"] / paths["prefishery_biomass_t"]))
    errors["before"] = errors.groupby([*KEYS, "replicate"], sort=False)["error"].shift()
    by_rule = errors.groupby(KEYS, sort=False)
    correlation = by_rule[["error", "before"]].corr().xs("error", level=-1)["before"]
    table = by_rule["error"].agg(forecast_bias="mean", forecast_sd="std")
    return table.assign(forecast_correlation=correlation).reset_index()


def largest_rates(table: pd.DataFrame) -> pd.DataFrame:
    """For rules that differ only in rate, the largest that meets the conservation objective.

    `tested_rate` is the last before the first that fails. `interpolated_rate` lies between those
    two, and is blank if none fails. Both are blank if the objective is missed without fishing.
    """
    rows = []
    for (stock, model), rules in table.groupby(["stock", "model"], sort=False):
        unfished = rules[rules["kind"] == NO_FISHING].head(1)
        for family, alike in rules[rules["family"] != ""].groupby("family", sort=False):
            ladder = pd.concat([unfished, alike.sort_values("rate")])
            rates, chances = ladder["rate"].to_numpy(), ladder["p_above_limit"].to_numpy()
            passed = int(np.cumprod(chances >= LEAST_ABOVE_LIMIT).sum())
            tested, between, note = np.nan, np.nan, "not met even without fishing"
            if passed:
                tested, note = rates[passed - 1], "met at every rate tested"
            if 0 < passed < len(rates):
                pair = [passed, passed - 1]
                between = np.interp(LEAST_ABOVE_LIMIT, chances[pair], rates[pair])
                note = f"not met at {rates[passed]:g}"
            rows.append((stock, model, family, tested, between, note, ladder["converged"].all()))
    names = ["stock", "model", "family", "tested_rate", "interpolated_rate", "note", "converged"]
    return pd.DataFrame(rows, columns=names)
