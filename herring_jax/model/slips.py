"""Numbers in a model file that are allowed, but look like slips of units."""

from collections.abc import Iterator
from typing import Any

from herring_jax import units
from herring_jax.model.settings_tables import Estimated, ParameterTable
from herring_jax.model.spec import SPAWN_INDEX, Model

_FLAT = 100
"""An SD by which a prior is meant to say nothing."""


def slips(model: Model) -> list[str]:
    """A sentence for each, with the remedy."""
    found = [*_of_surveys(model)]
    factors = {f"fleets.{name}": fleet for name, fleet in model.fleets.items()} | {
        "ages": model.ages
    }
    for key, table in factors.items():
        found += _doubts(units.FACTOR, table.sample_size_factor, f"{key}.sample_size_factor")
    for name, table in model.parameters.items():
        found += _of_parameter(model, name, table)
    return [f"{model.source}: {each}" for each in found if each]


def _doubts(measure: units.Measure, given: Any, key: str) -> list[str]:
    """Of one number, or of a table of them."""
    values = given.values() if isinstance(given, dict) else [given]
    doubts = (measure.doubt(value, key) for value in values if isinstance(value, int | float))
    return list(filter(None, doubts))[:1]


def _of_surveys(model: Model) -> Iterator[str]:
    for name, survey in model.surveys.items():
        # A survey in a unit of its own, such as mile-days of milt, can have any q.
        measures = {"sd": units.LOG_SD} | ({"q": units.CATCHABILITY} if name in SPAWN_INDEX else {})
        for key, measure in measures.items():
            given, place = getattr(survey, key), f"surveys.{name}.{key}"
            if isinstance(given, Estimated):
                yield from _doubts(units.PRIOR_SD, given.sd, f"{place}.sd")
                given = given.median
            yield from _doubts(measure, given, place)


def _of_parameter(model: Model, name: str, table: ParameterTable) -> Iterator[str]:
    place, prior = f"parameters.{name}", table.prior if table.fixed is not True else None
    numbers = {f"{place}.value": table.value}
    if prior is not None:
        key = "median" if prior.mean is None else "mean"
        numbers[f"{place}.prior.{key}"] = centre = getattr(prior, key)
        if key == "median" and prior.sd != _FLAT:
            yield from _doubts(units.PRIOR_SD, prior.sd, f"{place}.prior.sd")
        if table.bounds is not None:
            within = units.Measure(
                "", plausible=table.bounds, slip="Its bounds say so. Change one."
            )
            yield from _doubts(within, centre, f"{place}.prior.{key}")
    has_own_units = name == "q" and set(model.surveys) - set(SPAWN_INDEX)
    for key, given in numbers.items():
        if has_own_units and isinstance(given, dict):
            given = {survey: q for survey, q in given.items() if survey in SPAWN_INDEX}
        if name in units.PARAMETERS:
            yield from _doubts(units.PARAMETERS[name], given, key)
