"""Projections from many draws at once.

Draws go through compiled code in blocks of one size, and years one at a time, so that no number
of draws, catches or years needs a new compilation.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from herring_jax.advice.equilibrium import unfished_spawners_t
from herring_jax.advice.harvest_table import AdviceOptions
from herring_jax.advice.projection import Conditions, Noise, State, conditions_of, state_of, step
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.execution.compiler import compiled
from herring_jax.model.next_year import forecast
from herring_jax.model.problem import Problem

BLOCK = 500


class HasDraws(Protocol):
    """A posterior, or a fit with its normal approximation."""

    @property
    def seed(self) -> int: ...
    @property
    def options(self) -> AdviceOptions: ...
    @property
    def _basis(self) -> str:
        """What the draws are from, for a column of the tables."""

    def __iter__(self) -> Iterator[Assessment]: ...
    def _points(
        self, assessment: Assessment, count: int = ..., random: np.random.Generator | None = ...
    ) -> tuple[Task, np.ndarray]:
        """The packed problem, and coordinates as (draw, parameter)."""


class Start(eqx.Module):
    """Where projections begin. Every array has a first axis of draws."""

    conditions: Conditions
    state: State
    reference: Conditions
    """The conditions behind the reference points."""
    unfished_t: Float[Array, " draw"]
    spawning_biomass_t: Float[Array, "draw year"]
    forecast_t: Float[Array, " draw"]
    """With the model's own estimate of the incoming cohort."""


@compiled
def _starts(
    problem: Problem,
    points: np.ndarray,
    count: np.ndarray,
    reference_years: Bool[Array, " year"],
    is_recent: np.ndarray,
) -> Start:
    """For the first `count` points. The other rows are zero."""

    @jax.jit  # So that it is traced only once.
    def one(x: Array) -> Start:
        population = problem.population(x)
        future = conditions_of(problem, population)
        reference = conditions_of(problem, population, reference_years)
        conditions = jax.tree.map(lambda *each: jnp.where(is_recent, *each), future, reference)
        # Blocks of years and covariates take their own course in either future.
        conditions = replace(
            conditions, effect_sizes=future.effect_sizes, covariates=future.covariates
        )
        state = state_of(problem, population)
        state = state._replace(mortality=jnp.where(is_recent, state.mortality, reference.mortality))
        unfished_t = unfished_spawners_t(reference)
        own_t = forecast(problem, population)["forecast_t"][-1]
        return Start(conditions, state, reference, unfished_t, population.spawning_biomass_t, own_t)

    def one_more(row: Array, rows: Start) -> Start:
        return jax.tree.map(lambda each, own: each.at[row].set(own), rows, one(points[row]))

    shapes = jax.eval_shape(one, points[0])
    none = jax.tree.map(lambda each: jnp.zeros((len(points), *each.shape), each.dtype), shapes)
    return jax.lax.fori_loop(0, count, one_more, none)


def starts_of(problem: Problem, points: np.ndarray, reference_years: Any, is_recent: bool) -> Start:
    """The start of each draw, in NumPy.

    The future has recent weights and M if `is_recent`, and else those of the reference years.
    """
    years = problem.observed.is_year if reference_years is None else reference_years
    blocks = []
    for first in range(0, len(points), BLOCK):
        own = points[first : first + BLOCK]
        padded = np.resize(own, (BLOCK, points.shape[1]))
        blocks.append(_starts(problem, padded, np.array(len(own)), years, np.array(is_recent)))
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(points)], *blocks)


def in_blocks(
    problem: Problem,
    points: np.ndarray,
    reference_years: Any = None,
    *,
    at_least: int = 0,
    is_recent: bool = True,
) -> list[Start]:
    """Starts for every draw, in order, and then for the first ones again to fill the last block."""
    count = -(-max(len(points), at_least) // BLOCK) * BLOCK
    rows = np.arange(count).reshape(-1, BLOCK) % len(points)
    return [starts_of(problem, points[block], reference_years, is_recent) for block in rows]


def joined(blocks: Sequence[Start], name: str) -> np.ndarray:
    """One array of `Start`, for all blocks."""
    return np.concatenate([getattr(block, name) for block in blocks])


def random_numbers(seed: int, stock: str, *stream: int) -> np.random.Generator:
    """A stock's numbers are the same under every model, and whatever else is in the run."""
    return np.random.default_rng([seed, zlib.crc32(stock.encode()), *stream])


def project(start: Start, noise: np.ndarray, catches_t: Sequence[Any]) -> dict[str, np.ndarray]:
    """Biomass and catch as (year, draw), from noise of shape (year, 3, draw).

    A year's catch is in tonnes, as (draw, fleet).
    """
    state, years = start.state, []
    for shocks, catch_t in zip(noise, catches_t, strict=True):
        state, year = _advance(start.conditions, state, Noise(*shocks), np.array(catch_t, float))
        years.append(year)
    return {name: np.stack([year[name] for year in years]) for name in years[0]}


@compiled
def _advance(
    conditions: Conditions, state: State, noise: Noise, catch_t: Any
) -> tuple[State, dict[str, Array]]:
    state, year = jax.vmap(step)(conditions, state, noise, catch_t)
    names = ("prefishery_biomass_t", "spawning_biomass_t", "catch_t")
    return state, {name: getattr(year, name) for name in names}
