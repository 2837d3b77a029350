"""The stock after its last year of data, one season at a time, with the dynamics of the fit.

Everything here is for one point of parameter space, and can be used inside `jit` and `vmap`.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts
from herring_jax.dynamics.season import Season
from herring_jax.model import processes, rates
from herring_jax.model.catalogue import CATALOGUE
from herring_jax.model.next_year import outlook, unfished_biomass
from herring_jax.model.parameters import Values
from herring_jax.model.population import (
    Population,
    Unfished,
    mean_over,
    recruitment_level,
    season_of,
)
from herring_jax.model.problem import Problem
from herring_jax.model.structure import Settings, Structure

MOST_TAKEN = 0.99
"""The largest share of fully selected fish, or of the spawners left, that a catch can take."""

_EASM_ITERATIONS = 12


class Conditions(eqx.Module):
    """What stays the same from year to year in a projection."""

    structure: Structure = eqx.field(static=True)
    settings: Settings
    values: Values
    """The parameters that do not run over years."""
    unfished: Unfished
    recruitment_scale: Float[Array, ""]
    """One with a stock-recruitment curve. Without, it gives recruits the mean of past years."""
    mortality: Float[Array, ""]
    weight_t: Float[Array, " age"]
    fleet_weight_t: Float[Array, "fleet age"]
    selectivity: Float[Array, "fleet age"]
    catch_share: Float[Array, " fleet"]
    availability: Float[Array, " age"]
    past_availability: Float[Array, "#year age"]
    past_years: Array

    def without_noise(self) -> "Conditions":
        spreads = {"recruitment_sd": jnp.zeros(()), "mortality_sd": jnp.zeros(())}
        return replace(
            self, values=self.values | spreads, past_availability=self.availability[None]
        )


class State(NamedTuple):
    """The stock between two seasons."""

    older: Float[Array, " older_age"]
    parents_t: Float[Array, " lag"]
    """Spawning biomass in the years whose young are yet to recruit, the earliest first."""
    mortality: Float[Array, ""]
    """Where a random walk in M has got to."""


class Noise(NamedTuple):
    """One year's random numbers. Each is standard normal."""

    recruitment: Float[Array, ""]
    mortality: Float[Array, ""]
    availability: Float[Array, ""]


class Year(NamedTuple):
    """What happened in one season."""

    numbers: Float[Array, " age"]
    season: Season
    """With a year axis of length one."""
    mortality: Float[Array, ""]
    prefishery_biomass_t: Float[Array, ""]
    spawning_biomass_t: Float[Array, ""]
    catch_t: Float[Array, ""]
    """What was taken, which is less than what was asked only if the fish ran out."""


def conditions_of(
    problem: Problem, population: Population, years: Bool[Array, " year"]
) -> Conditions:
    """Mean weights and M of `years`, with the fishery of the last years that had a catch."""
    observed, values, settings = problem.observed, population.values, problem.settings
    if problem.structure.curve == "free":
        settings = replace(settings, bias_correction=jnp.ones(()))
    curve_t = recruitment_level(values) * population.unfished.spawning_t_per_recruit
    mortality = values.get("yearly_mortality", values["natural_mortality"][None])
    shape = population.numbers.shape
    selectivity = jnp.stack([jnp.broadcast_to(each, shape) for each in population.selectivity])
    fished = _last_of(observed.has_catch.any(axis=0), settings.recent_years)
    varies = problem.structure.availability is not None
    return Conditions(
        structure=problem.structure,
        settings=settings,
        values={name: v for name, v in values.items() if "year" not in CATALOGUE[name].dims},
        unfished=population.unfished,
        recruitment_scale=unfished_biomass(problem, population) / curve_t,
        mortality=mean_over(years, mortality),
        weight_t=mean_over(years, observed.weight_t),
        fleet_weight_t=mean_over(years, observed.fleet_weight_t),
        selectivity=mean_over(jnp.where(fished.any(), fished, years), selectivity),
        catch_share=_catch_share(problem, population, fished),
        availability=outlook(problem, population).availability,
        past_availability=population.availability.T[: None if varies else 1],
        past_years=observed.is_year.sum(),
    )


def _last_of(years: Bool[Array, " year"], count: Array) -> Bool[Array, " year"]:
    return years & (jnp.cumsum(years) > years.sum() - count)


def _catch_share(problem: Problem, population: Population, fished: Array) -> Array:
    """By weight. A stock that was never fished is shared equally by the fleets that sampled it."""
    caught = population.fishing[:, None] * population.season.vulnerable * population.numbers
    catch_t = (caught * problem.observed.fleet_weight_t * fished).sum(axis=(1, 2))
    share = jnp.where(fished.any(), catch_t, problem.observed.has_ages.any(axis=1))
    return share / share.sum()


def state_of(problem: Problem, population: Population) -> State:
    """The stock after the last year of data."""
    ahead, lag = outlook(problem, population), problem.structure.lag
    latest = jnp.maximum(problem.observed.is_year.sum() - lag + jnp.arange(lag), 0)
    return State(ahead.older, population.spawning_biomass_t[latest], ahead.mortality)


def step(conditions: Conditions, state: State, noise: Noise, catch_t: Array) -> tuple[State, Year]:
    """One season: recruitment, natural mortality, the catch and spawning."""
    values = conditions.values
    expected = processes.log_median_recruits(
        conditions.structure, conditions.settings, values, conditions.unfished, state.parents_t[0]
    )
    recruits = jnp.exp(expected + values["recruitment_sd"] * noise.recruitment)
    numbers = jnp.append(conditions.recruitment_scale * recruits, state.older)
    mortality = _mortality(conditions, state, numbers, noise.mortality)

    # Availability is that of a past year, picked at random.
    pick = (jax.scipy.special.ndtr(noise.availability) * conditions.past_years).astype(int)
    last = jnp.minimum(conditions.past_years, len(conditions.past_availability)) - 1
    availability = conditions.past_availability[jnp.minimum(pick, last)]

    year = fish(conditions, numbers, mortality, availability, catch_t)
    older = cohorts.grow_older(numbers * year.season.survival[:, 0])
    return State(older, jnp.append(state.parents_t[1:], year.spawning_biomass_t), mortality), year


def _mortality(conditions: Conditions, state: State, numbers: Array, noise: Array) -> Array:
    """M before its factor for age."""
    form = conditions.structure.mortality_by_year
    if form == "constant":
        return conditions.mortality
    sd = conditions.values["mortality_sd"]
    if form == "independent":
        median = conditions.mortality * jnp.exp(-(sd**2) / 2)
    elif form == "random-walk":
        median = state.mortality
    else:
        total_t = numbers @ conditions.weight_t
        median = processes.density_dependent_mortality(
            conditions.values, conditions.unfished, total_t
        )
    return median * jnp.exp(sd * noise)


def season_at(
    conditions: Conditions, mortality: Array, availability: Array, fishing: Array
) -> Season:
    """The model's season at one M and one fishing rate for each fleet."""
    return season_of(
        conditions.structure,
        conditions.settings,
        mortality * rates.mortality_factor(conditions.values)[:, None],
        fishing[:, None],
        list(conditions.selectivity[:, :, None]),
        availability[:, None],
    )


def fish(
    conditions: Conditions, numbers: Array, mortality: Array, availability: Array, catch_t: Array
) -> Year:
    """Take a catch, split among the fleets.

    What a fleet cannot find among the ages that it selects comes out of the remaining spawners.
    Otherwise a catch far too large would look safe, because the young fish would escape it.
    """
    wanted_t, is_easm = catch_t * conditions.catch_share, conditions.structure.family == "easm"

    def vulnerable_t(season: Season) -> Float[Array, " fleet"]:
        return (season.vulnerable[..., 0] * numbers * conditions.fleet_weight_t).sum(axis=1)

    def needed(_: Array, fishing: Array) -> Array:
        season = season_at(conditions, mortality, availability, fishing)
        fishing = _ratio(wanted_t, vulnerable_t(season))
        if is_easm:
            return jnp.minimum(fishing, -jnp.log1p(-MOST_TAKEN))
        return fishing * MOST_TAKEN / jnp.maximum(fishing.sum(), MOST_TAKEN)

    # In EASM the vulnerable biomass depends on F, so F is found by iteration, from below.
    iterations = _EASM_ITERATIONS if is_easm else 1
    fishing = jax.lax.fori_loop(0, iterations, needed, jnp.zeros_like(wanted_t))
    season = season_at(conditions, mortality, availability, fishing)

    biomass_t = numbers * conditions.weight_t
    left_t = biomass_t @ season.spawners[:, 0]
    unmet_t = jnp.maximum(catch_t - fishing @ vulnerable_t(season), 0.0)
    further = jnp.minimum(_ratio(unmet_t, left_t), MOST_TAKEN)
    season = replace(
        season,
        survival=season.survival - further * season.spawners,
        spawners=(1 - further) * season.spawners,
    )
    taken_t = fishing @ vulnerable_t(season) + further * left_t
    return Year(
        numbers=numbers,
        season=season,
        mortality=mortality,
        prefishery_biomass_t=biomass_t @ season.prefishery[:, 0],
        spawning_biomass_t=(1 - further) * left_t,
        catch_t=jnp.where(further < MOST_TAKEN, catch_t, taken_t),
    )


def _ratio(part_t: Array, whole_t: Array) -> Array:
    """Finite even for a stock that has died out."""
    return part_t / jnp.maximum(whole_t, 1e-100)
