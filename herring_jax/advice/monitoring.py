"""The data that a simulated stock would yield: a spawn index and age samples, as of late."""

from dataclasses import fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.advice.projection import Conditions, Year
from herring_jax.data.stock import Stock
from herring_jax.execution.compiling import compiled
from herring_jax.model.observations import TONNES_PER_GRAM, Observations, observe
from herring_jax.model.population import Population
from herring_jax.model.spec import Model
from herring_jax.model.terms import data_terms

_SAMPLES_COPIED = 5


class Monitoring:
    """The sampling programme of the years ahead.

    The index is of the last survey's kind and weight. A fleet that has ever been aged is aged when
    it fishes, with the median size of its last samples. One fleet is also the test fishery, which
    is aged every year: the one most often sampled without a catch, or else most often sampled.
    """

    def __init__(self, stock: Stock, model: Model, conditions: Conditions) -> None:
        self._rows = [list(model.fleets).index(fleet) for fleet in stock.fleets]
        has_size = (stock.number_aged > 0) | (stock.sample_size > 0)
        sampled = has_size & (stock.age_proportions.sum(axis=2) > 0)
        fished = (stock.catch_t > 0) | (stock.catch_n > 0)
        tested = np.lexsort((sampled.sum(axis=0), (sampled & ~fished).sum(axis=0)))[-1]
        self._is_aged = sampled.any(axis=0)
        self._is_test = np.arange(len(stock.fleets)) == tested

        def usual(sizes: np.ndarray) -> np.ndarray:
            by_fleet = zip(np.nan_to_num(sizes.T), sampled.T, strict=True)
            recent = [size[years][-_SAMPLES_COPIED:] for size, years in by_fleet]
            return np.array([[np.median(each) if len(each) else 0.0 for each in recent]])

        surveyed = np.flatnonzero(stock.index_t > 0)[-1:]
        shape = (1, len(stock.fleets), len(stock.ages))
        self._blank = replace(
            stock,
            years=stock.years[-1:] + 1,
            catch_t=np.full(shape[:2], np.nan),
            catch_n=np.full(shape[:2], np.nan),
            age_proportions=np.full(shape, 1 / len(stock.ages)),
            number_aged=usual(stock.number_aged),
            sample_size=usual(stock.sample_size),
            index_t=np.ones(1),
            index_weight=stock.index_weight[surveyed],
            is_dive=stock.is_dive[surveyed],
            weight_g=np.asarray(conditions.weight_t)[None] / TONNES_PER_GRAM,
            fleet_weight_g=np.asarray(conditions.fleet_weight_t)[None, self._rows]
            / TONNES_PER_GRAM,
        )
        self._design = observe(self._blank, model.replace({"ages.pool_from_age": None}), 1)

    def extend(self, stock: Stock, conditions: Conditions, year: Year, key: np.ndarray) -> Stock:
        """The stock with one more year of data. The catch is reported without error."""
        drawn = jax.device_get(_sample(conditions, year, self._design, key))
        catch_t = float(year.catch_t) * np.asarray(conditions.catch_share)[None, self._rows]
        aged = self._is_aged & (self._is_test | (catch_t > 0))
        new = replace(
            self._blank,
            years=stock.years[-1:] + 1,
            catch_t=catch_t,
            age_proportions=np.where(aged[..., None], drawn["ages"][self._rows], np.nan),
            number_aged=np.where(aged, self._blank.number_aged, np.nan),
            sample_size=np.where(aged, self._blank.sample_size, np.nan),
            index_t=drawn["index_t"],
        )
        arrays = [f.name for f in fields(stock) if isinstance(getattr(stock, f.name), np.ndarray)]
        longer: dict[str, Any] = {
            name: np.concatenate([getattr(stock, name), getattr(new, name)])
            for name in arrays
            if name != "ages"
        }
        return replace(stock, **longer)


@compiled
def _sample(
    conditions: Conditions, year: Year, design: Observations, key: np.ndarray
) -> dict[str, Array]:
    """Draws from the model's own likelihoods."""
    population = Population(
        values=conditions.values,
        numbers=year.numbers[:, None],
        season=year.season,
        natural_mortality=year.mortality[None, None],
        availability=conditions.availability[:, None],
        selectivity=list(conditions.selectivity[:, :, None]),
        fishing=jnp.ones_like(conditions.catch_share)[:, None],
        spawning_biomass_t=year.spawning_biomass_t[None],
        prefishery_biomass_t=year.prefishery_biomass_t[None],
        unfished=conditions.unfished,
    )
    terms = data_terms(conditions.structure, conditions.settings, design, population)
    of_ages, of_index = jax.random.split(
        jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    )
    return {
        "ages": terms["ages"].distribution.sample(of_ages)[..., 0],
        "index_t": jnp.exp(terms["index"].distribution.sample(of_index)),
    }
