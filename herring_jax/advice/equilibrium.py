"""Where a stock settles at a constant harvest rate, and the rate that yields most."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.advice.projection import Conditions
from herring_jax.dynamics import cohorts
from herring_jax.model import processes
from herring_jax.model.components.base import own_values
from herring_jax.model.population import Year, recruitment_level
from herring_jax.model.reconstruction import depletion_before, no_catch, take_step

_ITERATIONS = 60
_LONG_RUN_YEARS, _AVERAGED_YEARS = 400, 100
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


def long_run(conditions: Conditions, harvest_rate: Array) -> Equilibrium:
    """The mean of the last years of a long projection from the unfished state, without noise."""
    now = conditions.in_year(0)
    structure, p, unfished = now.structure, now.p, now.unfished
    level, curve = recruitment_level(now.values), structure.parts.curve
    unfished_t = level * unfished.spawning_t_per_recruit

    def one_year(before: tuple[Any, Array], _: None) -> tuple[tuple, tuple]:
        fish, parents_t = before
        parents = jnp.maximum(parents_t[0] / unfished_t, 1e-100)
        relative = jnp.exp(curve.log_relative(own_values(curve, "", now.values), parents))
        recruits = now.recruitment_scale * level * relative
        depletion = depletion_before(p, unfished, fish, now.rates(recruits, now.mortality))
        fish, year = _fished(now, fish, recruits, _settled_mortality(now, depletion), harvest_rate)
        parents_t = jnp.append(parents_t[1:], year.spawning_biomass_t)
        return (fish, parents_t), (year.spawning_biomass_t, year.catch_t)

    usual = now.rates(now.recruitment_scale * level, _settled_mortality(now, jnp.ones(())))
    first = (structure.family.unfished(p, usual), jnp.full(structure.lag, unfished_t))
    by_year = jax.lax.scan(one_year, first, length=_LONG_RUN_YEARS)[1]
    return Equilibrium(harvest_rate, *(each[-_AVERAGED_YEARS:].mean() for each in by_year))


def equilibrium(
    conditions: Conditions, harvest_rate: Array, iterations: int = _ITERATIONS
) -> Equilibrium:
    """Without noise. Where there are two stable states, this is the higher.

    With ages it is found per recruit, which is quicker than `long_run`. The age structure sets
    each fleet's fishing rate, and biomass may set M, so that is repeated until they agree.
    """
    if not conditions.structure.family.has_ages:
        return long_run(conditions, harvest_rate)
    now, one = conditions.in_year(0), jnp.ones(())

    def again(_: Array, last: tuple) -> tuple:
        per_recruit, mortality, _ = last
        _, year = _fished(now, per_recruit, one, mortality, harvest_rate)
        recruits = _recruits(now, year.spawning_biomass_t / now.unfished.spawning_t_per_recruit)
        # Averaging damps the swing between an old stock fished lightly and a young one fished hard.
        per_recruit = (per_recruit + 2 * cohorts.survivorship(year.season.survival[:, 0])[1:]) / 3
        found = Equilibrium(
            harvest_rate, recruits * year.spawning_biomass_t, recruits * year.catch_t
        )
        rates = now.rates(recruits, mortality)
        depletion = depletion_before(now.p, now.unfished, recruits * per_recruit, rates)
        return per_recruit, _settled_mortality(now, depletion), found

    mortality = _settled_mortality(now, one)
    per_recruit = now.structure.family.unfished(now.p, now.rates(one, mortality))
    first = (per_recruit, mortality, Equilibrium(*jnp.zeros(3)))
    return jax.lax.fori_loop(0, iterations, again, first)[2]


def _fished(
    now: Conditions, fish: Any, recruits: Array, mortality: Array, harvest_rate: Array
) -> tuple[Any, Year]:
    """A year whose catch is a share of the pre-fishery biomass."""
    rates = now.rates(recruits, mortality)
    run_t = take_step(now.p, fish, rates, no_catch(now.structure))[1].prefishery_biomass_t
    return take_step(now.p, fish, rates, harvest_rate * run_t * now.catch_share)


def _settled_mortality(now: Conditions, depletion: Array | None) -> Array:
    if depletion is None or not now.structure.is_density_dependent:
        return now.mortality
    return processes.settled_mortality(now.structure, now.values, now.covariates, depletion)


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
