"""One stock and one model as one objective: the negative log density of the coordinates `x`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from herring_jax.data.stock import Stock
from herring_jax.execution.compiler import compiled_for_few_calls
from herring_jax.inference import scales
from herring_jax.inference.target import Coordinates, Funnel, Objective, Reported, Target
from herring_jax.model.catalogue import used_by
from herring_jax.model.completion import completed
from herring_jax.model.family import Family, family_of
from herring_jax.model.fingerprints import fingerprinted
from herring_jax.model.next_year import recruitment_thirds
from herring_jax.model.observations import observe, padded_years
from herring_jax.model.population import Inputs, Population
from herring_jax.model.quantities import details, headline
from herring_jax.model.spec import Model
from herring_jax.model.structure import settings_of, structure_of
from herring_jax.model.terms import Term, all_terms

_SPREAD_INFORMATION = 50.0
"""Roughly the information on a log standard deviation, which vanishes with the residuals."""
_LEAST_REACH = 9
"""Years. With fewer ages than this, a cohort lives on in the plus group."""


class Problem(Inputs, Target):
    """All that compiled code needs. Problems of one shape share it, and can be stacked."""

    @classmethod
    def build(cls, stock: Stock, model: Model, n_years: int = 0) -> "Problem":
        """Pack a stock, with room for at least `n_years` years. Raises `InputError`."""
        model = completed(model, stock)
        family, n_years = family_of(model), padded_years(max(n_years, len(stock.years)))
        observed = observe(stock, model, n_years, family.has_ages)
        shared = (structure_of(stock, model, family), settings_of(model), observed)
        own = family.pack(stock, model, used_by(model), shared)
        return fingerprinted(cls(own.structure, own.settings, own.observed, own.parameters), model)

    def with_data(self, stock: Stock, model: Model) -> "Problem":
        """As `build`, but sooner, for this problem's own completed model and more of its years."""
        observed = observe(stock, model, len(self.observed.is_year), self.family.has_ages)
        kinds = {slot.name: slot.kind for slot in self.parameters.slots}
        own = self.family.pack(stock, model, kinds, (self.structure, self.settings, observed))
        return Problem(self.structure, own.settings, own.observed, own.parameters)

    @property
    def family(self) -> Family:
        return self.structure.family

    def start(self) -> np.ndarray:
        """The default start."""
        return self.parameters.coordinates(self.parameters.initial)

    @property
    def is_free(self) -> Array:
        return self.parameters.is_free

    @property
    def is_computed(self) -> np.ndarray:
        """The elements that are neither free nor held, but follow from the others."""
        found = np.zeros(len(self.is_free), bool)
        for name, mask in self.parameters.computed.items():
            found[self.parameters.slot(name).span] = np.ravel(mask)
        return found

    @property
    def is_outer(self) -> np.ndarray:
        return np.asarray(self.parameters.is_marginal) & np.asarray(self.is_free)

    @property
    def is_bent(self) -> np.ndarray:
        return self._elements_of(["yearly_mortality"]) & np.asarray(self.is_free)

    @property
    def funnels(self) -> list[Funnel]:
        """A knife-edge selectivity still fits the youngest fish, if its a50 is at their age."""
        places = {
            (slot.name, fleet): slot.offset + row
            for slot in self.parameters.slots
            for row, fleet in enumerate(slot.kind.members)
        }
        pairs = [
            (places["selectivity_log_a50", fleet], place)
            for (name, fleet), place in places.items()
            if name == "selectivity_log_spread"
        ]
        apex = np.log(self.structure.ages[0] or 1.0)
        return [Funnel(a, b, apex) for a, b in pairs if self.is_free[a] and self.is_free[b]]

    def _elements_of(self, names: Iterable[str]) -> np.ndarray:
        chosen = np.zeros(len(self.is_free), bool)
        for slot in self.parameters.slots:
            chosen[slot.span] = slot.name in names
        return chosen

    def holding(self, held: np.ndarray, x: Coordinates) -> Self:
        if not held.any():
            return self
        parameters, working = self.parameters, np.array(x)
        head = slice(len(parameters.lower))
        working[head] = scales.soft_clip(working[head], parameters.lower, parameters.upper)[0]
        changes: dict[str, Any] = {
            "is_free": np.asarray(parameters.is_free) & ~held,
            "initial": np.where(held, working, parameters.initial),
        }
        return replace(self, parameters=replace(parameters, **changes))

    def guide(self, x: Coordinates, exact: Array) -> Objective:
        """Fisher's matrix is the Hessian of a problem whose residuals are zero."""
        terms = self.terms(self.population(x))
        offsets = {name: (1.0 - exact) * term.residual() for name, term in terms.items()}

        def objective(x: Coordinates) -> Array:
            terms = self.terms(self._with_profiled_held(self.population(x)))
            return self.total(x, [term.less(offsets[name]) for name, term in terms.items()])

        return objective

    def _with_profiled_held(self, population: Population) -> Population:
        """A value that is computed to fit best adds nothing to the gradient. With it held,
        residuals of zero give Fisher's matrix as they do for a known value."""
        values = dict(population.values)
        for name, is_computed in self.parameters.computed.items():
            if self.parameters.slot(name).kind.is_profiled:
                held = jax.lax.stop_gradient(values[name])
                values[name] = jnp.where(is_computed, held, values[name])
        return replace(population, values=values)

    def guide_ridge(self) -> np.ndarray:
        spreads = [slot.name for slot in self.parameters.slots if slot.kind.spread]
        return _SPREAD_INFORMATION * self._elements_of(spreads)

    @property
    def years(self) -> np.ndarray:
        years = np.full(len(self.is_free), -1)
        for slot in self.parameters.slots:
            if slot.is_yearly:
                years[slot.span].reshape(slot.shape)[...] = np.arange(slot.shape[-1])
        return years

    @property
    def reach(self) -> int:
        return max(len(self.structure.ages), _LEAST_REACH)

    def reported(self, near: Coordinates) -> Reported:
        """The logs of the headline quantities."""
        thirds = recruitment_thirds(self, self.population(near))
        return lambda x: jax.tree.map(jnp.log, headline(self, self.population(x), thirds))

    def for_sampling(self) -> "Problem":
        """The same problem with all Jacobians, so that the objective is a posterior of `x`."""
        one: Any = np.ones_like(self.settings.wall_weight)
        return replace(self, settings=replace(self.settings, wall_weight=one, jacobian_weight=one))

    def for_risk(self) -> "Problem":
        """The same problem, to be projected as its family's tables of risk and status are."""
        one: Any = np.ones_like(self.settings.is_for_risk)
        return replace(self, settings=replace(self.settings, is_for_risk=one))

    def working(self, x: Coordinates) -> Float[Array, " parameter"]:
        """Working values, with those of the computed elements, which are all logs."""
        working = self.parameters.working(x)
        if computed := self.parameters.computed:
            values = self.population(x).values
            for name, mask in computed.items():
                at, logs = self.parameters.slot(name).span, jnp.log(values[name]).ravel()
                working = working.at[at].set(jnp.where(jnp.ravel(mask), logs, working[at]))
        return working

    def population(self, x: Coordinates) -> Population:
        values = self.parameters.values(self.parameters.working(x))
        return self.family.history(self, values)

    def terms(self, population: Population) -> dict[str, Term]:
        """The data and process terms, and the user's own."""
        return all_terms(self, population)

    def objective(self, x: Coordinates) -> Float[Array, ""]:
        """What is minimised and sampled: the sum of `objective_terms`, less constants."""
        return self.total(x, self.terms(self.population(x)).values())

    def total(self, x: Coordinates, terms: Iterable[Term]) -> Float[Array, ""]:
        """The objective, from terms that are already at hand."""
        log_prior = self.parameters.log_prior(self.parameters.working(x)).sum()
        log_density = log_prior + sum(term.kernel().sum() for term in terms)
        # Elements that are not free act on nothing. A unit normal keeps them out of the way.
        idle = jnp.where(self.parameters.is_free, 0.0, x)
        return self._walls(x) + 0.5 * (idle**2).sum() - log_density

    def _walls(self, x: Coordinates) -> Float[Array, ""]:
        jacobian = self.parameters.log_prior_jacobian(self.parameters.working(x))
        clip = self.parameters.log_clip_slope(x)
        return -self.settings.wall_weight * clip - self.settings.jacobian_weight * jacobian

    def objective_terms(self, x: Coordinates) -> dict[str, Float[Array, ""]]:
        """The negative log density by term, with all constants."""
        terms = self.terms(self.population(x))
        named = {name: -term.log_density().sum() for name, term in terms.items()}
        if self.structure.exact_catch:
            # The catch is met exactly unless the barrier holds exploitation back.
            catch = terms["catch"]
            met = eqx.tree_at(lambda term: term.distribution.predicted, catch, catch.observed)
            named["exploitation_barrier"] = named.pop("catch") + met.log_density().sum()
        log_prior = self.parameters.log_prior(self.parameters.working(x))
        for slot in self.parameters.slots:
            named[f"prior_{slot.name}"] = -log_prior[slot.span].sum()
        return named | {"bounds": self._walls(x)}

    def simulate(self, x: Coordinates, key: PRNGKeyArray) -> "Problem":
        """The same problem with new ages, catch and index, drawn where there were observations."""
        terms = self.terms(self.population(x))
        fields = {"ages": "proportions", "index": "log_index", "catch": "log_catch"}
        if self.structure.exact_catch:
            del fields["catch"]
        drawn: dict[str, Any] = {}
        for number, (name, field) in enumerate(fields.items()):
            term = terms[name]
            counts = term.counts[:, None] if name == "ages" else term.counts
            sample = term.distribution.sample(jax.random.fold_in(key, number))
            drawn[field] = jnp.where(counts, sample, term.observed)
        return replace(self, observed=replace(self.observed, **drawn))


@compiled_for_few_calls
def describe(problem: Problem, x: Coordinates) -> dict[str, dict[str, Array]]:
    """Everything about one point: `headline`, `details`, `terms` and `working` values, and
    each term `by_row`, which for the data is by fleet or survey."""
    population = problem.population(x)
    working = problem.working(x)
    return {
        "headline": headline(problem, population),
        "details": details(problem, population),
        "terms": problem.objective_terms(x),
        "by_row": {
            name: -term.log_density().reshape(len(term.counts), -1).sum(axis=1)
            for name, term in problem.terms(population).items()
            if term.counts.ndim
        },
        "working": {
            "value": working,
            "slope": jax.jvp(problem.parameters.working, (x,), (jnp.ones_like(x),))[1],
        },
    }
