"""Stock-recruitment curves, relative to the unfished stock."""

from math import inf
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.dynamics import recruitment
from herring_jax.model.components.base import Component, Own, Parameter

_LOG_DEPLETIONS = (-20.0, 5.0)
_HALVINGS = 45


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

        def halve(_: int, ends: Array) -> Array:
            middle = ends.mean()
            grows = self.log_relative(p, jnp.exp(middle)) + jnp.log(spawning_ratio) > middle
            return jnp.where(grows, ends.at[0].set(middle), ends.at[1].set(middle))

        lower, _ = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.array(_LOG_DEPLETIONS))
        return jnp.where(lower > _LOG_DEPLETIONS[0], jnp.exp(lower) / spawning_ratio, 0.0)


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
