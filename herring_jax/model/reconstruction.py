"""Taking a family's step, and running it through the years of the data."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.dynamics.recurrence import states_before
from herring_jax.dynamics.season import Season
from herring_jax.execution.compiler import once
from herring_jax.model import processes, rates
from herring_jax.model.components.base import Own, own_values
from herring_jax.model.parameters import Values
from herring_jax.model.population import (
    Inputs,
    Population,
    Rates,
    Unfished,
    Year,
    mean_over,
    recruitment_level,
)
from herring_jax.model.structure import Settings, Structure

Shortcut = Callable[[Own, Any, Rates], tuple[Any, Year]]
"""From the first state and the rates of all years, to the last state and all years. Years come
last in each array."""


def values_for_family(structure: Structure, settings: Settings, values: Values) -> Own:
    """The `p` of a family's methods: parameter values, settings, and the `structure`."""
    own = vars(own_values(structure.family, "", values))
    return Own(**(vars(settings) | values | own | {"structure": structure}))


def no_catch(structure: Structure) -> Any:
    """It is a NumPy array, so that compiled code knows that it need not search for F."""
    return np.zeros(len(structure.parts.selectivity))


def take_step(p: Own, state: Any, year: Rates, catch: Array) -> tuple[Any, Year]:
    """The family's step, with every part of the `Year` filled in."""
    by_age = jnp.broadcast_to(year.natural_mortality, len(p.structure.ages))
    year = year._replace(natural_mortality=by_age, age=np.array(p.structure.ages))
    state, found = p.structure.family.step(p, state, year, catch)
    if found.total_biomass_t is None:
        found = found._replace(total_biomass_t=found.prefishery_biomass_t)
    return state, _as_one_pool(found, year, catch) if found.season is None else found


def _as_one_pool(found: Year, year: Rates, catch_t: Array) -> Year:
    """A year without ages in the form that the likelihoods read, with all ages faring alike."""
    numbers, ones = jnp.full(len(year.age), year.recruits), jnp.ones((len(year.age), 1))
    mature_t = jnp.maximum(numbers @ (year.weight_t * year.maturity), 1e-100)
    run_t = jnp.maximum(found.prefishery_biomass_t, 1e-100)
    before, after = ones * run_t / mature_t, ones * found.spawning_biomass_t / mature_t
    per_fleet = run_t / jnp.maximum(year.catch_per_fish @ numbers, 1e-100)
    season = Season(
        survival=after,
        prefishery=year.maturity[:, None] * before,
        spawners=year.maturity[:, None] * after,
        before=before,
        after=after,
        vulnerable=per_fleet[:, None, None] * ones,
    )
    asked_t = jnp.sum(catch_t)
    taken_t = found.catch_t * catch_t / jnp.where(asked_t > 0, asked_t, 1.0)
    return found._replace(numbers=numbers, season=season, fishing=taken_t / run_t)


def depletion_before(p: Own, unfished: Unfished, state: Any, year: Rates) -> Array | None:
    """Total biomass as a year begins, over its unfished value; None unless M depends on it."""
    if not p.structure.is_density_dependent:
        return None
    total_t = take_step(p, state, year, no_catch(p.structure))[1].total_biomass_t
    return processes.depletion_of(vars(p), unfished, total_t)


def _yearly_rates(inputs: Inputs, values: Values) -> tuple[Rates, rates.MortalityAtAge]:
    structure, observed = inputs.structure, inputs.observed
    deviations = values.get("mortality_deviations")
    at_age = rates.mortality_at_age(structure, values, observed.effect_sizes, deviations)
    maturity = rates.maturity(structure, observed, values)
    years = Rates(
        recruits=values["recruits"],
        natural_mortality=at_age.at(rates.yearly_mortality(values)),
        weight_t=observed.weight_t,
        maturity=maturity,
        availability=once(rates.availability(structure, values)),
        selectivity=once(rates.selectivity(structure, observed, values, maturity)),
        catch_per_fish=observed.catch_per_fish,
        covariates=observed.covariates,
    )
    return years, at_age


def _unfished(p: Own, usual: Rates) -> Unfished:
    _, calm = take_step(p, p.structure.family.unfished(p, usual), usual, no_catch(p.structure))
    return Unfished(calm.spawning_biomass_t / usual.recruits, calm.total_biomass_t / usual.recruits)


def unfished_stock(inputs: Inputs, values: Values) -> tuple[Any, Unfished]:
    """The unfished state, and its biomass per recruit, for a family that needs them beforehand."""
    usual = _average_year(inputs, values, *_yearly_rates(inputs, values))
    p = values_for_family(inputs.structure, inputs.settings, values)
    return inputs.structure.family.unfished(p, usual), _unfished(p, usual)


def reconstruct(inputs: Inputs, values: Values, shortcut: Shortcut | None = None) -> Population:
    """Run the family's step through the years of the data, or take a shortcut that equals it."""
    structure, (years, at_age) = inputs.structure, _yearly_rates(inputs, values)
    p = values_for_family(structure, inputs.settings, values)
    usual = _average_year(inputs, values, years, at_age)
    unfished = _unfished(p, usual)
    first = structure.family.first_state(p, usual, _one_year(structure, years, lambda v: v[..., 0]))
    if shortcut is None:
        last, found = _through_years(inputs, p, first, years)
    else:
        last, found = shortcut(p, first, years)
    return Population(
        values=values,
        numbers=found.numbers,
        season=found.season,
        natural_mortality=years.natural_mortality,
        maturity=years.maturity,
        availability=years.availability,
        selectivity=years.selectivity,
        fishing=found.fishing,
        spawning_biomass_t=found.spawning_biomass_t,
        prefishery_biomass_t=found.prefishery_biomass_t,
        unfished=unfished,
        total_biomass_t=found.total_biomass_t,
        last_state=last,
    )


def _one_year(structure: Structure, years: Rates, pick: Callable[[Array], Array]) -> Rates:
    """The rates of one year, picked from those of all."""

    def by_age(values: Array) -> Array:
        return jnp.broadcast_to(pick(values), len(structure.ages))

    return Rates(
        recruits=pick(years.recruits),
        natural_mortality=by_age(years.natural_mortality),
        weight_t=pick(years.weight_t),
        maturity=pick(years.maturity),
        availability=pick(years.availability),
        selectivity=jnp.stack([by_age(each) for each in years.selectivity]),
        catch_per_fish=pick(years.catch_per_fish),
        age=np.array(structure.ages),
        covariates={name: pick(each) for name, each in years.covariates.items()},
    )


def _average_year(
    inputs: Inputs, values: Values, years: Rates, at_age: rates.MortalityAtAge
) -> Rates:
    """M is its mean over the years, or the density-dependent value of an unfished stock."""
    structure, observed = inputs.structure, inputs.observed
    if structure.is_density_dependent:
        known = {name: mean_over(observed.is_year, v) for name, v in observed.covariates.items()}
        level = processes.settled_mortality(structure, values, known, jnp.ones(()))
        years = years._replace(natural_mortality=at_age.at(level))
    usual = _one_year(structure, years, lambda each: mean_over(observed.is_year, each))
    if observed.unfished_weight_t is not None:
        usual = usual._replace(weight_t=observed.unfished_weight_t)
    return usual._replace(recruits=recruitment_level(values))


def _through_years(inputs: Inputs, p: Own, first: Any, years: Rates) -> tuple[Any, Year]:
    """Take each year's observed catch."""
    observed, count = inputs.observed, len(inputs.observed.is_year)
    catch = jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0)

    def years_first(each: Array) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(each, (*each.shape[:-1], count)), -1, 0)

    def one_year(state: Any, given: tuple[Rates, Array]) -> tuple[Any, Year]:
        year = _one_year(inputs.structure, given[0], lambda each: each)
        state, found = take_step(p, state, year, given[1])
        return state, found._replace(season=jax.tree.map(lambda each: each[..., 0], found.season))

    by_year = jax.tree.map(years_first, (years._replace(is_projected=None), catch))  # type: ignore[arg-type]
    before = states_before(lambda state, year: one_year(state, year)[0], first, by_year)
    states, found = jax.vmap(one_year)(before, by_year)
    last = jax.tree.map(lambda each: each[observed.is_year.sum() - 1], states)
    return last, jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), found)
