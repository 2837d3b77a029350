"""Rough values from the data, for the parameters that a model file leaves without one."""

from collections.abc import Collection
from typing import Any

import numpy as np

from herring_jax.data.stock import Stock
from herring_jax.model.observations import Observations
from herring_jax.model.parts import is_sampler, surveys_of
from herring_jax.model.settings_tables import Estimated
from herring_jax.model.structure import q_rows
from herring_jax.model.tables import Tables

_HIGHEST_EXPLOITATION = 0.6
_SPAWNERS_PER_CATCH = 5.0
"""The guess where no survey gives the scale."""


def starting_values(
    stock: Stock,
    model: Tables,
    observed: Observations,
    names: Collection[str],
    mortality: float | None = None,
) -> dict[str, Any]:
    """Level recruitment that would support index plus catch, and fishing rates to match.

    `names` are the model's parameters. `mortality` is M, if no `natural_mortality` gives it.
    """
    mortality = mortality or _by_label(model.parameters["natural_mortality"].value, "", 0.45)

    # Survivors of each recruit, from the age at which fish join the run.
    alive = np.exp(-mortality * (stock.ages - stock.ages[0] + 1))
    alive[-1] /= 1 - np.exp(-mortality)
    in_run = alive * (stock.ages >= model.forecast.recruit_age)
    tonnes_per_unit = (in_run @ observed.weight_t) / (in_run @ observed.catch_per_fish)
    catch_t = np.where(observed.has_catch, np.exp(observed.log_catch) * tonnes_per_unit, 0.0)
    spawners_t, q = _surveyed_spawners(model, observed, alive, in_run, catch_t.sum(axis=0))
    run_t = spawners_t + catch_t.sum(axis=0)

    exploitation = catch_t / np.maximum(run_t, catch_t.sum(axis=0) / _HIGHEST_EXPLOITATION)
    odds = exploitation / (1 - exploitation.sum(axis=0))
    log_odds = np.log(np.where(observed.has_catch, odds, 1.0))
    level = log_odds.sum(axis=1) / np.maximum(np.sum(observed.has_catch, axis=1), 1)
    fleets = [name for name in model.fleets if not is_sampler(model, name)]
    level, log_odds = level[: len(fleets)], log_odds[: len(fleets)]
    for rate in {"fishing_mortality", "exploitation"}.intersection(names):
        if (usual := model.parameters[rate].value) is not None:
            given = np.array([_by_label(usual, name, 0.1) for name in fleets])
            level = np.log(given / (1 - given) if rate == "exploitation" else given)
    mature = np.clip(np.mean(observed.maturity, axis=1), 0.05, 0.95)

    recruits = np.mean((run_t / (in_run @ observed.weight_t))[observed.is_year])
    return {
        "yearly_mortality": mortality,
        "mean_recruitment": recruits,
        "unfished_recruitment": recruits,
        "recruits": recruits,
        "q": q,
        "maturity": mature[np.isin(stock.ages, model.population.estimate_maturity)],
        "fishing_mortality": np.exp(level),
        "exploitation": 1 / (1 + np.exp(-level)),
        "fishing_deviations": log_odds - level[:, None],
    }


def _by_label(given: Any, label: str, otherwise: float) -> float:
    return given.get(label, otherwise) if isinstance(given, dict) else given


def _surveyed_spawners(
    model: Tables,
    observed: Observations,
    alive: np.ndarray,
    in_run: np.ndarray,
    catch_t: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Spawning biomass by year as the surveys suggest it, and a start for each q that is free."""
    surveys, seen = surveys_of(model), np.asarray(observed.has_index)
    names, years = list(surveys), np.arange(seen.shape[1])
    logs, log_q = np.array(observed.log_index), np.zeros(len(surveys))
    for row, (survey, q_row) in enumerate(zip(surveys.values(), q_rows(model), strict=True)):
        if (per_fish := observed.index_per_fish[row]) is not None:
            fish = in_run + 0.01 * alive if survey.is_of_mature_fish else alive
            logs[row] -= np.log((fish @ per_fish) / (in_run @ observed.weight_t))
        given = survey.q.median if isinstance(survey.q, Estimated) else survey.q
        given = given or _by_label(model.parameters["q"].value, names[q_row], 1.0)
        log_q[row] = 0.0 if given == "free" else np.log(given)

    def through(rows: np.ndarray) -> np.ndarray:
        used = seen & rows[:, None]
        means = (used * (logs - log_q[:, None])).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
        return np.interp(years, years[used.any(axis=0)], means[used.any(axis=0)])

    is_free = np.array([survey.q == "free" for survey in surveys.values()]) & seen.any(axis=1)
    if seen[~is_free].any():
        scale = through(~is_free)
    else:
        guess_t = _SPAWNERS_PER_CATCH * catch_t[catch_t > 0].mean() if catch_t.any() else 1e4
        scale = np.full(len(years), np.log(guess_t))
    # Each survey of unknown scale is matched to those before it, where they share years.
    known = ~is_free & seen.any(axis=1)
    for row in sorted(np.flatnonzero(is_free).tolist(), key=lambda row: -seen[row].sum()):
        shared = seen[row] & seen[known].any(axis=0)
        log_q[row] = (logs[row] - scale)[shared if shared.any() else seen[row]].mean()
        known[row] = True
        scale = through(known)
    return np.exp(scale), np.exp(log_q)
