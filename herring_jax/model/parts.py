"""A model's components by the role that each plays, and its fleets and surveys by name."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from herring_jax.data.names import canonical_fleet, canonical_survey
from herring_jax.data.stock import SPAWNERS, Stock, SurveySeries
from herring_jax.files.cells import name_key
from herring_jax.model.components.age_likelihoods import AgeLikelihood
from herring_jax.model.components.base import Component
from herring_jax.model.components.extra_terms import ExtraTerm
from herring_jax.model.components.log_errors import SeriesLikelihood
from herring_jax.model.components.recruitment_curves import RecruitmentCurve
from herring_jax.model.components.selectivity_curves import Selectivity
from herring_jax.model.components.yearly_processes import Process
from herring_jax.model.settings_tables import Survey
from herring_jax.model.tables import SPAWN_INDEX, Tables, component

ROLES: dict[str, tuple[type[Component], str, str | None]] = {
    "mortality": (Process, "mortality_", None),
    "curve": (RecruitmentCurve, "", None),
    "recruitment": (Process, "recruitment_", None),
    "selectivity": (Selectivity, "selectivity_", "fleet"),
    "index": (SeriesLikelihood, "index_", "survey"),
    "catch": (SeriesLikelihood, "catch_", "fleet"),
    "ages": (AgeLikelihood, "age_", "fleet"),
    "terms": (ExtraTerm, "", None),
}
"""The base class, the start of its parameters' names, and the axis along which they repeat."""


@dataclass(frozen=True)
class Parts:
    """Those in tuples are by fleet or by survey."""

    mortality: Process | None
    curve: RecruitmentCurve
    recruitment: Process
    selectivity: tuple[Selectivity, ...]
    index: tuple[SeriesLikelihood, ...]
    catch: tuple[SeriesLikelihood, ...]
    ages: tuple[AgeLikelihood, ...]
    terms: tuple[tuple[str, ExtraTerm], ...]


def prefix_of(role: str, owner: str = "") -> str:
    return f"{owner}_" if role == "terms" else ROLES[role][1]


def surveys_of(model: Tables) -> dict[str, Survey]:
    """The model's survey axis."""
    return SPAWN_INDEX | model.surveys


def same_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is `name`, in whatever letter case."""
    names = list(names)
    if name in names:
        return name
    return next((each for each in names if _key(each) == _key(name)), None)


@lru_cache(256)
def _key(name: str) -> str:
    return name_key(canonical_survey(canonical_fleet(name)))


def surveys_in(stock: Stock, model: Tables) -> dict[str, SurveySeries]:
    """The stock's surveys, less those that the model leaves out."""
    return {n: each for n, each in stock.surveys.items() if not same_name(n, model.index.leave_out)}


def set_by_surveys(model: Tables, parameter: str) -> dict[str, Any]:
    """What the surveys' own tables say of `q` or `index_sd`, in place of the parameter's table."""
    key = {"q": "q", "index_sd": "sd"}.get(parameter, "")
    given = {name: getattr(survey, key, None) for name, survey in model.surveys.items()}
    return {name: choice for name, choice in given.items() if choice is not None}


def is_sampler(model: Tables, fleet: str) -> bool:
    """Whether a source of ages is a survey or the spawners, and so catches nothing."""
    return fleet == SPAWNERS or fleet in surveys_of(model)


def per_source(choice: object, source: str) -> str:
    """The likelihood of one fleet or survey, from one name for all or a table of names."""
    return str(choice[source] if isinstance(choice, dict) else choice)


def choices(model: Tables) -> Iterator[tuple[str, str, str, str]]:
    """Each component that the model names: its role, its owner, its key and its reference."""
    if model.mortality.by_year != "constant":
        yield "mortality", "", "mortality.by_year", model.mortality.by_year
    yield "curve", "", "recruitment.curve", model.recruitment.curve
    yield "recruitment", "", "recruitment.by_year", model.recruitment.by_year
    for name, fleet in model.fleets.items():
        yield "selectivity", name, f"fleets.{name}.selectivity", fleet.selectivity
    for role in ("index", "catch", "ages"):
        choice = getattr(model, role).likelihood
        for name in surveys_of(model) if role == "index" else model.fleets:
            yield role, name, f"{role}.likelihood", per_source(choice, name)
    for name, reference in model.terms.items():
        yield "terms", name, f"terms.{name}", reference


def parts_of(model: Tables) -> Parts:
    found: dict[str, Any] = dict.fromkeys(ROLES, ()) | {"mortality": None}
    for role, owner, _, reference in choices(model):
        part = component(model, reference, ROLES[role][0])
        each = (owner, part) if role == "terms" else part
        found[role] = (*found[role], each) if owner else part
    return Parts(**found)
