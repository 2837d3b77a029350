"""What recruitment and natural mortality are expected to be, given the stock.

In a fit the yearly values are parameters, each with a density about its expectation. That keeps
the dynamics free of feedback. In a projection they are drawn from the same densities.
"""

from collections.abc import Mapping

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.model.components.base import own_values
from herring_jax.model.components.yearly_processes import Past
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.population import Population, Unfished, mean_over, recruitment_level
from herring_jax.model.rates import total_effect
from herring_jax.model.structure import Settings, Structure


def log_median_recruits(
    structure: Structure, settings: Settings, values: Values, unfished: Unfished, parents_t: Array
) -> Array:
    """The log of median recruitment from a spawning biomass."""
    level, curve = recruitment_level(values), structure.parts.curve
    depletion = parents_t / (level * unfished.spawning_t_per_recruit)
    relative = curve.log_relative(own_values(curve, "", values), depletion)
    return jnp.log(level) + relative - settings.bias_correction * values["recruitment_sd"] ** 2 / 2


def recruitment_effect(
    structure: Structure, observed: Observations, values: Values, sizes: Array | None
) -> Float[Array, " #year"]:
    """On log recruits, less its mean over the data's years: R0 is that of average conditions."""
    found = total_effect(structure, values, sizes, "recruitment")
    usual = total_effect(structure, values, observed.effect_sizes, "recruitment")
    if found is None or usual is None:
        return jnp.zeros(1)
    return found[0] - mean_over(observed.is_year, usual[0])


def recruitment_levels(
    structure: Structure, settings: Settings, observed: Observations, population: Population
) -> Float[Array, " year"]:
    """Logs, for each year. Parents from before the data are taken to be the unfished stock."""
    values, unfished = population.values, population.unfished
    before = jnp.full(structure.lag, recruitment_level(values) * unfished.spawning_t_per_recruit)
    parents_t = jnp.append(before, population.spawning_biomass_t)[: len(observed.is_year)]
    from_curve = log_median_recruits(structure, settings, values, unfished, parents_t)
    return from_curve + recruitment_effect(structure, observed, values, observed.effect_sizes)


def depletion_of(values: Values, unfished: Unfished, total_t: Array) -> Array:
    """Total biomass over its unfished value."""
    return total_t / (recruitment_level(values) * unfished.total_t_per_recruit)


def settled_mortality(
    structure: Structure, values: Values, covariates: Mapping[str, Array], depletion: Array
) -> Float[Array, ""]:
    """Density-dependent M before its factors for age, with no noise and nothing carried over."""
    process = structure.parts.mortality
    assert process is not None
    level, zero = jnp.log(values["natural_mortality"]), jnp.zeros(())
    past = Past(level, zero, zero > 0, covariates, depletion)
    return jnp.exp(process.mean(own_values(process, "mortality_", values), past))


def next_mortality(
    structure: Structure,
    values: Values,
    covariates: Mapping[str, Array],
    recent: Array | None,
    last: Array,
    depletion: Array | None,
    noise: Array,
) -> Float[Array, ""]:
    """A draw of M before its factors for age, from its `recent` mean and its `last` value."""
    if (process := structure.parts.mortality) is None:
        return last
    level, of_late = (
        jnp.log(values["natural_mortality"]),
        None if recent is None else jnp.log(recent),
    )
    past = Past(level, jnp.log(last) - level, jnp.array(False), covariates, depletion, of_late)
    return jnp.exp(process.draw(own_values(process, "mortality_", values), past, noise))


def past_of(observed: Observations, logs: Array, level: Array) -> Past:
    """What each year of a series of logs knew of the year before."""
    deviation = jnp.append(0.0, (logs - level)[:-1])
    level, is_first = jnp.broadcast_to(level, logs.shape), jnp.arange(len(logs)) == 0
    return Past(level, deviation, is_first, observed.covariates)
