"""iSCAM (Martell et al. 2012) as Fisheries and Oceans Canada ran it for herring in 2020."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.data.stock import Stock
from herring_jax.dynamics import baranov, cohorts
from herring_jax.dynamics.season import Season
from herring_jax.inference.check import Check
from herring_jax.model.age_structured import AgeStructured, Older
from herring_jax.model.components.base import Own
from herring_jax.model.families.iscam import packing, parameters, projection, terms
from herring_jax.model.families.iscam.control_settings import origin_checks, with_control_files
from herring_jax.model.families.iscam.packing import MILLION
from herring_jax.model.families.iscam.table import IscamTable, table_of
from herring_jax.model.family import Program
from herring_jax.model.layout import lay_out
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Kind, Values
from herring_jax.model.parts import is_sampler, per_source, same_name
from herring_jax.model.population import Inputs, Population, Rates
from herring_jax.model.spec import Model
from herring_jax.model.starting_values import starting_values
from herring_jax.model.structure import Settings, Structure
from herring_jax.model.tables import Tables
from herring_jax.model.terms import Term

_HIGHEST_PROJECTED_F = 5.0
_WITH_OWN_SD = ("lognormal", "logistic-normal", "logistic-normal-ar1")


class IscamProgram(Program):
    """Its control files, its numbering of terms, and its way of projecting a catch."""

    def complete(self, model: Model, stock: Stock) -> Model:
        return with_control_files(model, stock)

    def checks(self, model: Model, stock: Stock) -> list[Check]:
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

    def listed_terms(
        self, model: Model, stock: Stock, described: Mapping[str, Any]
    ) -> dict[str, float]:
        return terms.listed_terms(stock, model, described)

    def before_projected_year(self, conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
        return projection.before_step(conditions, state, noise)


class Iscam(AgeStructured):
    """All fleets and natural mortality act together, all year."""

    name = "iscam"
    fishing_parameter = "log_F"
    options = ("spline",)
    table = IscamTable
    program = IscamProgram()
    catch_iterations = 30

    def season(self, p: Own, rates: Rates, fishing: Array) -> Season:
        return baranov.season(
            rates.natural_mortality, fishing, rates.selectivity, rates.maturity, p.own.spawning_time
        )

    def limited(self, p: Own, fishing: Array) -> Array:
        return jnp.minimum(fishing, _HIGHEST_PROJECTED_F)

    def fitted_rates(self, p: Own, observed: Observations, first: Older, years: Rates) -> Array:
        has_f = (observed.has_catch | observed.own.has_zero_catch)[: len(p.log_F)]
        return jnp.where(has_f, jnp.exp(p.log_F), 0.0)

    def first_state(self, p: Own, usual: Rates, first: Rates) -> Older:
        """N = Rinit exp(ι) l(M), with the first year's M."""
        recruits, survival = MILLION * jnp.exp(p.log_Rinit), jnp.exp(-first.natural_mortality)
        return cohorts.initial_numbers(
            recruits, survival, p.initial_deviations, from_unfished=False
        )

    def history(self, inputs: Inputs, values: Values) -> Population:
        population = super().history(inputs, _with_shared_names(inputs, values))
        population = terms.with_computed_values(inputs, population)
        # iSCAM's `bo`. Its `sbo` is the unfished biomass.
        tonnes, survival = projection.recent_spawners_per_recruit(inputs, population)
        per_recruit = (tonnes * survival**inputs.settings.own.spawning_time).sum()
        recent_t = population.values["unfished_recruitment"] * per_recruit
        return replace(
            population,
            reported={"recent_unfished_biomass_t": recent_t},
            own=projection.last_year(inputs, population),
        )

    def terms(
        self, inputs: Inputs, population: Population, shared: dict[str, Term]
    ) -> dict[str, Term]:
        return terms.terms(inputs, population, shared)

    def faults(self, model: Tables) -> Iterator[str]:
        table = table_of(model)
        if model.population.start == "unfished":
            yield 'population.start = "unfished" is not supported by iscam. Use "free".'
        likelihoods = {per_source(model.ages.likelihood, fleet) for fleet in model.fleets}
        if "age_sd" in table.computed and likelihoods & set(_WITH_OWN_SD):
            yield 'iscam.computed has "age_sd", which is for multivariate-logistic ages. Remove it.'
        for name in table.catch_shares or ():
            if name not in model.fleets or is_sampler(model, name):
                yield f"iscam.catch_shares has {name!r}, which is no fleet that fishes. Remove it."

    def declare(self, model: Tables, shared: dict[str, Kind]) -> dict[str, Kind]:
        return parameters.kinds(model, shared)

    def pack(
        self,
        stock: Stock,
        model: Tables,
        kinds: dict[str, Kind],
        packed: tuple[Structure, Settings, Observations],
    ) -> Inputs:
        structure, settings, observed = packed
        observed = packing.with_own_data(stock, model, observed)
        if "q" in table_of(model).computed:
            # Each value has one survey's q. A total has that of its largest part.
            observed = replace(observed, part_shares=None)
        starts = starting_values(stock, model, observed, kinds, parameters.usual_mortality(model))
        informed = {
            "log_F": (observed.has_catch | observed.own.has_zero_catch)[: structure.n_fishing]
        }
        # These have no prior, so without ages nothing would hold them.
        for name in {"selectivity_log_a50", "selectivity_log_spread"} & set(kinds):
            informed[name] = observed.has_ages.any(axis=1)[
                np.isin(list(model.fleets), kinds[name].members)
            ]
        starts = parameters.starts(model, observed, starts)
        laid_out = lay_out(stock, model, observed, kinds, starts, informed)
        inputs = Inputs(structure, packing.with_own_settings(model, settings), observed, laid_out)
        return packing.with_computed(model, inputs)


def _with_shared_names(inputs: Inputs, values: Values) -> Values:
    """The values that the shared equations read, from iSCAM's own parameters."""
    data = inputs.observed.own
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
        found[name] = jnp.where(inputs.parameters.computed[name], sd, values[name])
    return found
