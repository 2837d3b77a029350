"""Slips in a model file: numbers in another unit, and settings that make the data impossible."""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from herring_jax import units
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.model.catalogue import known_to
from herring_jax.model.observations import maturity_of
from herring_jax.model.parameters import Kind
from herring_jax.model.parts import surveys_of
from herring_jax.model.population import Inputs
from herring_jax.model.settings_tables import ParameterTable, year_span
from herring_jax.model.spec import SPAWN_INDEX, Model
from herring_jax.wording import spans

_FLAT = 100
"""An SD by which a prior is meant to say nothing."""


def slips(model: Model) -> list[str]:
    """A sentence, with the remedy, for each number that is allowed but looks like a slip."""
    found = [*_of_settings(model), *_of_years(model)]
    for name, kind in known_to(model).items():
        if name in model.parameters:
            found += _of_parameter(model, name, model.parameters[name], kind)
    return [f"{model.source}: {each}" for each in found if each]


def numbers_in(given: Any, key: str = "") -> Iterator[tuple[str, float]]:
    """Each number in nested tables and lists, with its dotted key."""
    if isinstance(given, Mapping | list | tuple):
        for name, each in given.items() if isinstance(given, Mapping) else enumerate(given):
            yield from numbers_in(each, f"{key}.{name}".lstrip("."))
    elif isinstance(given, int | float) and not isinstance(given, bool):
        yield key, given


def _first_doubt(measure: units.Measure | None, given: Any, key: str) -> str:
    """Of one number, or of a table of them."""
    doubts = (measure.doubt(value, place) for place, value in numbers_in(given, key) if measure)
    return next(filter(None, doubts), "")


def _of_settings(model: Model) -> Iterator[str]:
    settings = {key: table for key, table in model.to_dict().items() if key != "parameters"}
    for key, value in numbers_in(settings):
        fitting = (each for pattern, each in units.SETTINGS.items() if fnmatchcase(key, pattern))
        yield _first_doubt(next(fitting, None), value, key)


def _of_years(model: Model) -> Iterator[str]:
    """A span such as "87-" would hold every year."""
    given = [(f"effects.{name}.years", each.years) for name, each in model.effects.items()]
    for name in ("ages", "index", "catch"):
        given += [(f"{name}.error_by_year", years) for years in getattr(model, name).error_by_year]
    for key, years in given:
        if years and 0 < year_span(years)[0] < units.YEAR.least:
            yield f"{key} has {years!r}. Write each year in full."


def _of_parameter(model: Model, name: str, table: ParameterTable, kind: Kind) -> Iterator[str]:
    place, measure = f"parameters.{name}", units.PARAMETERS.get(name)
    if name == "effect" and not any(each.covariate for each in model.effects.values()):
        measure = units.LOG_EFFECT  # The coefficient of a covariate is in that covariate's unit.
    numbers = {"value": table.value}
    if table.prior is not None and table.fixed is not True:
        key = "median" if table.prior.mean is None else "mean"
        numbers[f"prior.{key}"] = centre = getattr(table.prior, key)
        if table.prior.sd != _FLAT and (key == "median" or measure not in (None, units.FISH)):
            yield _first_doubt(units.PRIOR_SD, table.prior.sd, f"{place}.prior.sd")
        bounds = table.bounds or kind.range
        within = units.Measure("", plausible=bounds, slip="Its bounds say so. Change one.")
        yield _first_doubt(within, centre, f"{place}.prior.{key}")
    for key, given in numbers.items():
        if name == "q" and isinstance(given, dict):
            given = {survey: q for survey, q in given.items() if survey in SPAWN_INDEX}
        yield _first_doubt(measure, given, f"{place}.{key}")


def check_surveys_possible(stock: Stock, model: Model, problem: Inputs) -> None:
    """Refuse a survey that found fish in a year when, by the model, it could count none."""
    count, observed = len(stock.years), problem.observed
    is_estimated = np.isin(stock.ages, model.population.estimate_maturity)[:, None]
    is_mature = (maturity_of(stock, model) > 0) | is_estimated
    from_data = stock.maturity is not None and model.population.use_data_maturity
    for row, (name, survey) in enumerate(surveys_of(model).items()):
        per_fish = observed.index_per_fish[row]
        counted = np.ones((len(stock.ages), count), bool)
        suspects = [f"surveys.{name}.ages"] * bool(survey.ages)
        if per_fish is not None:
            counted &= np.asarray(per_fish)[:, :count] > 0
            suspects += ["the female_share table"] * bool(survey.sex)
            suspects += ["the fecundity table"] * (survey.measures == "eggs")
        if survey.is_of_mature_fish:
            counted &= is_mature
            suspects.append("the maturity table" if from_data else "population.maturity")
        is_impossible = np.asarray(observed.has_index[row, :count]) & ~counted.any(axis=0)
        if is_impossible.any():
            raise InputError(
                f"{model.source}: the {name} survey of {stock.name} found fish in "
                f"{spans(stock.years[is_impossible])}, when there were none of any age for it to "
                f"count. Check {' and '.join(suspects)}."
            )
