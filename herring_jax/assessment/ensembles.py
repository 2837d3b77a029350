"""Ensembles: the fits of several weighted models to one stock, taken as one.

A member's model carries the ensemble's name and its own weight, so an ensemble is found again in
any run that holds all its members, saved or not.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats, Stock

WEIGHTED = "weighted"
"""What an ensemble is called in the `model` column of a table."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """One stock's fits under the models of an ensemble, with weights that sum to one."""

    name: str
    """`weighted`; or `weighted (NAME)` if the stock has several ensembles."""
    members: tuple[Assessment, ...]
    weights: tuple[float, ...]

    @property
    def stock(self) -> Stock:
        return self.members[0].stock

    @property
    def by_model(self) -> dict[str, float]:
        """The weights by the name of each member's model."""
        return {each.model.name: w for each, w in zip(self.members, self.weights, strict=True)}

    @property
    def converged(self) -> bool:
        return all(each.converged for each in self.members)

    @property
    def label(self) -> str:
        return f"{self.stock.name} {self.name}"

    def mean(self, values: Sequence[ArrayLike]) -> Floats:
        """The weighted mean of one number or array for each member."""
        return np.average(np.array(values, float), axis=0, weights=self.weights)

    def draw_weights(self, counts: Sequence[int]) -> Floats:
        """The weight of every draw, given how many each member has, in the members' order."""
        return np.repeat(np.divide(self.weights, counts), counts)


def as_ensemble(given: Assessment | Ensemble) -> Ensemble:
    """One fit is an ensemble with one member, and keeps its model's name."""
    return given if isinstance(given, Ensemble) else Ensemble(given.model.name, (given,), (1.0,))


def ensembles_of(assessments: Iterable[Assessment]) -> list[Ensemble]:
    """The ensembles whose members are all among these fits, to the same years of one stock."""
    groups: dict[tuple[str, str, int, int], dict[Assessment, float]] = {}
    for each in assessments:
        if member := each.model.ensemble:
            key = (each.stock.name, member.name, each.stock.years[0], each.stock.years[-1])
            groups.setdefault(key, {})[each] = member.weight
    whole = {key: group for key, group in groups.items() if isclose(sum(group.values()), 1.0)}
    by_stock, by_name = (Counter(key[:length] for key in whole) for length in (1, 2))
    found = []
    for (stock, name, first, last), group in whole.items():
        mark = f"{name}, {first}-{last}" if by_name[stock, name] > 1 else name
        title = f"{WEIGHTED} ({mark})" if by_stock[(stock,)] > 1 else WEIGHTED
        found.append(Ensemble(title, tuple(group), tuple(group.values())))
    return found


def without_members(table: pd.DataFrame, assessments: Iterable[Assessment]) -> pd.DataFrame:
    """A table by `stock` and `model`, in which each ensemble's rows stand for its members'."""
    for each in ensembles_of(assessments):
        of_stock = table["stock"] == each.stock.name
        if (of_stock & (table["model"] == each.name)).any():
            table = table[~(of_stock & table["model"].isin(each.by_model))]
    return table


def quantiles(values: Floats, levels: Any, weights: Floats) -> Floats:
    """Quantiles along the last axis, of draws that have these weights."""
    if np.ptp(weights) == 0:
        return np.quantile(values, levels, axis=-1)
    return np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
