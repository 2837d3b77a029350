"""Where a stock settles at a constant harvest rate, and the rate that yields most."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.advice.projection import Conditions, fish, season_at
from herring_jax.dynamics import cohorts
from herring_jax.model import processes
from herring_jax.model.components.base import own_values
from herring_jax.model.population import recruitment_level, settled_mortality

_ITERATIONS = 60
_SEARCH_STEPS = 18
_GOLDEN = (5**0.5 - 1) / 2


class Equilibrium(NamedTuple):
    harvest_rate: Float[Array, ""]
    """Catch over pre-fishery biomass."""
    spawning_biomass_t: Float[Array, ""]
    catch_t: Float[Array, ""]


def unfished_spawners_t(conditions: Conditions) -> Float[Array, ""]:
    """SB0. With the conditions of all years it is the unfished biomass that a fit reports."""
    iterations = _ITERATIONS if conditions.structure.is_density_dependent else 1
    return equilibrium(conditions, jnp.zeros(()), iterations).spawning_biomass_t


def equilibrium(
    conditions: Conditions, harvest_rate: Array, iterations: int = _ITERATIONS
) -> Equilibrium:
    """Without noise. Where density-dependent M allows two stable states, this is the higher.

    The age structure sets each fleet's fishing rate, and biomass may set M, so the calculation per
    recruit is repeated until they agree.
    """
    values, unfished = conditions.values, conditions.unfished
    no_fishing = jnp.zeros_like(conditions.catch_share)

    def mortality_at(total_t: Array) -> Array:
        if conditions.structure.is_density_dependent:
            depletion = processes.depletion_of(values, unfished, total_t)
            return settled_mortality(conditions.structure, values, conditions.covariates, depletion)
        return conditions.mortality

    def again(_: Array, last: tuple) -> tuple:
        per_recruit, mortality, _ = last
        run = season_at(conditions, mortality, conditions.availability, no_fishing).prefishery
        catch_t = harvest_rate * (per_recruit * conditions.weight_t) @ run[:, 0]
        year = fish(conditions, per_recruit, mortality, conditions.availability, catch_t)
        recruits = _recruits(conditions, year.spawning_biomass_t / unfished.spawning_t_per_recruit)
        # Averaging damps the swing between an old stock fished lightly and a young one fished hard.
        per_recruit = (per_recruit + 2 * cohorts.survivorship(year.season.survival[:, 0])) / 3
        found = Equilibrium(
            harvest_rate, recruits * year.spawning_biomass_t, recruits * year.catch_t
        )
        return per_recruit, mortality_at(recruits * per_recruit @ conditions.weight_t), found

    mortality = mortality_at(recruitment_level(values) * unfished.total_t_per_recruit)
    survival = season_at(conditions, mortality, conditions.availability, no_fishing).survival
    first = (cohorts.survivorship(survival[:, 0]), mortality, Equilibrium(*jnp.zeros(3)))
    return jax.lax.fori_loop(0, iterations, again, first)[2]


def _recruits(conditions: Conditions, spawning_ratio: Array) -> Array:
    """Recruits that just replace themselves, given spawners per recruit relative to unfished."""
    values, curve, scale = (
        conditions.values,
        conditions.structure.parts.curve,
        conditions.recruitment_scale,
    )
    relative = scale * curve.equilibrium(own_values(curve, "", values), scale * spawning_ratio)
    return recruitment_level(values) * jnp.maximum(relative, 0.0)


def maximum_yield(conditions: Conditions) -> Equilibrium:
    """The equilibrium at UMSY, by golden-section search over rates from 0 to 1."""

    def narrower(_: Array, bracket: tuple) -> tuple:
        # The best rate so far lies at the golden section, nearer to `near` than to `far`.
        near, far, best = bracket
        trial = equilibrium(conditions, near + _GOLDEN * (far - near))
        # Past a collapse every rate yields nothing, and the way to go is down.
        is_lower = trial.harvest_rate < best.harvest_rate
        wins = (trial.catch_t > best.catch_t) | ((trial.catch_t == best.catch_t) & is_lower)
        won, lost = (best.harvest_rate, far, trial), (trial.harvest_rate, near, best)
        return jax.tree.map(lambda yes, no: jnp.where(wins, yes, no), won, lost)

    # The first trial, at 0.38, always beats this placeholder and leaves the bracket (0, 1).
    unknown = Equilibrium(jnp.zeros(()), jnp.zeros(()), -jnp.ones(()))
    first = (jnp.full((), -_GOLDEN), jnp.ones(()), unknown)
    return jax.lax.fori_loop(0, _SEARCH_STEPS + 1, narrower, first)[2]
