"""Pydantic's findings on a model file, as lines that name the key and the remedy."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from herring_jax.wording import suggest


def explain(error: ValidationError, root: type[BaseModel], tables: Mapping[str, Any]) -> list[str]:
    """One line for each faulty key."""
    lines: dict[str, str] = {}
    # A key that takes a value or a table fails once for each form: keep the most telling one.
    findings = sorted(error.errors(), key=lambda finding: finding["type"].endswith("_type"))
    for finding in findings:
        path = _path_in(tables, finding["loc"])
        if finding["type"] == "missing" and isinstance(finding["loc"][-1], str):
            path, text = [*path, finding["loc"][-1]], "is missing. Add it."
        elif finding["type"] == "extra_forbidden":
            text = f"is not a known key. {suggest(path[-1], _keys_at(root, path[:-1]))}"
        elif path == ["format"]:
            text = f"= {finding['input']!r} is not a format of this release. Upgrade herring-jax."
        elif finding["type"] == "value_error":
            text = f"is refused: {finding['ctx']['error']}."
        else:
            text = f"= {finding['input']!r} is refused: {finding['msg'].replace('Input', 'it')}."
        key = ".".join(path)
        if not any(f"{known}.".startswith(f"{key}.") for known in lines):
            lines[key] = f"{key} {text}"
    return [line for key, line in lines.items() if not any(k.startswith(f"{key}.") for k in lines)]


def _path_in(tables: Any, location: tuple[str | int, ...]) -> list[str]:
    """The parts of `location` that are keys of the file, and not pydantic's names for types."""
    path = []
    for part in location:
        if isinstance(tables, Mapping) and part in tables:
            path.append(str(part))
            tables = tables[part]
    return path


def _keys_at(section: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        if part in section.model_fields:
            annotation = section.model_fields[part].annotation
            section = next(
                kind
                for kind in (annotation, *get_args(annotation))
                if isinstance(kind, type) and issubclass(kind, BaseModel)
            )
    return [
        name
        for name in section.model_fields
        if name not in ("source", "classes", "code", "origins", "family_tables")
    ]
