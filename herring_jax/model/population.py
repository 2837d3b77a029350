"""The stock's history at given parameter values. Fits, posteriors and forecasts all use it."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts, easm, mortality, nasm
from herring_jax.dynamics.season import Season
from herring_jax.execution.compiling import once
from herring_jax.model import rates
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
    availability: Float[Array, "age year"]
    selectivity: list[Float[Array, "#age #year"]]
    fishing: Float[Array, "fleet year"]
    """F in EASM and the exploitation rate in NASM, of fully selected fish."""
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
) -> Season:
    """The season of whichever model this is."""
    maturity, shares = settings.maturity, settings.mortality_share
    if structure.family == "easm":
        return easm.season(natural_mortality, fishing, selectivity, availability, maturity, shares)
    return nasm.season(natural_mortality, fishing, selectivity, maturity)


def mean_over(years: Bool[Array, " year"], values: Float[Array, "... #year"]) -> Array:
    """The mean over the chosen years."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return jnp.where(years, values, 0.0).sum(axis=-1) / years.sum()


def reconstruct(
    structure: Structure, settings: Settings, observed: Observations, values: Values
) -> Population:
    """Run the model through the years of the data."""
    natural_mortality = rates.natural_mortality(values)
    selectivity = once(rates.selectivity(structure, values, observed.log_log_weight))
    availability = once(rates.availability(structure, values))
    unfished = _unfished(settings, observed, values, natural_mortality, availability)

    recruits = values["recruits"]
    initial_numbers = cohorts.initial_numbers(
        values["unfished_recruitment"] if structure.from_unfished else recruitment_level(values),
        unfished.survival,
        values["initial_deviations"],
        from_unfished=structure.from_unfished,
    )
    if structure.exact_catch:
        fishing = nasm.exploitation_from_catch(
            jnp.where(observed.has_catch, jnp.exp(observed.log_catch), 0.0),
            observed.catch_per_fish,
            recruits,
            initial_numbers,
            natural_mortality,
            selectivity,
            onset=settings.barrier_onset,
            limit=settings.barrier_limit,
        )
    else:
        fishing = _estimated_fishing(values, observed.has_catch)

    season = season_of(structure, settings, natural_mortality, fishing, selectivity, availability)
    season = once(season)
    numbers = cohorts.numbers_at_age(recruits, initial_numbers, season.survival)
    biomass_t = numbers * observed.weight_t
    return Population(
        values=values,
        numbers=numbers,
        season=season,
        natural_mortality=natural_mortality,
        availability=availability,
        selectivity=selectivity,
        fishing=fishing,
        spawning_biomass_t=(biomass_t * season.spawners).sum(axis=0),
        prefishery_biomass_t=(biomass_t * season.prefishery).sum(axis=0),
        unfished=unfished,
    )


def recruitment_level(values: Values) -> Float[Array, ""]:
    """Mean recruitment where it is free, and R0 where it follows a curve."""
    return values["mean_recruitment" if "mean_recruitment" in values else "unfished_recruitment"]


def _estimated_fishing(values: Values, has_catch: Array) -> Float[Array, "fleet year"]:
    relative = jnp.where(has_catch, jnp.exp(values["fishing_deviations"]), 0.0)
    if "fishing_mortality" in values:
        return values["fishing_mortality"][:, None] * relative
    usual = values["exploitation"][:, None]
    return nasm.share_out(usual / (1 - usual) * relative)


def unfished_mortality(values: Values, by_year: Array, years: Array) -> Float[Array, " #age"]:
    """M without fishing: its mean over `years`, or the density-dependent value at B = B0."""
    if "mortality_density" not in values:
        return mean_over(years, by_year)
    level = mortality.density_dependent(
        values["natural_mortality"], values["mortality_density"], jnp.ones(())
    )
    return level * rates.mortality_factor(values)


def _unfished(
    settings: Settings,
    observed: Observations,
    values: Values,
    natural_mortality: Array,
    availability: Array,
) -> Unfished:
    years = observed.is_year
    level = unfished_mortality(values, natural_mortality, years)
    survival = jnp.broadcast_to(jnp.exp(-level), settings.maturity.shape)
    tonnes = cohorts.survivorship(survival) * mean_over(years, observed.weight_t)
    spawning = survival * settings.maturity * mean_over(years, availability)
    return Unfished(survival, (tonnes * spawning).sum(), tonnes.sum())
