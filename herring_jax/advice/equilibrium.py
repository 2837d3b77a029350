"""Where a stock settles at a constant harvest rate, the rate that yields most, and their check."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.advice.projection import Conditions
from herring_jax.dynamics import cohorts
from herring_jax.execution.compiler import compiled
from herring_jax.model import processes
from herring_jax.model.components.base import is_built_in, own_values
from herring_jax.model.components.recruitment_curves import highest_balance
from herring_jax.model.population import Year, recruitment_level
from herring_jax.model.reconstruction import depletion_before, no_catch, take_step
from herring_jax.model.structure import Structure

_ITERATIONS = 60
_LONG_RUN_YEARS, _AVERAGED_YEARS = 400, 100
_FROM_ABOVE = 2.0
"""A long projection begins at this many times the unfished stock, to find the upper state."""
_SEARCH_STEPS = 18
_GOLDEN = (5**0.5 - 1) / 2

_CHECKED_DRAWS = 100
_TOLERANCE = 0.02
"""How near a long projection must end to an equilibrium, as a share of it."""
_MOST_MISSED = 0.05
"""The share of draws that may miss."""
_DIED_OUT = 1e-3
"""As a share of the fitted SB0."""


class Equilibrium(NamedTuple):
    harvest_rate: Any
    """Catch over pre-fishery biomass."""
    spawning_biomass_t: Any
    catch_t: Any


def unfished_spawners_t(conditions: Conditions) -> Float[Array, ""]:
    """SB0. With the conditions of all years it is the unfished biomass that a fit reports."""
    return equilibrium(conditions, None).spawning_biomass_t


def equilibrium(conditions: Conditions, harvest_rate: Array | None) -> Equilibrium:
    """Without noise, at a harvest rate or with none. Of two stable states, this is the higher.

    Where it can be, it is found per recruit. The age structure sets each fleet's fishing rate, and
    biomass may set M, so that is repeated until they agree. Otherwise it is the mean of the last
    years of a long projection.
    """
    now, one = conditions.in_year(0), jnp.ones(())
    if not _scales_with_recruits(now.structure):
        by_year = _long_projection(now, harvest_rate)
        return Equilibrium(harvest_rate, *(each[-_AVERAGED_YEARS:].mean() for each in by_year))

    def again(_: Any, last: tuple) -> tuple:
        per_recruit, mortality, _ = last
        _, year = _fished(now, per_recruit, one, mortality, harvest_rate)
        recruits = _recruits(now, year)
        # Averaging damps the swing between an old stock fished lightly and a young one fished hard.
        per_recruit = (per_recruit + 2 * cohorts.survivorship(year.season.survival[:, 0])[1:]) / 3
        rates = now.rates(recruits, mortality)
        depletion = depletion_before(now.p, now.unfished, recruits * per_recruit, rates)
        tonnes = (recruits * year.spawning_biomass_t, recruits * year.catch_t)
        return per_recruit, _settled_mortality(now, depletion), tonnes

    mortality = _unfished_mortality(now)
    per_recruit = now.structure.family.unfished(now.p, now.rates(one, mortality))
    iterations = 1 if harvest_rate is None else _ITERATIONS
    _, _, tonnes = jax.lax.fori_loop(0, iterations, again, (per_recruit, mortality, (one, one)))
    return Equilibrium(harvest_rate, *tonnes)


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


def failed_check(name: str, conditions: Conditions, harvest_rate: Any, spawners_t: Any) -> str:
    """Check an equilibrium against a long projection without noise.

    Args:
        name: What the message calls it, such as "SB0".
        conditions: Those behind it. Every array has a first axis of draws.
        harvest_rate: Each draw's, or None for no fishing.
        spawners_t: Each draw's spawning biomass at the equilibrium, in tonnes.

    Returns:
        Why it is no basis for advice, or "" if it passes.
    """
    drawn = some_draws((conditions, harvest_rate, spawners_t), _CHECKED_DRAWS)
    missed = np.mean(~np.asarray(_is_reached(*drawn)))
    if missed <= _MOST_MISSED:
        return ""
    return (
        f"{name} FAILED its check and is no basis for advice: in {missed:.0%} of draws, a "
        f"projection of {_LONG_RUN_YEARS} years without noise dies out or settles elsewhere. Look "
        "at the recruitment curve, at density-dependent M and at the reference years."
    )


def failed_sb0(conditions: Conditions, unfished_t: Any) -> str:
    """`failed_check` for the SB0 behind a limit. It is spared where SB0 is a plain sum."""
    structure = conditions.structure
    has_feedback = structure.has_curve or structure.is_density_dependent
    if _scales_with_recruits(structure) and not has_feedback:
        return ""
    return failed_check("SB0", conditions, None, unfished_t)


def some_draws(by_draw: Any, count: int) -> Any:
    """So many evenly spaced draws, from a tree of arrays whose first axis is the draw."""
    held = len(jax.tree.leaves(by_draw)[0])
    rows = np.linspace(0, held, count, endpoint=False).astype(int)
    return jax.tree.map(lambda each: np.asarray(each)[rows], by_draw)


@compiled
def _is_reached(conditions: Conditions, harvest_rate: Any, spawners_t: Any) -> Bool[Array, " draw"]:
    def one(conditions: Conditions, harvest_rate: Array | None, spawners_t: Array) -> Array:
        last_t = _long_projection(conditions.in_year(0), harvest_rate)[0][-1]
        is_alive = spawners_t > _DIED_OUT * _fitted_sb0_t(conditions)
        return is_alive & (abs(last_t / spawners_t - 1) < _TOLERANCE)

    return jax.vmap(one)(conditions, harvest_rate, spawners_t)


def _scales_with_recruits(structure: Structure) -> bool:
    """In the built-in families' steps, a fish's fate does not depend on how many there are."""
    return all(is_built_in(each) for each in type(structure.family).__mro__ if "step" in vars(each))


def _long_projection(now: Conditions, harvest_rate: Array | None) -> tuple[Array, Array]:
    """Spawning biomass and catch by year."""
    structure, p, curve = now.structure, now.p, now.structure.parts.curve
    level = now.recruitment_scale * recruitment_level(now.values)

    def one_year(before: tuple[Any, Array], _: None) -> tuple[tuple, tuple]:
        fish, parents_t = before
        parents = jnp.maximum(parents_t[0] / _fitted_sb0_t(now), 1e-100)
        recruits = level * jnp.exp(curve.log_relative(own_values(curve, "", now.values), parents))
        depletion = depletion_before(p, now.unfished, fish, now.rates(recruits, now.mortality))
        fish, year = _fished(now, fish, recruits, _settled_mortality(now, depletion), harvest_rate)
        parents_t = jnp.append(parents_t[1:], year.spawning_biomass_t)
        return (fish, parents_t), (year.spawning_biomass_t, year.catch_t)

    plenty = now.rates(_FROM_ABOVE * level, _settled_mortality(now, jnp.array(_FROM_ABOVE)))
    parents_t = jnp.full(structure.lag, _FROM_ABOVE * _fitted_sb0_t(now))
    first = (structure.family.unfished(p, plenty), parents_t)
    return jax.lax.scan(one_year, first, length=_LONG_RUN_YEARS)[1]


def _fitted_sb0_t(now: Conditions) -> Array:
    return recruitment_level(now.values) * now.unfished.spawning_t_per_recruit


def _fished(
    now: Conditions, fish: Any, recruits: Array, mortality: Array, harvest_rate: Array | None
) -> tuple[Any, Year]:
    """A year whose catch is a share of the pre-fishery biomass."""
    rates = now.rates(recruits, mortality)
    survivors, closed = take_step(now.p, fish, rates, no_catch(now.structure))
    if harvest_rate is None:
        return survivors, closed
    return take_step(
        now.p, fish, rates, harvest_rate * closed.prefishery_biomass_t * now.catch_share
    )


def _unfished_mortality(now: Conditions) -> Array:
    """M at the highest biomass that an unfished stock can keep up."""
    if not now.structure.is_density_dependent:
        return now.mortality

    def grows(depletion: Array) -> Array:
        one, mortality = jnp.ones(()), _settled_mortality(now, depletion)
        per_recruit = now.structure.family.unfished(now.p, now.rates(one, mortality))
        _, year = _fished(now, per_recruit, one, mortality, None)
        total_t = _recruits(now, year) * year.total_biomass_t
        return processes.depletion_of(now.values, now.unfished, total_t) > depletion

    return _settled_mortality(now, highest_balance(grows))


def _settled_mortality(now: Conditions, depletion: Array | None) -> Array:
    if depletion is None or not now.structure.is_density_dependent:
        return now.mortality
    return processes.settled_mortality(now.structure, now.values, now.covariates, depletion)


def _recruits(now: Conditions, per_recruit: Year) -> Array:
    """The recruits that just replace themselves, if each one gives a year like this."""
    curve, scale = now.structure.parts.curve, now.recruitment_scale
    spawning_ratio = per_recruit.spawning_biomass_t / now.unfished.spawning_t_per_recruit
    relative = scale * curve.equilibrium(own_values(curve, "", now.values), scale * spawning_ratio)
    return recruitment_level(now.values) * jnp.maximum(relative, 0.0)
