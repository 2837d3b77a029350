"""Next year's pre-fishery biomass (Schweigert 2004, section 4.2), in JAX."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts
from herring_jax.model import processes, rates
from herring_jax.model.population import Population, mean_over, recruitment_level, season_of

if TYPE_CHECKING:
    from herring_jax.model.problem import Problem

SCENARIOS = ("poor", "average", "good", "model")
"""The last takes the model's own estimate of the cohort that is about to recruit."""


class Outlook(eqx.Module):
    """The stock after the last year of data, and the conditions assumed for the years ahead."""

    older: Float[Array, " older_age"]
    """Fish at the start of next season, at every age but the youngest."""
    weight_t: Float[Array, " age"]
    """The mean of recent years."""
    availability: Float[Array, " age"]
    """The mean of all years."""
    mortality: Float[Array, ""]
    """M before its factor for age: the mean of recent years, or the last of a random walk."""


def recent(problem: "Problem") -> Bool[Array, " year"]:
    """The last `forecast.recent_years` years of the data."""
    years = problem.observed.is_year
    return years & (jnp.arange(len(years)) >= years.sum() - problem.settings.recent_years)


def outlook(problem: "Problem", population: Population) -> Outlook:
    years, values = problem.observed.is_year, population.values
    last = years.sum() - 1
    mortality = values["natural_mortality"]
    if problem.structure.mortality_by_year == "random-walk":
        mortality = values["yearly_mortality"][last]
    elif "yearly_mortality" in values:
        mortality = mean_over(recent(problem), values["yearly_mortality"])
    return Outlook(
        older=cohorts.grow_older((population.numbers * population.season.survival)[:, last]),
        weight_t=mean_over(recent(problem), problem.observed.weight_t),
        availability=mean_over(years, population.availability),
        mortality=mortality,
    )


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
        mortality = ahead.mortality
        if structure.mortality_by_year == "density-dependent":
            mortality = processes.density_dependent_mortality(
                population.values, population.unfished, biomass_t.sum()
            )
        n_fleets = len(structure.selectivity)
        unfished = season_of(
            structure,
            problem.settings,
            mortality * rates.mortality_factor(population.values)[:, None],
            jnp.zeros((n_fleets, 1)),
            [jnp.ones((1, 1))] * n_fleets,
            ahead.availability[:, None],
        )
        return (biomass_t * unfished.prefishery[:, 0]).sum()

    return {"forecast_t": jax.vmap(run_t)(recruits), "forecast_recruits": recruits}


def unfished_biomass(problem: "Problem", population: Population) -> Float[Array, ""]:
    """Mean spawning biomass without fishing.

    With a stock-recruitment curve it is SB0. With free recruitment it comes from the mean of all
    years' recruits, because R0 then rests only on the few cohorts from before the data.
    """
    recruits = recruitment_level(population.values)
    if problem.structure.curve == "free":
        recruits = mean_over(problem.observed.is_year, population.numbers[0])
    return recruits * population.unfished.spawning_t_per_recruit
