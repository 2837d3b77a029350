"""The specification of a model: what a TOML model file says, checked."""

from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError, create_model

from herring_jax.errors import InputError
from herring_jax.model.catalogue import with_defaults
from herring_jax.model.checks import faults, option_faults
from herring_jax.model.components import references
from herring_jax.model.components.base import DEFINED, Component, import_path
from herring_jax.model.family import Family
from herring_jax.model.file_errors import explain
from herring_jax.model.settings_tables import Section
from herring_jax.model.tables import SPAWN_INDEX, Code, Tables, class_of

CHANGED = "*"
"""It ends the name of a variant that was given none of its own."""

_TAKE_COMPONENTS = ("family", "selectivity", "by_year", "curve", "likelihood", "terms")


class Model(Tables):
    """A model specification. Get one from `load_model`, and vary it with `replace`."""

    def __repr__(self) -> str:
        return f"Model({self.name!r}: {self.description})"

    __str__ = __repr__

    def __getattr__(self, name: str) -> Any:
        """A family's own table is read as any other is, and is None if the file has none."""
        if name in _family_tables():
            return self.family_tables.get(name)
        return super().__getattr__(name)  # type: ignore[misc]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, defaults included. `from_dict` gives the model back."""
        tables = self.model_dump(mode="json", exclude_none=True)
        for name, table in self.family_tables.items():
            tables[name] = table.model_dump(mode="json", exclude_none=True)
        for path, record in tables["code"].items():
            record.pop("folder", None)
            cls = self.classes.get(path) or DEFINED.get(path)
            if cls and (folder := references.home_of(cls)):
                record["folder"] = folder
        return tables

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], *, source: str = "") -> "Model":
        """Check a specification, and import any components that it names.

        Args:
            tables: The tables of a model file, as nested dictionaries.
            source: What to call it in messages.
        """
        return checked(tables, source)

    @classmethod
    def from_record(cls, tables: Mapping[str, Any]) -> "Model":
        """The model of a saved run. Nothing that it names is imported."""
        return _validated({**tables, "source": f"model {tables['name']}", "classes": {}})

    def replace(self, changes: Mapping[str, Any] = {}, *, name: str | None = None) -> "Model":
        """A copy of the model with some keys changed.

        >>> model.replace({"parameters.natural_mortality.fixed": True}, name="fixed-m")

        Args:
            changes: New values by dotted key, as in a model file. None removes a key.
            name: Of the copy. By default, this model's with a * after it.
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


def _family_tables() -> dict[str, type[Section]]:
    families: dict[str, Any] = references.built_in(Family)
    return {name: family.table for name, family in families.items() if family.table}


@cache
def _file_schema() -> type[Tables]:
    """`Tables`, with a place for each family's own."""
    own: dict[str, Any] = {name: (table | None, None) for name, table in _family_tables().items()}
    return create_model("ModelFile", __base__=Tables, **own)


def _validated(tables: Mapping[str, Any]) -> Model:
    found = dict(_file_schema().model_validate(tables))
    own = {name: found.pop(name) for name in _family_tables()}
    found["family_tables"] = {name: table for name, table in own.items() if table is not None}
    return Model.model_construct(**found)


def checked(
    tables: Mapping[str, Any],
    source: str = "",
    folder: Path | None = None,
    known: Mapping[str, type[Component]] = {},
    inherited: Collection[str] = (),
) -> Model:
    """The model, with its classes found and its parameters' defaults written in."""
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
        surveys = plain.get("surveys")
        for name in SPAWN_INDEX:
            if isinstance(surveys, dict) and isinstance(surveys.get(name), dict):
                surveys[name] = {"measures": SPAWN_INDEX[name].measures} | surveys[name]
        code = {path: Code() for path in classes}
        model = _validated(plain | {"source": source, "classes": classes, "code": code})
        if not (found := list(option_faults(model))):
            model = with_defaults(model, inherited)
            found = faults(model)
    except ValidationError as error:
        found = explain(error, _file_schema(), plain)
    except InputError as error:
        found = [str(error)]
    if found:
        raise InputError(f"{source}:" + "".join(f"\n  {fault}" for fault in found))
    return model


def _with_text_keys(value: Any) -> Any:
    """Ages and years may be given as numbers in Python; in a model file every key is text."""
    if isinstance(value, Mapping):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return value.item() if getattr(value, "shape", None) == () else value
