"""A model's components, by the role that each plays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from herring_jax.data.stock import SPAWNERS
from herring_jax.model.components.age_likelihoods import AgeLikelihood
from herring_jax.model.components.base import Component
from herring_jax.model.components.extra_terms import ExtraTerm
from herring_jax.model.components.log_errors import SeriesLikelihood
from herring_jax.model.components.recruitment_curves import RecruitmentCurve
from herring_jax.model.components.selectivity_curves import Selectivity
from herring_jax.model.components.yearly_processes import Process
from herring_jax.model.settings_tables import Survey
from herring_jax.model.spec import SPAWN_INDEX, Model, component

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


def surveys_of(model: Model) -> dict[str, Survey]:
    """The model's survey axis."""
    return SPAWN_INDEX | model.surveys


def set_by_surveys(model: Model, parameter: str) -> dict[str, Any]:
    """What the surveys' own tables say of `q` or `index_sd`, in place of the parameter's table."""
    key = {"q": "q", "index_sd": "sd"}.get(parameter, "")
    given = {name: getattr(survey, key, None) for name, survey in model.surveys.items()}
    return {name: choice for name, choice in given.items() if choice is not None}


def is_sampler(model: Model, fleet: str) -> bool:
    """Whether a source of ages is a survey or the spawners, and so catches nothing."""
    return fleet == SPAWNERS or fleet in surveys_of(model)


def per_source(choice: object, source: str) -> str:
    """The likelihood of one fleet or survey, from one name for all or a table of names."""
    return str(choice[source] if isinstance(choice, dict) else choice)


def choices(model: Model) -> Iterator[tuple[str, str, str, str]]:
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


def parts_of(model: Model) -> Parts:
    found: dict[str, Any] = dict.fromkeys(ROLES, ()) | {"mortality": None}
    for role, owner, _, reference in choices(model):
        part = component(model, reference, ROLES[role][0])
        each = (owner, part) if role == "terms" else part
        found[role] = (*found[role], each) if owner else part
    return Parts(**found)
