"""The data that a simulated stock would yield: a spawn index and age samples, as of late."""

import json
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from herring_jax.advice.projection import Conditions
from herring_jax.data.stock import SPAWN_SURVEYS, Floats, Stock, SurveySeries
from herring_jax.execution.parallel_work import stack
from herring_jax.model.completion import main_surveys
from herring_jax.model.observations import TONNES_PER_GRAM, Observations, observe
from herring_jax.model.parts import is_sampler, same_name, surveys_of
from herring_jax.model.spec import Model

_SAMPLES_COPIED = 5
_AXES = (["fleet"], ["fleet", "age"], ["survey"])


class Seen(NamedTuple):
    """Simulated data, with leading axes of replicates, years or both. NaN was not observed."""

    catch_t: Floats
    """(..., fleet)"""
    ages: Floats
    """(..., fleet, age), as proportions."""
    surveys: Floats
    """(..., survey): the spawn index, and then the stock's other surveys."""


class Monitoring:
    """The sampling programme of the years ahead.

    The main survey goes on, as does any other survey or survey sampling that was done of late. A
    fleet that has ever been aged is aged when it fishes, with the median size of its last samples.
    One fleet is also the test fishery, which is aged every year: the one most often sampled
    without a catch, or else most often sampled.
    """

    def __init__(self, stock: Stock, model: Model, conditions: Conditions, years: int) -> None:
        fleets = list(model.fleets)
        self._rows = [fleets.index(same_name(fleet, fleets) or "") for fleet in stock.fleets]
        self._counted = np.array([fleet.counted_share for fleet in model.fleets.values()])
        has_size = (stock.number_aged > 0) | (stock.sample_size > 0)
        sampled = has_size & (stock.age_proportions.sum(axis=2) > 0)
        fished = (stock.catch_t > 0) | (stock.catch_n > 0)
        tested = np.lexsort((sampled.sum(axis=0), (sampled & ~fished).sum(axis=0)))[-1]
        self._is_aged = sampled.any(axis=0) & conditions.structure.family.has_ages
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

        blank = replace(
            last,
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
            **_surveys_to_come(stock, model),
        )
        future = replace(
            blank.map_years(lambda values: np.repeat(values, years, axis=0)),
            years=stock.years[-1] + 1 + np.arange(years),
            covariates={n: stock.future_covariate(n, years, recent) for n in stock.covariates},
        )
        self.planned = stock.map_years(lambda *each: np.concatenate(each), future)
        """The real data, and then the years ahead, with placeholders for what will be seen."""

        self._future, self._model = future, model
        names = [SPAWN_SURVEYS[int(blank.is_dive[0])], *blank.other_surveys]
        planned = [blank.index_t, *(each.value for each in blank.other_surveys.values())]
        modelled = list(surveys_of(model))
        own = [same_name(name, modelled) for name in names]
        self._survey_rows = [modelled.index(name) if name else 0 for name in own]
        self._goes_on = np.isfinite(planned)[:, 0] & [name is not None for name in own]
        self.is_main = np.array([bool(same_name(n, main_surveys(stock, model))) for n in names])
        """Which of the simulated surveys are the main index, or parts of it."""

    def designs(self) -> Observations:
        """What is to be observed, with a first axis of the years ahead."""
        ages = self._model.ages.model_copy(update={"pool_from_age": None})
        unpooled = self._model.model_copy(update={"ages": ages})
        years = [self._future.map_years(itemgetter([at])) for at in range(len(self._future.years))]
        return stack([observe(each, unpooled, 1) for each in years])

    def recorded(self, drawn: dict[str, Any], catch_t: Floats, survey_factor: float) -> Seen:
        """One year's data in each replicate, from what `sample_year` drew and each fleet's catch.

        The catch is reported without error. `survey_factor` multiplies every survey.
        """
        catch_t = (catch_t * self._counted)[:, self._rows]
        is_aged = self._is_aged & (self._is_test | (catch_t > 0))
        surveys = drawn["index"][:, self._survey_rows, 0] * survey_factor
        return Seen(
            catch_t=catch_t,
            ages=np.where(is_aged[..., None], drawn["ages"][:, self._rows], np.nan),
            surveys=np.where(self._goes_on & (surveys > 0), surveys, np.nan),
        )


def with_data(planned: Stock, real_years: int, seen: Seen) -> Stock:
    """The real data, followed by the years of one replicate's that are in `seen`."""
    count = len(seen.catch_t)
    stock = planned.map_years(lambda values: values[: real_years + count])

    def joined(values: Floats, simulated: Floats) -> Floats:
        return np.concatenate([values[:real_years], simulated])

    def where_aged(sizes: Floats) -> Floats:
        return joined(sizes, np.where(np.isnan(seen.ages[..., 0]), np.nan, sizes[real_years:]))

    to_come = {
        name: planned.covariates[name][real_years + count :] for name in stock.covariates_ahead
    }
    others = zip(stock.other_surveys.items(), seen.surveys.T[1:], strict=True)
    return replace(
        stock,
        catch_t=joined(stock.catch_t, np.where(seen.catch_t > 0, seen.catch_t, np.nan)),
        age_proportions=joined(stock.age_proportions, seen.ages),
        number_aged=where_aged(stock.number_aged),
        sample_size=where_aged(stock.sample_size),
        index_t=joined(stock.index_t, seen.surveys[:, 0]),
        other_surveys={
            name: series._replace(value=joined(series.value, values))
            for (name, series), values in others
        },
        covariates_ahead={name: values for name, values in to_come.items() if len(values)},
    )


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


class Simulated(NamedTuple):
    """The data of some replicates of one stock, operating model, rule and stress."""

    key: tuple[str, ...]
    replicates: np.ndarray
    planned: Stock
    seen: Seen


def as_tree(simulated: Sequence[Simulated]) -> xr.DataTree:
    stocks, groups = list(dict.fromkeys(each.planned for each in simulated)), {}
    for place, each in enumerate(simulated):
        arrays = {
            name: (("replicate", "year", *axes), values)
            for (name, values), axes in zip(each.seen._asdict().items(), _AXES, strict=True)
        }
        notes = {"key": json.dumps(each.key), "stock": stocks.index(each.planned)}
        groups[f"/trial{place}"] = xr.Dataset(arrays, {"replicate": each.replicates}, notes)
    notes = {"stocks": json.dumps([each.to_dict() for each in stocks])}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=notes)} | groups)


def from_tree(tree: xr.DataTree) -> tuple[Simulated, ...]:
    stocks = list(map(Stock.from_dict, json.loads(tree.attrs["stocks"])))
    return tuple(
        Simulated(
            tuple(json.loads(each.attrs["key"])),
            np.asarray(each["replicate"]),
            stocks[int(each.attrs["stock"])],
            Seen(*(np.asarray(each[name]) for name in Seen._fields)),
        )
        for each in tree.children.values()
    )
