"""What a program can depend on: public names and their arguments, commands and their flags."""

import dataclasses
import inspect

import typer

import herring_jax as hj
from herring_jax.cli.main import app


def _arguments(function):
    def default(parameter):
        return None if parameter.default is parameter.empty else repr(parameter.default)

    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each)] for each in parameters]


def _members(cls):
    found = {}
    for owner in (each for each in cls.__mro__ if each.__module__.startswith("herring_jax")):
        for name in (name for name in vars(owner) if not name.startswith(("_", "model_"))):
            member = getattr(cls, name)
            found[name] = (
                _arguments(member) if inspect.isroutine(member) and callable(member) else None
            )
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
    else:
        fields = list(getattr(cls, "model_fields", ()))
    return found | dict.fromkeys(name for name in fields if not name.startswith("_"))


def names():
    """Each public name, with its arguments as (name, kind, default) if it takes any."""
    found = {}
    for prefix, module in {"": hj, "plots.": hj.plots, "surveys.": hj.surveys}.items():
        for name in module.__all__:
            member = getattr(module, name)
            found[prefix + name] = _arguments(member) if inspect.isfunction(member) else None
            if inspect.isclass(member):
                found |= {f"{prefix}{name}.{key}": v for key, v in _members(member).items()}
    return found


def flags(command=None, path="herring"):
    """Each command's flags and arguments, with their defaults."""
    command = command or typer.main.get_command(app)
    found = {path: {flag: repr(each.default) for each in command.params for flag in each.opts}}
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found
