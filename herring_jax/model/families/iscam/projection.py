"""How iSCAM projects a stock: the three quirks that tables of status and risk follow.

Forecasts, reference points and the closed loop have none of them.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics import cohorts
from herring_jax.model import processes
from herring_jax.model.components.yearly_processes import Spline
from herring_jax.model.next_year import recent
from herring_jax.model.population import Inputs, Population, mean_over


class LastYear(NamedTuple):
    """What is needed to put other recruits in the last year of data."""

    is_pending: Bool[Array, ""]
    parents_t: Float[Array, ""]
    survival: Float[Array, ""]
    spawning_t_per_recruit: Float[Array, ""]
    older_spawners_t: Float[Array, ""]
    recruits: Float[Array, ""]
    curve_t_per_recruit: Float[Array, ""]
    """B′ / R0, which takes the place of SB0 / R0 in the curve."""


def recent_spawners_per_recruit(problem: Inputs, population: Population) -> tuple[Array, Array]:
    """By age and unfished, at recent M and weights: mature tonnes as the year begins; survival."""
    observed, years = problem.observed, recent(problem)
    mortality = jnp.broadcast_to(population.natural_mortality, population.numbers.shape)
    survival = jnp.exp(-mean_over(years, mortality))
    mature_t = mean_over(years, observed.weight_t) * mean_over(years, population.maturity)
    return cohorts.survivorship(survival) * mature_t, survival


def last_year(problem: Inputs, population: Population) -> LastYear:
    own, is_for_risk, observed = (
        problem.settings.own,
        problem.settings.is_for_risk,
        problem.observed,
    )
    last = observed.is_year.sum() - 1
    per_fish_t = population.season.spawners[:, last]
    per_fish_t *= mean_over(recent(problem), observed.weight_t)
    return LastYear(
        is_pending=is_for_risk * own.redraw_last_recruits > 0,
        parents_t=population.spawning_biomass_t[jnp.maximum(last - problem.structure.lag, 0)],
        survival=population.season.survival[0, last],
        spawning_t_per_recruit=per_fish_t[0],
        older_spawners_t=per_fish_t[1:] @ population.numbers[1:, last],
        recruits=population.numbers[0, last],
        curve_t_per_recruit=jnp.where(
            is_for_risk * own.project_recent_curve > 0,
            recent_spawners_per_recruit(problem, population)[0].sum(),
            population.unfished.spawning_t_per_recruit,
        ),
    )


def before_step(conditions: Any, state: Any, noise: Any) -> tuple[Any, Any]:
    """iSCAM has no availability, so that year's spare noise draws the last year's recruits."""
    own, last, values = conditions.settings.own, state.own, conditions.values
    unfished = replace(conditions.unfished, spawning_t_per_recruit=last.curve_t_per_recruit)
    median = processes.log_median_recruits(
        conditions.structure, conditions.settings, values, unfished, last.parents_t
    )
    recruits = conditions.recruitment_scale * jnp.exp(
        median + values["recruitment_sd"] * noise.availability
    )
    older = state.fish.at[0].add((recruits - last.recruits) * last.survival)
    spawners_t = last.older_spawners_t + recruits * last.spawning_t_per_recruit
    state = state._replace(
        fish=jnp.where(last.is_pending, older, state.fish),
        parents_t=jnp.where(
            last.is_pending, state.parents_t.at[-1].set(spawners_t), state.parents_t
        ),
        own=last._replace(is_pending=jnp.zeros_like(last.is_pending)),
    )
    if isinstance(conditions.structure.parts.mortality, Spline):
        is_held = conditions.settings.is_for_risk * own.project_recent_mortality > 0
        values = values | {"mortality_sd": jnp.where(is_held, 0.0, values["mortality_sd"])}
        state = state._replace(mortality=jnp.where(is_held, conditions.mortality, state.mortality))
    return replace(conditions, unfished=unfished, values=values), state
