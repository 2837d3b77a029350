"""Reference points from long simulations at constant harvest rates, with noise (DFO 2024).

An equilibrium has the same recruits and M in every year. Noise can lower what a stock sustains: if
its M rises as it falls, a run of poor years holds it down.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import minimize_scalar

from herring_jax.advice.equilibrium import some_draws
from herring_jax.advice.paths import Start
from herring_jax.advice.projection import Conditions, Noise, State, step
from herring_jax.data.stock import Floats
from herring_jax.execution.compiler import compiled
from herring_jax.model.components.yearly_processes import RandomWalk
from herring_jax.model.reconstruction import no_catch

YEARS, SETTLING_YEARS = 200, 100
"""The length of each simulation, and its first years, which do not count."""
DRAWS = 500
_RATE_TOLERANCE = 0.005


class LongRun(NamedTuple):
    """At one harvest rate: each draw's medians over the years that count, in tonnes."""

    harvest_rate: float
    spawning_biomass_t: Floats
    catch_t: Floats


def simulator(
    start: Start, random: np.random.Generator, *, recent_weights: bool
) -> Callable[[float], LongRun]:
    """A function of the harvest rate, which is catch over pre-fishery biomass.

    Args:
        start: The draws, of which `DRAWS` are projected under the conditions behind SB0.
        random: Every rate meets the same random numbers.
        recent_weights: Give the fish the weights of any other projection, and not those of SB0.
    """
    conditions, recent = start.reference, start.conditions
    if recent_weights:
        conditions = replace(
            conditions, weight_t=recent.weight_t, fleet_weight_t=recent.fleet_weight_t
        )
    conditions, state = some_draws((conditions, start.state), DRAWS)
    noise = random.standard_normal((YEARS, len(Noise._fields), DRAWS))

    @cache
    def at_rate(rate: float) -> LongRun:
        by_year = np.nan_to_num(_project(conditions, state, noise, np.array(rate, float)))
        return LongRun(rate, *np.median(by_year[:, SETTLING_YEARS:], axis=1))

    return at_rate


def largest_yield(at_rate: Callable[[float], LongRun]) -> LongRun:
    """The one rate for all draws whose median catch is largest."""

    def loss(rate: float) -> float:
        # In logs, a stock that collapses sooner is still worse than one that collapses later.
        return rate * 1e-6 - np.log(np.median(at_rate(float(rate)).catch_t) + 1e-300)

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": _RATE_TOLERANCE})
    return at_rate(float(best.x))


@compiled
def _project(
    conditions: Conditions, state: State, noise: Floats, rate: Floats
) -> Float[Array, "2 year draw"]:
    """Spawning biomass and catch."""
    parts = conditions.structure.parts

    def one_year(conditions: Conditions, state: State, noise: Noise) -> tuple[State, Array]:
        # A random walk has no long run. Each of its steps starts from the usual level instead.
        if isinstance(parts.mortality, RandomWalk):
            state = state._replace(mortality=conditions.mortality)
        if isinstance(parts.recruitment, RandomWalk):
            state = state._replace(recruit_deviation=jnp.zeros(()))
        _, unfished = step(conditions, state, noise, no_catch(conditions.structure))
        state, year = step(conditions, state, noise, rate * unfished.prefishery_biomass_t)  # type: ignore[arg-type]
        return state, jnp.stack([year.spawning_biomass_t, year.catch_t])

    def all_draws(state: State, noise: Any) -> tuple[State, Array]:
        return jax.vmap(one_year, out_axes=(0, 1))(conditions, state, Noise(*noise))

    return jax.lax.scan(all_draws, state, noise)[1].swapaxes(0, 1)
