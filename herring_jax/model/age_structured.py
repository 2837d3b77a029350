"""Families whose state is numbers at age. Each says only what a season does to one fish."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from herring_jax.dynamics import cohorts
from herring_jax.dynamics.season import Season, release_impounded
from herring_jax.execution.compiler import once
from herring_jax.model.components.base import Own
from herring_jax.model.family import Family
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Values
from herring_jax.model.population import Inputs, Population, Rates, Year, present
from herring_jax.model.reconstruction import reconstruct

MOST_TAKEN = 0.99
"""The largest share of fully selected fish, or of the spawners left, that a catch can take."""

Older = Float[Array, " older_age"]
"""The state: fish as the year begins, at every age but the youngest."""


class AgeStructured(Family):
    """A family whose state is numbers at age.

    Subclass this and write `season`. Catches are then taken exactly, and ages are fitted.
    """

    has_ages = True
    catch_iterations: ClassVar[int] = 12
    """How often `rates_for_catch` corrects its rates. One will do if catch is linear in them."""

    def season(self, p: Own, rates: Rates, fishing: Float[Array, "fleet year"]) -> Season:
        """What a season does to one fish of each age.

        Args:
            p: The parameter values.
            rates: As in `step`, but each array has a last axis of years, perhaps of length one.
            fishing: The fishing rate of each fleet that fishes, as (fleet, year).
        """
        raise NotImplementedError

    def limited(self, p: Own, fishing: Float[Array, " fleet"]) -> Float[Array, " fleet"]:
        """The rates that are allowed, given those that the catch needs. By default they are F."""
        return jnp.minimum(fishing, -jnp.log1p(-MOST_TAKEN))

    def rates_for_catch(
        self, p: Own, rates: Rates, numbers: Float[Array, " age"], catch: Float[Array, " fleet"]
    ) -> Float[Array, " fleet"]:
        """Each fleet's rate that takes its catch from these fish, found from below."""

        def corrected(_: Array, fishing: Array) -> Array:
            season = self._whole_season(p, _as_columns(rates), fishing[:, None])
            return self.limited(p, _ratio(catch, _catch_per_rate(season, rates, numbers)))

        return jax.lax.fori_loop(0, self.catch_iterations, corrected, jnp.zeros(len(catch)))

    def fitted_rates(
        self, p: Own, observed: Observations, first: Older, years: Rates
    ) -> Float[Array, "fleet year"]:
        """The fishing rates of all years, from a `fishing_parameter` or by a quicker way."""
        raise NotImplementedError

    def unfished(self, p: Own, rates: Rates) -> Older:
        return rates.recruits * cohorts.survivorship(jnp.exp(-rates.natural_mortality))[1:]

    def first_state(self, p: Own, usual: Rates, first: Rates) -> Older:
        from_unfished = p.structure.from_unfished
        return cohorts.initial_numbers(
            p.unfished_recruitment if from_unfished else usual.recruits,
            jnp.exp(-usual.natural_mortality),
            p.initial_deviations,
            from_unfished=from_unfished,
        )

    def step(self, p: Own, state: Older, rates: Rates, catch_t: Array) -> tuple[Older, Year]:
        numbers, fishing = jnp.append(rates.recruits, state), rates.fishing
        is_closed = isinstance(catch_t, np.ndarray) and not catch_t.any()
        if fishing is None:
            fishing = catch_t if is_closed else self.rates_for_catch(p, rates, numbers, catch_t)
        season = self._whole_season(p, _as_columns(rates), fishing[:, None])
        biomass_t = numbers * rates.weight_t
        taken_t = fishing @ _catch_per_rate(season, rates, numbers)
        if rates.is_projected and not is_closed:
            season, taken_t = _with_rest_from_spawners(season, biomass_t, catch_t.sum(), taken_t)
        year = Year(
            prefishery_biomass_t=biomass_t @ season.prefishery[:, 0],
            spawning_biomass_t=biomass_t @ season.spawners[:, 0],
            catch_t=taken_t,
            total_biomass_t=biomass_t.sum(),
            numbers=numbers,
            season=season,
            fishing=fishing,
        )
        return cohorts.grow_older(numbers * season.survival[:, 0]), year

    def history(self, inputs: Inputs, values: Values) -> Population:
        """The stock in every year. With estimated fishing rates, survival is known for all years.

        It is then far quicker to step over the few ages than over the many years. A test holds
        that shortcut equal to `step`.
        """
        observed = inputs.observed

        def over_ages(p: Own, first: Older, years: Rates) -> tuple[Older, Year]:
            fishing = self.fitted_rates(p, observed, first, years)
            if samplers := len(p.structure.samplers):
                fishing = jnp.pad(fishing, [(0, samplers), (0, 0)])
            season = once(self._whole_season(p, years, fishing))
            numbers = cohorts.numbers_at_age(years.recruits, first, season.survival)
            biomass_t = numbers * years.weight_t
            found = Year(
                prefishery_biomass_t=(biomass_t * season.prefishery).sum(axis=0),
                spawning_biomass_t=(biomass_t * season.spawners).sum(axis=0),
                catch_t=jnp.zeros(()),
                total_biomass_t=biomass_t.sum(axis=0),
                numbers=numbers,
                season=season,
                fishing=fishing,
            )
            survivors = (numbers * season.survival)[:, observed.is_year.sum() - 1]
            return cohorts.grow_older(survivors), found

        knows_rates = type(self).fitted_rates is not AgeStructured.fitted_rates
        return reconstruct(inputs, values, over_ages if knows_rates else None)

    def _whole_season(self, p: Own, rates: Rates, fishing: Array) -> Season:
        """With the fish that spawn on kelp and live, and the sources of ages that take no fish."""
        samplers = p.structure.samplers
        count = len(fishing) - len(samplers)
        fleets = rates._replace(selectivity=rates.selectivity[:count])
        season = self.season(p, fleets, fishing[:count])
        if p.structure.has_kelp:
            season = release_impounded(season, fishing[:count], p.death_share)
        if not samplers:
            return season
        pairs = zip(rates.selectivity[count:], samplers, strict=True)
        sampled = [(selected * present(season, timing))[None] for selected, timing in pairs]
        return replace(season, vulnerable=jnp.concatenate([season.vulnerable, *sampled]))


def relative_fishing(p: Own, observed: Observations) -> Float[Array, "fleet year"]:
    """Each fishery's rate over its fleet's usual one; zero in a year with no catch."""
    has_catch = observed.has_catch[: p.structure.n_fishing]
    return jnp.where(has_catch, jnp.exp(p.fishing_deviations), 0.0)


def _as_columns(rates: Rates) -> Rates:
    """One year's rates with a year axis."""
    names = ("natural_mortality", "weight_t", "maturity", "availability", "catch_per_fish")
    columns: dict[str, Any] = {name: getattr(rates, name)[..., None] for name in names}
    return rates._replace(selectivity=list(rates.selectivity[..., None]), **columns)


def _catch_per_rate(season: Season, rates: Rates, numbers: Array) -> Float[Array, " fleet"]:
    return (season.vulnerable[..., 0] * numbers * rates.catch_per_fish).sum(axis=1)


def _with_rest_from_spawners(
    season: Season, biomass_t: Array, asked_t: Array, taken_t: Array
) -> tuple[Season, Array]:
    """What the fleets cannot find among the ages that they select comes out of the spawners.

    Otherwise a catch far too large would look safe, because the young fish would escape it.
    """
    left_t = biomass_t @ season.spawners[:, 0]
    further = jnp.minimum(_ratio(jnp.maximum(asked_t - taken_t, 0.0), left_t), MOST_TAKEN)
    # Where fish die after spawning too, some of those taken would not have seen the year out.
    would_survive = jnp.minimum(_ratio(season.survival, season.after), 1.0)
    season = replace(
        season,
        survival=season.survival - further * season.spawners * would_survive,
        spawners=(1 - further) * season.spawners,
        after=season.after - further * season.spawners,
    )
    return season, jnp.where(further < MOST_TAKEN, asked_t, taken_t + further * left_t)


def _ratio(part_t: Array, whole_t: Array) -> Array:
    """Finite even for a stock that has died out."""
    return part_t / jnp.maximum(whole_t, 1e-100)
