"""A closed loop's paths, and their scores by the four objectives of Fisheries and Oceans Canada."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from herring_jax.advice.harvest_rules import NO_FISHING, Status, quota_t
from herring_jax.advice.operating import Truth
from herring_jax.advice.paths import BLOCK
from herring_jax.advice.trials import Candidate, Trial

KEYS = ["stock", "model", "rule"]
CASE = ["stock", "model", "stress"]
"""What one table of rules is for."""
LEAST_ABOVE_LIMIT = 0.75
LEAST_ABOVE_UPPER = 0.5
MOST_AAV = 0.25
OBJECTIVES = ["p_above_limit", "p_above_upper", "aav", "mean_catch_t"]
_EVENTS = ("spawning_biomass_t", "prefishery_biomass_t", "forecast_t", "quota_t", "catch_t")
_WITH_REFITS = ("index", "run_low_t", "run_high_t")


class Aims(NamedTuple):
    """The least shares of years at or above each reference point, and the largest AAV."""

    p_above_limit: Any = LEAST_ABOVE_LIMIT
    p_above_upper: Any = LEAST_ABOVE_UPPER
    aav: Any = MOST_AAV


def variability(catch_t: Any) -> Any:
    """AAV along the last axis, in NumPy or JAX: the mean change in catch over the mean catch."""
    changes_t = abs(catch_t[..., 1:] - catch_t[..., :-1]).sum(axis=-1)
    mean_t = catch_t.mean(axis=-1)
    return changes_t / max(catch_t.shape[-1] - 1, 1) / (mean_t + (mean_t == 0))


def next_catches(operating: Sequence[Truth], candidates: Sequence[Candidate]) -> pd.DataFrame:
    """What is known of each operating model and rule before any simulation.

    Next year's catch is the median of the rule's over a sample of the posterior's draws.
    """
    groups: dict[tuple[str, str], list[Truth]] = {}
    for part in operating:
        groups.setdefault((part.stock.name, part.name), []).append(part)
    rows = []
    for (stock, model), parts in groups.items():
        statuses = []
        for part in parts:
            known = part.start.forecast_t, part.start.unfished_t, part.cutoff_t, part.last_catch_t
            statuses.append(np.column_stack(np.broadcast_arrays(*known)))
        every = np.concatenate(statuses)
        sample = every[np.linspace(0, len(every), BLOCK, endpoint=False).astype(int)]
        year = int(parts[0].stock.years[-1]) + 1
        for rule, *_ in candidates:
            if rule.function is None:
                catch_t = np.asarray(quota_t(rule.control, *sample.T))
            else:
                catch_t = np.array([rule(Status(stock, year, *row)) for row in sample.tolist()])
            rows.append(
                {
                    "stock": stock,
                    "model": model,
                    "rule": rule.name,
                    "next_catch_t": np.median(catch_t),
                    "next_harvest_rate": np.median(catch_t / sample[:, 0]),
                    "upper_reference": str(parts[0].upper),
                    "kind": rule.table.get("kind", "function"),
                    "family": rule.family,
                    "rate": rule.table.get("rate", 0.0),
                    "posterior_converged": all(part.converged for part in parts),
                }
            )
    return pd.DataFrame(rows)


def paths_of(trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each year of each replicate."""
    years = trials[0].truth.years
    trial_of_row = np.repeat(
        np.arange(len(trials)), [each.arrays["catch_t"].size for each in trials]
    )

    def by_trial(values: Sequence[Any]) -> Any:
        return pd.Series(values).array.take(trial_of_row)

    def by_replicate(values: Sequence[np.ndarray]) -> np.ndarray:
        return np.repeat(np.concatenate(values), years)

    def by_year(name: str) -> np.ndarray:
        own = [t.arrays.get(name, np.full(t.arrays["catch_t"].shape, np.nan)) for t in trials]
        return np.concatenate(own).ravel()

    stock, model, rule, stress = map(by_trial, zip(*(each.key for each in trials), strict=True))
    first_years = np.array([each.truth.stock.years[-1] + 1 for each in trials])
    refitted = np.array([each.is_refitted for each in trials])[trial_of_row]
    events = {name: by_year(name) for name in _EVENTS}
    columns = {
        "stock": stock,
        "model": model,
        "rule": rule,
        "replicate": by_replicate([each.truth.numbers + 1 for each in trials]),
        "year": first_years[trial_of_row] + np.arange(len(trial_of_row)) % years,
        **events,
        "refitted": refitted,
        "failed": refitted & np.isnan(events["forecast_t"]),
        "limit_t": by_replicate([each.truth.levels_t[0] for each in trials]),
        "upper_reference_t": by_replicate([each.truth.levels_t[1] for each in trials]),
        "draw_from": by_trial([each.truth.task.model.name for each in trials]),
        "stress": stress,
        **{name: by_year(name) for name in _WITH_REFITS},
    }
    return pd.DataFrame(columns, copy=False)


def score(paths: pd.DataFrame, years: int, aims: Aims = Aims()) -> pd.DataFrame:  # noqa: B008
    """Each objective's mean over replicates, with its standard error, and the forecast's errors.

    `paths` has each replicate's `years` in order. Years within a replicate are correlated, so
    errors come from the spread between replicates.
    """
    labels = paths[[*KEYS, "stress"]].iloc[::years]
    numbers = paths.select_dtypes(["number", "bool"])
    columns = {name: each.to_numpy().reshape(-1, years) for name, each in numbers.items()}
    rows = []
    groups = labels.groupby(list(labels), sort=False)
    for key, places in sorted(groups.indices.items(), key=lambda group: group[1][0]):
        own = {name: values[places] for name, values in columns.items()}
        rows.append(dict(zip(labels, key, strict=True)) | _scores(own, aims) | _errors(own))  # type: ignore[call-overload,arg-type]
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("stress"), "stress"]]


def _scores(paths: dict[str, np.ndarray], aims: Aims) -> dict[str, Any]:
    spawners_t, catch_t = paths["spawning_biomass_t"], paths["catch_t"]
    each = {
        "p_above_limit": (spawners_t >= paths["limit_t"]).mean(axis=1),
        "p_above_upper": (spawners_t >= paths["upper_reference_t"]).mean(axis=1),
        "aav": variability(catch_t),
        "mean_catch_t": catch_t.mean(axis=1),
    }
    count, means = len(catch_t), {name: values.mean() for name, values in each.items()}
    return means | {
        **{
            f"{name}_se": values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
            for name, values in each.items()
        },
        "p_closed": (catch_t == 0).mean(),
        "p_shortfall": (catch_t < (1 - 1e-6) * paths["quota_t"]).mean(),
        "meets_limit": means["p_above_limit"] >= aims.p_above_limit,
        "meets_upper": means["p_above_upper"] >= aims.p_above_upper,
        "meets_aav": means["aav"] < aims.aav,
        "replicates": count,
        "refits": paths["refitted"].sum(),
        "failed_refits": paths["failed"].sum(),
    }


def _errors(paths: dict[str, np.ndarray]) -> dict[str, float]:
    """Of ln(forecast / true run), and the share of true runs within the estimator's interval."""
    run_t, low_t = paths["prefishery_biomass_t"], paths["run_low_t"]
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.log(paths["forecast_t"] / run_t)
        known = errors[np.isfinite(errors)]
        pairs = np.stack([errors[:, 1:], errors[:, :-1]]).reshape(2, -1)
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        is_held = (low_t <= run_t) & (run_t <= paths["run_high_t"])
        return {
            "forecast_bias": known.mean() if len(known) else np.nan,
            "forecast_sd": known.std(ddof=1) if len(known) > 1 else np.nan,
            "forecast_correlation": np.corrcoef(pairs)[0, 1] if pairs.shape[1] > 1 else np.nan,
            "run_coverage": is_held.sum() / np.isfinite(low_t).sum(),
        }


def largest_rates(table: pd.DataFrame, least: float = LEAST_ABOVE_LIMIT) -> pd.DataFrame:
    """For rules that differ only in rate, the largest that meets the conservation objective.

    `tested_rate` is the last before the first that fails. `interpolated_rate` lies between those
    two, and is blank if none fails. Both are blank if the objective is missed without fishing.
    """
    rows = []
    for (stock, model, stress), rules in table.groupby(CASE, sort=False):
        unfished = rules[rules["kind"] == NO_FISHING].head(1)
        for family, alike in rules[rules["family"] != ""].groupby("family", sort=False):
            ladder = pd.concat([unfished, alike.sort_values("rate")])
            rates, chances = ladder["rate"].to_numpy(), ladder["p_above_limit"].to_numpy()
            passed = int(np.cumprod(chances >= least).sum())
            tested, between, note = np.nan, np.nan, "not met even without fishing"
            if passed:
                tested, note = rates[passed - 1], "met at every rate tested"
            if 0 < passed < len(rates):
                pair = [passed, passed - 1]
                between = np.interp(least, chances[pair], rates[pair])
                note = f"not met at {rates[passed]:g}"
            converged = ladder["converged"].all()
            rows.append((stock, model, family, tested, between, note, converged, stress))
    names = ["stock", "model", "family", "tested_rate", "interpolated_rate", "note", "converged"]
    return pd.DataFrame(rows, columns=[*names, "stress"])
