"""From the trials of a closed loop to its result: the paths, the records and the simulated data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.advice import paths
from herring_jax.advice.harvest_rules import Status, quota_t
from herring_jax.advice.monitoring import Seen
from herring_jax.advice.operating import Truth
from herring_jax.advice.replicates import monitoring_of
from herring_jax.advice.trials import Candidate, Trial
from herring_jax.api.closed_loop_result import ClosedLoop, Simulated

_EVENTS = ("spawning_biomass_t", "prefishery_biomass_t", "forecast_t", "quota_t", "catch_t")
_WITH_REFITS = ("index", "run_low_t", "run_high_t")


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
        sample = every[np.linspace(0, len(every), paths.BLOCK, endpoint=False).astype(int)]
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


def result_of(
    trials: Sequence[Trial],
    candidates: Sequence[Candidate],
    known: pd.DataFrame,
    settings: dict[str, Any],
    forecast_error: Sequence[float] | None = None,
) -> ClosedLoop:
    """`known` is from `next_catches`. `forecast_error` is that of quick mode."""
    names = [each.rule.name for each in candidates]
    models = list(dict.fromkeys(_key(each)[:2] for each in trials))
    stresses = list(dict.fromkeys(each.stress.name for each in trials))
    trials = sorted(
        trials,
        key=lambda each: (
            models.index(_key(each)[:2]),
            stresses.index(each.stress.name),
            names.index(each.candidate.rule.name),
        ),
    )
    known = known.copy()
    for each in trials:
        if each.is_refitted and each.candidate.procedure:
            # A procedure's next quota is that of its own estimator on the real data.
            row = (known[["stock", "model", "rule"]] == list(_key(each)[:3])).all(axis=1)
            first_t, forecast_t = each.arrays["quota_t"][0, 0], each.arrays["forecast_t"][0, 0]
            known.loc[row, ["next_catch_t", "next_harvest_rate"]] = first_t, first_t / forecast_t
    for rule, procedure, _ in candidates:
        if procedure and rule.family:
            known.loc[known["rule"] == rule.name, "family"] += f", forecast by {procedure.method}"

    assumed = candidates[0].assumed
    settings = settings | {
        "forecast_error": forecast_error,
        "estimation_model": assumed and assumed.to_dict(),
        "rules": {rule.name: rule.table or "a Python function" for rule, *_ in candidates},
    }
    procedures = tuple(each.procedure for each in candidates if each.procedure)
    return ClosedLoop(paths_of(trials), known, settings, procedures, _simulated(trials))


def _key(trial: Trial) -> tuple[str, str, str, str]:
    return trial.truth.stock.name, trial.truth.name, trial.candidate.rule.name, trial.stress.name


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

    stock, model, rule, stress = map(by_trial, zip(*map(_key, trials), strict=True))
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


def _simulated(trials: Sequence[Trial]) -> tuple[Simulated, ...]:
    refitted = [each for each in trials if each.is_refitted]
    planned = {part: monitoring_of(part).planned for part in {t.truth for t in refitted}}
    return tuple(
        Simulated(
            _key(each),
            each.truth.numbers + 1,
            planned[each.truth],
            Seen(*(each.arrays[f"seen_{name}"] for name in Seen._fields)),
        )
        for each in refitted
    )
