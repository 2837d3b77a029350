"""Finding and reading model files."""

import os
import re
from collections.abc import Iterable
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any

from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.files.raw_rows import read_toml
from herring_jax.model.settings_tables import Membership
from herring_jax.model.slips import slips
from herring_jax.model.spec import CHANGED, Model, checked
from herring_jax.wording import suggest

DEFAULT_MODELS = ("easm-2", "nasm-3")

ModelLike = str | os.PathLike[str] | Model

_OPENING = re.compile(r"(?:#.*\n)+(?=\n)")
"""The comment at the top of a file, which says what that one model is."""
_PACKAGE = Path(__file__).resolve().parents[1]


def named_files() -> dict[str, Path]:
    """The files of the models and the ensembles that come with the package, by name."""
    installed = _PACKAGE / "named_models"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "models"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


@cache
def named_models() -> dict[str, Path]:
    """Those of the named files that hold one model."""
    return {name: path for name, path in named_files().items() if not _is_ensemble(path)}


def _is_ensemble(path: Path) -> bool:
    return "members" in read_toml(path)


def model_path(name_or_path: str | os.PathLike[str]) -> Path:
    """The file of a named model, or the user's own file."""
    text = os.fspath(name_or_path)
    named = named_files()
    if text.lower() in named:
        return named[text.lower()]
    if Path(text).is_file():
        return Path(text)
    raise InputError(f"{text} is neither a named model nor a file. {suggest(text, named)}")


def load_model(model: ModelLike) -> Model:
    """Read a model, and check it.

    Args:
        model: A name such as `nasm-3`, or a TOML file, whose stem is then its name.

    Returns:
        The specification, which `fit` takes and `replace` varies.
    """
    loaded = model if isinstance(model, Model) else _read(model)
    for slip in slips(loaded):
        warn(slip)
    return loaded


def _read(model: str | os.PathLike[str]) -> Model:
    path = model_path(model)
    if _is_ensemble(path):
        raise InputError(
            f"{os.fspath(model)} is an ensemble, and one model is needed here. Name one of its "
            f"members: {', '.join(each.name for each in _members(path))}."
        )
    tables = {"name": path.stem} | _with_parents(path, ())
    return checked(tables, os.fspath(model), path.parent)


def _members(path: Path) -> list[Model]:
    """The models of an ensemble's file, each with its share of the weights."""
    tables = read_toml(path)
    weights = tables["members"]
    if unknown := set(tables) - {"members", "name", "description"}:
        raise InputError(
            f"{path}: an ensemble has only members, a name and a description. Move "
            f"{min(unknown)} to its members' own files."
        )
    if not isinstance(weights, dict) or len(weights) < 2:
        raise InputError(
            f"{path}: [members] needs two or more models, each with its weight, such as "
            'nasm-3 = 0.5 or "mine.toml" = 0.5.'
        )
    for name, weight in weights.items():
        if type(weight) not in (int, float) or not isfinite(weight) or weight <= 0:
            raise InputError(
                f"{path}: members.{name} = {weight!r} is refused: give a weight above zero. The "
                "name of a file goes in quotes."
            )
    found: dict[str, Model] = {}
    for name, weight in weights.items():
        file = named_files().get(name.lower(), path.parent / name)
        if not file.is_file() or _is_ensemble(file):
            raise InputError(
                f"{path}: members has {name!r}, which is neither a named model nor a model's file "
                f"beside this one. {suggest(name, named_models())}"
            )
        model = load_model(name if name.lower() in named_files() else file)
        if model.name in found:
            raise InputError(f"{path}: two members are called {model.name}. Rename one.")
        title = str(tables.get("name", path.stem))
        place = Membership(name=title, weight=weight / sum(weights.values()))
        found[model.name] = model.model_copy(update={"ensemble": place})
    return list(found.values())


def _with_parents(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    """The file's tables, laid over those of the model that it extends."""
    tables = read_toml(path)
    if (name := tables.pop("extends", None)) is None:
        return tables
    if not isinstance(name, str):
        raise InputError(f"{path}: extends = {name!r} is refused: give one model's name or file.")
    parent = named_models().get(name.lower(), path.parent / name)
    if not parent.is_file():
        raise InputError(
            f"{path}: extends = {name!r} is neither a named model nor a file beside this one. "
            f"{suggest(name, named_models())}"
        )
    children = (*children, path.resolve())
    if parent.resolve() in children:
        raise InputError(f"{path} extends {name}, which leads back to it. Remove one extends.")
    inherited = _with_parents(parent, children)
    for key in ("name", "description"):
        inherited.pop(key, None)
    removed = tables.pop("remove", [])
    if not isinstance(removed, list):
        raise InputError(
            f'{path}: remove must be a list of keys, such as ["ages.sample_size_cap"].'
        )
    for key in removed:
        *parents, last = str(key).split(".")
        table: Any = inherited
        for each in parents:
            table = table.get(each) if isinstance(table, dict) else None
        if not isinstance(table, dict) or table.pop(last, None) is None:
            raise InputError(f"{path}: remove names {key}, which {name} does not have.")
    return overlaid(inherited, tables)


def overlaid(base: Any, changes: Any) -> Any:
    """Tables are merged key by key, but maturity, or a prior that names its distribution, whole."""
    if not (isinstance(base, dict) and isinstance(changes, dict)) or "distribution" in changes:
        return changes
    merged = {
        k: v if k == "maturity" and "start" in base else overlaid(base.get(k), v)
        for k, v in changes.items()
    }
    return base | merged


def whole_file(model: str | os.PathLike[str]) -> str:
    """A model's file with all that it inherits written in, comments too."""
    import tomlkit

    load_models(model)
    path = model_path(model)
    own = read_toml(path)
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if "extends" not in own:
        return text
    name = own["extends"]
    inherited = whole_file(name if name.lower() in named_models() else path.parent / name)
    document = tomlkit.parse(_OPENING.sub("", inherited, count=1))

    def rewrite(table: Any, wanted: dict[str, Any], written: Any) -> None:
        for key in [key for key in table if key not in wanted]:
            del table[key]
        for key, value in wanted.items():
            if isinstance(table.get(key), dict) and key in written and written[key] != value:
                rewrite(table[key], value, written.get(key, {}))
            elif key in written:
                table[key] = written.item(key)
            elif isinstance(value, dict):
                rewrite(table[key], value, {})

    rewrite(document, _with_parents(path, ()), tomlkit.parse(text))
    opening = _OPENING.match(text)
    return (opening[0] if opening else "") + tomlkit.dumps(document)


def load_models(models: ModelLike | Iterable[ModelLike]) -> list[Model]:
    """One or several models, with an ensemble as its members.

    A repeat is dropped; two different models may not share a name.
    """
    several = [models] if isinstance(models, str | os.PathLike | Model) else models
    by_name: dict[str, Model] = {}
    for model in (model for each in several for model in _one_or_members(each)):
        name = model.name.removesuffix(CHANGED)
        first = by_name.setdefault(name, model)
        if first.ensemble and model.ensemble and first.ensemble != model.ensemble:
            raise InputError(
                f"{name} is in both {first.ensemble.name} and {model.ensemble.name}, and has one "
                "weight in a run. Fit the two ensembles in separate runs."
            )
        if model.ensemble:
            by_name[name] = model
        if first.to_dict() | {"ensemble": None} != model.to_dict() | {"ensemble": None}:
            raise InputError(
                f"Two different models are both called {name} ({first.source} and "
                f'{model.source}). Rename one file, or give one a name = "..." of its own.'
            )
    if not by_name:
        raise InputError("No model was given. Name one, such as easm-2.")
    return list(by_name.values())


def _one_or_members(model: ModelLike) -> list[Model]:
    if not isinstance(model, Model) and _is_ensemble(model_path(model)):
        return _members(model_path(model))
    return [load_model(model)]
