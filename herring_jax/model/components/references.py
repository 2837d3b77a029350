"""From the text in a model file to a component, and back.

A reference is a built-in name such as `logistic`, or an import path such as `curves:Dome`, perhaps
with options: `curves:Dome(knots=3)`.
"""

import ast
import importlib
import sys
from collections import UserDict
from dataclasses import fields
from pathlib import Path
from types import ModuleType
from typing import Any

from herring_jax.errors import InputError
from herring_jax.model.components.base import (
    BUILT_IN,
    DEFINED,
    Component,
    import_path,
    is_built_in,
)

_RUN_FROM_FILES: UserDict[str, bytes] = UserDict()
"""The source that each module had when it was run from here."""


def built_in(kind: type[Component]) -> dict[str, type[Component]]:
    return {cls.name: cls for cls in BUILT_IN.data if issubclass(cls, kind)}


def is_import_path(reference: str) -> bool:
    return ":" in reference


def is_component(given: Any) -> bool:
    return isinstance(given, Component) or (
        isinstance(given, type) and issubclass(given, Component)
    )


def reference_to(given: Any) -> str:
    """The text for a class or an instance."""
    cls: Any = given if isinstance(given, type) else type(given)
    if is_built_in(cls):
        return cls.name
    options = (
        [] if given is cls else [f"{f.name}={getattr(given, f.name)!r}" for f in fields(given)]
    )
    return import_path(cls) + (f"({', '.join(options)})" if options else "")


def split(reference: str) -> tuple[str, dict[str, Any]]:
    """The import path and the options."""
    path, bracket, rest = reference.partition("(")
    try:
        call: Any = ast.parse(f"f({rest}" if bracket else "f()", mode="eval").body
        options = {each.arg: _frozen(ast.literal_eval(each.value)) for each in call.keywords}
        if call.args:
            raise ValueError
    except (SyntaxError, ValueError, AttributeError):
        raise InputError(
            f"The options in {reference} cannot be read. Give each by name, as a plain number, "
            "text or tuple: curves:Dome(knots=3)."
        ) from None
    return path.strip(), options


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def find_class(path: str, folder: Path | None) -> type[Component]:
    """Import the class. A file in `folder` comes before a module of that name elsewhere."""
    module, _, name = path.rpartition(":")
    file = (folder or Path()) / (module if module.endswith(".py") else f"{module}.py")
    if folder is None and path in DEFINED:
        return DEFINED[path]
    found: Any = import_code(str(file) if file.is_file() else module)
    for part in name.split("."):
        found = getattr(found, part, None)
    if not (isinstance(found, type) and issubclass(found, Component)):
        raise InputError(
            f"{module} has no component called {name}. Define it there, as a subclass of one of "
            "the classes in herring_jax.components. Other processes cannot see a class that was "
            "defined in a script or a notebook."
        )
    return found


def import_code(text: str) -> ModuleType:
    """Run a user's file or module, so that the components in it can be used."""
    try:
        return _run_file(Path(text)) if text.endswith(".py") else importlib.import_module(text)
    except InputError:
        raise
    except Exception as error:  # Users' code can raise anything.
        raise InputError(
            f"{text} cannot be imported: {type(error).__name__}: {error}. Correct it, or put it "
            "beside the model file."
        ) from error


def _run_file(file: Path) -> ModuleType:
    """Run it again whenever it has changed, unless the user imported it."""
    file, name = file.resolve(), file.stem
    source, known = file.read_bytes(), sys.modules.get(name)
    is_same_file = Path(getattr(known, "__file__", None) or "").resolve() == file
    if known and is_same_file and _RUN_FROM_FILES.get(name, source) == source:
        return known
    if known and name not in _RUN_FROM_FILES:
        raise InputError(f"{file} has the name of a module that is in use. Rename the file.")
    module = sys.modules[name] = ModuleType(name)
    module.__file__, _RUN_FROM_FILES[name] = str(file), b""
    sys.path.insert(0, str(file.parent))
    try:
        exec(compile(source, str(file), "exec"), vars(module))
    finally:
        sys.path.remove(str(file.parent))
    _RUN_FROM_FILES[name] = source
    return module


def home_of(cls: type) -> str | None:
    """The folder in which another process finds the class's file, if it is not in a package."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    return str(Path(file).parent) if file and Path(file).stem == cls.__module__ else None
