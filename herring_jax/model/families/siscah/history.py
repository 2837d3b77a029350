"""From SISCAH's parameters to each year's recruits and natural mortality."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.model import processes
from herring_jax.model.components.base import Own
from herring_jax.model.families.siscah.packing import MILLION, THOUSAND, hidden_ages
from herring_jax.model.parameters import Values
from herring_jax.model.population import Inputs, mean_over
from herring_jax.model.reconstruction import unfished_stock
from herring_jax.model.structure import Structure

_NEVER = 1e-30
"""The selectivity of fish that a fleet does not catch. Unlike zero, it has a log."""


def recruit_deviations(recruit: Array) -> Array:
    """ω = 10 tanh(x / 2), in SDs of recruitment."""
    return 10 * jnp.tanh(recruit / 2)


def with_shared_names(inputs: Inputs, values: Values) -> Values:
    """The values that the shared equations read, from SISCAH's own parameters.

    The first year's M has no deviation, so it is computed. Later years' M are parameters, and not
    their deviations: that is the same model, but no year's M then hangs on all the years before.
    """
    structure, observed = inputs.structure, inputs.observed
    values, level = dict(values), values["natural_mortality"]
    if structure.is_density_dependent:
        usual = {name: mean_over(observed.is_year, v) for name, v in observed.covariates.items()}
        level = processes.settled_mortality(structure, values, usual, jnp.ones(()))
    elif "yearly_mortality" in values:
        values["yearly_mortality"] = jnp.append(level, values["yearly_mortality"][1:])
        level = mean_over(observed.is_year, values["yearly_mortality"])
    values["unfished_mortality"] = level

    # R0 is the recruitment that gives SB0. How many fish there are does not change their fate.
    one = {"unfished_recruitment": jnp.ones(()), "recruits": jnp.ones_like(values["recruit"])}
    older, unfished = unfished_stock(inputs, values | one)
    unfished_t = THOUSAND * jnp.exp(values["log_SB0"])
    values["unfished_recruitment"] = unfished_t / unfished.spawning_t_per_recruit
    values["recruits"] = cohort_sizes(inputs, values)[: len(values["recruit"])]

    if structure.is_density_dependent:
        fish = jnp.append(1.0, older) * jnp.exp(values["recruitment_sd"] * values["initial"])
        adults_t = (fish * observed.weight_t[:, 0]) @ is_adult(structure)
        covariates = {name: each[0] for name, each in observed.covariates.items()}
        depletion = adults_t / unfished.total_t_per_recruit
        first = processes.settled_mortality(structure, values, covariates, depletion)
        values["yearly_mortality"] = jnp.append(first, values["yearly_mortality"][1:])
    return values


def cohort_sizes(inputs: Inputs, values: Values) -> Float[Array, " cohort"]:
    """Fish at the data's youngest age by year, and on until the cohort that is 1 next year.

    Those alive in the first year are R0 exp(σR ι). Later ones are R̄ exp(σR ω) at age 1.
    """
    hidden, sd = hidden_ages(inputs.structure.ages), values["recruitment_sd"]
    initial = jnp.append(values["initial"][0], jnp.full(hidden, values["initial_younger"]))
    deviations = recruit_deviations(jnp.append(values["recruit"][1:], 0.0))
    level = values["log_Rbar"] - hidden * values["unfished_mortality"]
    later = MILLION * jnp.exp(level + sd * deviations)
    return jnp.append(values["unfished_recruitment"] * jnp.exp(sd * initial), later)


def is_adult(structure: Structure) -> np.ndarray:
    """By age: the fish that share the year's M, and on whose biomass it may depend."""
    return np.array(structure.ages) >= 2


def by_age(p: Own, natural_mortality: Array) -> Array:
    """M by age and perhaps year. Age 1 has the unfished rate in every year."""
    adults = is_adult(p.structure).reshape(-1, *[1] * (jnp.ndim(natural_mortality) - 1))
    return jnp.where(adults, natural_mortality, p.unfished_mortality)


def caught_only(p: Own, selectivity: Any) -> list[Array]:
    """Each fishing fleet's selectivity, with none under its youngest age."""
    pairs = zip(p.own.is_caught, selectivity, strict=False)
    return [
        jnp.where(caught.reshape(-1, *[1] * (own.ndim - 1)) > 0, own, _NEVER)
        for caught, own in pairs
    ]
