"""Finding and reading model files."""

import os
from collections.abc import Iterable
from pathlib import Path

from herring_jax.errors import InputError
from herring_jax.files.settings_files import read_toml
from herring_jax.model.spec import Model
from herring_jax.wording import suggest

DEFAULT_MODELS = ("easm-2", "nasm-3")

ModelLike = str | os.PathLike[str] | Model

_PACKAGE = Path(__file__).resolve().parents[1]


def named_models() -> dict[str, Path]:
    """The model files that come with the package, by name."""
    installed = _PACKAGE / "named_models"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "models"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def model_path(name_or_path: str | os.PathLike[str]) -> Path:
    """The file of a named model, or the user's own file."""
    text = os.fspath(name_or_path)
    named = named_models()
    if text.lower() in named:
        return named[text.lower()]
    if Path(text).is_file():
        return Path(text)
    raise InputError(f"{text} is neither a named model nor a file. {suggest(text, named)}")


def load_model(model: ModelLike) -> Model:
    """A checked specification, from a model's name or a TOML file. A file's stem is its name."""
    if isinstance(model, Model):
        return model
    path = model_path(model)
    return Model.from_dict({"name": path.stem} | read_toml(path), source=os.fspath(model))


def load_models(models: ModelLike | Iterable[ModelLike]) -> list[Model]:
    """One or several models. A repeat is dropped; two different models may not share a name."""
    several = [models] if isinstance(models, str | os.PathLike | Model) else models
    by_name: dict[str, Model] = {}
    for model in map(load_model, several):
        first = by_name.setdefault(model.name, model)
        if first.to_dict() != model.to_dict():
            raise InputError(
                f"Two different models are both called {model.name} ({first.source} and "
                f'{model.source}). Rename one file, or give one a name = "..." of its own.'
            )
    if not by_name:
        raise InputError("No model was given. Name one, such as easm-2.")
    return list(by_name.values())
