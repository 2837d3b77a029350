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
from herring_jax.model.observations import Observations
from herring_jax.model.parameters import Kind, Parameters, Slot
from herring_jax.model.parts import set_by_surveys, surveys_of
from herring_jax.model.settings_tables import Estimated, ParameterTable, Prior, year_span
from herring_jax.model.structure import q_rows
from herring_jax.model.tables import Tables

Axes = dict[str, list[Any]]

FREE_PRIORS = {"q": Estimated(median=1.0, sd=20.0), "index_sd": Estimated(median=0.3, sd=0.7)}
"""The priors of a survey's "free" q, which may be in any unit, and of its "free" SD."""
_LOGIT_REACH = 8.0
"""A logit of bounds stops here, so that data which press against one still have an optimum."""


def axes(name: str, kind: Kind, stock: Stock, model: Tables, n_years: int) -> Axes:
    """The labels along each axis of a parameter, with `n_years` years."""
    ages = stock.ages.tolist()
    if name == "initial_deviations":
        ages = ages[1:]
    elif name == "maturity":
        ages = [age for age in ages if age in model.population.estimate_maturity]
    elif name == "selectivity_at_age":
        full = max(model.fleets[fleet].full_from_age or 0 for fleet in kind.members)
        ages = [age for age in ages[:-1] if age < full]
    elif name.startswith("availability") and model.availability:
        ages = [age for age in ages[:-1] if age < model.availability.full_from_age]
        if name == "availability_by_year":
            ages = [age for age in ages if age in model.availability.yearly_ages]
    labels: Axes = {"age": ages, "year": list(range(stock.years[0], stock.years[0] + n_years))}
    return {dim: labels.get(dim, list(kind.members)) for dim in kind.dims}


def element_names(parameters: Parameters, stock: Stock, model: Tables) -> list[str]:
    """A name for each place in the vector, such as `fishing_deviations[seine, 1975]`."""
    n_years = next(slot.shape[-1] for slot in parameters.slots if slot.is_yearly)
    return [
        f"{slot.name}[{', '.join(map(str, labels))}]" if labels else slot.name
        for slot in parameters.slots
        for labels in product(*axes(slot.name, slot.kind, stock, model, n_years).values())
    ]


def lay_out(
    stock: Stock,
    model: Tables,
    observed: Observations,
    kinds: Mapping[str, Kind],
    starts: Mapping[str, Any],
    informed: Mapping[str, Any],
) -> Parameters:
    """The model's parameters for this stock.

    `starts` serve where the model file gives no value. `informed` has, for any parameter that
    departs from the shared rule, the elements that the data bear on.
    """
    stated = {name: model.parameters.get(name, ParameterTable()) for name in kinds}
    # Clipping the long yearly vectors would cost time for nothing, unless they have bounds.
    bounded = [name for name in kinds if stated[name].bounds or "year" not in kinds[name].dims]

    slots, columns, offset = [], [], 0
    for name in sorted(stated, key=lambda name: name not in bounded):
        kind, table = kinds[name], stated[name]
        labels = axes(name, kind, stock, model, len(observed.is_year))
        shape = tuple(map(len, labels.values()))
        if kind.spans_bounds and table.fixed is True:
            table = ParameterTable(value=table.value, fixed=True)
        family = priors.family(table.prior.distribution if table.prior else "none", kind.range)
        family = priors.VALUE_LOGNORMAL if kind.spans_bounds and family == "lognormal" else family
        slots.append(Slot(name, shape, offset, family, kind))
        offset += prod(shape)
        in_use = informed.get(name, _is_in_use(name, kind, labels, model, observed))
        in_use = np.broadcast_to(in_use, shape)
        try:
            columns.append(
                _with_surveys(name, kind, table, model, labels, in_use, starts.get(name))
            )
        except LookupError as error:
            raise InputError(f"{model.source}: parameters.{name}.{error.args[0]}") from None

    flat = {key: np.concatenate([c[key].ravel() for c in columns]) for key in columns[0]}
    n_bounded = slots[len(bounded) - 1].span.stop
    flat["lower"], flat["upper"] = flat["lower"][:n_bounded], flat["upper"][:n_bounded]
    return Parameters(tuple(slots), **flat)  # type: ignore[arg-type]


def _with_surveys(
    name: str,
    kind: Kind,
    shared: ParameterTable,
    model: Tables,
    labels: Axes,
    in_use: np.ndarray,
    start: Any,
) -> dict[str, np.ndarray]:
    """A parameter's columns. A survey that gives its own q or SD overrides the shared table."""
    if not (own := set_by_surveys(model, name)):
        return _columns(kind, shared, labels, in_use, start)
    rows = []
    for row, survey in enumerate(labels["survey"]):
        table, choice = shared, own.get(survey)
        if isinstance(choice, float):
            table = ParameterTable(value=choice or 1.0, fixed=True)
        elif choice is not None:
            numbers = FREE_PRIORS[name] if choice == "free" else choice
            value = float(start[row]) if name == "q" and choice == "free" else numbers.median
            prior = Prior(distribution="lognormal", **numbers.model_dump())
            table = ParameterTable(value=value, prior=prior, marginal=shared.marginal)
        rows.append(_columns(kind, table, {"survey": [survey]}, in_use[row : row + 1], None))
    return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}


def _columns(
    kind: Kind, stated: ParameterTable, labels: Axes, in_use: np.ndarray, start: Any
) -> dict[str, np.ndarray]:
    """One parameter's part of each array in `Parameters`."""
    shape, prior = in_use.shape, stated.prior or Prior(distribution="none")
    if isinstance(stated.fixed, list):
        fixed = _by_label("fixed", dict.fromkeys(map(str, stated.fixed), 1.0), labels, 0.0) > 0
    else:
        fixed = np.full(shape, stated.fixed)

    # Deviations that are held, or that no data bear on, are zero unless a value is given.
    if kind.automatic and kind.range[0] < 0 and not kind.is_level:
        start = np.where(fixed | ~in_use, 0.0, 0.0 if start is None else start)
    value = _by_label("value", stated.value, labels, start)

    bounds = stated.bounds or kind.range
    reach = _LOGIT_REACH if kind.spans_bounds and stated.bounds else scales.NO_BOUND
    lower, upper = np.clip(scales.to_working(bounds, kind.range), -reach, reach)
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
        "is_marginal": np.full(
            shape, kind.marginal if stated.marginal is None else stated.marginal
        ),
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
            np.moveaxis(values, axis, 0)[[matches(label, name) for name in names]] = number
    if "year" in labels:  # Later years take the last value, and `unused` says so.
        for year in range(1, shape[-1]):
            missing = np.isnan(values[..., year])
            values[..., year] = np.where(missing, values[..., year - 1], values[..., year])
    if np.isnan(values).any():
        place = np.argwhere(np.isnan(values))[0]
        where = ", ".join(f"{dim} {labels[dim][i]}" for dim, i in zip(labels, place, strict=True))
        raise LookupError(f"{key} has nothing for {where}. Add it, or give one value for all.")
    return values


def matches(label: str, name: str | int) -> bool:
    if isinstance(name, str) or not label[:1].isdigit():
        return label == name
    first, last = year_span(label)
    return first <= name <= last


def _is_in_use(name: str, kind: Kind, labels: Axes, model: Tables, observed: Observations) -> Any:
    """The elements of a parameter that the stock has any use for."""
    rows = [list(model.fleets).index(fleet) for fleet in labels.get("fleet", [])]
    has_catch, has_ages = observed.has_catch[rows], observed.has_ages[rows]
    fished_or_aged = (has_catch | has_ages).any(axis=1)
    surveyed: Any = np.asarray(observed.has_index)
    if observed.part_shares is not None:
        surveyed = (surveyed[:, None] & (np.asarray(observed.part_shares) > 0)).any(axis=0)
    match name:
        case "fishing_deviations":
            return has_catch
        case "selectivity_at_age":
            full = [model.fleets[fleet].full_from_age for fleet in labels["fleet"]]
            return fished_or_aged[:, None] & np.greater.outer(np.array(full), labels["age"])
        case "q":
            return np.isin(np.arange(len(surveyed)), np.array(q_rows(model))[surveyed.any(axis=1)])
        case "effect" | "added_mortality" if observed.effect_sizes is not None:
            acts = (observed.effect_sizes * observed.is_year).any(axis=1)
            return acts[[list(model.effects).index(effect) for effect in kind.members]]
        case "availability_deviations" | "availability_by_year" if model.availability:
            years = np.array(observed.is_year)
            years[years.sum() - 1] = model.availability.in_last_year
            return years & (model.availability.in_unsampled_years | observed.has_ages.any(axis=0))
    if "survey" in labels:
        return surveyed.any(axis=1)[[list(surveys_of(model)).index(s) for s in kind.members]]
    if kind.role == "selectivity":
        return has_ages if "year" in labels else fished_or_aged[(..., *[None] * ("age" in labels))]
    if "fleet" in labels:
        return (has_ages if kind.role == "ages" else has_catch).any(axis=1)
    return observed.is_year if "year" in labels else True
