"""Processes over years, for the log of recruitment or of natural mortality."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from herring_jax.dynamics import mortality
from herring_jax.inference.scales import POSITIVE
from herring_jax.model.components.base import Own, Parameter
from herring_jax.model.components.log_errors import LogErrors


class Past(NamedTuple):
    """What is known before a year. In a fit each is an array by year; in a projection, a number.

    Attributes:
        level: The log value with no memory: of `natural_mortality`, or of recruits from the curve.
        deviation: Last year's log value less its level. It is zero in the first year.
        is_first: Whether this is the first year of the data.
        covariates: The year's covariates, by name.
        depletion: For M that is `density_dependent`, total biomass over its unfished value.
        recent: In a projection of M, the log of its mean in recent years.
    """

    level: Array
    deviation: Array
    is_first: Array
    covariates: Mapping[str, Array]
    depletion: Array | None = None
    recent: Array | None = None


class Process(LogErrors):
    """How the log of recruitment, or of M, varies from year to year, with the SD `sd`.

    Subclass this and write `mean`. The same equation serves fits and projections.
    """

    density_dependent: ClassVar[bool] = False
    sd = Parameter(limits=POSITIVE, spread=True, marginal=True)

    def mean(self, p: Own, past: Past) -> Array:
        """The expected log of this year's recruits, or of its M.

        Args:
            p: The class's parameters, as attributes.
            past: The usual level, and what happened last year.
        """
        raise NotImplementedError

    def spread(self, p: Own, past: Past) -> Array:
        """The SD about that mean."""
        return p.sd

    def draw(self, p: Own, past: Past, noise: Array) -> Array:
        """This year's log value, from standard normal noise."""
        return self.mean(p, past) + self.error(p, noise, self.spread(p, past))


class Independent(Process):
    """Each year on its own. Projected M keeps the mean of recent years."""

    name = "independent"

    def mean(self, p: Own, past: Past) -> Array:
        return past.level if past.recent is None else past.recent - p.sd**2 / 2


class RandomWalk(Process):
    """Each year starts from the last."""

    name = "random-walk"

    def mean(self, p: Own, past: Past) -> Array:
        return past.level + past.deviation


class Spline(RandomWalk):
    """For M in iscam, whose yearly steps follow a spline. Beyond the data it is a random walk."""

    name = "spline"


class Autoregressive(Process):
    """AR(1): a share of last year's deviation carries over. `sd` is that of the long run."""

    name = "ar1"
    correlation = Parameter(
        0.5,
        (-1.0, 1.0),
        prior={"distribution": "logit-normal", "median": 0.5, "sd": 1.5},
        spread=True,
        marginal=True,
    )

    def mean(self, p: Own, past: Past) -> Array:
        return past.level + p.correlation * past.deviation

    def spread(self, p: Own, past: Past) -> Array:
        return p.sd * jnp.where(past.is_first, 1.0, jnp.sqrt(1 - p.correlation**2))


class DensityDependent(Process):
    """M rises as biomass falls: Mb + exp(−m1 B / B0), where m1 is the parameter `density`."""

    name = "density-dependent"
    density_dependent = True
    density = Parameter(limits=POSITIVE)

    def mean(self, p: Own, past: Past) -> Array:
        assert past.depletion is not None
        return jnp.log(mortality.density_dependent(jnp.exp(past.level), p.density, past.depletion))
