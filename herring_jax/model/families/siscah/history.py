"""From SISCAH's parameters to recruits and natural mortality, and on through the years."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.dynamics import cohorts
from herring_jax.model import processes
from herring_jax.model.components.base import Own
from herring_jax.model.components.yearly_processes import RandomWalk
from herring_jax.model.families.siscah.packing import MILLION, THOUSAND, hidden_ages
from herring_jax.model.families.siscah.season import harvest_rates
from herring_jax.model.parameters import Values
from herring_jax.model.population import Inputs, Rates, Unfished, mean_over
from herring_jax.model.rates import MortalityAtAge, mortality_at_age
from herring_jax.model.reconstruction import unfished_per_recruit

_NEVER = 1e-30
"""The selectivity of fish that a fleet does not catch. Unlike zero, it has a log."""


def recruit_deviations(recruit: Array) -> Array:
    """ω = 10 tanh(x / 2), in SDs of recruitment."""
    return 10 * jnp.tanh(recruit / 2)


def with_shared_names(inputs: Inputs, values: Values) -> tuple[Values, Unfished]:
    """The values that the shared equations read, and the unfished stock per recruit."""
    values = values | _mortality(inputs, values)
    # R0 is the recruitment that gives SB0. How many fish there are does not change their fate.
    one = {"unfished_recruitment": jnp.ones(()), "recruits": jnp.ones_like(values["recruit"])}
    unfished = unfished_per_recruit(inputs, values | one)
    unfished_t = THOUSAND * jnp.exp(values["log_SB0"])
    values["unfished_recruitment"] = unfished_t / unfished.spawning_t_per_recruit
    values["recruits"] = cohort_sizes(inputs, values)[: len(values["recruit"])]
    return values, unfished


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


def mortality_by_age_and_year(inputs: Inputs, p: Own) -> MortalityAtAge:
    """The factors and effects that act on each year's M."""
    deviations = vars(p).get("mortality_deviations")
    return mortality_at_age(inputs.structure, vars(p), inputs.observed.effect_sizes, deviations)


def caught_only(p: Own, selectivity: Any) -> list[Array]:
    """Each fishing fleet's selectivity, with none under its youngest age."""
    pairs = zip(p.own.is_caught, selectivity, strict=False)
    return [
        jnp.where(caught.reshape(-1, *[1] * (own.ndim - 1)) > 0, own, _NEVER)
        for caught, own in pairs
    ]


def through_years(
    inputs: Inputs, p: Own, unfished: Unfished, first: Array, years: Rates
) -> tuple[Float[Array, "age year"], Float[Array, "fleet year"], Array | None]:
    """Numbers at age, each fleet's harvest rate, and M by year if it depends on density.

    Exact catch must go year by year. This loop holds only what the next year needs, and so is
    several times as quick as one over the whole `step`. A test holds the two equal.
    """
    structure, observed, values = inputs.structure, inputs.observed, vars(p)
    shape, fleets = years.weight_t.shape, slice(structure.n_fishing)
    selectivity = jnp.stack([jnp.broadcast_to(v, shape) for v in caught_only(p, years.selectivity)])
    given = {
        "recruits": years.recruits,
        "selectivity": selectivity,
        "catch": jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0)[fleets],
        "per_rate": selectivity * observed.catch_per_fish[fleets],
    }
    times = jnp.append(p.own.times, 1.0)
    if structure.is_density_dependent:
        given |= {
            "at_age": mortality_by_age_and_year(inputs, p),
            "adult_t": years.weight_t * is_adult(p)[:, None],
            "covariates": observed.covariates,
            "noise": p.mortality_noise,
        }
    else:
        alive = jnp.exp(-times[:, None, None] * by_age(p, years.natural_mortality))
        given |= {"per_rate": given["per_rate"] * alive[:-1], "survival": alive[-1]}

    def one_year(before: tuple[Array, Array], year: dict[str, Any]) -> tuple[tuple, tuple]:
        older, mortality = before
        numbers, per_rate = jnp.append(year["recruits"], older), year["per_rate"]
        if structure.is_density_dependent:
            depletion = processes.depletion_of(values, unfished, (numbers * year["adult_t"]).sum())
            mortality = processes.next_mortality(
                structure, values, year["covariates"], None, mortality, depletion, year["noise"]
            )
            alive = jnp.exp(-times[:, None] * by_age(p, year["at_age"].at(mortality)))
            per_rate, year = per_rate * alive[:-1], year | {"survival": alive[-1]}
        fishing, left = harvest_rates(
            structure.family.order, numbers, per_rate, year["selectivity"], year["catch"]
        )
        return (cohorts.grow_older(left * year["survival"]), mortality), (
            numbers,
            fishing,
            mortality,
        )

    def years_first(each: Array) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(each, (*each.shape[:-1], shape[1])), -1, 0)

    start = (first, p.natural_mortality)
    _, (numbers, fishing, mortality) = jax.lax.scan(
        one_year, start, jax.tree.map(years_first, given)
    )
    return numbers.T, fishing.T, mortality if structure.is_density_dependent else None
