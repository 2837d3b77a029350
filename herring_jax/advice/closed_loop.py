"""The closed loop as one JAX function: each year a forecast, a rule, the catch and new data.

`run_years` scans over years, for every rule and replicate at once, and can be differentiated by the
rules' numbers. Its forecasts come from a `StandIn` for the estimator. Real refits and rules in
plain Python call the same function one year at a time, and hand it their quotas.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.advice.harvest_rules import Control, quota_t
from herring_jax.advice.paths import random_numbers
from herring_jax.advice.projection import Conditions, Noise, sample_year, step
from herring_jax.advice.stress import Factors
from herring_jax.execution.compiler import compiled

PREDICTORS = 6
"""Of the stand-in's errors; see `predictors`."""

_NOISES = 6
"""In a year: three for the stock, two for the stand-in, and one that seeds the data."""
_PER_GENERATOR = 100
_LEAST_T = 1e-6
"""Keeps the log of a stock that has died out finite."""


class Replicates(NamedTuple):
    """The true stock in each replicate. Every array has a first axis of replicates."""

    conditions: Conditions
    unfished_t: Any
    noise: Any
    """(replicate, year, kind), standard normal."""
    keys: Any
    """(replicate, year, 2), which seed the simulated data."""


class Ahead(NamedTuple):
    """What is laid down for the years to come. Every array has a first axis of years."""

    factors: Factors
    design: Any = None
    """The `Observations` to be made, if data are to be simulated."""


class StandIn(NamedTuple):
    """An estimator's errors: ln(forecast / expected run) and ln(estimate of SB0 / SB0).

    The expected run is that of the true stock before the year's own noise, which no forecast
    can know.
    """

    slopes: Any
    """(2, PREDICTORS)"""
    spread: Any
    """(2, 2), the lower Cholesky factor of the residuals' covariance."""
    first_sd: Any
    """Of the first forecast's error, unless `first_t` is known."""
    first_t: Any
    """The forecast and SB0 from the real data; NaN if there are none."""
    cutoff: Any
    """In tonnes, and as a share of the estimate of SB0. One of the two is zero."""

    @classmethod
    def simple(cls, sd: float, correlation: float) -> "StandIn":
        """Quick mode's: a lognormal error that persists, and an SB0 that is known."""
        slopes, spread = np.zeros((2, PREDICTORS)), np.zeros((2, 2))
        slopes[0, 1], spread[0, 0] = correlation, sd * np.sqrt(1 - correlation**2)
        return cls(slopes, spread, np.array(sd), np.full(2, np.nan), np.zeros(2))


class Carry(NamedTuple):
    """What one year hands to the next, by rule and replicate."""

    state: Any
    catch_t: Any
    errors: Any
    expected_t: Any
    run_t: Any
    forecast_t: Any
    """NaN before the first year."""
    survey: Any
    """The stress's factor on the last survey."""

    @classmethod
    def first(cls, state: Any, last_catch_t: float, rules: int) -> "Carry":
        """From the state of each replicate."""
        ones = np.ones((rules, len(jax.tree.leaves(state)[0])))
        state = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (rules, *np.shape(leaf))), state)
        errors = np.zeros((*ones.shape, 2))
        return cls(state, last_catch_t * ones, errors, ones, ones, np.nan * ones, ones)


def noise_of(seed: int, stock: str, stream: int, numbers: np.ndarray, years: int) -> tuple:
    """The `noise` and `keys` of the replicates with these numbers.

    They do not depend on the rule, on which other replicates are run, or on how many years follow.
    """
    noise = np.empty((len(numbers), years, _NOISES))
    groups, places = np.divmod(numbers, _PER_GENERATOR)
    for group in np.unique(groups):
        random = random_numbers(seed, stock, stream, int(group))
        drawn = random.standard_normal((years, _PER_GENERATOR, _NOISES))
        noise[groups == group] = drawn[:, places[groups == group]].swapaxes(0, 1)
    return noise[..., :-1], np.ascontiguousarray(noise[..., -1:]).view(np.uint32)


def predictors(
    errors: Any, last_expected_t: Any, last_run_t: Any, expected_t: Any, sb0_t: Any
) -> list:
    """What a year's errors follow from: last year's, and how the stock has moved and stands.

    An assessment lags behind a change, and pulls an extreme stock towards the usual.
    """
    changes = expected_t / last_expected_t, last_run_t / last_expected_t, expected_t / sb0_t
    return [jnp.ones_like(expected_t), errors[..., 0], errors[..., 1], *map(jnp.log, changes)]


@compiled
def run_years(
    controls: Control,
    replicates: Replicates,
    carry: Carry,
    ahead: Ahead,
    stand_in: StandIn,
    given_t: Array,
) -> tuple[Carry, dict[str, Array]]:
    """The loop's last carry, and what happened, as (rule, replicate, year).

    `controls` has a first axis of rules. `given_t` has a quota for each replicate, which takes the
    place of the rule's unless it is NaN.
    """

    def path(control: Control, truth: Replicates, carry: Carry, given_t: Array) -> Any:
        def year(carry: Carry, inputs: tuple[Ahead, Array, Array]) -> Any:
            return _year(control, truth, stand_in, given_t, carry, *inputs)

        return jax.lax.scan(year, carry, (ahead, truth.noise, truth.keys))

    by_replicate = jax.vmap(path, in_axes=(None, 0, 0, 0))
    return jax.vmap(by_replicate, in_axes=(0, None, 0, None))(controls, replicates, carry, given_t)


def _year(
    control: Control,
    truth: Replicates,
    stand_in: StandIn,
    given_t: Array,
    last: Carry,
    now: Ahead,
    noise: Array,
    key: Array,
) -> tuple[Carry, dict[str, Array]]:
    conditions, shocks = _stressed(truth.conditions, now.factors), Noise(*noise[:3])
    no_catch: Any = np.zeros(())
    calm = step(conditions.without_noise(), last.state, shocks, no_catch)[1]
    expected_t = jnp.maximum(calm.prefishery_biomass_t, _LEAST_T)

    true_t = jnp.stack([expected_t, truth.unfished_t])
    known = predictors(last.errors, last.expected_t, last.run_t, expected_t, truth.unfished_t)
    errors = (stand_in.slopes * jnp.stack(known)).sum(1) + (stand_in.spread * noise[3:]).sum(1)
    is_real = jnp.isfinite(stand_in.first_t)
    real = jnp.log(jnp.where(is_real, stand_in.first_t, 1.0) / true_t)
    first = jnp.where(is_real, real, jnp.array([stand_in.first_sd * noise[3], 0.0]))
    errors = jnp.where(jnp.isnan(last.forecast_t), first, errors)
    forecast_t, unfished_t = true_t * jnp.exp(errors)
    # The stand-in follows a survey that drifts, and learns nothing from one that is missed.
    forecast_t = jnp.where(last.survey > 0, forecast_t * last.survey, last.forecast_t)

    cutoff_t = stand_in.cutoff[0] + stand_in.cutoff[1] * unfished_t
    allowed_t = quota_t(control, forecast_t, unfished_t, cutoff_t, last.catch_t)
    allowed_t = jnp.where(jnp.isnan(given_t), allowed_t, given_t)
    state, year = step(conditions, last.state, shocks, allowed_t * now.factors.catch)

    happened = {
        "spawning_biomass_t": year.spawning_biomass_t,
        "prefishery_biomass_t": year.prefishery_biomass_t,
        "forecast_t": forecast_t,
        "quota_t": allowed_t,
        "catch_t": year.catch_t,
        "expected_t": expected_t,
        "unfished_t": unfished_t,
    }
    if now.design is not None:
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        happened["drawn"] = sample_year(conditions, year, now.design, key)
    run_t = jnp.maximum(year.prefishery_biomass_t, _LEAST_T)
    carry = Carry(state, year.catch_t, errors, expected_t, run_t, forecast_t, now.factors.survey)
    return carry, happened


def _stressed(conditions: Conditions, factors: Factors) -> Conditions:
    at_age = jax.tree.map(lambda each: each * factors.mortality, conditions.mortality_at_age)
    scale = conditions.recruitment_scale * factors.recruitment
    return replace(conditions, mortality_at_age=at_age, recruitment_scale=scale)
