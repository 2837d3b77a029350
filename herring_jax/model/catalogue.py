"""Every parameter that a model can have: its range, its axes and when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from herring_jax.inference.scales import POSITIVE, REAL, UNIT, Range
from herring_jax.model.spec import Model

SURVEYS = ("surface", "dive")


@dataclass(frozen=True)
class Kind:
    """A parameter's definition. It is estimated on the working scale that its range implies:
    as it is, as a log, or as a logit."""

    range: Range
    dims: tuple[str, ...] = ()
    used: Callable[[Model], object] = lambda model: True
    """True if the model has the parameter; along a fleet axis, the fleets that have it."""
    process: bool = False
    """Its density is a term of the model, such as `recruitment`, and it takes no prior."""
    spread: bool = False
    """It sets the spread of an error rather than an expected value."""
    automatic: bool = False
    """It may be left without a value, and then starts from the data."""


def per_source(choice: object, source: str) -> str:
    """The likelihood of one fleet or survey, from one name for all or a table of names."""
    return str(choice[source] if isinstance(choice, dict) else choice)


def _selecting(*forms: str) -> Callable[[Model], list[str]]:
    return lambda model: [
        name for name, fleet in model.fleets.items() if fleet.selectivity in forms
    ]


def _aged_by(*likelihoods: str) -> Callable[[Model], list[str]]:
    return lambda model: [
        name for name in model.fleets if per_source(model.ages.likelihood, name) in likelihoods
    ]


def _fished_in(*families: str) -> Callable[[Model], list[str]]:
    return lambda model: (
        list(model.fleets) if model.family in families and not model.catch.exact else []
    )


def _available(form: str) -> Callable[[Model], bool]:
    return lambda model: model.availability is not None and model.availability.form == form


def _curve(name: str) -> Callable[[Model], bool]:
    return lambda model: model.recruitment.curve == name


def _has_yearly_mortality(model: Model) -> bool:
    return model.mortality.by_year != "constant"


def _has_unfished_state(model: Model) -> bool:
    return model.recruitment.curve != "free" or model.population.start == "unfished"


_FLEET = ("fleet",)
_FLEET_YEAR = ("fleet", "year")
_ON_AGE = _selecting("logistic", "asymmetric", "domed")

CATALOGUE = {
    "natural_mortality": Kind(POSITIVE),
    "yearly_mortality": Kind(
        POSITIVE, ("year",), _has_yearly_mortality, process=True, automatic=True
    ),
    "mortality_sd": Kind(POSITIVE, (), _has_yearly_mortality, spread=True),
    "mortality_by_age": Kind(POSITIVE, ("age",), lambda model: model.mortality.by_age),
    "mortality_density": Kind(
        POSITIVE, (), lambda model: model.mortality.by_year == "density-dependent"
    ),
    "mean_recruitment": Kind(POSITIVE, (), _curve("free"), automatic=True),
    "unfished_recruitment": Kind(POSITIVE, (), _has_unfished_state, automatic=True),
    "steepness": Kind((0.2, 1.0), (), _curve("beverton-holt")),
    "ricker_steepness": Kind((0.2, inf), (), _curve("ricker")),
    "recruits": Kind(POSITIVE, ("year",), process=True, automatic=True),
    "recruitment_sd": Kind(POSITIVE, spread=True),
    "initial_deviations": Kind(REAL, ("age",), automatic=True),
    "fishing_mortality": Kind(POSITIVE, _FLEET, _fished_in("easm"), automatic=True),
    "exploitation": Kind(UNIT, _FLEET, _fished_in("nasm"), automatic=True),
    "fishing_deviations": Kind(REAL, _FLEET_YEAR, _fished_in("easm", "nasm"), automatic=True),
    "availability_a50": Kind(REAL, (), _available("logistic")),
    "availability_slope": Kind(POSITIVE, (), _available("logistic")),
    "availability_deviations": Kind(REAL, ("year",), _available("logistic"), automatic=True),
    "availability_ratio": Kind(UNIT, ("age",), _available("free")),
    "availability_by_year": Kind(REAL, ("age", "year"), _available("free"), automatic=True),
    "selectivity_weight50": Kind((1.0, inf), _FLEET, _selecting("weight")),
    "selectivity_weight_slope": Kind(POSITIVE, _FLEET, _selecting("weight")),
    "selectivity_weight_power": Kind(POSITIVE, _FLEET, _selecting("weight")),
    "selectivity_at_age": Kind(POSITIVE, ("fleet", "age"), _selecting("age")),
    "selectivity_a50": Kind(REAL, _FLEET, _ON_AGE),
    "selectivity_slope": Kind(POSITIVE, _FLEET, _ON_AGE),
    "selectivity_deviations": Kind(REAL, _FLEET_YEAR, _ON_AGE, automatic=True),
    "selectivity_asymmetry": Kind(POSITIVE, _FLEET, _selecting("asymmetric")),
    "selectivity_dome_age": Kind(REAL, _FLEET, _selecting("domed")),
    "selectivity_dome_slope": Kind(POSITIVE, _FLEET, _selecting("domed")),
    "q": Kind(POSITIVE, ("survey",)),
    "index_sd": Kind(POSITIVE, ("survey",), spread=True),
    "catch_sd": Kind(POSITIVE, _FLEET, lambda model: list(model.fleets), spread=True),
    "age_sd": Kind(
        POSITIVE,
        _FLEET,
        _aged_by("lognormal", "logistic-normal", "logistic-normal-ar1"),
        spread=True,
    ),
    "age_correlation": Kind((-1.0, 1.0), _FLEET, _aged_by("logistic-normal-ar1"), spread=True),
    "age_precision": Kind(
        POSITIVE, _FLEET, _aged_by("dirichlet", "dirichlet-multinomial"), spread=True
    ),
}


def used_by(model: Model) -> dict[str, Kind]:
    """The parameters that the model's options call for."""
    return {name: kind for name, kind in CATALOGUE.items() if kind.used(model)}


def fleets_with(name: str, model: Model) -> tuple[str, ...]:
    """The labels along a parameter's fleet axis."""
    fleets = CATALOGUE[name].used(model)
    return tuple(fleets) if isinstance(fleets, list) else ()
