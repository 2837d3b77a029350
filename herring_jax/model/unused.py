"""Finding the settings that a user has changed and that do nothing, or more than they say.

Each key in which a model differs from the nearest named one is put back in turn. If the packed
problem is then the same in all that counts, the key has no effect on this stock.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

from herring_jax import units
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.model.catalogue import used_by
from herring_jax.model.completion import completed
from herring_jax.model.components.age_likelihoods import (
    DirichletMultinomial,
    LognormalAges,
    Multinomial,
    RobustNormal,
)
from herring_jax.model.components.base import is_built_in
from herring_jax.model.layout import axes, matches
from herring_jax.model.library import load_model, named_models
from herring_jax.model.observations import among, covariate_of, maturity_of
from herring_jax.model.parts import same_name, surveys_in, surveys_of
from herring_jax.model.problem import Problem
from herring_jax.model.settings_tables import year_span
from herring_jax.model.spec import Model
from herring_jax.wording import some_of, spans

Key = tuple[str, ...]

_NO_SETTINGS = ("name", "description", "format", "code", "origins", "ensemble")
_ACT_ELSEWHERE = (
    "ages.reweight",
    "ages.francis_weights",
    "forecast.survey",
    "catches_t",
    "population.use_data_maturity",
)
_HOLDS_EFFECTS = [("parameters", name, "fixed") for name in ("effect", "added_mortality")]
"""For an effect in the future, these say that its value is meant."""
_EARLIER_LEVEL = {"fixed": False, "prior": {"distribution": "lognormal", "median": 5e8, "sd": 3.0}}
"""The table of each recruitment level in model files that an earlier release printed."""
_AT_MOST = replace(units.LOG_EFFECT, slip="Check the unit of both, or scale the covariate.")
_START_OF_EXACT_CATCH = ("exploitation", "fishing_deviations")


def setting_findings(stock: Stock, model: Model, problem: Problem) -> list[str]:
    """A sentence for each, with the remedy."""
    found = [*_spills(stock, model, problem), *_unread_data(stock, model)]
    found += _doubtful_effects(model, problem)
    if idle := list(_idle_keys(stock, model, problem)):
        found.insert(
            0,
            f"{some_of(idle, 8)} {'has' if len(idle) == 1 else 'have'} no effect on {stock.name}: "
            "the model's options do not call for it, or it matches nothing in the data. Remove "
            "it, or set the option that uses it.",
        )
    return found


def _leaves(tables: Any, key: Key = ()) -> dict[Key, Any]:
    if not isinstance(tables, Mapping):
        return {key: tables}
    parts = (_leaves(v, (*key, k)) for k, v in tables.items() if key or k not in _NO_SETTINGS)
    return {key: value for part in parts for key, value in part.items()}


@cache
def _named() -> list[tuple[dict[str, Any], dict[Key, Any]]]:
    models = [load_model(name).to_dict() for name in named_models()]
    return [(tables, _leaves(tables)) for tables in models]


def _idle_keys(stock: Stock, model: Model, problem: Problem) -> Iterator[str]:
    if model.source in named_models():
        return
    tables = model.to_dict()
    own = _leaves(tables)
    base, theirs = min(
        _named(), key=lambda each: sum(own.get(k) != each[1].get(k) for k in {*own, *each[1]})
    )
    n_years, essence, used = len(problem.observed.is_year), _essence(problem), used_by(model)

    def changes_nothing(key: Key) -> bool:
        before: Any = base
        for part in key:
            before = before.get(part) if isinstance(before, Mapping) else before
        other = completed(model.replace({".".join(key): before}, name=model.name), stock)
        if other.to_dict() == tables:  # A default, and no choice of the user's.
            return False
        return _are_equal(essence, _essence(Problem.build(stock, other, n_years)))

    named: set[Key] = set()
    from_files = tuple(f"{each.key}." for each in model.origins or () if each.is_used(tables))
    absent = set(_absent(stock, model, problem))
    for key in (key for key, value in own.items() if value != theirs.get(key)):
        if ".".join(key[:2]).removeprefix(f"{model.family}.") in _ACT_ELSEWHERE:
            continue
        if key[:3] in _HOLDS_EFFECTS or (key[0] == "surveys" and key[:2] not in absent):
            continue
        if ".".join([*key, ""]).startswith(from_files):
            continue
        if key[:2] in absent:
            named.add(key[:2])
            continue
        if key[0] == "parameters" and key[1] not in used:
            is_usual = any(
                t["parameters"].get(key[1]) == tables["parameters"][key[1]] for t, _ in _named()
            )
            is_usual |= tables["parameters"][key[1]] == _EARLIER_LEVEL
            if not (is_usual or (model.catch.exact and key[1] in _START_OF_EXACT_CATCH)):
                named.add(key[:2])
            continue
        # Where one key cannot go back alone, the table that holds it does.
        for reach in range(len(key), 1, -1):
            try:
                if changes_nothing(key[:reach]):
                    named.add(key[:reach])
                break
            except InputError:
                continue
    yield from sorted(map(".".join, named))


def _absent(stock: Stock, model: Model, problem: Problem) -> Iterator[Key]:
    """The tables that match nothing in the data."""
    surveys = surveys_in(stock, model)
    for name, survey in model.surveys.items():
        if not same_name(name, surveys) and not survey.part_of:
            yield "surveys", name
    for name, fleet in model.fleets.items():
        if not same_name(name, stock.fleets) and not fleet.mortality_share:
            yield "fleets", name
    for name, effect in model.effects.items():
        owner = effect.survey or effect.fleet
        if not np.hstack(_sizes(model, problem, name)).any() or (
            owner and not same_name(owner, [*surveys, *stock.fleets])
        ):
            yield "effects", name


def _sizes(model: Model, problem: Problem, effect: str) -> list[np.ndarray]:
    """An effect's covariate or block, in the years of the data and in those after."""
    row, seen = list(model.effects).index(effect), problem.observed
    return [np.asarray(each)[row] for each in (seen.effect_sizes, seen.effect_sizes_ahead)]


def _essence(problem: Problem) -> Any:
    """The problem, less the numbers that its structure or its masks make irrelevant."""
    structure, seen, parameters = problem.structure, problem.observed, problem.parameters
    parts, is_aged = structure.parts, np.asarray(seen.has_ages.any(axis=1))
    aged = [part for part, used in zip(parts.ages, is_aged, strict=True) if used]

    def any_of(among: Any, *kinds: type) -> bool:
        return any(isinstance(each, kinds) or not is_built_in(type(each)) for each in among)

    needed = {
        "barrier_onset": structure.exact_catch,
        "barrier_limit": structure.exact_catch,
        "reference_sample_size": any_of(aged, LognormalAges),
        "add_constant": any(
            type(p) not in (Multinomial, DirichletMultinomial, RobustNormal) for p in aged
        ),
        "index_degrees_of_freedom": any(part.name != "lognormal" for part in parts.index),
        "catch_degrees_of_freedom": any(part.name != "lognormal" for part in parts.catch),
    }
    idle: dict[str, Any] = {name: None for name, used in needed.items() if not used}
    free, head = np.asarray(parameters.is_free), len(parameters.lower)
    masks = dict.fromkeys(("prior_a", "prior_b", "prior_constant", "is_marginal"), free)
    masks |= {"lower": free[:head], "upper": free[:head]}
    return (
        structure if structure.has_curve else replace(structure, lag=0),
        replace(problem.settings, **idle),
        replace(
            seen,
            catch_error=seen.catch_error * seen.has_catch,
            index_error=seen.index_error * _surveyed(problem),
        ),
        [free, parameters.initial, [getattr(parameters, n) * mask for n, mask in masks.items()]],
        [
            (slot.name, slot.shape, free[slot.span].any() and slot.prior)
            for slot in parameters.slots
        ],
    )


def _surveyed(problem: Problem) -> Any:
    seen = problem.observed
    return seen.has_index if seen.part_shares is None else seen.has_index.any(axis=0)


def _are_equal(first: Any, second: Any) -> bool:
    (ours, shape), (theirs, other_shape) = jax.tree.flatten(first), jax.tree.flatten(second)
    return shape == other_shape and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]


def _spills(stock: Stock, model: Model, problem: Problem) -> Iterator[str]:
    """Tables by label that leave out some of what they act on, or name what is not there."""
    for name, kind in used_by(model).items():
        if (table := model.parameters.get(name)) is None:
            continue
        labels = axes(name, kind, stock, model, len(stock.years))
        places = [label for axis in labels.values() for label in axis]
        held = list(map(str, table.fixed)) if isinstance(table.fixed, list) else []
        if stray := [
            label for label in held if label[:1].isdigit() and not _covered([label], places)
        ]:
            yield (
                f"parameters.{name}.fixed names {some_of(stray)}, which {stock.name} does not have."
            )
        if isinstance(table.value, dict) and kind.automatic:
            fixed = places if table.fixed is True else _covered(held, places)
            given = _covered(table.value, places)
            if bare := [
                p
                for p in fixed
                if p not in given and any(type(p) is type(g) for g in given or places)
            ]:
                yield (
                    f"parameters.{name} is fixed for {spans(bare)} with no value given, so it is "
                    "held at its default start. Give each a value."
                )
        for key in ("mean", "median", "sd") if "year" in labels and table.prior else ():
            numbers = getattr(table.prior, key)
            if isinstance(numbers, dict) and any(label[:1].isdigit() for label in numbers):
                in_use: Any = problem.is_free[problem.parameters.slot(name).span]
                in_use = np.reshape(in_use, (-1, len(problem.observed.is_year))).any(axis=0)
                years = [y for y, used in zip(labels["year"], in_use, strict=False) if used]
                if left := sorted(set(years) - set(_covered(numbers, years))):
                    yield (
                        f"parameters.{name}.prior.{key} has nothing for {spans(left)}, which take "
                        "the value of the year before. List every year; a span such as "
                        f'"{left[0]}-" has no end.'
                    )


def _doubtful_effects(model: Model, problem: Problem) -> Iterator[str]:
    """Coefficients that no data inform, or that do not suit the unit of their covariates."""
    kinds, parameters = used_by(model), problem.parameters
    for name in (name for name in ("effect", "added_mortality") if name in kinds):
        values = parameters.natural(np.asarray(parameters.initial))[parameters.slot(name).span]
        fixed = model.parameters[name].fixed
        for effect, value in zip(kinds[name].members, values, strict=True):
            past, ahead = _sizes(model, problem, effect)
            if ahead.any() and not past.any() and fixed is not True and effect not in (fixed or ()):
                yield (
                    f"effects.{effect} acts only after the data, so it is held at {value:g} and "
                    f"not estimated. Give parameters.{name} a value, and fix it."
                )
            if model.effects[effect].covariate:
                what = f"parameters.{name}.value times the covariate of effects.{effect}"
                yield from filter(None, [_AT_MOST.doubt(abs(value * past).max(), what)])


def _covered(labels: Any, places: list[Any]) -> list[Any]:
    return [place for place in places if any(matches(label, place) for label in labels)]


def _unread_data(stock: Stock, model: Model) -> Iterator[str]:
    """Data that the model passes over."""
    ours = maturity_of(stock, model)
    if stock.maturity is not None and not np.allclose(ours, stock.maturity.T):
        ages = ~np.isclose(ours, stock.maturity.T).all(axis=1)
        listed = [
            some_of([f"{v:.3g}" for v in m[ages].mean(axis=1)]) for m in (stock.maturity.T, ours)
        ]
        yield (
            f"At ages {some_of(stock.ages[ages])} the data give a maturity of {listed[0]}, and the "
            f"model uses its own, {listed[1]}. To use the data's, set "
            f"population.use_data_maturity = true."
        )
    surveys = [
        s for name, s in surveys_of(model).items() if same_name(name, surveys_in(stock, model))
    ]
    counts_eggs = any(survey.measures == "eggs" for survey in surveys)
    used = {"fecundity": counts_eggs, "female_share": counts_eggs or any(s.sex for s in surveys)}
    for name in (name for name in used if getattr(stock, name) is not None and not used[name]):
        yield f"The {name} table is not used, since no survey of {stock.name} needs it."
    named = [effect.covariate for effect in model.effects.values() if effect.covariate]
    idle = [name for name in stock.covariates if not same_name(name, named)]
    if idle and not model.code:
        yield (
            f"No effect uses the covariates {some_of(idle)}. Add an [effects.NAME] table for each."
        )


def missing_covariates(stock: Stock, model: Model) -> Iterator[str]:
    """What each covariate does where it has no value."""
    for name, effect in model.effects.items():
        applies = among(stock.years, year_span(effect.years) if effect.years else None)
        missing = applies & np.isnan(covariate_of(stock, model, effect)[: len(stock.years)])
        if missing.any():
            yield f"{name} has no covariate, and so no effect, in {spans(stock.years[missing])}."
