"""iSCAM's objective: the shared terms as it counts them, its penalties, and what it computes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.data.names import GEAR_FLEETS
from herring_jax.data.stock import Stock
from herring_jax.model.components.age_likelihoods import MultivariateLogistic, pooled_residuals
from herring_jax.model.components.base import take
from herring_jax.model.distributions import LogScale
from herring_jax.model.parts import same_name, surveys_of
from herring_jax.model.population import Inputs, Population, mean_over
from herring_jax.model.spec import Model
from herring_jax.model.terms import Term, data_terms

_CATCH_FLOOR_T = 1e-5
"""Added to each catch and its prediction, so that a catch of zero has a log."""
_RECRUIT_SD = 2.0
_MEAN_ZERO_WEIGHT = 1e5
_UNPREFIXED = ("M_nodes", "initial_deviations")
"""Priors that iSCAM counts among its penalties."""


class WeightedTerm(Term):
    weight: Float[Array, "fleet 1"]

    def kernel(self) -> Array:
        return self.weight * super().kernel()

    def constant(self) -> Array:
        return self.weight * super().constant()


class MeanZero(eqx.Module):
    """The penalty that holds a set of deviations to a mean of zero."""

    predicted: Array

    def kernel(self, observed: Array) -> Array:
        return -_MEAN_ZERO_WEIGHT * (observed - self.predicted) ** 2

    def constant(self, observed: Array) -> Array:
        return jnp.zeros(())


def with_computed_values(problem: Inputs, population: Population) -> Population:
    """q and each fleet's age variance, at the values that fit best. Until now each was one."""
    structure, observed = problem.structure, problem.observed
    values, computed = dict(population.values), problem.parameters.computed
    terms = data_terms(structure, problem.settings, observed, population)
    # ln q = Σ u z / Σ u: by the weights u, and not by their squares.
    error = jnp.where(observed.index_error > 0, observed.index_error, 1.0)
    rows = np.arange(len(structure.surveys))
    shared = rows[:, None] == [survey.q_row for survey in structure.surveys]
    weight = observed.has_index / error
    total = (shared * weight.sum(axis=1)).sum(axis=1)
    summed = (shared * (weight * terms["index"].residual()).sum(axis=1)).sum(axis=1)
    log_q = summed / jnp.where(total > 0, total, 1.0)
    values["q"] = jnp.where(computed["q"], jnp.exp(log_q), values["q"])

    is_logistic = [isinstance(part, MultivariateLogistic) for part in structure.parts.ages]
    if "age_sd" in computed:
        rows, ages = np.flatnonzero(is_logistic), terms["ages"]
        squares, freedom = pooled_residuals(
            take(ages.observed, rows),
            take(ages.distribution.predicted, rows),
            values["age_minimum"][:, None, None],
        )
        squares, freedom = ((each * take(ages.counts, rows)).sum(1) for each in (squares, freedom))
        variance = jnp.where(freedom > 0, squares / jnp.maximum(freedom, 1), 1.0)
        values["age_sd"] = jnp.where(computed["age_sd"], jnp.sqrt(variance), values["age_sd"])
    return replace(population, values=values)


def terms(problem: Inputs, population: Population, shared: dict[str, Term]) -> dict[str, Term]:
    observed, values = problem.observed, population.values
    own, data, years = problem.settings.own, observed.own, observed.is_year
    ages, catch, recruitment = shared["ages"], shared["catch"], shared["recruitment"]
    zero, always = jnp.zeros(()), jnp.array(True)

    per_f = population.season.vulnerable * population.numbers * observed.catch_per_fish
    log_catch = jnp.log(population.fishing * per_f.sum(axis=1) + _CATCH_FLOOR_T)
    lifted = jnp.log1p(_CATCH_FLOOR_T * jnp.exp(-observed.log_catch))
    of_none = LogScale(log_catch - np.log(_CATCH_FLOOR_T), catch.distribution.sd)
    has_f = (observed.has_catch | data.has_zero_catch)[: len(values["log_F"])]
    mean_log_f = (has_f * values["log_F"]).sum() / jnp.maximum(has_f.sum(), 1)
    has_prior, recruits = data.q_prior_precision > 0, values["recruit_deviations"]
    q_sd = 1 / jnp.where(has_prior, data.q_prior_precision, 1.0)
    has_parents = years & (jnp.arange(len(years)) >= problem.structure.lag)

    found = shared | {
        "ages": WeightedTerm(
            ages.distribution, ages.observed, ages.counts, own.age_weight[:, None]
        ),
        "catch": replace(
            catch, distribution=replace(catch.distribution, predicted=log_catch - lifted)
        ),
        "zero_catch": Term(of_none, jnp.zeros_like(log_catch), data.has_zero_catch),
        "recruitment": replace(recruitment, counts=has_parents),
        "prior_computed_q": Term(
            LogScale(jnp.log(values["q"]), q_sd), data.q_prior_mean, has_prior
        ),
        "mean_F": Term(LogScale(mean_log_f, own.usual_f_sd), jnp.log(own.usual_f), has_f.any()),
        "recruit_deviations": Term(
            LogScale(recruits, jnp.asarray(_RECRUIT_SD)),
            jnp.zeros_like(recruits),
            years & (own.second_recruit_density > 0),
        ),
        "recruit_mean_zero": Term(MeanZero(mean_over(years, recruits)), zero, always),
        "initial_mean_zero": Term(MeanZero(values["initial_deviations"].mean()), zero, always),
    }
    if data.mortality_steps is not None:
        del found["mortality"]
        steps = (data.mortality_steps * values["M_nodes"]).sum(axis=1)
        law = LogScale(steps, values["mortality_sd"])
        found["M_steps"] = Term(law, jnp.zeros_like(steps), data.has_step)
    return found


def listed_terms(stock: Stock, model: Model, described: Mapping[str, Any]) -> dict[str, float]:
    """Surveys and age series are numbered as in the data file, or else as in the model."""
    terms = {name: float(value) for name, value in described["terms"].items()}
    by_row = described["by_row"] | {"prior_q": described["by_row"]["prior_computed_q"]}
    surveys, fleets = list(surveys_of(model)), list(model.fleets)
    order = {"surveys": surveys, "fleets": fleets}
    if control := stock.control:
        order["surveys"] = [survey["name"] for survey in control["surveys"]]
        order["fleets"] = [GEAR_FLEETS.get(gear, "") for gear in control["age_gears"]]

    def numbered(term: str, names: list[str], first: list[Any]) -> dict[str, float]:
        values = dict(zip(names, by_row[term], strict=True))
        first = [same_name(name or "", names) for name in first]
        listed = [*first, *(name for name in names if name not in first)]
        return {f"{term}_{k}": float(values[n]) for k, n in enumerate(listed, 1) if values.get(n)}

    rows = {"catch": terms.pop("catch") + terms.pop("zero_catch")}
    rows |= numbered("index", surveys, order["surveys"]) | numbered("ages", fleets, order["fleets"])
    rows["recruitment"] = terms.pop("recruitment")
    for name in ("ages", "index", "prior_computed_q"):
        del terms[name]
    penalties = {name: terms.pop(f"prior_{name}", 0.0) for name in _UNPREFIXED}
    priors = {name: terms.pop(name) for name in list(terms) if name.startswith("prior_")}
    rows |= {name: value for name, value in priors.items() if value}
    rows |= numbered("prior_q", surveys, order["surveys"])
    if abs(terms["bounds"]) < 1e-9:
        del terms["bounds"]
    return rows | terms | {name: value for name, value in penalties.items() if value}
