"""The stock's history at given parameter values. Fits, posteriors and forecasts all use it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts, nasm
from herring_jax.dynamics.season import Season, release_impounded
from herring_jax.execution.compiling import once
from herring_jax.model import rates
from herring_jax.model.components.base import own_values
from herring_jax.model.components.yearly_processes import Past
from herring_jax.model.family import family_of
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.structure import Settings, Structure


class Unfished(eqx.Module):
    """The equilibrium without fishing, at the mean weights, M and availability of all years."""

    survival: Float[Array, " age"]
    spawning_t_per_recruit: Float[Array, ""]
    total_t_per_recruit: Float[Array, ""]


class Population(eqx.Module):
    values: Values
    numbers: Float[Array, "age year"]
    """Fish at the start of each season."""
    season: Season
    natural_mortality: Float[Array, "#age #year"]
    maturity: Float[Array, "age #year"]
    availability: Float[Array, "age year"]
    selectivity: list[Float[Array, "#age #year"]]
    fishing: Float[Array, "fleet year"]
    """The exploitation rate in NASM and otherwise F, of fully selected fish."""
    spawning_biomass_t: Float[Array, " year"]
    prefishery_biomass_t: Float[Array, " year"]
    unfished: Unfished


def season_of(
    structure: Structure,
    settings: Settings,
    natural_mortality: Float[Array, "#age #year"],
    fishing: Float[Array, "fleet year"],
    selectivity: Sequence[Float[Array, "#age #year"]],
    availability: Float[Array, "age year"],
    maturity: Float[Array, "age #year"],
) -> Season:
    """The season of whichever model this is."""
    fleets = slice(structure.n_fishing)
    rates = (natural_mortality, fishing[fleets], selectivity[fleets])
    season = family_of(structure.family).season(settings, *rates, availability, maturity)
    if structure.has_kelp:
        season = release_impounded(season, fishing[fleets], settings.death_share)
    if not structure.samplers:
        return season
    samplers = zip(selectivity[fleets.stop :], structure.samplers, strict=True)
    sampled = [(selected * present(season, timing))[None] for selected, timing in samplers]
    return replace(season, vulnerable=jnp.concatenate([season.vulnerable, *sampled]))


def present(season: Season, timing: str) -> Float[Array, "age year"]:
    """The share of the season's first numbers that a survey at this time can see."""
    shares = {"prefishery": season.before, "spawning": season.after, "end": season.survival}
    return shares.get(timing, jnp.ones_like(season.survival))


def mean_over(years: Bool[Array, " year"], values: Float[Array, "... #year"]) -> Array:
    """The mean over the chosen years."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return jnp.where(years, values, 0.0).sum(axis=-1) / years.sum()


def reconstruct(
    structure: Structure, settings: Settings, observed: Observations, values: Values
) -> Population:
    """Run the model through the years of the data."""
    family = family_of(structure.family)
    values = family.derived(settings, observed, values)
    deviations = values.get("mortality_deviations")
    at_age = rates.mortality_at_age(structure, values, observed.effect_sizes, deviations)
    natural_mortality = at_age.at(rates.yearly_mortality(values))
    maturity = rates.maturity(structure, observed, values)
    selectivity = once(rates.selectivity(structure, observed, values, maturity))
    availability = once(rates.availability(structure, values))
    unfished = _unfished(structure, observed, values, at_age, maturity, availability)
    unfished = family.unfished(settings, observed, maturity, unfished)

    recruits = values["recruits"]
    initial_numbers = cohorts.initial_numbers(
        values["unfished_recruitment"] if structure.from_unfished else recruitment_level(values),
        unfished.survival,
        values["initial_deviations"],
        from_unfished=structure.from_unfished,
    )
    initial_numbers = family.initial_numbers(values, natural_mortality, initial_numbers)
    fleets = slice(structure.n_fishing)
    if structure.exact_catch:
        fishing = nasm.exploitation_from_catch(
            jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0)[fleets],
            observed.catch_per_fish[fleets],
            recruits,
            initial_numbers,
            natural_mortality,
            selectivity[fleets],
            onset=settings.barrier_onset,
            limit=settings.barrier_limit,
            death_share=settings.death_share,
        )
    else:
        fishing = family.fishing(values, observed, fleets)
    if structure.samplers:
        fishing = jnp.pad(fishing, [(0, len(structure.samplers)), (0, 0)])

    conditions = (natural_mortality, fishing, selectivity, availability, maturity)
    season = once(season_of(structure, settings, *conditions))
    numbers = cohorts.numbers_at_age(recruits, initial_numbers, season.survival)
    biomass_t = numbers * observed.weight_t
    population = Population(
        values=values,
        numbers=numbers,
        season=season,
        natural_mortality=natural_mortality,
        maturity=maturity,
        availability=availability,
        selectivity=selectivity,
        fishing=fishing,
        spawning_biomass_t=(biomass_t * season.spawners).sum(axis=0),
        prefishery_biomass_t=(biomass_t * season.prefishery).sum(axis=0),
        unfished=unfished,
    )
    return family.completed(structure, settings, observed, population)


def recruitment_level(values: Values) -> Float[Array, ""]:
    """Mean recruitment where it is free, and R0 where it follows a curve."""
    return values["mean_recruitment" if "mean_recruitment" in values else "unfished_recruitment"]


def settled_mortality(
    structure: Structure, values: Values, covariates: Mapping[str, Array], depletion: Array
) -> Float[Array, ""]:
    """Density-dependent M before its factors for age, with no noise and nothing carried over."""
    process = structure.parts.mortality
    assert process is not None
    level, zero = jnp.log(values["natural_mortality"]), jnp.zeros(())
    past = Past(level, zero, zero > 0, covariates, depletion)
    return jnp.exp(process.mean(own_values(process, "mortality_", values), past))


def _unfished(
    structure: Structure,
    observed: Observations,
    values: Values,
    at_age: rates.MortalityAtAge,
    maturity: Array,
    availability: Array,
) -> Unfished:
    """M is its mean over the years, or the density-dependent value at B = B0."""
    years, level = observed.is_year, rates.yearly_mortality(values)
    if structure.is_density_dependent:
        covariates = {name: mean_over(years, each) for name, each in observed.covariates.items()}
        level = settled_mortality(structure, values, covariates, jnp.ones(()))
    survival = jnp.broadcast_to(jnp.exp(-mean_over(years, at_age.at(level))), len(structure.ages))
    tonnes = cohorts.survivorship(survival) * mean_over(years, observed.weight_t)
    spawning = survival * mean_over(years, maturity) * mean_over(years, availability)
    return Unfished(survival, (tonnes * spawning).sum(), tonnes.sum())
