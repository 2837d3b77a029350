"""iSCAM (Martell et al. 2012) as Fisheries and Oceans Canada ran it for herring in 2020."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.data.stock import Stock
from herring_jax.dynamics import baranov, cohorts
from herring_jax.dynamics.season import Season
from herring_jax.inference.check import Check
from herring_jax.model.adapting import same_name
from herring_jax.model.catalogue import Kind
from herring_jax.model.family import Family
from herring_jax.model.iscam import iscam_packing, iscam_parameters, iscam_projection, iscam_terms
from herring_jax.model.iscam.control_settings import origin_checks, table_of, with_control_files
from herring_jax.model.iscam.iscam_packing import MILLION
from herring_jax.model.iscam.iscam_projection import recent_spawners_per_recruit, unfished_weights
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.parts import is_sampler, per_source
from herring_jax.model.population import Population, Unfished, mean_over
from herring_jax.model.problem import Problem
from herring_jax.model.report_families import options_of_easm
from herring_jax.model.spec import Model
from herring_jax.model.structure import Settings, Structure
from herring_jax.model.terms import Term

_HIGHEST_PROJECTED_F = 5.0
_WITH_OWN_SD = ("lognormal", "logistic-normal", "logistic-normal-ar1")


class Iscam(Family):
    catch_iterations = 30
    process_parameters: ClassVar[dict[str, str]] = Family.process_parameters | {
        "recruitment": "recruit_deviations"
    }

    def faults(self, model: Model) -> Iterator[str]:
        table = table_of(model)
        yield from options_of_easm(model)
        if model.catch.exact:
            yield "catch.exact is for NASM only. In iscam, make parameters.catch_sd small."
        if model.population.start == "unfished":
            yield 'population.start = "unfished" is not supported by iscam. Use "free".'
        if "q" in table.computed and any(survey.part_of for survey in model.surveys.values()):
            yield 'iscam.computed has "q", which surveys with part_of do not allow. Remove it.'
        likelihoods = {per_source(model.ages.likelihood, fleet) for fleet in model.fleets}
        if "age_sd" in table.computed and likelihoods & set(_WITH_OWN_SD):
            yield 'iscam.computed has "age_sd", which is for multivariate-logistic ages. Remove it.'
        for name in table.catch_shares or ():
            if name not in model.fleets or is_sampler(model, name):
                yield f"iscam.catch_shares has {name!r}, which is no fleet that fishes. Remove it."

    def kinds(self, model: Model, shared: dict[str, Kind], every: bool = False) -> dict[str, Kind]:
        return iscam_parameters.kinds(model, shared, every)

    def adapted(self, model: Model, stock: Stock) -> Model:
        return with_control_files(model, stock)

    def checks(self, stock: Stock, model: Model) -> list[Check]:
        checks = origin_checks(stock, model)
        for column, name in enumerate(stock.fleets):
            fleet = model.fleets[same_name(name, model.fleets) or ""]
            fishes = ((stock.catch_t > 0) | (stock.catch_n > 0))[:, column].any()
            is_aged = (stock.age_proportions[:, column] > 0).any()
            if fishes and not is_aged and fleet.selectivity == "plain-logistic":
                message = (
                    f"{name} has catches and no age samples, so its selectivity is held at the "
                    "start. Set parameters.selectivity_log_a50.value to what you believe."
                )
                checks.append(Check("selectivity", "warn", message))
        return checks

    def own_settings(self, model: Model) -> Any:
        return iscam_packing.settings(model)

    def observed(self, stock: Stock, model: Model, observed: Observations) -> Observations:
        return iscam_packing.with_own_data(stock, model, observed)

    def usual_mortality(self, model: Model) -> float:
        return iscam_parameters.usual_mortality(model)

    def starts(
        self, model: Model, observed: Observations, shared: dict[str, Any]
    ) -> dict[str, Any]:
        return iscam_parameters.starts(model, observed, shared)

    def in_use(self, name: str, observed: Observations) -> np.ndarray | None:
        if name == "log_F":
            return np.asarray(observed.has_catch | observed.own.has_zero_catch)
        if name in ("selectivity_log_a50", "selectivity_log_spread"):
            # These have no prior, so without ages nothing would hold them.
            return np.asarray(observed.has_ages.any(axis=1))
        return None

    def packed(self, model: Model, problem: Problem) -> Problem:
        return iscam_packing.with_computed(model, problem)

    def computed(self, observed: Observations) -> Mapping[str, Any]:
        return observed.own.computed

    def is_vague(self, problem: Problem) -> np.ndarray:
        found, slot = super().is_vague(problem), problem.parameters.slot("log_F")
        found[slot.span] = np.ravel(problem.observed.own.has_zero_catch[: slot.shape[0]])
        return found

    def derived(self, settings: Settings, observed: Observations, values: Values) -> Values:
        data = observed.own
        found = values | {
            "natural_mortality": jnp.exp(values["log_M"]),
            "unfished_recruitment": MILLION * jnp.exp(values["log_R0"]),
            "recruits": MILLION * jnp.exp(values["log_Rbar"] + values["recruit_deviations"]),
        }
        if data.log_mortality is not None:
            change = (data.log_mortality * values["M_nodes"]).sum(axis=1)
            found["yearly_mortality"] = jnp.exp(values["log_M"] + change)
        # σ = √(ρ / ϑ) and τ = √((1 − ρ) / ϑ)
        sds = {
            "index_sd": jnp.sqrt(values["rho"] / values["precision"]) * data.index_scale,
            "recruitment_sd": jnp.sqrt((1 - values["rho"]) / values["precision"]),
        }
        for name, sd in sds.items():
            found[name] = jnp.where(data.computed[name], sd, values[name])
        return found

    def fishing(self, values: Values, observed: Observations, fleets: slice) -> Array:
        has_f = (observed.has_catch | observed.own.has_zero_catch)[fleets]
        return jnp.where(has_f, jnp.exp(values["log_F"]), 0.0)

    def season(
        self,
        settings: Settings,
        natural_mortality: Array,
        fishing: Array,
        selectivity: Sequence[Array],
        availability: Array,
        maturity: Array,
    ) -> Season:
        rates = (natural_mortality, fishing, selectivity)
        return baranov.season(*rates, maturity, settings.own.spawning_time)

    def limited(self, fishing: Array) -> Array:
        return jnp.minimum(fishing, _HIGHEST_PROJECTED_F)

    def unfished(
        self, settings: Settings, observed: Observations, maturity: Array, shared: Unfished
    ) -> Unfished:
        tonnes = cohorts.survivorship(shared.survival) * unfished_weights(settings, observed)
        spawning = shared.survival**settings.own.spawning_time
        spawning *= mean_over(observed.is_year, maturity)
        return Unfished(shared.survival, (tonnes * spawning).sum(), tonnes.sum())

    def initial_numbers(self, values: Values, natural_mortality: Array, shared: Array) -> Array:
        """N = Rinit exp(ι) l(M), with the first year's M."""
        survival = jnp.broadcast_to(jnp.exp(-natural_mortality[:, 0]), len(shared) + 1)
        recruits = MILLION * jnp.exp(values["log_Rinit"])
        deviations = values["initial_deviations"]
        return cohorts.initial_numbers(recruits, survival, deviations, from_unfished=False)

    def completed(
        self,
        structure: Structure,
        settings: Settings,
        observed: Observations,
        population: Population,
    ) -> Population:
        return iscam_terms.with_computed_values(structure, settings, observed, population)

    def for_guide(self, observed: Observations, population: Population) -> Population:
        """A computed age variance is at its optimum, so the gradient is the same without it.

        Without it, residuals of zero give Fisher's matrix as they do for a known variance.
        """
        if (is_computed := observed.own.computed.get("age_sd")) is None:
            return population
        sd = population.values["age_sd"]
        sd = jnp.where(is_computed, jax.lax.stop_gradient(sd), sd)
        return replace(population, values=population.values | {"age_sd": sd})

    def terms(
        self, problem: Problem, population: Population, shared: dict[str, Term]
    ) -> dict[str, Term]:
        return iscam_terms.terms(problem, population, shared)

    def recent(self, observed: Observations, shared: Array) -> Array:
        return observed.own.is_recent

    def for_risk(self, settings: Settings) -> Settings:
        one = np.ones_like(settings.own.is_for_risk)
        return replace(settings, own=replace(settings.own, is_for_risk=one))

    def conditions(self, problem: Problem, years: Array, shared: Any) -> Any:
        return iscam_projection.conditions(problem, years, shared)

    def own_state(self, problem: Problem, population: Population) -> Any:
        return iscam_projection.last_year(problem, population)

    def before_step(self, conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
        return iscam_projection.before_step(conditions, state, noise)

    def details(self, problem: Problem, population: Population) -> dict[str, Array]:
        """iSCAM's `bo`. Its `sbo` is the unfished biomass."""
        tonnes, survival = recent_spawners_per_recruit(problem, population)
        per_recruit = (tonnes * survival**problem.settings.own.spawning_time).sum()
        return {
            "recent_unfished_biomass_t": population.values["unfished_recruitment"] * per_recruit
        }

    def sources(self, problem: Problem, population: Population) -> dict[str, Array]:
        return iscam_terms.terms_by_source(problem, population)

    def listed_terms(
        self, stock: Stock, model: Model, described: Mapping[str, Any]
    ) -> dict[str, float]:
        return iscam_terms.listed_terms(stock, model, described)
