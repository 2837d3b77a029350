"""Selectivity: the share of each age that a fleet or a survey's sampling can take."""

from collections.abc import Mapping
from math import inf, log
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from herring_jax.dynamics import selectivity as curves
from herring_jax.inference.scales import POSITIVE
from herring_jax.model.components.base import Component, Own, Parameter, normal


class Fish(NamedTuple):
    """What a selectivity curve can depend on. The arrays broadcast to (age, year).

    Attributes:
        age, year: The ages as a column, and the calendar years.
        weight_g, log_log_weight: A fish's weight in grams, and the log of its log.
        maturity: The share mature.
        covariates: By name. They are zero where missing.
    """

    age: Float[Array, "age 1"]
    year: Float[Array, " year"]
    weight_g: Float[Array, "age year"]
    log_log_weight: Float[Array, "age year"]
    maturity: Float[Array, "age #year"]
    covariates: Mapping[str, Float[Array, " year"]]


class Selectivity(Component):
    """The share of each age that a fleet can take.

    Subclass this and write `curve`. Each fleet that uses it gets its own parameter values.
    """

    def curve(self, p: Own, fish: Fish) -> Float[Array, "#age #year"]:
        """The share selected, from 0 to 1, as (age, year). Either axis may have length one.

        Args:
            p: The class's parameters for this fleet, as attributes.
            fish: The ages, years, weights and maturity.
        """
        raise NotImplementedError


class Flat(Selectivity):
    """All ages alike."""

    name = "flat"

    def curve(self, p: Own, fish: Fish) -> Array:
        return jnp.ones((1, 1))


class Spawners(Selectivity):
    """The mature fish."""

    name = "spawners"

    def curve(self, p: Own, fish: Fish) -> Array:
        return jnp.maximum(fish.maturity, 1e-6)  # An immature fish in a sample is not impossible.


class OnWeight(Selectivity):
    """Logistic in a power of log weight (Haist & Schweigert 1992), and half at `weight50` grams."""

    name = "weight"
    weight50 = Parameter(limits=(1.0, inf))
    weight_slope = Parameter(limits=POSITIVE)
    weight_power = Parameter(limits=POSITIVE)

    def curve(self, p: Own, fish: Fish) -> Array:
        return curves.on_weight(fish.log_log_weight, p.weight50, p.weight_slope, p.weight_power)


class ByAge(Selectivity):
    """Free at each age under the fleet's `full_from_age`."""

    name = "age"
    at_age = Parameter(limits=POSITIVE, by="age")

    def curve(self, p: Own, fish: Fish) -> Array:
        return jnp.vstack([p.at_age, jnp.ones((len(fish.age) - len(p.at_age), 1))])


class Logistic(Selectivity):
    """Rising with age by `slope`, and half at the age `a50` plus the year's `deviations`."""

    name = "logistic"
    a50 = Parameter()
    slope = Parameter(limits=POSITIVE)
    deviations = Parameter(by="year")

    def curve(self, p: Own, fish: Fish) -> Array:
        return curves.logistic(fish.age, p.a50 + p.deviations, p.slope)


class PlainLogistic(Selectivity):
    """The same in all years, as in iSCAM: 1 / (1 + exp(−(a − a50) / spread)) + 1e-10."""

    name = "plain-logistic"
    log_a50 = Parameter(log(3.0), prior=normal(log(3.0), 0.5))
    log_spread = Parameter(log(0.5), prior=normal(log(0.5), 0.5))

    def curve(self, p: Own, fish: Fish) -> Array:
        return curves.logistic(fish.age, jnp.exp(p.log_a50), jnp.exp(-p.log_spread)) + 1e-10


class ScaledLogistic(Selectivity):
    """The same in all years, and one at the oldest age, as in SISCAH. It is at 95% of its
    asymptote `width` years after a50."""

    name = "scaled-logistic"
    log_a50 = PlainLogistic.log_a50
    width = Parameter(1.0, POSITIVE, fixed=True)

    def curve(self, p: Own, fish: Fish) -> Array:
        rising = curves.logistic(fish.age, jnp.exp(p.log_a50), log(19.0) / p.width)
        return rising / rising[-1]


class Asymmetric(Logistic):
    """A logistic curve that levels off more slowly than it starts, if `asymmetry` is over one."""

    name = "asymmetric"
    asymmetry = Parameter(limits=POSITIVE)

    def curve(self, p: Own, fish: Fish) -> Array:
        return curves.asymmetric(fish.age, p.a50 + p.deviations, p.slope, p.asymmetry)


class Domed(Logistic):
    """A rising logistic curve times one that falls by `dome_slope`, and is half at `dome_age`."""

    name = "domed"
    dome_age = Parameter()
    dome_slope = Parameter(limits=POSITIVE)

    def curve(self, p: Own, fish: Fish) -> Array:
        return curves.domed(fish.age, p.a50 + p.deviations, p.slope, p.dome_age, p.dome_slope)
