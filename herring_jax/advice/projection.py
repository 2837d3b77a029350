"""The stock after its last year of data, one season at a time, with the dynamics of the fit.

Everything here is for one point of parameter space, and can be used inside `jit` and `vmap`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts
from herring_jax.dynamics.season import Season
from herring_jax.model import processes, rates
from herring_jax.model.components.base import own_values
from herring_jax.model.components.yearly_processes import Past
from herring_jax.model.family import MOST_TAKEN, family_of
from herring_jax.model.next_year import next_mortality, outlook, unfished_biomass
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

_NEGLIGIBLE = 1e-3
"""A year whose catch is under this share of the run says nothing about the fishery to come."""


class Conditions(eqx.Module):
    """What stays the same from year to year in a projection."""

    structure: Structure = eqx.field(static=True)
    settings: Settings
    values: Values
    """The parameters that do not run over years."""
    unfished: Unfished
    recruitment_scale: Float[Array, ""]
    """The effects on recruitment. With no curve, it also gives recruits the mean of past years."""
    mortality: Float[Array, ""]
    mortality_at_age: rates.MortalityAtAge
    covariates: dict[str, Float[Array, ""]]
    maturity: Float[Array, " age"]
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
    """Last year's M, before its factors for age."""
    recruit_deviation: Float[Array, ""]
    """Last year's log recruits less their level."""
    own: Any = None
    """What only this family needs."""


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
    observed, values, ahead = (
        problem.observed,
        population.values,
        outlook(problem, population, years),
    )
    settings, scale = _recruitment_ahead(problem, population)
    effect = processes.recruitment_effect(problem.structure, observed, values, ahead.effect_sizes)
    shape = population.numbers.shape
    selectivity = jnp.stack([jnp.broadcast_to(each, shape) for each in population.selectivity])
    caught = population.fishing[:, None] * population.season.vulnerable * population.numbers
    catch_t = (caught * observed.fleet_weight_t).sum(axis=1)
    is_fished = catch_t.sum(axis=0) > _NEGLIGIBLE * population.prefishery_biomass_t
    fished = _last_of(is_fished & observed.is_year, settings.recent_years)
    varies = problem.structure.availability is not None
    yearly = ["recruits", "yearly_mortality"]
    yearly += [slot.name for slot in problem.parameters.slots if slot.is_yearly]
    shared = Conditions(
        structure=problem.structure,
        settings=settings,
        values={name: value for name, value in values.items() if name not in yearly},
        unfished=population.unfished,
        recruitment_scale=scale * jnp.exp(effect[0]),
        mortality=ahead.mortality,
        mortality_at_age=ahead.mortality_at_age,
        covariates=ahead.covariates,
        maturity=ahead.maturity,
        weight_t=ahead.weight_t,
        fleet_weight_t=mean_over(years, observed.fleet_weight_t),
        selectivity=mean_over(jnp.where(fished.any(), fished, years), selectivity),
        catch_share=_catch_share(problem, (catch_t * fished).sum(axis=1)),
        availability=ahead.availability,
        past_availability=population.availability.T[: None if varies else 1],
        past_years=observed.is_year.sum(),
    )
    return problem.family.conditions(problem, years, shared)


def _recruitment_ahead(problem: Problem, population: Population) -> tuple[Settings, Array]:
    """The settings and the factor that give free recruitment the mean of past years."""
    settings = problem.settings
    if not problem.structure.has_curve:
        settings = replace(settings, bias_correction=jnp.ones(()))
    curve_t = recruitment_level(population.values) * population.unfished.spawning_t_per_recruit
    return settings, unfished_biomass(problem, population) / curve_t


def _last_of(years: Bool[Array, " year"], count: Array) -> Bool[Array, " year"]:
    return years & (jnp.cumsum(years) > years.sum() - count)


def _catch_share(problem: Problem, catch_t: Float[Array, " fleet"]) -> Array:
    """By weight. A stock that was never fished is shared equally by the fleets that sampled it."""
    fishes = jnp.arange(len(catch_t)) < problem.structure.n_fishing
    sampled = fishes & problem.observed.has_ages.any(axis=1)
    share = jnp.where(catch_t.any(), catch_t, jnp.where(sampled.any(), sampled, fishes))
    return share / share.sum()


def state_of(problem: Problem, population: Population) -> State:
    """The stock after the last year of data."""
    ahead, lag, observed = outlook(problem, population), problem.structure.lag, problem.observed
    latest = jnp.maximum(observed.is_year.sum() - lag + jnp.arange(lag), 0)
    settings, scale = _recruitment_ahead(problem, population)
    levels = processes.recruitment_levels(problem.structure, settings, observed, population)
    deviation = (jnp.log(population.numbers[0] / scale) - levels)[latest[-1]]
    parents_t = population.spawning_biomass_t[latest]
    own = problem.family.own_state(problem, population)
    return State(ahead.older, parents_t, ahead.last_mortality, deviation, own)


def step(conditions: Conditions, state: State, noise: Noise, catch_t: Array) -> tuple[State, Year]:
    """One season: recruitment, natural mortality, the catch and spawning.

    The catch is one number, shared as usual, or has one for each fleet.
    """
    conditions, state = family_of(conditions.structure.family).before_step(conditions, state, noise)
    structure, values, unfished = conditions.structure, conditions.values, conditions.unfished
    level = jnp.log(conditions.recruitment_scale) + processes.log_median_recruits(
        structure, conditions.settings, values, unfished, state.parents_t[0]
    )
    process = structure.parts.recruitment
    past = Past(level, state.recruit_deviation, jnp.array(False), conditions.covariates)
    log_recruits = process.draw(
        own_values(process, "recruitment_", values), past, noise.recruitment
    )
    numbers = jnp.append(jnp.exp(log_recruits), state.older)
    mortality = next_mortality(
        structure,
        values,
        conditions.covariates,
        mean=conditions.mortality,
        last=state.mortality,
        depletion=processes.depletion_of(values, unfished, numbers @ conditions.weight_t),
        noise=noise.mortality,
    )

    # Availability is that of a past year, picked at random.
    pick = (jax.scipy.special.ndtr(noise.availability) * conditions.past_years).astype(int)
    last = jnp.minimum(conditions.past_years, len(conditions.past_availability)) - 1
    availability = conditions.past_availability[jnp.minimum(pick, last)]

    year = fish(conditions, numbers, mortality, availability, catch_t)
    older = cohorts.grow_older(numbers * year.season.survival[:, 0])
    parents_t = jnp.append(state.parents_t[1:], year.spawning_biomass_t)
    # A stock that has died out has no level to deviate from.
    return State(older, parents_t, mortality, jnp.nan_to_num(log_recruits - level), state.own), year


def season_at(
    conditions: Conditions, mortality: Array, availability: Array, fishing: Array
) -> Season:
    """The model's season at one M and one fishing rate for each fleet."""
    return season_of(
        conditions.structure,
        conditions.settings,
        conditions.mortality_at_age.at(mortality),
        fishing[:, None],
        list(conditions.selectivity[:, :, None]),
        availability[:, None],
        conditions.maturity[:, None],
    )


def fish(
    conditions: Conditions, numbers: Array, mortality: Array, availability: Array, catch_t: Array
) -> Year:
    """Take a catch, split among the fleets.

    What a fleet cannot find among the ages that it selects comes out of the remaining spawners.
    Otherwise a catch far too large would look safe, because the young fish would escape it.
    A NumPy catch of zero spares compiled code the search for F.
    """
    family = family_of(conditions.structure.family)
    is_closed = not isinstance(catch_t, jax.Array) and not np.any(catch_t)
    iterations = 0 if is_closed else family.catch_iterations
    wanted_t = catch_t if jnp.ndim(catch_t) else catch_t * conditions.catch_share
    catch_t = jnp.sum(catch_t)

    def vulnerable_t(season: Season) -> Float[Array, " fleet"]:
        return (season.vulnerable[..., 0] * numbers * conditions.fleet_weight_t).sum(axis=1)

    def needed(_: Array, fishing: Array) -> Array:
        season = season_at(conditions, mortality, availability, fishing)
        return family.limited(_ratio(wanted_t, vulnerable_t(season)))

    # Where the vulnerable biomass depends on F, F is found by iteration, from below.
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
        after=season.after - further * season.spawners,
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
