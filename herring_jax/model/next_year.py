"""Next year's pre-fishery biomass (Schweigert 2004, section 4.2), in JAX."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.data.thirds import weights_of_thirds
from herring_jax.model import processes, rates
from herring_jax.model.observations import YEARS_AHEAD
from herring_jax.model.population import Inputs, Population, Rates, mean_over, recruitment_level
from herring_jax.model.reconstruction import (
    depletion_before,
    no_catch,
    take_step,
    values_for_family,
)

SCENARIOS = ("poor", "average", "good", "model")
"""The last takes the model's own estimate of the cohort that is about to recruit."""


class Outlook(eqx.Module):
    """The conditions that are assumed for the years after the data."""

    weight_t: Float[Array, " age"]
    maturity: Float[Array, " age"]
    availability: Float[Array, " age"]
    """The mean of all years, whichever years the other conditions are from."""
    mortality: Float[Array, ""]
    """M before its factors for age."""
    last_mortality: Float[Array, ""]
    mortality_at_age: rates.MortalityAtAge
    """Before the effects, which differ from year to year."""
    effect_sizes: Float[Array, "effect ahead"] | None
    covariates: dict[str, Float[Array, " ahead"]]


def recent(problem: Inputs) -> Bool[Array, " year"]:
    """The years that stand for the future: as a rule, the last `forecast.recent_years`."""
    years = problem.observed.is_year
    if problem.observed.is_recent is not None:
        return problem.observed.is_recent
    return years & (jnp.arange(len(years)) >= years.sum() - problem.settings.recent_years)


def outlook(
    problem: Inputs, population: Population, years: Bool[Array, " year"] | None = None
) -> Outlook:
    """The future, or with `years`, a future in which their mean conditions hold for ever.

    The future has recent weights and M, but its own blocks of years and covariates.
    """
    structure, observed, values = problem.structure, problem.observed, population.values
    chosen = recent(problem) if years is None else years
    by_year, deviations = rates.yearly_mortality(values), values.get("mortality_deviations")

    def mean(array: Array) -> Array:
        return mean_over(chosen, array)[..., None]

    def mean_factor(sizes: Array | None) -> Array:
        factor = rates.mortality_at_age(structure, values, sizes, deviations).factor
        return mean(factor * by_year) / mean(by_year)

    at_age = rates.mortality_at_age(structure, values, None, None)._replace(
        factor=mean_factor(None)
    )
    sizes, covariates = observed.effect_sizes_ahead, observed.covariates_ahead
    if years is not None:
        covariates = {name: mean(v).repeat(YEARS_AHEAD) for name, v in observed.covariates.items()}
    if years is not None and observed.effect_sizes is not None:
        # M is to be the mean of those years, which the effects at their mean sizes would miss.
        sizes = mean(observed.effect_sizes)
        of_means = at_age.with_effects(structure, values, sizes).factor
        at_age = at_age._replace(
            factor=at_age.factor * mean_factor(observed.effect_sizes) / of_means
        )
        sizes = sizes.repeat(YEARS_AHEAD, axis=1)
    last = by_year[jnp.minimum(observed.is_year.sum(), len(by_year)) - 1]
    return Outlook(
        weight_t=mean_over(chosen, observed.weight_t),
        maturity=mean_over(chosen, population.maturity),
        availability=mean_over(observed.is_year, population.availability),
        mortality=mean_over(chosen, by_year),
        last_mortality=last if population.last_mortality is None else population.last_mortality,
        mortality_at_age=at_age,
        effect_sizes=sizes,
        covariates=covariates,
    )


def recruitment_thirds(problem: Inputs, population: Population) -> Float[Array, "3 year"]:
    row = problem.structure.ages.index(problem.structure.recruit_age)
    return weights_of_thirds(jnp.asarray(population.numbers[row]), problem.observed.is_year)


def usual_recruits(problem: Inputs, population: Population) -> Float[Array, ""]:
    """The mean number at the youngest age, with the effects on recruitment taken out."""
    structure, observed, values = problem.structure, problem.observed, population.values
    logs = processes.recruitment_effect(structure, observed, values, observed.effect_sizes)
    recruits = mean_over(observed.is_year, population.numbers[0])
    return recruits / mean_over(observed.is_year, jnp.exp(logs))


def forecast(
    problem: Inputs, population: Population, thirds: Array | None = None
) -> dict[str, Float[Array, " scenario"]]:
    """`forecast_t` and `forecast_recruits` for each of `SCENARIOS`.

    Recruits are fish of the recruit age at the start of the season. The youngest age, which adds
    little to the run, takes its mean under next year's effects. `thirds` spares a sort.
    """
    structure, observed, fish = problem.structure, problem.observed, population.last_state
    ahead, zero = outlook(problem, population), jnp.zeros(())
    values = population.values | {"mortality_sd": zero}
    p = values_for_family(structure, problem.settings, values)
    sizes = None if ahead.effect_sizes is None else ahead.effect_sizes[:, :1]
    at_age = ahead.mortality_at_age.with_effects(structure, values, sizes)
    on_recruits = processes.recruitment_effect(structure, observed, values, sizes)
    usual = Rates(
        recruits=usual_recruits(problem, population) * jnp.exp(on_recruits[0]),
        natural_mortality=at_age.at(ahead.mortality)[:, 0],
        weight_t=ahead.weight_t,
        maturity=ahead.maturity,
        availability=ahead.availability,
        selectivity=jnp.ones(observed.catch_per_fish.shape[:2]),
        catch_per_fish=mean_over(recent(problem), observed.fleet_weight_t),
        covariates={name: each[0] for name, each in ahead.covariates.items()},
        is_projected=True,
    )
    if population.next_recruits is not None:
        usual = usual._replace(recruits=population.next_recruits)
    row = structure.ages.index(structure.recruit_age) if structure.family.has_ages else 0
    thirds = recruitment_thirds(problem, population) if thirds is None else thirds
    own = fish[row - 1] if row else usual.recruits
    recruits = jnp.append((thirds * population.numbers[row]).sum(axis=1), own)

    def run_t(recruits: Array) -> Array:
        state = fish.at[row - 1].set(recruits) if row else fish
        year = usual if row else usual._replace(recruits=recruits)
        depletion = depletion_before(p, population.unfished, state, year)
        mortality = processes.next_mortality(
            structure,
            values,
            year.covariates,
            ahead.mortality,
            ahead.last_mortality,
            depletion,
            zero,
        )
        year = year._replace(natural_mortality=at_age.at(mortality)[:, 0])
        return take_step(p, state, year, no_catch(structure))[1].prefishery_biomass_t

    return {"forecast_t": jax.vmap(run_t)(recruits), "forecast_recruits": recruits}


def unfished_biomass(problem: Inputs, population: Population) -> Float[Array, ""]:
    """Mean spawning biomass without fishing.

    With a stock-recruitment curve it is SB0. With free recruitment it comes from the mean of all
    years' recruits, because R0 then rests only on the few cohorts from before the data.
    """
    recruits = recruitment_level(population.values)
    if not problem.structure.has_curve:
        recruits = mean_over(problem.observed.is_year, population.numbers[0])
    return recruits * population.unfished.spawning_t_per_recruit
