"""The parameters of a model: those of its equations, and those that its components declare."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import ValidationError

from herring_jax.errors import InputError
from herring_jax.inference.scales import POSITIVE, REAL, UNIT
from herring_jax.model.components.base import Parameter, declared, lognormal, normal
from herring_jax.model.components.references import built_in
from herring_jax.model.family import family_of
from herring_jax.model.parameters import Kind
from herring_jax.model.parts import ROLES, choices, is_sampler, prefix_of, surveys_of
from herring_jax.model.settings_tables import Mortality, ParameterTable
from herring_jax.model.tables import Tables, component

AnyTables = TypeVar("AnyTables", bound=Tables)


def _own_parameters(model: Tables) -> dict[str, tuple[object, Kind]]:
    """Those that no component declares, each with whether the model uses it."""
    fleets = tuple(name for name in model.fleets if not is_sampler(model, name))
    surveys, mortality = tuple(surveys_of(model)), model.mortality
    adding = tuple(name for name, effect in model.effects.items() if effect.adds)
    scaling = tuple(name for name in model.effects if name not in adding)
    form = model.availability.form if model.availability else None
    has_curve = component(model, model.recruitment.curve, ROLES["curve"][0]).depends_on_spawners  # type: ignore[attr-defined]
    family = family_of(model)
    rate = None if model.catch.exact else family.fishing_parameter

    def start(value: float | None, prior: dict[str, Any]) -> dict[str, Any]:
        return {"value": value, "prior": prior}

    by_fleet = Kind(POSITIVE, ("fleet",), automatic=True, members=fleets)
    by_survey = Kind(POSITIVE, ("survey",), members=surveys)
    yearly = Kind(POSITIVE, ("year",), process=True, automatic=True)
    level, deviations = Kind(POSITIVE, automatic=True), Kind(REAL, ("year",), automatic=True)
    by_both = replace(deviations, dims=("age", "year"))
    broad_share = {"distribution": "logit-normal", "median": 0.7, "sd": 2.0}
    return {
        "natural_mortality": (True, Kind(POSITIVE)),
        "yearly_mortality": (mortality.by_year != "constant", replace(yearly, role="mortality")),
        "mortality_by_age": (mortality.by_age, Kind(POSITIVE, ("age",))),
        "plus_group_mortality": (
            mortality.plus_group,
            Kind(POSITIVE, default=start(1.0, lognormal(1.0, 1.0))),
        ),
        "mortality_deviations": (
            mortality.by_age_and_year,
            replace(by_both, default=start(None, normal(0.0, 0.2))),
        ),
        "added_mortality": (
            adding,
            Kind(POSITIVE, ("effect",), members=adding, default=start(0.3, lognormal(0.5, 2.0))),
        ),
        "effect": (
            scaling,
            Kind(REAL, ("effect",), members=scaling, default=start(0.0, normal(0.0, 3.0))),
        ),
        "maturity": (
            model.population.estimate_maturity,
            Kind(UNIT, ("age",), automatic=True, default=start(None, broad_share)),
        ),
        "mean_recruitment": (not has_curve, level),
        "unfished_recruitment": (has_curve or model.population.start == "unfished", level),
        "recruits": (True, replace(yearly, role="recruitment")),
        "initial_deviations": (family.has_ages, replace(deviations, dims=("age",))),
        "fishing_mortality": (rate == "fishing_mortality", by_fleet),
        "exploitation": (rate == "exploitation", replace(by_fleet, range=UNIT)),
        "fishing_deviations": (
            rate in ("fishing_mortality", "exploitation"),
            replace(by_fleet, range=REAL, dims=("fleet", "year")),
        ),
        "availability_a50": (form == "logistic", Kind(REAL)),
        "availability_slope": (form == "logistic", Kind(POSITIVE)),
        "availability_deviations": (form == "logistic", deviations),
        "availability_ratio": (form == "free", Kind(UNIT, ("age",))),
        "availability_by_year": (form == "free", by_both),
        "q": (True, by_survey),
        "index_sd": (True, replace(by_survey, spread=True)),
        "catch_sd": (True, Kind(POSITIVE, ("fleet",), spread=True, members=fleets)),
    }


def _kind(parameter: Parameter, role: str, members: tuple[str, ...] = ()) -> Kind:
    has_start = parameter.start is not None
    table = {"value": parameter.start, "fixed": parameter.fixed, "prior": parameter.prior}
    return Kind(
        parameter.limits,
        tuple(dim for dim in (role and ROLES[role][2], parameter.by) if dim),
        spread=parameter.spread,
        automatic=not has_start and parameter.by == "year" and parameter.limits == REAL,
        marginal=parameter.marginal,
        role=role,
        members=members,
        default=table if has_start else None,
    )


def used_by(model: Tables) -> dict[str, Kind]:
    """The parameters that the model's options call for."""
    kinds = {name: kind for name, (is_used, kind) in _own_parameters(model).items() if is_used}
    for role, owner, _, reference in choices(model):
        part = component(model, reference, ROLES[role][0])
        for name, parameter in declared(part, prefix_of(role, owner)).items():
            earlier = kinds[name].members if name in kinds else ()
            kinds[name] = _kind(parameter, role, (*earlier, owner) if ROLES[role][2] else ())
    family = family_of(model)
    kinds |= {name: _kind(parameter, "") for name, parameter in declared(family, "").items()}
    return family.declare(model, kinds)


def known_to(model: Tables) -> dict[str, Kind]:
    """Those too that other options would call for. A model file may keep tables for them."""
    kinds = {name: kind for name, (_, kind) in _own_parameters(model).items()}
    for role, (base, prefix, _) in ROLES.items():
        for cls in built_in(base).values():
            kinds |= {name: _kind(each, role) for name, each in declared(cls, prefix).items()}
    family = family_of(model)
    # Some of a family's own parameters come with one of its options.
    spline = model.model_copy(update={"mortality": Mortality(by_year="spline")})
    return family.declare(spline, kinds) | family.declare(model, kinds) | used_by(model)


def with_defaults(model: AnyTables, inherited: Collection[str] = ()) -> AnyTables:
    """The model with what its parameters' tables leave to their declarations written in.

    An `inherited` table is dropped if it was that of a user's component which has been replaced.
    """
    gone = set(inherited) - set(known_to(model))
    tables = {name: table for name, table in model.parameters.items() if name not in gone}
    for name, kind in used_by(model).items():
        if kind.default is not None:
            given = tables[name].model_dump(exclude_unset=True) if name in tables else {}
            try:
                tables[name] = ParameterTable.model_validate(kind.default | given)
            except ValidationError as error:
                fault = error.errors()[0]
                raise InputError(
                    f"The declaration of {name} is refused: {fault['loc'][0]}: {fault['msg']}."
                ) from None
    return model.model_copy(update={"parameters": tables})
