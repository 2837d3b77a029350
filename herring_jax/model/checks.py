"""Faults of a model file that lie between its keys. They are found before anything compiles."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any

from herring_jax.errors import InputError
from herring_jax.inference.scales import Range
from herring_jax.model.catalogue import known_to, used_by
from herring_jax.model.components.references import built_in
from herring_jax.model.family import Family, family_of
from herring_jax.model.parameters import Kind
from herring_jax.model.parts import ROLES, choices, is_sampler, parts_of, set_by_surveys, surveys_of
from herring_jax.model.settings_tables import Fleet, ParameterTable, Prior, year_span
from herring_jax.model.tables import SPAWN_INDEX, Tables, component
from herring_jax.wording import suggest

_TERM_NAMES = ("ages", "catch", "index", "recruitment", "mortality", "bounds", "laplace", "pin")


def faults(model: Tables) -> list[str]:
    """Every fault of the parameters' tables, each as a line that starts with its key."""
    found, used, known = [], used_by(model), known_to(model)
    for name, parameter in model.parameters.items():
        if name not in known:
            found.append(f"parameters.{name} is not a parameter. {suggest(name, known)}")
            continue
        own = [
            *_label_faults(known[name], parameter, model),
            *_value_faults(known[name], parameter),
        ]
        if name in used:
            own.extend(_gaps(name, used[name], parameter, model))
        found.extend(f"parameters.{name}.{fault}" for fault in own)
    found.extend(
        f"parameters.{name} is missing, and the options chosen need it. Add a table "
        f"[parameters.{name}] with a value and a prior; `herring models NAME` shows examples."
        for name, kind in used.items()
        if name not in model.parameters and not kind.process
    )
    return found or list(_survey_faults(model))


def option_faults(model: Tables) -> Iterator[str]:
    """The faults that must be mended before it is known which parameters there are."""
    sources: dict[str, Any] = {
        "ages": model.fleets,
        "catch": model.fleets,
        "index": surveys_of(model),
    }
    for section, labels in sources.items():
        choice = getattr(model, section).likelihood
        if isinstance(choice, dict) and set(choice) != set(labels):
            yield (
                f"{section}.likelihood names {', '.join(choice)}. Give one likelihood for all, "
                f"or one for each of {', '.join(labels)}."
            )
            return
    if unknown := list(dict.fromkeys(_component_faults(model))):
        yield from unknown
        return
    yield from _family_faults(model)
    yield from _effect_faults(model)
    if parts_of(model).recruitment.density_dependent:
        yield "recruitment.by_year cannot be density-dependent. Choose a recruitment.curve."
    if model.recruitment.by_year == "spline":
        yield 'recruitment.by_year cannot be "spline", which is for M. Try "ar1".'
    for name in model.terms:
        if name in _TERM_NAMES or name.startswith("prior_"):
            yield f"terms.{name} has the name of one of the model's own terms. Rename it."
    for name, fleet in model.fleets.items():
        if fleet.catch_counts and fleet.death_share is None:
            yield f"fleets.{name}.catch_counts is for spawn on kelp. Add its death_share."
    if (main := model.forecast.survey) and main not in surveys_of(model):
        yield f"forecast.survey = {main!r} is no survey. {suggest(main, surveys_of(model))}"


def _component_faults(model: Tables) -> Iterator[str]:
    for role, _, key, reference in [("family", "", "family", model.family), *choices(model)]:
        base = ROLES[role][0] if role in ROLES else Family
        try:
            part = component(model, reference, base)
            if role not in ("selectivity", "terms") and any(p.by for p in part.parameters.values()):
                yield f"{key}: only a selectivity curve or a term has parameters by year or age."
        except KeyError:
            names = ["constant"] * (role == "mortality") + list(built_in(base))
            listed = f"one of {', '.join(names)}, or " if names else ""
            yield f'{key} = {reference!r} is refused: use {listed}an import path, "module:Class".'
        except InputError as error:
            yield f"{key}: {error}"


def _family_faults(model: Tables) -> Iterator[str]:
    fishing = {name: each for name, each in model.fleets.items() if not is_sampler(model, name)}
    if not fishing:
        yield "fleets has none that fishes. Keep one, even if the stock has no catch."
    for name, fleet in model.fleets.items():
        if name not in fishing and (fleet.mortality_share or fleet.death_share):
            yield f"fleets.{name} samples ages and takes no fish, so it has no shares. Remove them."
    family = family_of(model)
    yield from family.faults(model)
    for name in set(model.family_tables) - {model.family}:
        yield f'{name} is a table for family = "{name}" only. Remove it.'
    for option, (key, remedy) in _special_options(model, fishing).items():
        families: dict[str, Any] = built_in(Family)
        if key and option not in family.options:
            names = " and ".join(name for name, each in families.items() if option in each.options)
            yield f"{key} is for {names} only. {remedy}"


def _special_options(model: Tables, fishing: dict[str, Fleet]) -> dict[str, tuple[str, str]]:
    """The options that only some families have: the key, if the model uses it, and a remedy."""
    by_age = next((name for name, fleet in fishing.items() if fleet.selectivity == "age"), None)
    has_shares = any(fleet.mortality_share for fleet in fishing.values())
    is_optional = family_of(model).fishing_parameter is not None
    return {
        "availability": (
            "availability" * bool(model.availability),
            "Remove it; selectivity stands for it here.",
        ),
        "mortality_share": ("fleets.*.mortality_share" * has_shares, "Remove it."),
        "selectivity by age": (
            f'fleets.{by_age}.selectivity = "age"' * bool(by_age),
            'Try "domed".',
        ),
        "exact catch": (
            "catch.exact" * (model.catch.exact and is_optional),
            "Here, make parameters.catch_sd small.",
        ),
        "spline": (
            'mortality.by_year = "spline"' * (model.mortality.by_year == "spline"),
            'Try "random-walk".',
        ),
    }


def _effect_faults(model: Tables) -> Iterator[str]:
    owners = {"survey": list(surveys_of(model)), "fleet": list(model.fleets)}
    for name, effect in model.effects.items():
        for key, known in owners.items():
            if (given := getattr(effect, key)) and given not in known:
                yield f"effects.{name}.{key} = {given!r} is no {key}. {suggest(given, known)}"
        if (fleet := model.fleets.get(effect.fleet or "")) and fleet.selectivity in ("flat", "age"):
            yield (
                f"effects.{name} shifts the logit of selectivity, and that of {effect.fleet} is "
                f'{fleet.selectivity!r}. Give it a curve, such as "logistic".'
            )


def _survey_faults(model: Tables) -> Iterator[str]:
    surveys, q = surveys_of(model), model.parameters["q"].value
    for name, survey in model.surveys.items():
        if survey.q is None and name not in SPAWN_INDEX and not isinstance(q, dict):
            yield f'surveys.{name}.q is missing. Give a number to hold, or "free", or a prior.'
        for key, table in {"q": "q", "sd": "index_sd"}.items():
            prior = model.parameters[table].prior
            is_lognormal = prior is None or prior.distribution in ("lognormal", "none")
            if not (is_lognormal or isinstance(getattr(survey, key), float | None)):
                yield f"surveys.{name}.{key} needs parameters.{table}.prior to be lognormal."
        if survey.sd == 0 and not survey.use_cv:
            yield f"surveys.{name} has no error: sd is 0 and use_cv is false. Change one."
        alike = [each for each in surveys.values() if each.part_of == survey.part_of]
        if survey.part_of and len(alike) == 1:
            yield f"surveys.{name}.part_of = {survey.part_of!r} has no other part. Add it there."
        elif survey.part_of and len({(s.measures, s.when, s.ages, s.sex) for s in alike}) > 1:
            yield f"surveys.{name} and the other parts of {survey.part_of} must measure the same."


def _tables(parameter: ParameterTable) -> dict[str, Iterable[str | int]]:
    """The keys of the parameter that are given label by label."""
    prior = parameter.prior or Prior(distribution="none")
    keys = {"value": parameter.value, "fixed": parameter.fixed}
    keys |= {f"prior.{name}": getattr(prior, name) for name in ("mean", "median", "sd")}
    return {key: labels for key, labels in keys.items() if isinstance(labels, dict | list)}


def _label_faults(kind: Kind, parameter: ParameterTable, model: Tables) -> Iterator[str]:
    dims = kind.dims
    axes: dict[str, Any] = {
        "fleet": model.fleets,
        "survey": surveys_of(model),
        "effect": model.effects,
    }
    names = [label for dim in dims for label in axes.get(dim, ())]
    for key, labels in _tables(parameter).items():
        if not dims:
            yield f"{key} has labels, but this is a single parameter. Give one value."
            continue
        for label in map(str, labels):
            if label not in names and not ({"age", "year"} & set(dims) and _is_span(label)):
                hint = suggest(label, names) if names else ""
                yield f"{key} has {label!r}, which is no {' or '.join(dims)}. {hint}".strip()


def _is_span(label: str) -> bool:
    try:
        return bool(year_span(label))
    except ValueError:
        return False


def _numbers(given: float | dict[str, float] | None) -> list[float]:
    if given is None:
        return []
    return list(given.values()) if isinstance(given, dict) else [given]


def _describe(limits: Range) -> str:
    lower, upper = limits
    return f"above {lower:g}" if upper == inf else f"between {lower:g} and {upper:g}"


def _value_faults(kind: Kind, parameter: ParameterTable) -> Iterator[str]:
    lower, upper = kind.range
    is_held = kind.spans_bounds and parameter.fixed is True
    bounds = kind.range if is_held else parameter.bounds or kind.range
    if bounds[0] < lower or bounds[1] > upper:
        yield f"bounds = {list(bounds)} must lie {_describe(kind.range)}."
    for value in _numbers(parameter.value):
        if not lower < value < upper:
            yield f"value = {value:g} is out of range: it must be {_describe(kind.range)}."
        elif not bounds[0] <= value <= bounds[1]:
            yield f"value = {value:g} is outside bounds = {list(bounds)}. Change one of them."
    if parameter.prior is not None and not is_held:
        yield from _prior_faults(kind, parameter, parameter.prior)


def _prior_faults(kind: Kind, parameter: ParameterTable, prior: Prior) -> Iterator[str]:
    lower, upper = kind.range
    family = prior.distribution
    if kind.process:
        yield "prior is not allowed: the model's own process gives this density. Remove it."
    elif family in ("lognormal", "gamma") and lower < 0:
        yield f"prior cannot be {family}, as this parameter may be negative. Use normal."
    elif family in ("logit-normal", "beta") and upper == inf:
        yield f"prior cannot be {family}, as this parameter has no upper limit. Use another."
    elif family == "uniform" and parameter.bounds is None and upper == inf:
        yield "prior is uniform, which needs bounds. Add bounds = [lower, upper]."
    elif family == "flat-normal" and lower > -inf:
        yield "prior cannot be flat-normal, which is for deviations. Use another."
    elif family not in ("normal", "flat-normal"):
        key = "median" if prior.mean is None else "mean"
        for centre in _numbers(getattr(prior, key)):
            if not lower < centre < upper:
                yield f"prior.{key} = {centre:g} must be {_describe(kind.range)}."
            elif family == "beta":
                widest = ((centre - lower) * (upper - centre)) ** 0.5
                if max(_numbers(prior.sd)) >= widest:
                    yield f"prior.sd must be under {widest:.3g} for a beta with mean {centre:g}."


def _gaps(name: str, kind: Kind, parameter: ParameterTable, model: Tables) -> Iterator[str]:
    """What a parameter in use still needs."""
    if parameter.value is None and not kind.automatic:
        yield "value is missing. Give the start, or the value to hold."
    elif parameter.value is None and parameter.fixed and kind.range[0] > -inf:
        yield "value is missing. Give the value to hold."
    if parameter.prior is None and parameter.fixed is not True and not kind.process:
        yield (
            "prior is missing, and a free parameter needs one. For plain maximum likelihood, "
            'write prior = { distribution = "none" }.'
        )
    if kind.dims in (("fleet",), ("survey",), ("effect",)):
        needed = [each for each in kind.members if each not in set_by_surveys(model, name)]
        for key, labels in _tables(parameter).items():
            if key != "fixed" and (absent := [label for label in needed if label not in labels]):
                yield f"{key} has nothing for {', '.join(absent)}. Add it."
