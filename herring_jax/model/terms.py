"""The terms of the log density: each pairs a distribution with what it is compared to."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.model import processes
from herring_jax.model.age_likelihoods import AGE_LIKELIHOODS, AgeLikelihood
from herring_jax.model.log_likelihoods import LogScale
from herring_jax.model.observations import Observations
from herring_jax.model.population import Population
from herring_jax.model.structure import Settings, Structure

_AGE_SETTINGS = {
    "age_sd": (("lognormal", "logistic-normal", "logistic-normal-ar1"), 1.0),
    "age_correlation": (("logistic-normal-ar1",), 0.0),
    "age_precision": (("dirichlet", "dirichlet-multinomial"), 1.0),
}


class FleetAges(eqx.Module):
    """The age likelihood of all fleets, as groups of fleets that share one."""

    groups: list[AgeLikelihood]
    fleets: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def _gather(self, compute: Callable[[AgeLikelihood, np.ndarray], Array]) -> Array:
        parts = [compute(g, np.array(f)) for g, f in zip(self.groups, self.fleets, strict=True)]
        return _rows(jnp.concatenate(parts), np.argsort(np.concatenate(self.fleets)))

    @property
    def predicted(self) -> Float[Array, "fleet age_bin year"]:
        return self._gather(lambda group, _: group.predicted)

    def kernel(self, observed: Array) -> Float[Array, "fleet year"]:
        return self._gather(lambda group, fleets: group.kernel(_rows(observed, fleets)))

    def constant(self, observed: Array) -> Float[Array, "fleet year"]:
        return self._gather(lambda group, fleets: group.constant(_rows(observed, fleets)))

    def sample(self, key: PRNGKeyArray) -> Float[Array, "fleet age_bin year"]:
        return self._gather(lambda group, fleets: group.sample(jax.random.fold_in(key, fleets[0])))


def _rows(array: Array, rows: np.ndarray) -> Array:
    return array if np.array_equal(rows, np.arange(len(array))) else array[rows]


class Term(eqx.Module):
    distribution: FleetAges | LogScale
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
        return Term(self.distribution, self.observed - offset, self.counts)


def data_terms(
    structure: Structure, settings: Settings, observed: Observations, population: Population
) -> dict[str, Term]:
    """`ages`, `catch` and `index`."""
    values = population.values
    vulnerable = population.season.vulnerable * population.numbers

    fishing = jnp.where(observed.has_catch, population.fishing, 1.0)
    catch = LogScale(
        jnp.log(fishing * (vulnerable * observed.catch_per_fish).sum(axis=1)),
        values["catch_sd"][:, None] * observed.catch_error,
        _student(structure.catch_likelihoods, lambda flags: flags[:, None]),
        settings.catch_degrees_of_freedom,
    )

    def by_survey(pair: Array) -> Array:
        return jnp.where(observed.is_dive, pair[1], pair[0])

    log_q = jnp.log(values["q"])
    index = LogScale(
        (log_q[0] if structure.one_q else by_survey(log_q))
        + jnp.log(population.spawning_biomass_t),
        by_survey(values["index_sd"]) * observed.index_error,
        _student(structure.index_likelihoods, by_survey),
        settings.index_degrees_of_freedom,
    )
    ages = _fleet_ages(structure, settings, observed, population, vulnerable)
    return {
        "ages": Term(ages, observed.proportions, observed.has_ages),
        "catch": Term(catch, observed.log_catch, observed.has_catch),
        "index": Term(index, observed.log_index, observed.has_index),
    }


def process_terms(
    structure: Structure, settings: Settings, observed: Observations, population: Population
) -> dict[str, Term]:
    """`recruitment`, and `mortality` where it varies by year."""
    values, years = population.values, observed.is_year
    expected = processes.expected_log_recruits(structure, settings, population)
    recruits = LogScale(expected, values["recruitment_sd"])
    terms = {"recruitment": Term(recruits, jnp.log(values["recruits"]), years)}
    if "yearly_mortality" in values:
        expected = processes.expected_log_mortality(structure, observed, population)
        mortality = LogScale(expected, values["mortality_sd"])
        terms["mortality"] = Term(mortality, jnp.log(values["yearly_mortality"]), years)
    return terms


def _student(likelihoods: tuple[str, ...], spread: Callable[[Array], Array]) -> Array | None:
    flags = [name == "student-t" for name in likelihoods]
    return spread(jnp.array(flags)) if any(flags) else None


def _fleet_ages(
    structure: Structure,
    settings: Settings,
    observed: Observations,
    population: Population,
    vulnerable: Float[Array, "fleet age year"],
) -> FleetAges:
    last = observed.proportions.shape[1] - 1
    if last < vulnerable.shape[1] - 1:
        pooled = vulnerable[:, last:].sum(axis=1, keepdims=True)
        vulnerable = jnp.concatenate([vulnerable[:, :last], pooled], axis=1)
    predicted = vulnerable / vulnerable.sum(axis=1, keepdims=True)
    names = np.array(structure.age_likelihoods)

    def setting(parameter: str, fleets: np.ndarray) -> Array:
        likelihoods, otherwise = _AGE_SETTINGS[parameter]
        if names[fleets[0]] not in likelihoods:
            return jnp.asarray(otherwise)
        rows = np.cumsum(np.isin(names, likelihoods))[fleets] - 1
        return _rows(population.values[parameter], rows)[:, None, None]

    groups, members = [], []
    for name in dict.fromkeys(structure.age_likelihoods):
        fleets = np.flatnonzero(names == name)
        size = _rows(observed.sample_size, fleets)[:, None]
        likelihood = AGE_LIKELIHOODS[name](
            predicted=_rows(predicted, fleets),
            size=size,
            add_constant=settings.add_constant,
            sd=setting("age_sd", fleets) * jnp.sqrt(settings.reference_sample_size / size),
            correlation=setting("age_correlation", fleets),
            precision=setting("age_precision", fleets),
        )
        groups.append(likelihood)
        members.append(tuple(fleets.tolist()))
    return FleetAges(groups, tuple(members))
