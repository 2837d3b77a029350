"""Rough values from the data, for the parameters that a model file leaves without one."""

from typing import Any

import numpy as np

from herring_jax.data.stock import Stock
from herring_jax.model.observations import Observations
from herring_jax.model.spec import Model

_HIGHEST_EXPLOITATION = 0.6


def starting_values(stock: Stock, model: Model, observed: Observations) -> dict[str, Any]:
    """Level recruitment that would support index plus catch, and fishing rates to match."""
    mortality = model.parameters["natural_mortality"].value
    assert isinstance(mortality, float)
    years = np.arange(len(observed.is_year))
    seen = np.asarray(observed.has_index)
    log_index = np.interp(years, years[seen], observed.log_index[seen])
    spawners_t = np.exp(log_index) / _surveyed_share(model, observed)

    # Survivors of each recruit, from the age at which fish join the run.
    in_run = np.exp(-mortality * (stock.ages - stock.ages[0] + 1))
    in_run[-1] /= 1 - np.exp(-mortality)
    in_run *= stock.ages >= model.forecast.recruit_age
    tonnes_per_unit = (in_run @ observed.weight_t) / (in_run @ observed.catch_per_fish)
    catch_t = np.where(observed.has_catch, np.exp(observed.log_catch) * tonnes_per_unit, 0.0)
    run_t = spawners_t + catch_t.sum(axis=0)

    exploitation = catch_t / np.maximum(run_t, catch_t.sum(axis=0) / _HIGHEST_EXPLOITATION)
    odds = exploitation / (1 - exploitation.sum(axis=0))
    log_odds = np.log(np.where(observed.has_catch, odds, 1.0))
    level = log_odds.sum(axis=1) / np.maximum(np.sum(observed.has_catch, axis=1), 1)

    recruits = np.mean((run_t / (in_run @ observed.weight_t))[observed.is_year])
    return {
        "yearly_mortality": mortality,
        "mean_recruitment": recruits,
        "unfished_recruitment": recruits,
        "recruits": recruits,
        "fishing_mortality": np.exp(level),
        "exploitation": 1 / (1 + np.exp(-level)),
        "fishing_deviations": log_odds - level[:, None],
    }


def _surveyed_share(model: Model, observed: Observations) -> Any:
    q = model.parameters["q"].value
    if not isinstance(q, dict):
        return q
    return np.where(observed.is_dive & (not model.index.one_q), q["dive"], q["surface"])
