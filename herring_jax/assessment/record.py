"""The results for one stock and one model, and how to find them among several by name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from herring_jax.data.names import canonical_stock
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.inference.check import Check
from herring_jax.model.problem import Problem
from herring_jax.model.spec import CHANGED, Model


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """`estimates` holds every quantity by name. Those with a 95% interval also have NAME_lower,
    NAME_upper and NAME_log_se, the standard error of the log."""

    stock: Stock
    model: Model
    estimates: xr.Dataset
    checks: tuple[Check, ...]

    @property
    def converged(self) -> bool:
        return all(check.status != "fail" for check in self.checks)

    @property
    def label(self) -> str:
        return f"{self.stock.name} {self.model.name}"

    def __repr__(self) -> str:
        return f"Assessment({self.label}, {'converged' if self.converged else 'NOT CONVERGED'})"


@dataclass(frozen=True)
class Packed:
    """One stock and one model, and the two as arrays."""

    stock: Stock
    model: Model
    problem: Problem


def matching(
    assessments: Iterable[Assessment], stock: str | None, model: str | None
) -> list[Assessment]:
    """Those of one stock, one model, both or neither."""
    return [
        each
        for each in assessments
        if (stock is None or each.stock.name in (stock, canonical_stock(stock)))
        and model in (None, each.model.name, each.model.name.removesuffix(CHANGED))
    ]


def the_one(assessments: Sequence[Assessment], stock: str | None, model: str | None) -> Assessment:
    """The only one that matches."""
    found = matching(assessments, stock, model)
    if len(found) != 1:
        raise InputError(
            f"Stock {stock} and model {model} match {len(found)} results. Name one of: "
            f"{', '.join(each.label for each in assessments)}."
        )
    return found[0]


def renamed(assessment: Assessment, model_name: str) -> Assessment:
    """The same results, with another name in the `model` column of their tables."""
    return replace(assessment, model=assessment.model.model_copy(update={"name": model_name}))


def told_apart(assessments: Iterable[Assessment]) -> tuple[Assessment, ...]:
    """The assessments, no two with the same stock and model name.

    Where names clash, each model's name gains the first of these that tells them apart: the years
    of its data, their source, or a number. So `easm-2` may become `easm-2 (1972-1991)`.
    """
    distinct = list(assessments)
    while True:
        keys = [(each.stock.name, each.model.name) for each in distinct]
        clash = next((key for key, count in Counter(keys).items() if count > 1), None)
        if clash is None:
            return tuple(distinct)
        places = [place for place, key in enumerate(keys) if key == clash]
        stocks = [distinct[place].stock for place in places]
        ways = (
            [f"{stock.years[0]}-{stock.years[-1]}" for stock in stocks],
            [stock.source for stock in stocks],
            [str(number + 1) for number in range(len(stocks))],
        )
        marks = next(way for way in ways if all(way) and len(set(way)) == len(way))
        for place, mark in zip(places, marks, strict=True):
            distinct[place] = renamed(distinct[place], f"{clash[1]} ({mark})")
