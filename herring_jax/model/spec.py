"""The specification of a model: what a TOML model file says, checked."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, ValidationError

from herring_jax.data.stock import SPAWN_SURVEYS
from herring_jax.errors import InputError
from herring_jax.model.components import references
from herring_jax.model.components.base import DEFINED, Component, import_path
from herring_jax.model.iscam.iscam_tables import IscamTable, Origin
from herring_jax.model.messages import explain
from herring_jax.model.settings_tables import (  # noqa: F401  (other settings files use them too)
    Ages,
    Availability,
    Biology,
    Catch,
    Effect,
    Fleet,
    ForecastSettings,
    Index,
    Mortality,
    Number,
    ParameterTable,
    Positive,
    Recruitment,
    Reference,
    Section,
    Share,
    Survey,
    year_span,
)

Part = TypeVar("Part", bound=Component)

CHANGED = "*"
"""It ends the name of a variant that was given none of its own."""
SPAWN_INDEX = dict.fromkeys(SPAWN_SURVEYS, Survey(measures="spawning-biomass"))
"""The surveys that every model knows, unless it describes them itself."""

_TAKE_COMPONENTS = ("selectivity", "by_year", "curve", "likelihood", "terms")


class Code(Section):
    """Where a user's class came from. Only a model that is sent to a job has a `fingerprint`."""

    fingerprint: str | None = None
    folder: str | None = None


class Model(Section):
    """A model specification. Get one from `load_model`, and vary it with `replace`."""

    name: Annotated[str, Field(min_length=1)]
    format: Literal[1] = 1
    description: str = ""
    family: Literal["easm", "nasm", "iscam"]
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
    iscam: IscamTable | None = None
    parameters: dict[str, ParameterTable]
    origins: tuple[Origin, ...] | None = None
    """The settings that a stock's own files gave."""
    code: dict[str, Code] = Field(default_factory=dict)
    """By import path."""
    source: Annotated[str, Field(exclude=True)] = ""
    """Where the model came from, for messages."""
    classes: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The user's classes themselves. A model from a saved run has none."""

    def __repr__(self) -> str:
        return f"Model({self.name!r}: {self.description})"

    __str__ = __repr__

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, defaults included. `from_dict` gives the model back."""
        tables = self.model_dump(mode="json", exclude_none=True)
        for path, record in tables["code"].items():
            record.pop("folder", None)
            cls = self.classes.get(path) or DEFINED.get(path)
            if cls and (folder := references.home_of(cls)):
                record["folder"] = folder
        return tables

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], *, source: str = "") -> "Model":
        """Check a specification given as nested dictionaries. Components are imported."""
        return checked(tables, source)

    @classmethod
    def from_record(cls, tables: Mapping[str, Any]) -> "Model":
        """The model of a saved run. Nothing that it names is imported."""
        return cls.model_validate({**tables, "source": f"model {tables['name']}", "classes": {}})

    def replace(self, changes: Mapping[str, Any] = {}, *, name: str | None = None) -> "Model":
        """A copy with some keys changed; None removes a key. With no `name`, a * marks it.

        >>> model.replace({"parameters.natural_mortality.value": 0.4,
        ...                "parameters.natural_mortality.fixed": True}, name="fixed-m")
        """
        tables: dict[str, Any] = self.to_dict() | {"name": name or self.name}
        source = f"model {tables['name']}"
        for key, value in changes.items():
            *parents, last = key.split(".")
            table = tables
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    raise InputError(
                        f"{source}: cannot set {key}, because {parent} is one value and not a "
                        f"table. Set {parent} as a whole."
                    )
            if value is None:
                table.pop(last, None)
            else:
                table[last] = _with_text_keys(value)
        known = {path: class_of(self, path) for path in self.code}
        variant = checked(tables, source, known=known, inherited=self.parameters)
        if name or variant.name != self.name or variant.to_dict() == self.to_dict():
            return variant
        return variant.model_copy(update={"name": self.name.removesuffix(CHANGED) + CHANGED})


def checked(
    tables: Mapping[str, Any],
    source: str = "",
    folder: Path | None = None,
    known: Mapping[str, type[Component]] = {},
    inherited: Collection[str] = (),
) -> Model:
    """The model, with its classes found and its parameters' defaults written in."""
    from herring_jax.model.catalogue import with_defaults
    from herring_jax.model.checks import faults, option_faults

    source = source or f"model {tables.get('name', '')}"
    classes: dict[str, type[Component]] = {}

    def as_text(value: Any, takes: bool) -> Any:
        if isinstance(value, Mapping):
            return {k: as_text(v, takes or k in _TAKE_COMPONENTS) for k, v in value.items()}
        cls = None
        if references.is_component(value):
            cls = value if isinstance(value, type) else type(value)
            value = references.reference_to(value)
        if not (takes and isinstance(value, str) and references.is_import_path(value)):
            return value
        path = references.split(value)[0]
        home = tables.get("code", {}).get(path, {}).get("folder")
        cls = cls or known.get(path) or references.find_class(path, Path(home) if home else folder)
        classes[import_path(cls)] = cls
        return import_path(cls) + value[len(path) :]

    try:
        plain = as_text(tables, False)
        for name in SPAWN_INDEX:
            if isinstance(surveys := plain.get("surveys"), dict) and isinstance(
                surveys.get(name), dict
            ):
                surveys[name] = {"measures": SPAWN_INDEX[name].measures} | surveys[name]
        code = {path: Code() for path in classes}
        model = Model.model_validate(plain | {"source": source, "classes": classes, "code": code})
        if not (found := list(option_faults(model))):
            model = with_defaults(model, inherited)
            found = faults(model)
    except ValidationError as error:
        found = explain(error, Model, plain)
    except InputError as error:
        found = [str(error)]
    if found:
        raise InputError(f"{source}:" + "".join(f"\n  {fault}" for fault in found))
    return model


def class_of(model: Model, path: str) -> type[Component]:
    """A user's class. For the model of a saved run, the user must have imported it."""
    if cls := model.classes.get(path) or DEFINED.get(path):
        return cls
    raise InputError(
        f"{model.source} uses {path}, which is not loaded: opening a run never runs code that it "
        "names. If you trust that code, import or define the class first; on the command line, "
        "add --code FILE."
    )


def component(model: Model, reference: str, kind: type[Part]) -> Part:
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


def _with_text_keys(value: Any) -> Any:
    """Ages and years may be given as numbers in Python; in a model file every key is text."""
    if isinstance(value, Mapping):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return value.item() if getattr(value, "shape", None) == () else value
