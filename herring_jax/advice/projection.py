"""The stock after its last year of data, one season at a time, with the dynamics of the fit.

Everything here is for one point of parameter space, and can be used inside `jit` and `vmap`.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from herring_jax.model import processes, rates
from herring_jax.model.components.base import Own, own_values
from herring_jax.model.components.yearly_processes import Past
from herring_jax.model.next_year import outlook, recent, usual_recruits
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.population import (
    Population,
    Rates,
    Unfished,
    Year,
    mean_over,
    recruitment_level,
)
from herring_jax.model.problem import Problem
from herring_jax.model.rates import MortalityAtAge
from herring_jax.model.reconstruction import depletion_before, take_step, values_for_family
from herring_jax.model.structure import Settings, Structure
from herring_jax.model.terms import data_terms

_NEGLIGIBLE = 1e-3
"""A year whose catch is under this share of the run says nothing about the fishery to come."""


class Conditions(eqx.Module):
    """What a projection assumes. The effects are left out until `in_year` applies them."""

    structure: Structure = eqx.field(static=True)
    settings: Settings
    values: Values
    """The parameters that do not run over years."""
    unfished: Unfished
    recruitment_scale: Float[Array, ""]
    """A factor on recruits. With no curve, it gives them the mean of past years."""
    mortality: Float[Array, ""]
    mortality_at_age: MortalityAtAge
    effect_sizes: Float[Array, "effect ahead"] | None
    covariates: dict[str, Float[Array, " ahead"]]
    maturity: Float[Array, " age"]
    weight_t: Float[Array, " age"]
    fleet_weight_t: Float[Array, "fleet age"]
    selectivity: Float[Array, "fleet age"]
    catch_share: Float[Array, " fleet"]
    availability: Float[Array, " age"]
    past_availability: Float[Array, "#year age"]
    past_years: Array
    index_timing: Float[Array, " survey"] | None

    @property
    def p(self) -> Own:
        """The values as the family's methods take them."""
        return values_for_family(self.structure, self.settings, self.values)

    def in_year(self, years_ahead: Array | int) -> "Conditions":
        """Those of one year, with its effects applied. Next year is 0."""
        structure, values = self.structure, self.values
        now, covariates = jax.tree.map(
            lambda each: jnp.take(each, years_ahead, axis=-1, mode="clip"),
            (self.effect_sizes, self.covariates),
        )
        if now is None:
            return replace(self, covariates=covariates)
        sizes = now[:, None]
        on_recruits = rates.total_effect(structure, values, sizes, "recruitment")
        selectivity = [
            rates.shifted(structure, values, sizes, fleet, each[:, None])[:, 0]
            for fleet, each in enumerate(self.selectivity)
        ]
        return replace(
            self,
            effect_sizes=sizes,
            covariates=covariates,
            recruitment_scale=self.recruitment_scale
            * (1.0 if on_recruits is None else jnp.exp(on_recruits[0, 0])),
            mortality_at_age=self.mortality_at_age.with_effects(structure, values, sizes),
            selectivity=jnp.stack(selectivity),
        )

    def rates(self, recruits: Array, mortality: Array) -> Rates:
        """For the family's step, from the conditions of one year and M before its factors."""
        return Rates(
            recruits=recruits,
            natural_mortality=jnp.broadcast_to(
                self.mortality_at_age.at(mortality)[:, 0], len(self.weight_t)
            ),
            weight_t=self.weight_t,
            maturity=self.maturity,
            availability=self.availability,
            selectivity=self.selectivity,
            catch_per_fish=self.fleet_weight_t,
            age=np.array(self.structure.ages),
            covariates=self.covariates,
            is_projected=True,
        )

    def by_fleet(self, catch_t: Any) -> Float[Array, " fleet"]:
        """A catch that is one number, shared as usual."""
        if not isinstance(catch_t, jax.Array) and not np.any(catch_t):
            return np.zeros(len(self.catch_share))  # type: ignore[return-value]
        return jnp.asarray(catch_t) if jnp.ndim(catch_t) else catch_t * self.catch_share

    def without_noise(self) -> "Conditions":
        spreads = {"recruitment_sd": jnp.zeros(()), "mortality_sd": jnp.zeros(())}
        return replace(
            self, values=self.values | spreads, past_availability=self.availability[None]
        )


class State(NamedTuple):
    """The stock between two seasons."""

    fish: Any
    """The family's own state."""
    parents_t: Float[Array, " lag"]
    """Spawning biomass in the years whose young are yet to recruit, the earliest first."""
    mortality: Float[Array, ""]
    """Last year's M, before its factors for age."""
    recruit_deviation: Float[Array, ""]
    """Last year's log recruits less their level."""
    years_ahead: Array
    own: Any = None
    """What the family's program needs."""


class Noise(NamedTuple):
    """One year's random numbers. Each is standard normal."""

    recruitment: Float[Array, ""]
    mortality: Float[Array, ""]
    availability: Float[Array, ""]


def conditions_of(
    problem: Problem, population: Population, years: Bool[Array, " year"] | None = None
) -> Conditions:
    """Those of the future, or with `years`, those years' mean weights, M and effects for ever.

    Either way the fishery is that of the last years that had a catch.
    """
    structure, observed, values = problem.structure, problem.observed, population.values
    ahead = outlook(problem, population, years)
    settings, scale = _recruitment_ahead(problem, population)
    if years is not None and not structure.has_curve:
        # Recruits are to have those years' mean effect, which that of the mean sizes would miss.
        logs = processes.recruitment_effect(structure, observed, values, observed.effect_sizes)
        scale *= mean_over(years, jnp.exp(logs - mean_over(years, logs)))
    years = recent(problem) if years is None else years
    # R0 is that of average conditions, so the effects count from their mean in the data.
    no_effects = None if observed.effect_sizes is None else observed.effect_sizes[:, :1] * 0
    scale *= jnp.exp(processes.recruitment_effect(structure, observed, values, no_effects)[0])

    undone = None if observed.effect_sizes is None else -observed.effect_sizes
    selectivity = jnp.stack(
        [
            jnp.broadcast_to(
                rates.shifted(structure, values, undone, fleet, each), population.numbers.shape
            )
            for fleet, each in enumerate(population.selectivity)
        ]
    )
    caught = population.fishing[:, None] * population.season.vulnerable * population.numbers
    catch_t = (caught * observed.fleet_weight_t).sum(axis=1)
    is_fished = catch_t.sum(axis=0) > _NEGLIGIBLE * population.prefishery_biomass_t
    fished = _last_of(is_fished & observed.is_year, settings.recent_years)

    weight_t, last = ahead.weight_t, observed.is_year.sum() - 1
    if observed.unfished_weight_t is not None:
        weight_t = jnp.where(
            (years == observed.is_year).all(), observed.unfished_weight_t, weight_t
        )
    yearly = ["recruits", "yearly_mortality"]
    yearly += [slot.name for slot in problem.parameters.slots if slot.is_yearly]
    return Conditions(
        structure=structure,
        settings=settings,
        values={name: value for name, value in values.items() if name not in yearly},
        unfished=population.unfished,
        recruitment_scale=scale,
        mortality=ahead.mortality,
        mortality_at_age=ahead.mortality_at_age,
        effect_sizes=ahead.effect_sizes,
        covariates=ahead.covariates,
        maturity=ahead.maturity,
        weight_t=weight_t,
        fleet_weight_t=mean_over(years, observed.fleet_weight_t),
        selectivity=mean_over(jnp.where(fished.any(), fished, years), selectivity),
        catch_share=_catch_share(problem, (catch_t * fished).sum(axis=1)),
        availability=ahead.availability,
        past_availability=population.availability.T[: None if structure.availability else 1],
        past_years=observed.is_year.sum(),
        index_timing=None
        if observed.index_timing is None
        else jnp.asarray(observed.index_timing)[:, last],
    )


def _recruitment_ahead(problem: Problem, population: Population) -> tuple[Settings, Array]:
    """The settings and the factor that give free recruitment, with its effects, its past mean."""
    if problem.structure.has_curve:
        return problem.settings, jnp.ones(())
    settings = replace(problem.settings, bias_correction=jnp.ones(()))
    return settings, usual_recruits(problem, population) / recruitment_level(population.values)


def _last_of(years: Bool[Array, " year"], count: Array) -> Bool[Array, " year"]:
    return years & (jnp.cumsum(years) > years.sum() - count)


def _catch_share(problem: Problem, catch_t: Float[Array, " fleet"]) -> Array:
    """By weight. A stock that was never fished is shared equally by the fleets that sampled it."""
    fishes = jnp.arange(len(catch_t)) < problem.structure.n_fishing
    sampled = fishes & problem.observed.has_ages.any(axis=1)
    share = jnp.where(catch_t.any(), catch_t, jnp.where(sampled.any(), sampled, fishes))
    if (given := problem.settings.risk_catch_shares) is not None:
        share = jnp.where(problem.settings.is_for_risk * given.sum() > 0, given, share)
    return share / share.sum()


def state_of(problem: Problem, population: Population) -> State:
    """The stock after the last year of data."""
    ahead, lag, observed = outlook(problem, population), problem.structure.lag, problem.observed
    latest = jnp.maximum(observed.is_year.sum() - lag + jnp.arange(lag), 0)
    settings, scale = _recruitment_ahead(problem, population)
    levels = processes.recruitment_levels(problem.structure, settings, observed, population)
    deviation = (jnp.log(population.numbers[0] / scale) - levels)[latest[-1]]
    parents_t = population.spawning_biomass_t[latest]
    fish, mortality = population.last_state, ahead.last_mortality
    return State(fish, parents_t, mortality, deviation, jnp.zeros((), int), population.own)


def step(conditions: Conditions, state: State, noise: Noise, catch_t: Array) -> tuple[State, Year]:
    """One year: draw its recruits, M and availability, and take the family's step.

    The catch is one number of tonnes, shared among fleets as usual, or has one for each fleet.
    A NumPy catch of zero spares compiled code the search for F.
    """
    structure, now = conditions.structure, conditions.in_year(state.years_ahead)
    now, state = structure.family.program.before_projected_year(now, state, noise)
    p, values = now.p, now.values
    level = jnp.log(now.recruitment_scale) + processes.log_median_recruits(
        structure, now.settings, values, now.unfished, state.parents_t[0]
    )
    process = structure.parts.recruitment
    past = Past(level, state.recruit_deviation, jnp.array(False), now.covariates)
    log_recruits = process.draw(
        own_values(process, "recruitment_", values), past, noise.recruitment
    )

    # Availability is that of a past year, picked at random.
    pick = (jax.scipy.special.ndtr(noise.availability) * now.past_years).astype(int)
    last = jnp.minimum(now.past_years, len(now.past_availability)) - 1
    now = replace(now, availability=now.past_availability[jnp.minimum(pick, last)])

    recruits = jnp.exp(log_recruits)
    depletion = depletion_before(p, now.unfished, state.fish, now.rates(recruits, state.mortality))
    mortality = processes.next_mortality(
        structure,
        values,
        now.covariates,
        now.mortality,
        state.mortality,
        depletion,
        noise.mortality,
    )
    fish, year = take_step(p, state.fish, now.rates(recruits, mortality), now.by_fleet(catch_t))
    state = state._replace(
        fish=fish,
        parents_t=jnp.append(state.parents_t[1:], year.spawning_biomass_t),
        mortality=mortality,
        # A stock that has died out has no level to deviate from.
        recruit_deviation=jnp.nan_to_num(log_recruits - level),
        years_ahead=state.years_ahead + 1,
    )
    return state, year._replace(mortality=mortality, effect_sizes=now.effect_sizes)


def sample_year(
    conditions: Conditions, year: Year, design: Observations, key: PRNGKeyArray
) -> dict[str, Array]:
    """One year's `index` by survey and `ages` by fleet, drawn from the model's own likelihoods.

    `design` is one year of data, of which only the sample sizes, errors and so on are read.
    """
    design = replace(
        design,
        effect_sizes=year.effect_sizes,
        index_timing=jax.tree.map(lambda each: each[:, None], conditions.index_timing),
    )
    population = Population(
        values=conditions.values,
        numbers=year.numbers[:, None],
        season=year.season,
        natural_mortality=year.mortality[None, None],
        maturity=conditions.maturity[:, None],
        availability=conditions.availability[:, None],
        selectivity=list(conditions.selectivity[:, :, None]),
        fishing=jnp.ones_like(conditions.catch_share)[:, None],
        spawning_biomass_t=year.spawning_biomass_t[None],
        prefishery_biomass_t=year.prefishery_biomass_t[None],
        unfished=conditions.unfished,
    )
    terms = data_terms(conditions.structure, conditions.settings, design, population)
    of_ages, of_index = jax.random.split(key)
    index = jnp.exp(terms["index"].distribution.sample(of_index))
    if design.part_shares is not None:
        index = (jnp.where(design.has_index, index, 0.0)[:, None] * design.part_shares).sum(axis=0)
    return {"ages": terms["ages"].distribution.sample(of_ages)[..., 0], "index": index}
