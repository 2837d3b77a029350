"""SISCAH's objective: the shared terms as it counts them, its own, and the variance of the ages."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.model import processes
from herring_jax.model.components.base import own_values
from herring_jax.model.components.binned_ages import BinnedLogisticNormal
from herring_jax.model.distributions import Given, LogScale
from herring_jax.model.families.siscah.history import cohort_sizes, recruit_deviations
from herring_jax.model.families.siscah.packing import hidden_ages
from herring_jax.model.families.siscah.season import excess
from herring_jax.model.population import Inputs, Population
from herring_jax.model.tables import Tables
from herring_jax.model.terms import Term, data_terms

_HARVEST_WEIGHT = 10.0
_INDEX_VARIANCE_SCALE = 0.27
_DFO_NAMES = {
    "recruit_jacobian": "recruit_deviations",
    "recruitment_jacobian": "recruitment",
    "prior_initial": "initial_deviations",
    "prior_initial_younger": "initial_deviations",
    "mortality": "M_deviations",
    "mortality_in_sds": "M_deviations",
    "prior_natural_mortality": "prior_M",
    "unfished_mortality": "prior_M",
    "density_jacobian": "prior_M",
    "index_variance": "prior_index_sd",
    "prior_age_correlation": "prior_correlation",
    "scale": "prior_scale",
}
"""The term of DFO's program in which each of ours is counted, where the names differ."""


class Squares(eqx.Module):
    """A penalty of `weight` times the square."""

    predicted: Array
    weight: Any

    def kernel(self, observed: Array) -> Array:
        return -self.weight * (observed - self.predicted) ** 2

    def constant(self, observed: Array) -> Array:
        return jnp.zeros_like(observed)


def with_age_sd(inputs: Inputs, population: Population) -> Population:
    """Each fleet's SD of the ages, at the value that fits best: √(Q / D)."""
    if "age_sd" not in inputs.parameters.computed:
        return population
    values, part = population.values, BinnedLogisticNormal()
    ages = data_terms(inputs.structure, inputs.settings, inputs.observed, population)["ages"]
    by_fleet = {f"age_{name}": values[f"age_{name}"][:, None, None] for name in part.parameters}
    p = own_values(part, "age_", by_fleet)
    misfit = part.misfit(p, ages.observed, ages.distribution.expected)
    squares, freedom = (jnp.where(ages.counts, each, 0.0).sum(axis=1) for each in misfit[:2])
    variance = jnp.where(freedom > 0, squares / jnp.maximum(freedom, 1), 1.0)
    sd = jnp.where(inputs.parameters.computed["age_sd"], jnp.sqrt(variance), values["age_sd"])
    return replace(population, values=values | {"age_sd": sd})


def terms(inputs: Inputs, population: Population, shared: dict[str, Term]) -> dict[str, Term]:
    observed, fleets = inputs.observed, slice(inputs.structure.n_fishing)
    per_rate = population.season.vulnerable * population.numbers * observed.catch_per_fish
    wanted = jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0) / per_rate.sum(axis=1)
    penalty = Squares(excess(wanted[fleets]), _HARVEST_WEIGHT)
    return {
        "index": shared["index"],
        "ages": shared["ages"],
        "catch": replace(shared["catch"], counts=jnp.zeros_like(observed.has_catch)),
        **_recruitment(inputs, population),
        **(_mortality(inputs, shared["mortality"]) if "mortality" in shared else {}),
        **_priors(inputs, population),
        "harvest_penalty": _about_zero(penalty, observed.has_catch[fleets]),
        "constants": _added(inputs.settings.own.constants),
    }


def _about_zero(distribution: Any, counts: Any = True) -> Term:
    return Term(distribution, jnp.zeros_like(distribution.predicted), jnp.asarray(counts))


def _added(amount: Array) -> Term:
    """A term that adds this much to the objective."""
    return Term(Given(-amount), jnp.zeros(()), jnp.array(True))


def _recruitment(inputs: Inputs, population: Population) -> dict[str, Term]:
    """Recruits have two densities: about the curve, and about R̄. Years are those at age 1."""
    structure, observed, values = inputs.structure, inputs.observed, population.values
    own, hidden = inputs.settings.own, hidden_ages(structure.ages)
    year = np.arange(len(observed.is_year))
    has_parents = observed.is_year & (year > 0)
    is_estimated = has_parents & (year < observed.is_year.sum() - own.fixed_cohorts)
    counts = jnp.where(own.fixed_cohorts_count > 0, has_parents, is_estimated)

    logs = jnp.log(cohort_sizes(inputs, values)[hidden:-1])
    parents_t = population.spawning_biomass_t[np.maximum(year - 1, 0)]
    effect = processes.recruitment_effect(structure, observed, values, observed.effect_sizes)
    levels = effect[np.minimum(year + hidden, len(effect) - 1)] + processes.log_median_recruits(
        structure, inputs.settings, values, population.unfished, parents_t
    )
    process, past = structure.parts.recruitment, processes.past_of(observed, logs, levels)
    p = own_values(process, "recruitment_", values)
    about_curve = LogScale(process.mean(p, past), process.spread(p, past), process, vars(p))
    mean = jnp.where(is_estimated, logs - levels, 0.0).sum() / jnp.maximum(is_estimated.sum(), 1)

    # J = −ln 20 − 2 ln(1 + exp(−x))
    jacobian = own.recruit_jacobian * (-np.log(20) - 2 * jnp.log1p(jnp.exp(-values["recruit"])))
    about_level = LogScale(recruit_deviations(values["recruit"]), jnp.ones(()))
    return {
        "recruitment": Term(about_curve, logs, counts),
        "recruitment_jacobian": _added(jnp.where(counts, jacobian, 0.0).sum()),
        "recruit_deviations": _about_zero(about_level, is_estimated),
        "recruit_jacobian": _added(jnp.where(is_estimated, jacobian, 0.0).sum()),
        "recruit_mean": _about_zero(Squares(mean / values["recruitment_sd"], 1.0)),
    }


def _mortality(inputs: Inputs, shared: Term) -> dict[str, Term]:
    """DFO's density is of deviations in SDs. It counts the first year's only if M is density-
    dependent, though that is zero in either case."""
    is_first = np.arange(len(shared.counts)) == 0
    counts = shared.counts & (~is_first | inputs.structure.is_density_dependent)
    return {
        "mortality": replace(shared, counts=counts),
        "mortality_in_sds": _added(-counts.sum() * inputs.settings.own.log_mortality_sd),
    }


def _priors(inputs: Inputs, population: Population) -> dict[str, Term]:
    """Those that a model file cannot state. Each gives way to a prior that it does state."""
    own, values, parameters = inputs.settings.own, population.values, inputs.parameters

    def is_bare(name: str) -> Array:
        return jnp.asarray(parameters.prior_b)[parameters.slot(name).span] == 0

    sd, power = values["index_sd"], jnp.where(own.wide_prior_on_index_sd > 0, 1.0, 4.0)
    inverse_gamma = power * jnp.log(sd) + _INDEX_VARIANCE_SCALE / sd**2 - np.log(2)
    scale = sum((is_bare(name) * values[name]).sum() for name in ("log_SB0", "log_Rbar"))
    found = {
        "index_variance": _added((own.has_inverse_gamma * inverse_gamma).sum()),
        "scale": _added(own.prior_on_scale * scale),
    }
    if inputs.structure.is_density_dependent:
        log_m0 = jnp.log(values["unfished_mortality"])
        law = LogScale(log_m0 - jnp.log(own.unfished_mortality_median), own.unfished_mortality_sd)
        found["unfished_mortality"] = _about_zero(law)
    if (m1 := values.get("mortality_density")) is not None:
        jacobian = is_bare("mortality_density").all() * (log_m0 + m1 - jnp.log(m1))
        found["density_jacobian"] = _added(own.exponential_prior_on_m1 * jacobian)
    return found


def listed_terms(model: Tables, described: Mapping[str, Any]) -> dict[str, float]:
    """Under the names of DFO's program, with the ages by fleet."""
    rows: dict[str, float] = {}
    for name, value in described["terms"].items():
        if name == "ages":
            by_fleet = zip(model.fleets, described["by_row"]["ages"], strict=True)
            rows |= {f"ages_{fleet}": float(own) for fleet, own in by_fleet if own}
        elif abs(value) > 1e-12 or name == "harvest_penalty":
            name = _DFO_NAMES.get(name, name)
            rows[name] = rows.get(name, 0.0) + float(value)
    return rows
