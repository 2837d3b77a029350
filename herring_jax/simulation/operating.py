"""The operating model of Fu et al. (2004): EASM's dynamics with random biology and noisy data.

Each source of noise has its own stream, which depends on the seed and the replicate alone. So all
scenarios meet the same random numbers, and a replicate is the same however many others there are.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int

from herring_jax.dynamics import cohorts
from herring_jax.dynamics.season import Season
from herring_jax.execution.compiler import compiled
from herring_jax.model.components.base import Own
from herring_jax.model.families.easm import Easm
from herring_jax.model.population import Rates

Draws = dict[str, Array]


class Yearly(eqx.Module):
    """Uniform between two limits, times a lognormal error with a mean of one."""

    lower: Array
    upper: Array
    cv: Array

    def draw(self, normal: Array) -> Array:
        level = self.lower + (self.upper - self.lower) * ndtr(normal)
        return level * lognormal(normal, self.cv)


class OperatingModel(eqx.Module):
    lag: int = eqx.field(static=True)
    """Years from spawning to recruitment."""
    weight_t: Float[Array, "age year"]
    fishing_mortality: Float[Array, "fleet year"]
    selectivity: Float[Array, "fleet age year"]
    mortality_share: Float[Array, " fleet"]
    natural_mortality: Yearly
    q: Yearly
    availability: Yearly
    maturity: Yearly
    initial_recruits: Array
    initial_cv: Array
    ricker_alpha: Array
    ricker_beta: Array
    recruitment_cv: Array
    autocorrelation: Array
    index_cv: Array
    catch_cv: Array
    ages_cv: Array


def lognormal(normal: Array, cv: Array) -> Array:
    """exp(σ z − σ² / 2) with σ² = ln(1 + CV²): a factor with a mean of one."""
    variance = jnp.log1p(cv**2)
    return jnp.exp(jnp.sqrt(variance) * normal - variance / 2)


def standard_normals(model: OperatingModel, seed: Array, replicate: Array) -> Draws:
    """All the random numbers of one replicate."""
    fleets, ages, years = model.selectivity.shape
    shapes = {
        "initial": (ages - 1,),
        "recruitment": (years,),
        "natural_mortality": (years,),
        "q": (years,),
        "availability": (ages, years),
        "maturity": (ages, years),
        "index": (years,),
        "catch": (fleets, years),
        "ages": (fleets, ages, years),
    }
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), replicate), len(shapes))
    return {
        name: jax.random.normal(key, shape)
        for key, (name, shape) in zip(keys, shapes.items(), strict=True)
    }


def run(model: OperatingModel, normal: Draws) -> dict[str, Array]:
    """One history, and the data that are collected from it."""
    mortality = model.natural_mortality.draw(normal["natural_mortality"])
    numbers, season, spawning_t = _history(model, normal, mortality)
    vulnerable = season.vulnerable * numbers
    catch_t = model.fishing_mortality * (vulnerable * model.weight_t).sum(axis=1)

    q = model.q.draw(normal["q"])
    sampled = vulnerable * lognormal(normal["ages"], model.ages_cv)
    return {
        "numbers": numbers,
        "spawning_biomass_t": spawning_t,
        "natural_mortality": mortality,
        "q": q,
        "catch_t": catch_t,
        "index_observed_t": q * spawning_t * lognormal(normal["index"], model.index_cv),
        "catch_observed_t": catch_t * lognormal(normal["catch"], model.catch_cv),
        "ages_observed": sampled / sampled.sum(axis=1, keepdims=True),
    }


def _history(model: OperatingModel, normal: Draws, mortality: Array) -> tuple[Array, Season, Array]:
    """Numbers, season and spawning biomass by year, from an unfished start and a Ricker curve."""
    first_mortality = (model.natural_mortality.lower + model.natural_mortality.upper)[0] / 2
    per_recruit = cohorts.survivorship(jnp.full(len(model.weight_t), jnp.exp(-first_mortality)))
    older = (
        model.initial_recruits * per_recruit[1:] * lognormal(normal["initial"], model.initial_cv)
    )
    strength = lognormal(
        autocorrelated(normal["recruitment"], model.autocorrelation), model.recruitment_cv
    )

    # No fleet only samples, and none takes spawn on kelp.
    p = Own(mortality_share=model.mortality_share, structure=Own(samplers=(), has_kelp=False))
    given = {
        "natural_mortality": mortality[None],
        "weight_t": model.weight_t,
        "maturity": model.maturity.draw(normal["maturity"]),
        "availability": model.availability.draw(normal["availability"]),
        "selectivity": model.selectivity,
        "catch_per_fish": model.weight_t[None],
        "fishing": model.fishing_mortality,
    }

    def one_year(state: tuple[Array, Array], year: tuple[Array, Draws]) -> tuple[tuple, tuple]:
        (older, expected), (strength, given) = state, year
        rates = Rates(expected[0] * strength, **given)  # type: ignore[arg-type]
        older, found = Easm().step(p, older, rates, jnp.zeros(()))
        spawning_t = found.spawning_biomass_t
        # R = α SB exp(−β SB)
        offspring = model.ricker_alpha * spawning_t * jnp.exp(-model.ricker_beta * spawning_t)
        season = jax.tree.map(lambda each: each[..., 0], found.season)
        return (older, jnp.append(expected[1:], offspring)), (found.numbers, season, spawning_t)

    start = (older, jnp.full(model.lag, model.initial_recruits))
    by_year = jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), (strength, given))
    found = jax.lax.scan(one_year, start, by_year)[1]
    return jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), found)


def autocorrelated(normal: Float[Array, " year"], rho: Array) -> Float[Array, " year"]:
    """ε[t] = ρ ε[t−1] + √(1 − ρ²) z[t], which has a variance of one in every year."""

    def one_year(last: Array, fresh: Array) -> tuple[Array, Array]:
        now = rho * last + jnp.sqrt(1 - rho**2) * fresh
        return now, now

    return jnp.append(normal[0], jax.lax.scan(one_year, normal[0], normal[1:])[1])


@compiled
def simulate(
    model: OperatingModel, seed: Array, replicates: Int[Array, " replicate"]
) -> dict[str, Array]:
    """The replicates with these numbers, along a first axis."""
    return jax.vmap(lambda each: run(model, standard_normals(model, seed, each)))(replicates)
