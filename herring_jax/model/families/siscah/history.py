"""From SISCAH's parameters to each year's recruits and natural mortality."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.model import processes
from herring_jax.model.components.base import Own
from herring_jax.model.components.yearly_processes import RandomWalk
from herring_jax.model.families.siscah.packing import MILLION, THOUSAND, hidden_ages
from herring_jax.model.parameters import Values
from herring_jax.model.population import Inputs, mean_over
from herring_jax.model.reconstruction import unfished_per_recruit

_NEVER = 1e-30
"""The selectivity of fish that a fleet does not catch. Unlike zero, it has a log."""


def recruit_deviations(recruit: Array) -> Array:
    """ω = 10 tanh(x / 2), in SDs of recruitment."""
    return 10 * jnp.tanh(recruit / 2)


def with_shared_names(inputs: Inputs, values: Values) -> Values:
    """The values that the shared equations read, from SISCAH's own parameters."""
    values = values | _mortality(inputs, values)
    # R0 is the recruitment that gives SB0. How many fish there are does not change their fate.
    one = {"unfished_recruitment": jnp.ones(()), "recruits": jnp.ones_like(values["recruit"])}
    unfished = unfished_per_recruit(inputs, values | one)
    unfished_t = THOUSAND * jnp.exp(values["log_SB0"])
    values["unfished_recruitment"] = unfished_t / unfished.spawning_t_per_recruit
    values["recruits"] = cohort_sizes(inputs, values)[: len(values["recruit"])]
    return values


def _mortality(inputs: Inputs, values: Values) -> Values:
    """M0, and M by year. Where M depends on density, only its noise is known beforehand."""
    structure, observed, level = inputs.structure, inputs.observed, values["natural_mortality"]
    if structure.parts.mortality is None:
        return {"unfished_mortality": level}
    if structure.is_density_dependent:
        usual = {name: mean_over(observed.is_year, v) for name, v in observed.covariates.items()}
        unfished = processes.settled_mortality(structure, values, usual, jnp.ones(()))
        return {"unfished_mortality": unfished, "mortality_noise": values["mortality"]}

    def one_year(last: Array, year: tuple) -> tuple[Array, Array]:
        covariates, noise = year
        now = processes.next_mortality(structure, values, covariates, None, last, None, noise)
        return now, now

    if type(structure.parts.mortality) is RandomWalk:
        by_year = level * jnp.exp(values["mortality_sd"] * jnp.cumsum(values["mortality"]))
    else:
        by_year = jax.lax.scan(one_year, level, (observed.covariates, values["mortality"]))[1]
    return {"unfished_mortality": mean_over(observed.is_year, by_year), "yearly_mortality": by_year}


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


def is_adult(p: Own) -> np.ndarray:
    """By age: the fish that share the year's M, and on whose biomass it may depend."""
    return np.array(p.structure.ages) >= 2


def by_age(p: Own, natural_mortality: Array) -> Array:
    """M by age and perhaps year. Age 1 has the unfished rate in every year."""
    adults = is_adult(p).reshape(-1, *[1] * (jnp.ndim(natural_mortality) - 1))
    return jnp.where(adults, natural_mortality, p.unfished_mortality)


def caught_only(p: Own, selectivity: Any) -> list[Array]:
    """Each fishing fleet's selectivity, with none under its youngest age."""
    pairs = zip(p.own.is_caught, selectivity, strict=False)
    return [
        jnp.where(caught.reshape(-1, *[1] * (own.ndim - 1)) > 0, own, _NEVER)
        for caught, own in pairs
    ]
