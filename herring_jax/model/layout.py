"""Laying out a model's parameters for one stock: labels, free elements, starts and priors."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any

import numpy as np

from herring_jax.data.stock import Floats, Stock
from herring_jax.errors import InputError
from herring_jax.inference import scales
from herring_jax.model import priors
from herring_jax.model.catalogue import CATALOGUE, SURVEYS, fleets_with, used_by
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Parameters, Slot
from herring_jax.model.spec import Model, Parameter, Prior, year_span
from herring_jax.model.start import starting_values

Axes = dict[str, list[Any]]


def axes(name: str, stock: Stock, model: Model, n_years: int) -> Axes:
    """The labels along each axis of a parameter, with `n_years` years."""
    ages = stock.ages.tolist()
    if name == "initial_deviations":
        ages = ages[1:]
    elif name == "selectivity_at_age":
        full = max(model.fleets[fleet].full_from_age or 0 for fleet in fleets_with(name, model))
        ages = [age for age in ages[:-1] if age < full]
    elif name.startswith("availability") and model.availability:
        ages = [age for age in ages[:-1] if age < model.availability.full_from_age]
        if name == "availability_by_year":
            ages = [age for age in ages if age in model.availability.yearly_ages]
    labels: Axes = {
        "age": ages,
        "year": list(range(stock.years[0], stock.years[0] + n_years)),
        "fleet": list(fleets_with(name, model)),
        "survey": list(SURVEYS),
    }
    return {dim: labels[dim] for dim in CATALOGUE[name].dims}


def element_names(parameters: Parameters, stock: Stock, model: Model) -> list[str]:
    """A name for each place in the vector, such as `fishing_deviations[seine, 1975]`."""
    n_years = parameters.slot("recruits").shape[0]
    return [
        f"{slot.name}[{', '.join(map(str, labels))}]" if labels else slot.name
        for slot in parameters.slots
        for labels in product(*axes(slot.name, stock, model, n_years).values())
    ]


def lay_out(stock: Stock, model: Model, observed: Observations) -> Parameters:
    """The model's parameters for this stock."""
    stated = {name: model.parameters.get(name, Parameter()) for name in used_by(model)}
    # Clipping the long yearly vectors would cost time for nothing, unless they have bounds.
    bounded = [n for n, p in stated.items() if p.bounds or "year" not in CATALOGUE[n].dims]
    starts = starting_values(stock, model, observed)

    slots, columns, offset = [], [], 0
    for name in sorted(stated, key=lambda name: name not in bounded):
        labels = axes(name, stock, model, len(observed.is_year))
        shape = tuple(map(len, labels.values()))
        prior = stated[name].prior or Prior(distribution="none")
        slots.append(
            Slot(name, shape, offset, priors.family(prior.distribution, CATALOGUE[name].range))
        )
        offset += prod(shape)
        in_use = np.broadcast_to(_in_use(name, labels, model, observed), shape)
        try:
            columns.append(_columns(name, stated[name], prior, labels, in_use, starts.get(name)))
        except LookupError as error:
            raise InputError(f"{model.source}: parameters.{name}.{error.args[0]}") from None

    flat = {key: np.concatenate([c[key].ravel() for c in columns]) for key in columns[0]}
    n_bounded = slots[len(bounded) - 1].span.stop
    flat["lower"], flat["upper"] = flat["lower"][:n_bounded], flat["upper"][:n_bounded]
    return Parameters(tuple(slots), **flat)  # type: ignore[arg-type]


def _columns(
    name: str, stated: Parameter, prior: Prior, labels: Axes, in_use: np.ndarray, start: Any
) -> dict[str, np.ndarray]:
    """One parameter's part of each array in `Parameters`."""
    kind, shape = CATALOGUE[name], in_use.shape
    if isinstance(stated.fixed, list):
        fixed = _by_label("fixed", dict.fromkeys(map(str, stated.fixed), 1.0), labels, 0.0) > 0
    else:
        fixed = np.full(shape, stated.fixed)

    # Deviations that are held, or that no data bear on, are zero unless a value is given.
    if kind.automatic and kind.range[0] < 0:
        start = np.where(fixed | ~in_use, 0.0, 0.0 if start is None else start)
    value = _by_label("value", stated.value, labels, start)

    bounds = stated.bounds or kind.range
    lower, upper = np.clip(scales.to_working(bounds, kind.range), -scales.NO_BOUND, scales.NO_BOUND)
    centre = prior.median if prior.mean is None else prior.mean
    a, b, constant = priors.coefficients(
        prior.distribution,
        _by_label("prior", 1.0 if centre is None else centre, labels, None),
        _by_label("prior.sd", prior.sd or 1.0, labels, None),
        kind.range,
        bounds,
    )
    return {
        "is_free": in_use & ~fixed,
        "initial": scales.to_working(value, kind.range),
        "lower": np.full(shape, lower),
        "upper": np.full(shape, upper),
        "prior_a": a,
        "prior_b": b,
        "prior_constant": constant,
    }


def _by_label(
    key: str, given: float | Mapping[str, float] | None, labels: Axes, default: Any
) -> Floats:
    """An array from one number for all, or from a table by fleet, survey, age or year."""
    shape = tuple(map(len, labels.values()))
    if not isinstance(given, Mapping):
        return np.full(shape, default if given is None else given, float)
    values = np.full(shape, np.nan if default is None else default, float)
    for label, number in given.items():
        for axis, names in enumerate(labels.values()):
            np.moveaxis(values, axis, 0)[[_matches(label, name) for name in names]] = number
    if "year" in labels:  # A table need not reach into the padding, or list every year's prior.
        for year in range(1, shape[-1]):
            missing = np.isnan(values[..., year])
            values[..., year] = np.where(missing, values[..., year - 1], values[..., year])
    if np.isnan(values).any():
        place = np.argwhere(np.isnan(values))[0]
        where = ", ".join(f"{dim} {labels[dim][i]}" for dim, i in zip(labels, place, strict=True))
        raise LookupError(f"{key} has nothing for {where}. Add it, or give one value for all.")
    return values


def _matches(label: str, name: str | int) -> bool:
    if isinstance(name, str) or not label[:1].isdigit():
        return label == name
    first, last = year_span(label)
    return first <= name <= last


def _in_use(name: str, labels: Axes, model: Model, observed: Observations) -> Any:
    """The elements of a parameter that the stock has any use for."""
    rows = [list(model.fleets).index(fleet) for fleet in labels.get("fleet", [])]
    has_catch, has_ages = observed.has_catch[rows], observed.has_ages[rows]
    fished_or_aged = (has_catch | has_ages).any(axis=1)
    surveyed = [(observed.has_index & (observed.is_dive == dive)).any() for dive in (False, True)]
    match name:
        case "fishing_deviations":
            return has_catch
        case "selectivity_deviations":
            return has_ages
        case "fishing_mortality" | "exploitation" | "catch_sd":
            return has_catch.any(axis=1)
        case "age_sd" | "age_correlation" | "age_precision":
            return has_ages.any(axis=1)
        case "selectivity_at_age":
            full = [model.fleets[fleet].full_from_age for fleet in labels["fleet"]]
            return fished_or_aged[:, None] & np.greater.outer(np.array(full), labels["age"])
        case "q" if model.index.one_q:
            return [True, False]
        case "q" | "index_sd":
            return surveyed
        case "availability_deviations" | "availability_by_year" if model.availability:
            years = np.array(observed.is_year)
            years[years.sum() - 1] = model.availability.in_last_year
            return years & (model.availability.in_unsampled_years | observed.has_ages.any(axis=0))
    if "fleet" in labels:
        return fished_or_aged
    return observed.is_year if "year" in labels else True
