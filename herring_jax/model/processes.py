"""What recruitment and natural mortality are expected to be, given the stock.

The yearly values are parameters, and each has a lognormal density about its expectation. That
keeps the dynamics free of feedback, so that they need no loop over years.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics import mortality, recruitment
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.population import Population, Unfished, recruitment_level
from herring_jax.model.structure import Settings, Structure


def log_median_recruits(
    structure: Structure, settings: Settings, values: Values, unfished: Unfished, parents_t: Array
) -> Array:
    """The log of median recruitment from a spawning biomass."""
    level = recruitment_level(values)
    depletion = parents_t / (level * unfished.spawning_t_per_recruit)
    if structure.curve == "ricker":
        relative = recruitment.ricker(depletion, values["ricker_steepness"])
    elif structure.curve == "beverton-holt":
        relative = recruitment.beverton_holt(depletion, values["steepness"])
    else:
        relative = jnp.zeros_like(depletion)
    return jnp.log(level) + relative - settings.bias_correction * values["recruitment_sd"] ** 2 / 2


def expected_log_recruits(
    structure: Structure, settings: Settings, population: Population
) -> Float[Array, " year"]:
    """For each year. Parents from before the data are taken to be the unfished stock."""
    values, unfished = population.values, population.unfished
    before = jnp.full(structure.lag, recruitment_level(values) * unfished.spawning_t_per_recruit)
    parents_t = jnp.append(before, population.spawning_biomass_t[: -structure.lag])
    return log_median_recruits(structure, settings, values, unfished, parents_t)


def density_dependent_mortality(values: Values, unfished: Unfished, total_t: Array) -> Array:
    """Median M at a total biomass."""
    relative = total_t / (recruitment_level(values) * unfished.total_t_per_recruit)
    return mortality.density_dependent(
        values["natural_mortality"], values["mortality_density"], relative
    )


def expected_log_mortality(
    structure: Structure, observed: Observations, population: Population
) -> Float[Array, " year"]:
    """For each year: the overall level, last year's M, or the density-dependent value."""
    values = population.values
    level, yearly = values["natural_mortality"], values["yearly_mortality"]
    if structure.mortality_by_year == "independent":
        return jnp.broadcast_to(jnp.log(level), yearly.shape)
    if structure.mortality_by_year == "random-walk":
        return jnp.append(jnp.log(level), jnp.log(yearly)[:-1])
    total_t = (population.numbers * observed.weight_t).sum(axis=0)
    return jnp.log(density_dependent_mortality(values, population.unfished, total_t))
