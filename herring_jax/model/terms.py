"""The terms of the log density: each pairs a distribution with what it is compared to."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.model import processes
from herring_jax.model.components.age_likelihoods import ExpectedAges
from herring_jax.model.components.base import own_values, take
from herring_jax.model.components.extra_terms import History
from herring_jax.model.components.yearly_processes import Past, Process
from herring_jax.model.distributions import FleetAges, Given, LogScale, LogSeries
from herring_jax.model.observations import Observations
from herring_jax.model.parts import prefix_of
from herring_jax.model.population import Inputs, Population, present
from herring_jax.model.rates import total_effect
from herring_jax.model.structure import Settings, Structure

_NO_FISH = 1e-12
"""The proportion expected at the ages that a sample's own plus group has taken in."""


class Term(eqx.Module):
    distribution: Any
    """One of those in `distributions`."""
    observed: Array
    counts: Array
    """False where nothing was observed."""

    def kernel(self) -> Array:
        return jnp.where(self.counts, self.distribution.kernel(self.observed), 0.0)

    def constant(self) -> Array:
        return jnp.where(self.counts, self.distribution.constant(self.observed), 0.0)

    def log_density(self) -> Array:
        """For each observation, with all constants. Index and catch count on the log scale."""
        return self.kernel() + self.constant()

    def residual(self) -> Array:
        return self.observed - self.distribution.predicted

    def less(self, offset: Array) -> "Term":
        """The term with `offset` taken from its residual."""
        return replace(self, observed=self.observed - offset)


def all_terms(inputs: Inputs, population: Population) -> dict[str, Term]:
    """The data and process terms as the family counts them, and the user's own."""
    parts = (inputs.structure, inputs.settings, inputs.observed, population)
    shared = data_terms(*parts) | process_terms(*parts)
    own = extra_terms(inputs.structure, inputs.observed, population)
    return inputs.structure.family.terms(inputs, population, shared) | own


def data_terms(
    structure: Structure, settings: Settings, observed: Observations, population: Population
) -> dict[str, Term]:
    """`ages`, `catch` and `index`."""
    values, parts = population.values, structure.parts
    vulnerable = population.season.vulnerable * population.numbers

    fishing = jnp.where(observed.has_catch, population.fishing, 1.0)
    catch_sd = jnp.append(values["catch_sd"], jnp.ones(len(structure.samplers)))
    catch = LogSeries(
        parts.catch,
        "catch_",
        values,
        settings.catch_degrees_of_freedom,
        jnp.log(fishing * (vulnerable * observed.catch_per_fish).sum(axis=1)),
        catch_sd[:, None] * observed.catch_error,
    )
    index = LogSeries(
        parts.index,
        "index_",
        values,
        settings.index_degrees_of_freedom,
        *_expected_index(structure, observed, population),
    )
    expected = ExpectedAges(
        _expected_ages(observed, vulnerable),
        observed.sample_size[:, None],
        settings.add_constant,
        settings.reference_sample_size,
    )
    return {
        "ages": Term(
            FleetAges(parts.ages, values, expected), observed.proportions, observed.has_ages
        ),
        "catch": Term(catch, observed.log_catch, observed.has_catch),
        "index": Term(index, observed.log_index, observed.has_index),
    }


def _expected_index(
    structure: Structure, observed: Observations, population: Population
) -> tuple[Float[Array, "survey year"], Float[Array, "survey year"]]:
    """The log of each survey's expected value, and its SD."""
    values, log_spawners = population.values, jnp.log(population.spawning_biomass_t)
    logs = [log_spawners] * len(structure.surveys)
    for row, per_fish in enumerate(observed.index_per_fish):
        if per_fish is not None:
            timing, is_of_mature_fish, _ = structure.surveys[row]
            seen = population.numbers * present(population.season, timing) * per_fish
            logs[row] = jnp.log((seen * population.maturity if is_of_mature_fish else seen).sum(0))
        elif observed.index_timing is not None:
            alive = population.numbers * population.season.survival ** observed.index_timing[row]
            logs[row] = jnp.log((alive * population.maturity * observed.weight_t).sum(0))

    log_q = jnp.log(take(values["q"], np.array([each.q_row for each in structure.surveys])))
    log_q = jnp.broadcast_to(log_q[:, None], observed.log_index.shape)
    for row in range(len(logs)):
        shift = total_effect(structure, values, observed.effect_sizes, "q", row)
        log_q = log_q if shift is None else log_q.at[row].add(shift[0])
    sd = values["index_sd"][:, None] * observed.index_error
    if observed.index_cv is not None:
        sd = jnp.sqrt(sd**2 + observed.index_cv**2)
    if observed.part_shares is not None:
        pairs = zip(structure.parts.index, observed.part_shares, strict=True)
        blends = [part.blend(shares, log_q, sd) for part, shares in pairs]
        log_q, sd = map(jnp.stack, zip(*blends, strict=True))
    return log_q + jnp.stack(logs), sd


def _expected_ages(
    observed: Observations, vulnerable: Float[Array, "fleet age year"]
) -> Float[Array, "fleet age_bin year"]:
    if observed.ageing_error is not None:
        vulnerable = jnp.einsum("fay,ar->fry", vulnerable, observed.ageing_error)
    last = observed.proportions.shape[1] - 1
    if last < vulnerable.shape[1] - 1:
        pooled = vulnerable[:, last:].sum(axis=1, keepdims=True)
        vulnerable = jnp.concatenate([vulnerable[:, :last], pooled], axis=1)
    predicted = vulnerable / vulnerable.sum(axis=1, keepdims=True)
    if observed.last_bin is None:
        return predicted
    beyond = np.arange(last + 1)[:, None] - observed.last_bin[:, None]
    pooled = jnp.where(beyond >= 0, predicted, 0.0).sum(axis=1, keepdims=True)
    return jnp.where(beyond < 0, predicted, jnp.where(beyond == 0, pooled, _NO_FISH))


def process_terms(
    structure: Structure, settings: Settings, observed: Observations, population: Population
) -> dict[str, Term]:
    """`recruitment`, and `mortality` where it varies by year."""
    values = population.values

    def term(process: Process, role: str, logs: Array, past: Past) -> Term:
        p = own_values(process, prefix_of(role), values)
        law = LogScale(process.mean(p, past), process.spread(p, past), process, vars(p))
        return Term(law, logs, observed.is_year)

    logs = jnp.log(values["recruits"])
    levels = processes.recruitment_levels(structure, settings, observed, population)
    past = processes.past_of(observed, logs, levels)
    terms = {"recruitment": term(structure.parts.recruitment, "recruitment", logs, past)}
    if structure.parts.mortality is not None:
        logs = jnp.log(values["yearly_mortality"])
        past = processes.past_of(observed, logs, jnp.log(values["natural_mortality"]))
        if structure.is_density_dependent:
            total_t = population.total_biomass_t
            past = past._replace(
                depletion=processes.depletion_of(values, population.unfished, total_t)
            )
        terms["mortality"] = term(structure.parts.mortality, "mortality", logs, past)
    return terms


def extra_terms(
    structure: Structure, observed: Observations, population: Population
) -> dict[str, Term]:
    """The user's own."""
    history = History(
        year=observed.year,
        is_year=observed.is_year,
        age=jnp.array(structure.ages, float)[:, None],
        spawning_biomass_t=population.spawning_biomass_t,
        prefishery_biomass_t=population.prefishery_biomass_t,
        numbers=population.numbers,
        natural_mortality=jnp.broadcast_to(population.natural_mortality, population.numbers.shape),
        values=population.values,
        covariates=observed.covariates,
    )
    terms = {}
    for name, part in structure.parts.terms:
        p = own_values(part, prefix_of("terms", name), population.values)
        given = Given(jnp.sum(part.log_density(p, history)))
        terms[name] = Term(given, jnp.zeros(()), jnp.array(True))
    return terms
