"""Stock-recruitment curves, relative to the unfished stock."""

from collections.abc import Callable
from math import inf
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.dynamics import recruitment
from herring_jax.model.components.base import Component, Own, Parameter

_LOG_DEPLETIONS = np.sort([-1e-6, 1e-6, *np.sinh(np.linspace(-4.4, 3.0, 74)) / 2])
"""From −20 to 5, and closest together at the fitted SB0."""
_HALVINGS = 40


def highest_balance(grows: Callable[[Array], Array]) -> Array:
    """The highest depletion under which a stock `grows` and over which it shrinks; or zero.

    A depensatory stock shrinks when it is small too, so the search begins with a scan.
    """

    def halve(_: int, ends: Array) -> Array:
        middle = ends.mean()
        return jnp.where(grows(jnp.exp(middle)), ends.at[0].set(middle), ends.at[1].set(middle))

    is_growing = jax.vmap(grows)(np.exp(_LOG_DEPLETIONS[:-1]))
    last = jnp.where(is_growing, np.arange(len(is_growing)), 0).max()
    ends = jax.lax.dynamic_slice_in_dim(jnp.asarray(_LOG_DEPLETIONS), last, 2)
    lower, _ = jax.lax.fori_loop(0, _HALVINGS, halve, ends)
    return jnp.where(is_growing.any(), jnp.exp(lower), 0.0)


class RecruitmentCurve(Component):
    """How recruits depend on the biomass of their parents.

    Subclass this and write `log_relative`. Reference points follow from it.
    """

    depends_on_spawners: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "log_relative" in vars(cls) and "equilibrium" not in vars(cls):
            cls.equilibrium = RecruitmentCurve.equilibrium  # type: ignore[method-assign]

    def log_relative(self, p: Own, depletion: Array) -> Array:
        """ln(R / R0): the log of expected recruits over their unfished number.

        Args:
            p: The class's parameters, as attributes.
            depletion: Spawning biomass over SB0. At one, the result must be zero.
        """
        raise NotImplementedError

    def equilibrium(self, p: Own, spawning_ratio: Array) -> Array:
        """R / R0 when recruits just replace themselves, at this share of unfished spawn each."""

        def grows(depletion: Array) -> Array:
            return self.log_relative(p, depletion) + jnp.log(spawning_ratio) > jnp.log(depletion)

        return highest_balance(grows) / spawning_ratio


class FreeRecruitment(RecruitmentCurve):
    """No curve: recruits are the same on average at any spawning biomass."""

    name = "free"
    depends_on_spawners = False

    def log_relative(self, p: Own, depletion: Array) -> Array:
        return jnp.zeros_like(depletion)

    def equilibrium(self, p: Own, spawning_ratio: Array) -> Array:
        return jnp.ones_like(spawning_ratio)


class Ricker(RecruitmentCurve):
    """Falling again at a high spawning biomass. `ricker_steepness` is R / R0 at 0.2 SB0."""

    name = "ricker"
    ricker_steepness = Parameter(limits=(0.2, inf))

    def log_relative(self, p: Own, depletion: Array) -> Array:
        return recruitment.ricker(depletion, p.ricker_steepness)

    def equilibrium(self, p: Own, spawning_ratio: Array) -> Array:
        compensation = 1.25 * jnp.log(5 * p.ricker_steepness)
        return (1 + jnp.log(spawning_ratio) / compensation) / spawning_ratio


class BevertonHolt(RecruitmentCurve):
    """Levelling off at a high spawning biomass. `steepness` is R / R0 at 0.2 SB0."""

    name = "beverton-holt"
    steepness = Parameter(limits=(0.2, 1.0))

    def log_relative(self, p: Own, depletion: Array) -> Array:
        return recruitment.beverton_holt(depletion, p.steepness)

    def equilibrium(self, p: Own, spawning_ratio: Array) -> Array:
        return (4 * p.steepness - (1 - p.steepness) / spawning_ratio) / (5 * p.steepness - 1)
