"""What all components share: declared parameters, and a name to be found by."""

import re
from collections import UserDict, UserList
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf
from types import SimpleNamespace
from typing import Any, ClassVar, dataclass_transform

import numpy as np

from herring_jax.errors import InputError
from herring_jax.inference.scales import REAL, Range

Own = SimpleNamespace
"""A component's parameter values, as attributes with the names that it declared."""

BUILT_IN: UserList[type["Component"]] = UserList()
DEFINED: UserDict[str, type["Component"]] = UserDict()
"""The latest of the users' classes with each import path."""


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter of a component. A table in the model file overrides what is said here.

    Args:
        start: Where the search begins, or the value held. With none, the model file must give it.
        limits: The values that it can take: `REAL`, `POSITIVE`, `UNIT` or (lower, upper). It is
            estimated as it is, as a log or as a logit, to suit.
        prior: `normal(...)`, `lognormal(...)`, or any prior of a model file as a dictionary.
        by: "year" or "age", for one value in each.
        fixed: Hold it at `start`.
        spread: It sets the size of errors rather than an expected value.
        marginal: Estimate it with the other parameters integrated out, as a process's SD needs.
    """

    start: float | None = None
    limits: Range = REAL
    _: KW_ONLY
    prior: Mapping[str, Any] | None = None
    by: str | None = None
    fixed: bool = False
    spread: bool = False
    marginal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", tuple(map(float, self.limits)))
        if self.by not in (None, "year", "age"):
            raise InputError(
                f'A Parameter has by={self.by!r}. Use "year" or "age", or leave it out.'
            )
        if not self.limits[0] < self.limits[1] or (self.limits[0] == -inf and self.limits[1] < inf):
            raise InputError(
                f"A Parameter has the limits {self.limits}. Use REAL, POSITIVE or UNIT, or give a "
                "finite lower limit and a larger upper one."
            )


def normal(mean: float, sd: float) -> dict[str, Any]:
    """A normal prior for a `Parameter`, with its `mean` and `sd` in the parameter's own units."""
    return {"distribution": "normal", "mean": float(mean), "sd": float(sd)}


def lognormal(median: float, sd: float) -> dict[str, Any]:
    """A lognormal prior for a `Parameter`: its `median`, and the `sd` of its log."""
    return {"distribution": "lognormal", "median": float(median), "sd": float(sd)}


@dataclass_transform(frozen_default=True)
class Component:
    """Declare each parameter as a class attribute. Annotated attributes are fixed options."""

    name: ClassVar[str] = ""
    """What a model file calls a built-in component."""
    parameters: ClassVar[dict[str, Parameter]] = {}
    _labels: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
        own = {key: each for key, each in vars(cls).items() if isinstance(each, Parameter)}
        # A user's parameters carry their class's name, so that no table meant for another applies.
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower().strip("_")
        cls.parameters = cls.parameters | own
        cls._labels = cls._labels | {k: k if is_built_in(cls) else f"{words}_{k}" for k in own}
        if not is_built_in(cls):
            DEFINED[import_path(cls)] = cls
        elif "name" in vars(cls):
            BUILT_IN.append(cls)


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("herring_jax.")


def import_path(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def declared(part: Component | type[Component], prefix: str) -> dict[str, Parameter]:
    """The part's parameters under their names in the model."""
    return {prefix + part._labels[key]: each for key, each in part.parameters.items()}


def own_values(part: Component, prefix: str, values: Mapping[str, Any]) -> Own:
    """Values by age are a column, so that they broadcast against those by year."""
    found = {
        key: values[name] for key, name in zip(part.parameters, declared(part, prefix), strict=True)
    }
    return Own(
        **{k: v[..., None] if part.parameters[k].by == "age" else v for k, v in found.items()}
    )


def rows_of(
    parts: Sequence[Component], places: int | np.ndarray, prefix: str, values: Mapping[str, Any]
) -> dict[str, Any]:
    """The values of one or several fleets or surveys that have the same part.

    A parameter has a row for each fleet or survey whose part declares it.
    """
    found = {}
    for name in declared(parts[np.ravel(places)[0]], prefix):
        rows = np.cumsum([name in declared(each, prefix) for each in parts])[places] - 1
        found[name] = take(values[name], rows)
    return found


def take(array: Any, rows: Any) -> Any:
    """`array[rows]`, with no gather where that is the whole array."""
    return array if np.array_equal(rows, np.arange(len(array))) else array[rows]
