"""A delay-difference model (Deriso 1980; Schnute 1985), as a family of herring-jax.

The stock is one pool of adults, with a number of fish N and a biomass B. In each year

    N = last year's survivors + R                  R recruits join, all of one age
    B = their biomass, once grown, + w R           each weighs w

then natural mortality acts, the catch is taken, and the rest spawn. A fish of weight x grows to
alpha + rho x in a year, so the survivors' biomass grows to alpha N + rho B.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import herring_jax as hj
from herring_jax import components as c

BEND, MOST_TAKEN = 0.9, 0.99
"""A harvest rate above the first bends smoothly towards the second, so some fish always spawn."""


class Adults(NamedTuple):
    """The state: last year's survivors as the year begins, before the recruits join."""

    fish: Array
    biomass_t: Array


class DelayDifference(c.Family):
    """Fish mature and reach the fisheries all at once, at `recruit_age`."""

    recruit_age: int = 3
    depletion = c.Parameter(0.7, c.POSITIVE, prior=c.lognormal(0.7, 0.5))
    """The stock as the data begin, over its unfished size."""

    def unfished(self, p: c.Own, rates: c.Rates) -> Adults:
        survival = self.survival(rates)
        alpha_t, rho = self.growth(rates)
        fish = survival * rates.recruits / (1 - survival)
        grown_t = alpha_t * (fish + rates.recruits) + rho * self.recruits_t(rates)
        return Adults(fish, survival * grown_t / (1 - rho * survival))

    def first_state(self, p: c.Own, usual: c.Rates, first: c.Rates) -> Adults:
        unfished = self.unfished(p, usual)
        return Adults(p.depletion * unfished.fish, p.depletion * unfished.biomass_t)

    def step(
        self, p: c.Own, state: Adults, rates: c.Rates, catch_t: Array
    ) -> tuple[Adults, c.Year]:
        fish = state.fish + rates.recruits
        biomass_t = state.biomass_t + self.recruits_t(rates)

        run_t = self.survival(rates) * biomass_t
        harvest_rate = hj.dynamics.nasm.limit_exploitation(catch_t / run_t, BEND, MOST_TAKEN).sum()
        year = c.Year(
            prefishery_biomass_t=run_t,
            spawning_biomass_t=(1 - harvest_rate) * run_t,
            catch_t=harvest_rate * run_t,
            total_biomass_t=biomass_t,
        )

        survival = self.survival(rates) * (1 - harvest_rate)
        alpha_t, rho = self.growth(rates)
        return Adults(survival * fish, survival * (alpha_t * fish + rho * biomass_t)), year

    def survival(self, rates: c.Rates) -> Array:
        """The share of the adults that natural mortality leaves."""
        return jnp.exp(-rates.natural_mortality[rates.age >= self.recruit_age].mean())

    def recruits_t(self, rates: c.Rates) -> Array:
        """The biomass of the year's recruits."""
        return rates.recruits * rates.weight_t[rates.age == self.recruit_age][0]

    def growth(self, rates: c.Rates) -> tuple[Array, Array]:
        """Alpha, in tonnes, and rho: the line through each age's weight and the next age's."""
        weight_t = rates.weight_t[rates.age >= self.recruit_age]
        younger, older = weight_t[:-1], weight_t[1:]
        rho = jnp.cov(younger, older)[0, 1] / jnp.var(younger, ddof=1)
        return older.mean() - rho * younger.mean(), rho


# Recruitment, M, the surveys and the priors come from a model file, as for any family.
MODEL = hj.load_model("nasm-1").replace(
    {
        "family": DelayDifference,
        "description": "A delay-difference model with Beverton-Holt recruitment",
        "recruitment.curve": "beverton-holt",
        "recruitment.lag": 3,
        "parameters.natural_mortality.fixed": True,  # Without ages, the data cannot tell M.
    },
    name="delay-difference",
)
