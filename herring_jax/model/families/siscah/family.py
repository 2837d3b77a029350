"""SISCAH (Johnson et al. 2024): fleets that fish at set times in the year, with exact catch."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.data.stock import Stock
from herring_jax.dynamics.cohorts import grow_older
from herring_jax.dynamics.recurrence import states_before
from herring_jax.dynamics.season import Season
from herring_jax.execution.compiler import once
from herring_jax.inference.check import Check
from herring_jax.model.age_structured import AgeStructured, Older
from herring_jax.model.components.base import Own
from herring_jax.model.components.selectivity_curves import Logistic
from herring_jax.model.families.siscah import history, packing, terms
from herring_jax.model.families.siscah.season import harvest_rates, season
from herring_jax.model.families.siscah.table import SiscahTable, table_of
from herring_jax.model.family import Program
from herring_jax.model.next_year import recent
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Kind, Values
from herring_jax.model.parts import is_sampler, parts_of, same_name
from herring_jax.model.population import Inputs, Population, Rates, Year, mean_over
from herring_jax.model.reconstruction import values_for_family
from herring_jax.model.structure import Settings, Structure
from herring_jax.model.tables import Tables
from herring_jax.model.terms import Term


class SiscahProgram(Program):
    """Its checks, its names for the terms, and its way of projecting recruits."""

    def checks(self, model: Tables, stock: Stock) -> list[Check]:
        table, checks = table_of(model), []
        for column, name in enumerate(stock.fleets):
            own, aged = same_name(name, model.fleets) or "", stock.number_aged[:, column]
            if not ((stock.catch_t > 0) | (stock.catch_n > 0))[:, column].any():
                continue
            # A sample of unknown size counts as large enough.
            is_sampled = ((aged == 0) | (aged >= table.fewest_fish)).any()
            if model.fleets[own].selectivity == "scaled-logistic" and not is_sampled:
                message = (
                    f"{name} has catches and no age sample of {table.fewest_fish:g} fish, so its "
                    "selectivity is held at the start. Set parameters.selectivity_log_a50.value to "
                    "what you believe."
                )
                checks.append(Check("selectivity", "warn", message))
            if table.fleets[own].time > table.spawning_time:
                message = (
                    f"{name} fishes after spawning, but SISCAH takes every catch out of the year's "
                    f"spawners. Check siscah.fleets.{own}.time and siscah.spawning_time."
                )
                checks.append(Check("timing", "warn", message))
        return checks

    def listed_terms(
        self, model: Tables, stock: Stock, described: Mapping[str, Any]
    ) -> dict[str, float]:
        return terms.listed_terms(model, described)

    def before_projected_year(self, conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
        settings = conditions.settings
        corrected = jnp.maximum(settings.bias_correction, settings.own.projected_curve_is_mean)
        return replace(conditions, settings=replace(settings, bias_correction=corrected)), state


class Siscah(AgeStructured):
    """Each fleet takes its catch exactly, at one instant. Fish spawn later in the year."""

    name = "siscah"
    table = SiscahTable
    program = SiscahProgram()

    order: tuple[int, ...] = ()
    """The fleets, from the first to fish to the last. `pack` works it out."""

    def season(self, p: Own, rates: Rates, fishing: Array) -> Season:
        mortality = history.by_age(p, rates.natural_mortality)
        selectivity = history.caught_only(p, rates.selectivity)
        times = (p.own.times, p.own.spawning_time)
        return season(self.order, *times, mortality, fishing, selectivity, rates.maturity)

    def rates_for_catch(self, p: Own, rates: Rates, numbers: Array, catch: Array) -> Array:
        fishing, _ = harvest_rates(self.order, numbers, *_gear(p, rates), list(catch))
        return jnp.pad(fishing, (0, len(p.structure.samplers)))

    def fitted_rates(self, p: Own, observed: Observations, first: Older, years: Rates) -> Array:
        """Only the numbers at age need a loop over years. The rates then follow for all at once."""
        catch = jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0)
        fisheries = (*once(_gear(p, years)), list(catch))
        survival = jnp.exp(-history.by_age(p, years.natural_mortality))

        def years_first(each: Array) -> Array:
            return jnp.broadcast_to(each, (*each.shape[:-1], len(years.recruits))).T

        def one_year(older: Older, year: tuple) -> Older:
            recruits, survival, fisheries = year
            _, left = harvest_rates(self.order, jnp.append(recruits, older), *fisheries)
            return grow_older(left * survival)

        by_year = jax.tree.map(years_first, (years.recruits, survival, fisheries))
        numbers = jnp.vstack([years.recruits, states_before(one_year, first, by_year).T])
        return harvest_rates(self.order, numbers, *fisheries)[0]

    def unfished(self, p: Own, rates: Rates) -> Older:
        mortality = history.by_age(p, rates.natural_mortality)
        return super().unfished(p, rates._replace(natural_mortality=mortality))

    def first_state(self, p: Own, usual: Rates, first: Rates) -> Older:
        return self.unfished(p, usual) * jnp.exp(p.recruitment_sd * p.initial[1:])

    def step(self, p: Own, state: Older, rates: Rates, catch_t: Array) -> tuple[Older, Year]:
        state, year = super().step(p, state, rates, catch_t)
        adults_t = year.numbers @ (rates.weight_t * history.is_adult(p.structure))
        return state, year._replace(total_biomass_t=adults_t)

    def history(self, inputs: Inputs, values: Values) -> Population:
        values = history.with_shared_names(inputs, values)
        found = super().history(inputs, values)
        p = values_for_family(inputs.structure, inputs.settings, values)
        selectivity = history.caught_only(p, found.selectivity)
        found = replace(
            found,
            natural_mortality=history.by_age(p, found.natural_mortality),
            total_biomass_t=history.is_adult(p.structure)
            @ (found.numbers * inputs.observed.weight_t),
            selectivity=[*selectivity, *found.selectivity[len(selectivity) :]],
            next_recruits=history.cohort_sizes(inputs, values)[inputs.observed.is_year.sum()],
            reported={
                name: values[name] for name in ("unfished_mortality", "unfished_recruitment")
            },
        )
        if "yearly_mortality" in values and not inputs.structure.is_density_dependent:
            # The forecast takes the recent mean of M, and projections go on from there.
            of_late = mean_over(recent(inputs), values["yearly_mortality"])
            found = replace(found, last_mortality=of_late)
        return terms.with_age_sd(inputs, found)

    def terms(
        self, inputs: Inputs, population: Population, shared: dict[str, Term]
    ) -> dict[str, Term]:
        return terms.terms(inputs, population, shared)

    def faults(self, model: Tables) -> Iterator[str]:
        timed = table_of(model).fleets
        for name in model.fleets:
            if name not in timed and not is_sampler(model, name):
                yield (
                    f"siscah.fleets.{name} is missing. Say when in the year it fishes, such as "
                    f"siscah.fleets.{name} = {{ time = 0.77, youngest_age = 2 }}."
                )
        for name in timed:
            if name not in model.fleets or is_sampler(model, name):
                yield f"siscah.fleets has {name!r}, which is no fleet that fishes. Remove it."
        for key, option, remedy in _unchecked_options(model):
            yield (
                f"{key} is refused: SISCAH's {option} has not been checked against a fit of "
                f"DFO's. {remedy}, or use another family."
            )
        for name, effect in model.effects.items():
            if effect.on == "mortality" and effect.ages and effect.ages[0] < 2:
                yield f"effects.{name}.ages must begin at 2 or more: in siscah, age 1 keeps M0."
        if not parts_of(model).curve.depends_on_spawners:
            yield 'recruitment.curve must depend on spawners in siscah. Use "beverton-holt".'
        if model.recruitment.lag is not None:
            yield "recruitment.lag is refused: in siscah, fish recruit at age 1. Remove it."
        if model.population.start == "unfished":
            yield 'population.start = "unfished" is not supported by siscah. Use "free".'

    def declare(self, model: Tables, shared: dict[str, Kind]) -> dict[str, Kind]:
        return packing.kinds(model, shared)

    def pack(
        self,
        stock: Stock,
        model: Tables,
        kinds: dict[str, Kind],
        packed: tuple[Structure, Settings, Observations],
    ) -> Inputs:
        structure, settings, observed = packed
        observed = packing.with_samples_kept(stock, model, observed)
        parameters = packing.parameters(stock, model, observed, kinds)
        structure = replace(structure, family=replace(self, order=packing.fishing_order(model)))
        settings = replace(settings, own=packing.settings(stock, model, parameters))
        return Inputs(structure, settings, observed, parameters)


def _unchecked_options(model: Tables) -> Iterator[tuple[str, str, str]]:
    """What DFO's program has and did not use in 2024: the key, the option and a remedy."""
    parts = parts_of(model)
    for name, curve in zip(model.fleets, parts.selectivity, strict=True):
        if model.fleets[name].death_share:
            yield f"fleets.{name}.death_share", "spawn on kelp", "Leave that fishery out"
        if isinstance(curve, Logistic):
            option = "time-varying or domed selectivity"
            yield f"fleets.{name}.selectivity", option, 'Write "scaled-logistic"'
    if any(each.name == "logistic-normal-ar1" for each in parts.ages):
        yield "ages.likelihood", "other correlation of ages", 'Write "binned-logistic-normal"'


def _gear(p: Own, rates: Rates) -> tuple[list[Array], list[Array]]:
    """By fleet that fishes: exp(−d M) v w, and v."""
    selectivity = history.caught_only(p, rates.selectivity)
    mortality = history.by_age(p, rates.natural_mortality)
    fleets = zip(p.own.times, selectivity, rates.catch_per_fish, strict=False)
    return [jnp.exp(-time * mortality) * own * each for time, own, each in fleets], selectivity
