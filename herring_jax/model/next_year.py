"""Next year's pre-fishery biomass (Schweigert 2004, section 4.2), in JAX."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts
from herring_jax.model import processes, rates
from herring_jax.model.components.base import own_values
from herring_jax.model.components.yearly_processes import Past
from herring_jax.model.parameters import Values
from herring_jax.model.population import Population, mean_over, recruitment_level, season_of
from herring_jax.model.structure import Structure

if TYPE_CHECKING:
    from herring_jax.model.problem import Problem

SCENARIOS = ("poor", "average", "good", "model")
"""The last takes the model's own estimate of the cohort that is about to recruit."""


class Outlook(eqx.Module):
    """The stock after the last year of data, and the conditions assumed for the years ahead."""

    older: Float[Array, " older_age"]
    """Fish at the start of next season, at every age but the youngest."""
    weight_t: Float[Array, " age"]
    maturity: Float[Array, " age"]
    availability: Float[Array, " age"]
    """The mean of all years, whichever years the other conditions are from."""
    mortality: Float[Array, ""]
    """M before its factors for age."""
    last_mortality: Float[Array, ""]
    mortality_at_age: rates.MortalityAtAge
    effect_sizes: Float[Array, "effect 1"] | None
    covariates: dict[str, Float[Array, ""]]


def recent(problem: "Problem") -> Bool[Array, " year"]:
    """The last `forecast.recent_years` years of the data."""
    years = problem.observed.is_year
    last = years & (jnp.arange(len(years)) >= years.sum() - problem.settings.recent_years)
    return problem.family.recent(problem.observed, last)


def outlook(
    problem: "Problem", population: Population, years: Bool[Array, " year"] | None = None
) -> Outlook:
    """With the mean conditions of `years`; by default, of the recent ones."""
    observed, values = problem.observed, population.values
    years = recent(problem) if years is None else years
    last, by_year = observed.is_year.sum() - 1, rates.yearly_mortality(values)

    def mean(array: Array | None) -> Any:
        return None if array is None else mean_over(years, array)[..., None]

    sizes, deviations = mean(observed.effect_sizes), values.get("mortality_deviations")
    at_age = rates.mortality_at_age(problem.structure, values, observed.effect_sizes, deviations)
    at_age = rates.MortalityAtAge(mean(at_age.factor * by_year) / mean(by_year), mean(at_age.added))
    if observed.effect_sizes_ahead is not None:
        # Blocks of years end, and a covariate with a lag is known: recent means would miss both.
        is_recent = (years == recent(problem)).all()
        sizes = jnp.where(is_recent, observed.effect_sizes_ahead[:, None], sizes)
        ahead = rates.mortality_at_age(problem.structure, values, sizes, mean(deviations))
        at_age = jax.tree.map(lambda *each: jnp.where(is_recent, *each), ahead, at_age)
    return Outlook(
        older=cohorts.grow_older((population.numbers * population.season.survival)[:, last]),
        weight_t=mean_over(years, observed.weight_t),
        maturity=mean_over(years, population.maturity),
        availability=mean_over(observed.is_year, population.availability),
        mortality=mean_over(years, by_year),
        last_mortality=by_year[jnp.minimum(last, len(by_year) - 1)],
        mortality_at_age=at_age,
        effect_sizes=sizes,
        covariates={name: mean_over(years, each) for name, each in observed.covariates.items()},
    )


def next_mortality(
    structure: Structure,
    values: Values,
    covariates: dict[str, Array],
    *,
    mean: Array,
    last: Array,
    depletion: Array,
    noise: Array,
) -> Float[Array, ""]:
    """M before its factors for age, from its `mean` of late and its `last` value."""
    if (process := structure.parts.mortality) is None:
        return mean
    level = jnp.log(values["natural_mortality"])
    past = Past(
        level, jnp.log(last) - level, jnp.array(False), covariates, depletion, jnp.log(mean)
    )
    return jnp.exp(process.draw(own_values(process, "mortality_", values), past, noise))


def weights_of_thirds(
    series: Float[Array, " year"], years: Bool[Array, " year"]
) -> Float[Array, "3 year"]:
    """The weights that give the means of the lowest, middle and highest third of a series.

    A year on a boundary is shared between two thirds.
    """
    rank, third = jnp.argsort(jnp.argsort(jnp.where(years, series, jnp.inf))), years.sum() / 3
    begins = third * jnp.arange(3)[:, None]
    overlap = jnp.minimum(rank + 1, begins + third) - jnp.maximum(rank, begins)
    return jnp.where(years, jnp.maximum(overlap, 0.0), 0.0) / third


def recruitment_thirds(problem: "Problem", population: Population) -> Float[Array, "3 year"]:
    row = problem.structure.ages.index(problem.structure.recruit_age)
    return weights_of_thirds(population.numbers[row], problem.observed.is_year)


def forecast(
    problem: "Problem", population: Population, thirds: Array | None = None
) -> dict[str, Float[Array, " scenario"]]:
    """`forecast_t` and `forecast_recruits` for each of `SCENARIOS`.

    Recruits are fish of the recruit age at the start of the season. The youngest age, which adds
    little to the run, takes its mean. `thirds` spares a sort, where they are already known.
    """
    structure, years = problem.structure, problem.observed.is_year
    ahead = outlook(problem, population)
    numbers = jnp.append(mean_over(years, population.numbers[0]), ahead.older)
    row = structure.ages.index(structure.recruit_age)
    thirds = recruitment_thirds(problem, population) if thirds is None else thirds
    recruits = jnp.append((thirds * population.numbers[row]).sum(axis=1), numbers[row])

    def run_t(recruits: Array) -> Array:
        biomass_t = numbers.at[row].set(recruits) * ahead.weight_t
        values, zero = population.values, jnp.zeros(())
        mortality = next_mortality(
            structure,
            values | {"mortality_sd": zero},
            ahead.covariates,
            mean=ahead.mortality,
            last=ahead.last_mortality,
            depletion=processes.depletion_of(values, population.unfished, biomass_t.sum()),
            noise=zero,
        )
        n_fleets = len(structure.parts.selectivity)
        unfished = season_of(
            structure,
            problem.settings,
            ahead.mortality_at_age.at(mortality),
            jnp.zeros((n_fleets, 1)),
            [jnp.ones((1, 1))] * n_fleets,
            ahead.availability[:, None],
            ahead.maturity[:, None],
        )
        return (biomass_t * unfished.prefishery[:, 0]).sum()

    return {"forecast_t": jax.vmap(run_t)(recruits), "forecast_recruits": recruits}


def unfished_biomass(problem: "Problem", population: Population) -> Float[Array, ""]:
    """Mean spawning biomass without fishing.

    With a stock-recruitment curve it is SB0. With free recruitment it comes from the mean of all
    years' recruits, because R0 then rests only on the few cohorts from before the data.
    """
    recruits = recruitment_level(population.values)
    if not problem.structure.has_curve:
        recruits = mean_over(problem.observed.is_year, population.numbers[0])
    return recruits * population.unfished.spawning_t_per_recruit
