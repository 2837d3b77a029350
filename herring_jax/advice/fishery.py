"""What a user knows of the coming fishery: the catch already taken, and the fleets' shares."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from herring_jax import units
from herring_jax.advice.harvest_table import _by_stock
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.solve import Task
from herring_jax.data.names import stock_key
from herring_jax.errors import InputError
from herring_jax.model.parts import same_name

ByFleet = Mapping[str, float]
Taken = float | ByFleet | Mapping[str, float | ByFleet]
Shares = ByFleet | Mapping[str, ByFleet]


@dataclass(frozen=True)
class Fishery:
    """Both are by stock. One that is not named has taken nothing, and shares as it did of late."""

    taken_t: Mapping[str, float | ByFleet] = field(default_factory=dict)
    shares: Mapping[str, ByFleet] = field(default_factory=dict)

    @classmethod
    def read(cls, assessments: Iterable[Assessment], taken_t: Any, shares: Any) -> "Fishery":
        """A mapping is by stock if it names a stock or holds mappings, and else by fleet."""
        stocks = list(dict.fromkeys(each.stock.name for each in assessments))
        keys = set(map(stock_key, stocks))

        def by_stock(given: Any, what: str, check: Callable[[Any], Any]) -> dict[str, Any]:
            if isinstance(given, Mapping) and not any(
                stock_key(str(name)) in keys or isinstance(value, Mapping)
                for name, value in given.items()
            ):
                return dict.fromkeys(stocks, check(given)) if given else {}
            return _by_stock(given, stocks, what, check)

        return cls(by_stock(taken_t, "catch taken", _taken), by_stock(shares, "share", _shares))

    def of(self, task: Task) -> tuple[float | np.ndarray, np.ndarray | None]:
        """The catch taken, as one number or along the model's fleets; and any shares."""
        taken_t, shares = self.taken_t.get(task.stock.name, 0.0), self.shares.get(task.stock.name)
        return (
            _along_fleets(task, taken_t) if isinstance(taken_t, Mapping) else taken_t,
            None if shares is None else _along_fleets(task, shares),
        )


AS_USUAL = Fishery()


def _taken(given: Any) -> float | ByFleet:
    if not isinstance(given, Mapping):
        return units.CATCH_T.read(given, "The catch already taken")
    return {
        str(name): units.CATCH_T.read(each, f"The catch taken by {name}")
        for name, each in given.items()
    }


def _shares(given: Any) -> ByFleet:
    if not isinstance(given, Mapping):
        raise InputError(f"The shares are {given!r}. Give one for each fleet that is to fish.")
    shares = {
        str(name): units.SHARE.read(each, f"The share of {name}") for name, each in given.items()
    }
    if abs((total := sum(shares.values())) - 1) > 0.011:
        raise InputError(f"The fleets' shares add up to {total:g}. Make them add up to 1.")
    return {name: share / total for name, share in shares.items()}


def _along_fleets(task: Task, given: ByFleet) -> np.ndarray:
    fleets, values = list(task.model.fleets), np.zeros(len(task.model.fleets))
    fishing = fleets[: task.problem.structure.n_fishing]
    for name, value in given.items():
        if (fleet := same_name(name, fishing)) is None:
            raise InputError(
                f"{name} is neither a stock of this run nor a fleet that fishes in "
                f"{task.stock.name} {task.model.name}. Its fleets are {', '.join(fishing)}."
            )
        values[fleets.index(fleet)] += value
    return values
