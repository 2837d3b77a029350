"""The data that a simulated stock would yield: a spawn index and age samples, as of late."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from herring_jax.advice.projection import Conditions, Year, sample_year
from herring_jax.data.stock import SPAWN_SURVEYS, Stock, SurveySeries
from herring_jax.execution.compiling import compiled
from herring_jax.model.adapting import main_surveys
from herring_jax.model.observations import TONNES_PER_GRAM, Observations, observe
from herring_jax.model.parts import is_sampler, same_name, surveys_of
from herring_jax.model.spec import Model

_SAMPLES_COPIED = 5


class Monitoring:
    """The sampling programme of the years ahead.

    The main survey goes on, as does any other survey or survey sampling that was done of late. A
    fleet that has ever been aged is aged when it fishes, with the median size of its last samples.
    One fleet is also the test fishery, which is aged every year: the one most often sampled
    without a catch, or else most often sampled.
    """

    def __init__(self, stock: Stock, model: Model, conditions: Conditions) -> None:
        fleets = list(model.fleets)
        self._rows = [fleets.index(same_name(fleet, fleets) or "") for fleet in stock.fleets]
        self._counted = np.array([fleet.counted_share for fleet in model.fleets.values()])
        has_size = (stock.number_aged > 0) | (stock.sample_size > 0)
        sampled = has_size & (stock.age_proportions.sum(axis=2) > 0)
        fished = (stock.catch_t > 0) | (stock.catch_n > 0)
        tested = np.lexsort((sampled.sum(axis=0), (sampled & ~fished).sum(axis=0)))[-1]
        self._is_aged = sampled.any(axis=0)
        self._is_test = np.arange(len(stock.fleets)) == tested
        samplers = [is_sampler(model, fleets[row]) for row in self._rows]
        self._is_test |= samplers & sampled[-model.forecast.recent_years :].any(axis=0)

        def usual(sizes: np.ndarray) -> np.ndarray:
            by_fleet = zip(np.nan_to_num(sizes.T), sampled.T, strict=True)
            recent = [size[years][-_SAMPLES_COPIED:] for size, years in by_fleet]
            return np.array([[np.median(each) if len(each) else 0.0 for each in recent]])

        shape, last = (1, len(stock.fleets), len(stock.ages)), stock.map_years(lambda v: v[-1:])
        recent = model.forecast.recent_years

        def of_late(values: Any) -> Any:
            return None if values is None else values[-recent:].mean(axis=0, keepdims=True)

        self._blank = replace(
            last,
            years=stock.years[-1:] + 1,
            catch_t=np.full(shape[:2], np.nan),
            catch_n=np.full(shape[:2], np.nan),
            age_proportions=np.full(shape, 1 / len(stock.ages)),
            number_aged=usual(stock.number_aged),
            sample_size=usual(stock.sample_size),
            weight_g=np.asarray(conditions.weight_t)[None] / TONNES_PER_GRAM,
            fleet_weight_g=np.asarray(conditions.fleet_weight_t)[None, self._rows]
            / TONNES_PER_GRAM,
            plus_age=None if stock.plus_age is None else np.full(shape[:2], np.nan),
            maturity=of_late(stock.maturity),
            fecundity=of_late(stock.fecundity),
            female_share=of_late(stock.female_share),
            covariates={name: _recent_mean(v, recent) for name, v in stock.covariates.items()},
            **_surveys_to_come(stock, model),
        )
        self._surveys = list(surveys_of(model))
        unpooled = model.model_copy(
            update={"ages": model.ages.model_copy(update={"pool_from_age": None})}
        )
        self._design = observe(self._blank, unpooled, 1)

    def extend(self, stock: Stock, conditions: Conditions, year: Year, key: np.ndarray) -> Stock:
        """The stock with one more year of data. The catch is reported without error."""
        drawn = jax.device_get(_sample(conditions, year, self._design, key))
        catch_t = (float(year.catch_t) * np.asarray(conditions.catch_share) * self._counted)[
            None, self._rows
        ]
        aged = self._is_aged & (self._is_test | (catch_t > 0))

        def surveyed(name: str, planned: np.ndarray) -> np.ndarray:
            own = same_name(name, self._surveys)
            return (
                planned * np.nan
                if own is None
                else planned * 0 + drawn["index"][self._surveys.index(own)]
            )

        blank = self._blank
        new = replace(
            blank,
            years=stock.years[-1:] + 1,
            catch_t=catch_t,
            age_proportions=np.where(aged[..., None], drawn["ages"][self._rows], np.nan),
            number_aged=np.where(aged, blank.number_aged, np.nan),
            sample_size=np.where(aged, blank.sample_size, np.nan),
            index_t=surveyed(SPAWN_SURVEYS[int(blank.is_dive[0])], blank.index_t),
            other_surveys={
                name: series._replace(value=surveyed(name, series.value))
                for name, series in blank.other_surveys.items()
            },
        )
        return stock.map_years(lambda *each: np.concatenate(each), new)


def _recent_mean(values: np.ndarray, years: int) -> np.ndarray:
    known = values[-years:][np.isfinite(values[-years:])]
    return np.array([known.mean() if len(known) else np.nan])


def _surveys_to_come(stock: Stock, model: Model) -> dict[str, Any]:
    """One year of each survey that goes on, as it was last done. The others are missing."""

    def last_done(values: np.ndarray) -> int:
        return int(np.flatnonzero(values > 0).max(initial=0))

    latest = max(last_done(series.value) for series in stock.surveys.values())
    main = main_surveys(stock, model)

    def planned(values: np.ndarray, is_main: bool) -> np.ndarray:
        at = last_done(values)
        goes_on = is_main or at > latest - model.forecast.recent_years
        return values[[at]] if goes_on else np.full(1, np.nan)

    others = {}
    for name, series in stock.other_surveys.items():
        is_main = name not in SPAWN_SURVEYS and same_name(name, main) is not None
        last = SurveySeries(*(each[[last_done(series.value)]] for each in series))
        others[name] = last._replace(value=planned(series.value, is_main))
    at = [last_done(stock.index_t)]
    return {
        "index_t": planned(stock.index_t, main == SPAWN_SURVEYS),
        "index_weight": stock.index_weight[at],
        "index_cv": None if stock.index_cv is None else stock.index_cv[at],
        "is_dive": stock.is_dive[at],
        "other_surveys": others,
    }


@compiled
def _sample(
    conditions: Conditions, year: Year, design: Observations, key: np.ndarray
) -> dict[str, Array]:
    """Draws from the model's own likelihoods."""
    key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    return sample_year(conditions, year, design, key)
