"""What a model file says, as checked tables, and the components that its names stand for."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from herring_jax.data.stock import SPAWN_SURVEYS
from herring_jax.errors import InputError
from herring_jax.model.components import references
from herring_jax.model.components.base import DEFINED, Component
from herring_jax.model.settings_tables import (
    Ages,
    Availability,
    Biology,
    Catch,
    Effect,
    Fleet,
    ForecastSettings,
    Index,
    Membership,
    Mortality,
    Origin,
    ParameterTable,
    Recruitment,
    Reference,
    Section,
    Survey,
)

Part = TypeVar("Part", bound=Component)

SPAWN_INDEX = dict.fromkeys(SPAWN_SURVEYS, Survey(measures="spawning-biomass"))
"""The surveys that every model knows, unless it describes them itself."""


class Code(Section):
    """Where a user's class came from. Only a model that is sent to a job has a `fingerprint`."""

    fingerprint: str | None = None
    folder: str | None = None


class Tables(Section):
    """The tables of a model file. `spec.Model` adds the ways to make and vary them."""

    name: Annotated[str, Field(min_length=1)]
    format: Literal[1] = 1
    description: str = ""
    family: Reference
    population: Biology
    fleets: Annotated[dict[str, Fleet], Field(min_length=1)]
    availability: Availability | None = None
    mortality: Mortality = Mortality()
    recruitment: Recruitment = Recruitment()
    ages: Ages = Ages()
    index: Index = Index()
    catch: Catch = Catch()
    forecast: ForecastSettings = ForecastSettings()
    surveys: dict[str, Survey] = Field(default_factory=dict)
    effects: dict[str, Effect] = Field(default_factory=dict)
    terms: dict[str, Reference] = Field(default_factory=dict)
    parameters: dict[str, ParameterTable]
    ensemble: Membership | None = None
    """The ensemble that the model was loaded as a member of."""
    origins: tuple[Origin, ...] | None = None
    """The settings that a stock's own files gave."""
    code: dict[str, Code] = Field(default_factory=dict)
    """By import path."""
    family_tables: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The tables that are named for a family, and that it alone reads."""
    source: Annotated[str, Field(exclude=True)] = ""
    """Where the model came from, for messages."""
    classes: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The user's classes themselves. A model from a saved run has none."""


def class_of(model: Tables, path: str) -> type[Component]:
    """A user's class. For the model of a saved run, the user must have imported it."""
    if cls := model.classes.get(path) or DEFINED.get(path):
        return cls
    raise InputError(
        f"{model.source} uses {path}, which is not loaded: opening a run never runs code that it "
        "names. If you trust that code, import or define the class first; on the command line, "
        "add --code FILE."
    )


def component(model: Tables, reference: str, kind: type[Part]) -> Part:
    """The part that a reference stands for. Raises `KeyError` for an unknown name."""
    if not references.is_import_path(reference):
        return references.built_in(kind)[reference]()  # type: ignore[return-value]
    path, options = references.split(reference)
    cls = class_of(model, path)
    if not issubclass(cls, kind):
        raise InputError(f"{path} is no {kind.__name__}. Subclass components.{kind.__name__}.")
    try:
        return cls(**options)
    except TypeError as error:
        raise InputError(f"{reference} has the wrong options: {error}.") from error
