"""What is reported of a population, for a fit or for each draw of a posterior."""

import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.dynamics.recruitment import ricker_alpha_beta
from herring_jax.model.components.recruitment_curves import Ricker
from herring_jax.model.next_year import forecast, unfished_biomass
from herring_jax.model.population import Inputs, Population, mean_over
from herring_jax.model.terms import all_terms

DIMS = {
    "spawning_biomass_t": ("year",),
    "prefishery_biomass_t": ("year",),
    "recruits": ("year",),
    "natural_mortality": ("year",),
    "forecast_t": ("recruitment",),
    "forecast_recruits": ("recruitment",),
    "numbers": ("age", "year"),
    "mortality_at_age": ("age", "year"),
    "availability": ("age", "year"),
    "selectivity": ("fleet", "age", "year"),
    "fishing": ("fleet", "year"),
    "catch_t": ("fleet", "year"),
    "exploitation_rate": ("year",),
    "catch_predicted": ("fleet", "year"),
    "catch_error_sd": ("fleet", "year"),
    "survey_predicted": ("survey", "year"),
    "survey_error_sd": ("survey", "year"),
    "maturity": ("age", "year"),
    "ages_predicted": ("fleet", "age_bin", "year"),
}
"""The axes of every quantity that has any."""


def headline(
    problem: Inputs, population: Population, thirds: Array | None = None
) -> dict[str, Array]:
    """The positive quantities that get intervals."""
    years, maturity = problem.observed.is_year, population.maturity
    mortality = (maturity * population.natural_mortality).sum(axis=0) / maturity.sum(axis=0)
    quantities = {
        "spawning_biomass_t": population.spawning_biomass_t,
        "prefishery_biomass_t": population.prefishery_biomass_t,
        "recruits": population.numbers[0],
        "natural_mortality": jnp.broadcast_to(mortality, years.shape),
        "mean_natural_mortality": mean_over(years, mortality),
        "q": population.values["q"][0],
        "unfished_biomass_t": unfished_biomass(problem, population),
    }
    if "unfished_recruitment" in population.values:
        r0 = population.values["unfished_recruitment"]
        quantities["virgin_biomass_t"] = r0 * population.unfished.spawning_t_per_recruit
    return quantities | forecast(problem, population, thirds)


def details(problem: Inputs, population: Population) -> dict[str, Array]:
    """The rest of the reconstruction, and its predictions of the data."""
    observed, shape = problem.observed, population.numbers.shape
    terms = all_terms(problem, population)
    catch, index = terms["catch"].distribution, terms["index"].distribution
    caught = population.fishing[:, None] * population.season.vulnerable * population.numbers
    catch_t = (caught * observed.fleet_weight_t).sum(axis=1)
    quantities = {
        "numbers": population.numbers,
        "mortality_at_age": jnp.broadcast_to(population.natural_mortality, shape),
        "maturity": jnp.broadcast_to(population.maturity, shape),
        "availability": population.availability,
        "selectivity": jnp.stack([jnp.broadcast_to(s, shape) for s in population.selectivity]),
        "fishing": population.fishing,
        "catch_t": catch_t,
        "exploitation_rate": catch_t.sum(axis=0)
        / (catch_t.sum(axis=0) + population.spawning_biomass_t),
        "catch_predicted": jnp.where(observed.has_catch, jnp.exp(catch.predicted), jnp.nan),
        "catch_error_sd": catch.sd,
        "survey_predicted": jnp.exp(index.predicted),
        "survey_error_sd": index.sd,
        "ages_predicted": terms["ages"].distribution.predicted,
    }
    if type(problem.structure.parts.curve) is Ricker:
        quantities["ricker_alpha"], quantities["ricker_beta"] = ricker_alpha_beta(
            population.values["unfished_recruitment"],
            unfished_biomass(problem, population),
            population.values["ricker_steepness"],
        )
    if not problem.structure.family.has_ages:
        unknown = ("numbers", "selectivity", "ages_predicted")
        quantities |= {name: jnp.full_like(quantities[name], jnp.nan) for name in unknown}
    return quantities | population.reported
