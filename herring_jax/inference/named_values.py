"""A user's named parameters as one flat vector, and the checks on how they were given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from herring_jax.errors import InputError
from herring_jax.wording import suggest

MOST_OUTER = 5_000
"""Values that are not random. Their matrices are dense, and take about 3 GB at this size."""


@dataclass(frozen=True)
class Naming:
    """The vector holds every element of each parameter that has any to estimate."""

    start: dict[str, np.ndarray]
    """Of all parameters, with fixed values in place."""
    spans: dict[str, slice]
    is_free: np.ndarray
    is_random: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    ties: dict[str, np.ndarray]
    """For a parameter with shared values: which of its elements each one copies. A copy is not
    free."""

    @classmethod
    def of(cls, start: Any, random: Any, fixed: Any, bounds: Any, shared: Any = None) -> "Naming":
        if not isinstance(start, Mapping) or not start or not all(type(n) is str for n in start):
            raise InputError(
                "The start must be a dict of each parameter's name and first value, such as "
                '{"mean": 0.0, "effects": np.zeros(30)}.'
            )
        values = {name: as_numbers(value, f"The start of {name}") for name, value in start.items()}
        free = _fix(values, fixed)
        randoms, limits = _names(random, values, "random"), _limits(values, bounds)
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise InputError(f"The start of {name} is not finite. Give finite numbers.")
            if name in randoms and not free[name].any():
                raise InputError(f"{name} is in both random and fixed. Leave it out of one.")
            if name in randoms and np.isfinite(limits[name]).any():
                raise InputError(
                    f"{name} is random and has bounds, but the Laplace approximation integrates "
                    "over all numbers. Make its log or logit the random parameter."
                )
        ties = _tie(values, free, limits, shared)
        names = [name for name in values if free[name].any()]
        ends = np.cumsum([0, *(values[name].size for name in names)]).tolist()
        outer = sum(free[name].sum() for name in names if name not in randoms)
        if not names or outer > MOST_OUTER:
            raise InputError(
                f"There are {outer:,} values to estimate that are not random. There must be from 1 "
                f"to {MOST_OUTER:,}; change the start, `random` or `fixed`."
            )
        parts = [(free[n], np.full(free[n].shape, n in randoms), *limits[n]) for n in names]
        is_free, is_random, lower, upper = (
            np.concatenate([part.ravel() for part in each]) for each in zip(*parts, strict=True)
        )
        spans = dict(zip(names, map(slice, ends, ends[1:]), strict=True))
        return cls(values, spans, is_free, is_random, lower, upper, ties)

    @cached_property
    def labels(self) -> np.ndarray:
        """Of each element of the vector, such as `mean` and `effects[3]`."""
        return np.array([each for n in self.spans for each in labels(n, self.start[n].shape)])

    def flat(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([named[name].ravel() for name in self.spans])

    def joined(self, outer: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The vector, from its part that is not random and its part that is."""
        vector = np.empty((*outer.shape[:-1], len(self.is_free)))
        vector[..., ~self.is_random], vector[..., self.is_random] = outer, effects
        return vector

    def named(self, outer: Any, effects: Any, others: float | None = None) -> dict[str, Any]:
        """All parameters by name. Those outside the vector have their value, or else `others`."""
        named, parts, used = {}, (outer, effects), [0, 0]
        for name, value in self.start.items():
            if name not in self.spans:
                named[name] = np.full_like(value, value if others is None else others)
                continue
            which = int(self.is_random[self.spans[name].start])
            flat = parts[which][..., used[which] : used[which] + value.size]
            used[which] += value.size
            flat = flat[..., self.ties[name]] if name in self.ties else flat
            named[name] = flat.reshape(flat.shape[:-1] + value.shape)
        return named

    def parts(self, vector: Any) -> tuple[Any, Any]:
        """The inverse of `joined`."""
        return vector[..., ~self.is_random], vector[..., self.is_random]


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}{list(place)}" if place else name for place in np.ndindex(shape)]


def as_numbers(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{what} has rows of unequal length. Give a regular array.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{what} is {value!r:.60}. Give a number, or an array of numbers.")
    return array.astype(float)


def shaped(value: Any, like: np.ndarray, what: str) -> np.ndarray:
    array = as_numbers(value, what)
    try:
        return np.broadcast_to(array, like.shape)
    except ValueError:
        raise InputError(
            f"{what} has shape {array.shape}. Give one number, or the start's shape, {like.shape}."
        ) from None


def _names(given: Any, known: Mapping[str, Any], argument: str) -> list[str]:
    if given is None or isinstance(given, str):
        given = [] if given is None else [given]
    if not isinstance(given, Iterable):
        raise InputError(f"{argument} is {given!r}. Give a list of parameters' names.")
    names = list(given)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"{argument} names {name!r}, which is not in the start. {suggest(str(name), known)}"
            )
    return names


def _fix(values: dict[str, np.ndarray], fixed: Any) -> dict[str, np.ndarray]:
    """Put the fixed values in place, and return which elements are free."""
    free = {name: np.ones(value.shape, bool) for name, value in values.items()}
    for name in _names(fixed, values, "fixed"):
        if isinstance(fixed, Mapping):
            given = shaped(fixed[name], values[name], f"The fixed value of {name}")
            free[name] = np.asarray(np.isnan(given))
            values[name] = np.where(free[name], values[name], given)
        else:
            free[name][...] = False
    return free


def _tie(
    values: dict[str, np.ndarray], free: dict[str, np.ndarray], limits: Any, shared: Any
) -> dict[str, np.ndarray]:
    """Leave only the first free element with each label free, within the bounds of them all."""
    if not isinstance(shared, Mapping | None):
        raise InputError('shared must be a dict of labels, such as {"log_sd": [1, 1, 2]}.')
    ties = {}
    for name in _names(shared, values, "shared"):
        given, value = np.asarray(shared[name]), values[name]  # type: ignore[index]
        if given.shape != value.shape or (given != given).any():
            raise InputError(
                f"shared must have one label for each element of {name}, in the shape "
                f"{value.shape}, and no NaN. Elements with the same label take one value."
            )
        places = np.flatnonzero(free[name])
        _, first, group = np.unique(given.flat[places], return_index=True, return_inverse=True)
        tie = ties[name] = np.arange(value.size)
        tie[places] = places[first[group]]
        free[name] = free[name] & (tie == np.arange(value.size)).reshape(value.shape)
        values[name] = value.ravel()[tie].reshape(value.shape)
        lower, upper = limits[name].reshape(2, -1)
        np.maximum.at(lower, tie, lower.copy())
        np.minimum.at(upper, tie, upper.copy())
        if ((values[name].ravel() < lower) | (values[name].ravel() > upper)).any():
            raise InputError(f"A shared value of {name} starts outside the bounds of one element.")
    return ties


def _limits(values: dict[str, np.ndarray], bounds: Any) -> dict[str, np.ndarray]:
    """The lower and upper bounds of every parameter, stacked."""
    if not isinstance(bounds, Mapping | None):
        raise InputError('bounds must be a dict such as {"sd": (0, None), "share": (0, 1)}.')
    pairs = {name: bounds[name] for name in _names(bounds, values, "bounds")}  # type: ignore[index]
    limits = {}
    for name, value in values.items():
        pair = pairs.get(name, (None, None))
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(
                f"The bounds of {name} are {pair!r:.60}. Give (lower, upper), with None for none."
            )
        lower, upper = limits[name] = np.stack(
            [
                shaped(none if end is None else end, value, f"A bound of {name}")
                for end, none in zip(pair, (-np.inf, np.inf), strict=True)
            ]
        )
        if not (lower < upper).all():
            raise InputError(
                f"The lower bound of {name} is not below its upper bound. To hold it, use `fixed`."
            )
        if ((value < lower) | (value > upper)).any():
            raise InputError(f"{name} is given a value outside its bounds. Move it inside them.")
    return limits
