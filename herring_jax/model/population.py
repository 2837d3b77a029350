"""The records of a stock: what a year brings, what happens in it, and the whole history."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from herring_jax.dynamics.season import Season
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Parameters, Values
from herring_jax.model.structure import Settings, Structure


class Inputs(eqx.Module):
    """One stock and one model, as the equations read them."""

    structure: Structure = eqx.field(static=True)
    settings: Settings
    observed: Observations
    parameters: Parameters


class Rates(NamedTuple):
    """What one year brings to a stock. Arrays by age run over the ages of the data.

    Attributes:
        recruits: The number of fish that join the stock as the year begins.
        natural_mortality: M per year, by age.
        weight_t: A fish's weight in tonnes, by age.
        maturity: The share mature, by age.
        availability: The share that the fisheries can reach, by age.
        selectivity: The share that each fleet selects, as (fleet, age).
        catch_per_fish: What one fish adds to each fleet's catch, as (fleet, age).
        age: The ages.
        covariates: The year's covariates, by name.
        fishing: Each fleet's fishing rate, where it is given in place of a catch.
        is_projected: Whether the year lies beyond the data.
    """

    recruits: Float[Array, ""]
    natural_mortality: Float[Array, " age"]
    weight_t: Float[Array, " age"]
    maturity: Float[Array, " age"]
    availability: Float[Array, " age"]
    selectivity: Any
    catch_per_fish: Float[Array, "fleet age"]
    age: Any = None
    covariates: Mapping[str, Array] = {}
    fishing: Float[Array, " fleet"] | None = None
    is_projected: bool = False


class Year(NamedTuple):
    """What happened in one year. A family without ages gives only the first three, or four.

    Attributes:
        prefishery_biomass_t: The tonnes that would spawn, as the fisheries begin.
        spawning_biomass_t: The tonnes that do spawn.
        catch_t: The tonnes caught by all fleets: less than was asked only if the fish ran out.
        total_biomass_t: The tonnes as the year begins, on which M may depend. By default, the
            pre-fishery biomass.
        numbers: The fish as the year begins, by age.
        season: The fate of one fish of each age, with a year axis of length one.
        fishing: Each fleet's fishing rate.
        mortality: In a projection, the year's M before its factors for age.
        effect_sizes: In a projection, the year's size of each effect.
    """

    prefishery_biomass_t: Float[Array, ""]
    spawning_biomass_t: Float[Array, ""]
    catch_t: Float[Array, ""]
    total_biomass_t: Any = None
    numbers: Any = None
    season: Any = None
    fishing: Any = None
    mortality: Any = None
    effect_sizes: Any = None


class Unfished(eqx.Module):
    """The equilibrium without fishing, at the mean weights, M and availability of all years."""

    spawning_t_per_recruit: Float[Array, ""]
    total_t_per_recruit: Float[Array, ""]


class Population(eqx.Module):
    """The stock in every year of the data, at one set of parameter values."""

    values: Values
    numbers: Float[Array, "age year"]
    """Fish at the start of each season. A family without ages has its recruits in every row."""
    season: Season
    natural_mortality: Float[Array, "#age #year"]
    maturity: Float[Array, "age #year"]
    availability: Float[Array, "age year"]
    selectivity: Sequence[Float[Array, "#age #year"]]
    fishing: Float[Array, "fleet year"]
    """F or the exploitation rate of fully selected fish, as the family has it."""
    spawning_biomass_t: Float[Array, " year"]
    prefishery_biomass_t: Float[Array, " year"]
    unfished: Unfished
    total_biomass_t: Any = None
    last_state: Any = None
    """The family's state after the last year of data."""
    next_recruits: Any = None
    """The youngest fish of next year's forecast, if not the mean of past years."""
    last_mortality: Any = None
    """The M from which the future goes on, if not the last year's."""
    reported: dict[str, Array] = eqx.field(default_factory=dict)
    """Further numbers for the estimates."""
    own: Any = None
    """What the family's program needs in a projection."""


def present(season: Season, timing: str) -> Float[Array, "age year"]:
    """The share of the season's first numbers that a survey at this time can see."""
    shares = {"prefishery": season.before, "spawning": season.after, "end": season.survival}
    return shares.get(timing, jnp.ones_like(season.survival))


def mean_over(years: Bool[Array, " year"], values: Float[Array, "... #year"]) -> Array:
    """The mean over the chosen years."""
    if values.shape[-1] == 1:
        return values[..., 0]
    return jnp.where(years, values, 0.0).sum(axis=-1) / years.sum()


def recruitment_level(values: Values) -> Float[Array, ""]:
    """Mean recruitment where it is free, and R0 where it follows a curve."""
    return values["mean_recruitment" if "mean_recruitment" in values else "unfished_recruitment"]
