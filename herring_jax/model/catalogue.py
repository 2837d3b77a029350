"""The parameters of a model: those of its equations, and those that its components declare."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError

from herring_jax.errors import InputError
from herring_jax.inference.scales import POSITIVE, REAL, UNIT, Range
from herring_jax.model.components.base import Parameter, declared, lognormal, normal
from herring_jax.model.components.references import built_in
from herring_jax.model.family import family_of
from herring_jax.model.parts import ROLES, choices, is_sampler, surveys_of
from herring_jax.model.settings_tables import ParameterTable
from herring_jax.model.spec import Model, component


@dataclass(frozen=True)
class Kind:
    """A parameter's definition. It is estimated on the working scale that its range implies:
    as it is, as a log, or as a logit."""

    range: Range
    dims: tuple[str, ...] = ()
    process: bool = False
    """Its density is a term of the model, such as `recruitment`, and it takes no prior."""
    spread: bool = False
    """It sets the spread of an error rather than an expected value."""
    automatic: bool = False
    """It may be left without a value, and then starts from the data."""
    marginal: bool = False
    """By default it is estimated with the other parameters integrated out."""
    is_level: bool = False
    """Though it may be negative it is no deviation: held with no value, it keeps its start."""
    spans_bounds: bool = False
    """Its range is its bounds, and its prior is a density of the value itself."""
    role: str = ""
    """That of the component which declares it."""
    members: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The labels along its fleet, survey or effect axis."""
    default: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    """Its table, for a model file that has none."""


def _own_parameters(model: Model) -> dict[str, tuple[object, Kind]]:
    """Those that no component declares, each with whether the model uses it."""
    fleets = tuple(name for name in model.fleets if not is_sampler(model, name))
    surveys, mortality = tuple(surveys_of(model)), model.mortality
    adding = tuple(name for name, effect in model.effects.items() if effect.adds)
    scaling = tuple(name for name in model.effects if name not in adding)
    form = model.availability.form if model.availability else None
    has_curve = component(model, model.recruitment.curve, ROLES["curve"][0]).depends_on_spawners  # type: ignore[attr-defined]
    rate = "" if model.catch.exact else family_of(model.family).rate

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
        "yearly_mortality": (mortality.by_year != "constant", yearly),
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
        "recruits": (True, yearly),
        "initial_deviations": (True, replace(deviations, dims=("age",))),
        "fishing_mortality": (rate == "fishing_mortality", by_fleet),
        "exploitation": (rate == "exploitation", replace(by_fleet, range=UNIT)),
        "fishing_deviations": (
            rate,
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
        tuple(dim for dim in (ROLES[role][2], parameter.by) if dim),
        spread=parameter.spread,
        automatic=not has_start and parameter.by == "year" and parameter.limits == REAL,
        marginal=parameter.marginal,
        role=role,
        members=members,
        default=table if has_start else None,
    )


def prefix_of(role: str, owner: str = "") -> str:
    return f"{owner}_" if role == "terms" else ROLES[role][1]


def used_by(model: Model) -> dict[str, Kind]:
    """The parameters that the model's options call for."""
    kinds = {name: kind for name, (is_used, kind) in _own_parameters(model).items() if is_used}
    for role, owner, _, reference in choices(model):
        part = component(model, reference, ROLES[role][0])
        for name, parameter in declared(part, prefix_of(role, owner)).items():
            earlier = kinds[name].members if name in kinds else ()
            kinds[name] = _kind(parameter, role, (*earlier, owner) if ROLES[role][2] else ())
    return family_of(model.family).kinds(model, kinds)


def known_to(model: Model) -> dict[str, Kind]:
    """Those too that other options would call for. A model file may keep tables for them."""
    kinds = {name: kind for name, (_, kind) in _own_parameters(model).items()}
    for role, (base, prefix, _) in ROLES.items():
        for cls in built_in(base).values():
            kinds |= {name: _kind(each, role) for name, each in declared(cls, prefix).items()}
    return family_of(model.family).kinds(model, kinds, every=True) | used_by(model)


def with_defaults(model: Model, inherited: Collection[str] = ()) -> Model:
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
