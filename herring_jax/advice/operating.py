"""Operating models: posterior draws as the true stocks of a closed loop."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
import pandas as pd

from herring_jax.advice import paths
from herring_jax.advice.closed_loop import Carry, Replicates, noise_of
from herring_jax.advice.levels import LIMIT, Level
from herring_jax.advice.risk import reference_mask
from herring_jax.advice.rules import CUTOFF_SHARE
from herring_jax.assessment.same_equations import model_for_job, model_in_job
from herring_jax.assessment.solve import Task
from herring_jax.data.names import stock_key
from herring_jax.data.plausibility import warn_of_future_slips
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.errors import InputError
from herring_jax.files.table import read_table
from herring_jax.model.parts import same_name
from herring_jax.model.problem import Problem
from herring_jax.wording import suggest

Covariates: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class Block(NamedTuple):
    """Replicates that go through compiled code together. The last one fills any spare rows."""

    rows: slice
    replicates: Replicates
    state: Any
    last_catch_t: float

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.rows.stop - self.rows.start

    def first_carry(self, rules: int) -> Carry:
        return Carry.first(self.state, self.last_catch_t, rules)


@dataclass(frozen=True, eq=False)
class Truth:
    """One model's replicates, each of which takes one posterior draw to be true."""

    task: Task
    points: Floats
    """(draw, parameter): one for each replicate, and perhaps more."""
    numbers: np.ndarray
    """Of the replicates, from zero. With `seed` and `stream`, they fix the random numbers."""
    years: int
    seed: int
    stream: int
    is_recent: bool
    """Whether the future has the weights and M of recent years, or of the reference years."""
    reference_years: Sequence[int] | None = None
    """The first and last of the years behind SB0; None for all."""

    # The rest serve the tables and the rules, and are not sent to a job.
    name: str = ""
    """Of the operating model, of which these replicates may be one part."""
    converged: bool = True
    assessment_seed: int = 0
    upper: Level = LIMIT
    cutoff_t: float = np.nan
    is_cutoff_given: bool = True

    @property
    def stock(self) -> Stock:
        return self.task.stock

    @cached_property
    def levels_t(self) -> Floats:
        """The limit and the upper reference, as (2, replicate)."""
        past: Any = self.stock, self.start.spawning_biomass_t, self.start.unfished_t, self.cutoff_t
        return np.stack([each.by_draw(*past)[: len(self.numbers)] for each in (LIMIT, self.upper)])

    def cutoff_for(self, is_procedure: bool) -> tuple[float, float]:
        """In tonnes, or as a share of each year's estimate of SB0, as `assess` would set it."""
        is_estimated = is_procedure and not self.is_cutoff_given
        return (0.0, CUTOFF_SHARE) if is_estimated else (self.cutoff_t, 0.0)

    @cached_property
    def start(self) -> paths.Start:
        """The stock at the end of the data, by draw."""
        years = reference_mask(self.task, self.reference_years)  # type: ignore[arg-type]
        return paths.starts_of(self.task.problem, self.points, years, self.is_recent)

    @cached_property
    def last_catch_t(self) -> float:
        return float(landed_t(self.stock)[-1].sum())

    def blocks(self, size: int) -> Iterator[Block]:
        start, count = self.start, len(self.numbers)
        noise = noise_of(self.seed, self.stock.name, self.stream, self.numbers, self.years)
        leaves, tree = jax.tree.flatten(
            (Replicates(start.conditions, start.unfished_t, *noise), start.state)
        )
        for first in range(0, count, size):
            rows = np.minimum(np.arange(first, first + size), count - 1)
            own = jax.tree.unflatten(tree, [leaf[rows] for leaf in leaves])
            yield Block(slice(first, min(first + size, count)), *own, self.last_catch_t)  # type: ignore[call-arg]

    def to_dict(self, rows: slice) -> dict[str, Any]:
        """Some of the replicates as plain values, for a job."""
        return self._plain | {"points": self.points[rows], "numbers": self.numbers[rows]}

    @cached_property
    def _plain(self) -> dict[str, Any]:
        settings = ("years", "seed", "stream", "is_recent", "reference_years")
        return {
            "stock": self.stock.to_dict(),
            "model": model_for_job(self.task.model, self.stock),
            "n_years": len(self.task.problem.observed.is_year),
        } | {name: getattr(self, name) for name in settings}

    @classmethod
    def from_dict(cls, *, stock: dict, model: dict, n_years: int, **others: Any) -> "Truth":
        data = Stock.from_dict(stock)
        true_model = model_in_job(model, data)
        return cls(Task(data, true_model, Problem.build(data, true_model, n_years)), **others)


def with_future_covariates(stocks: Sequence[Stock], given: Covariates) -> list[Stock]:
    """The stocks with the rows of a table `year, name, value` as their covariates' future.

    A column `stock` is optional. Rows for years that have data are passed over.
    """
    source = given if isinstance(given, pd.DataFrame) else Path(given)
    table = read_table(source, columns=["stock", "year", "name", "value"], name="covariates")
    owners = table.text("stock") if "stock" in table else [""] * len(table)
    years, names = table.years(), table.text("name")
    values = table.numbers("value", minimum=None)
    table.unique({"stock": owners, "year": years, "name": [name.lower() for name in names]})
    table.check()

    found = []
    for stock in stocks:
        future: dict[str, Floats] = {}
        for row, (owner, year, name) in enumerate(zip(owners, years, names, strict=True)):
            if (owner and stock_key(owner) != stock_key(stock.name)) or year <= stock.years[-1]:
                continue
            if not (own := same_name(name, stock.covariates)):
                hint = suggest(name, stock.covariates) if stock.covariates else "Leave it out."
                raise InputError(
                    f"{table.place(row, 'name')}: {stock.name} has no covariate {name!r}. {hint}"
                )
            series = future.setdefault(own, np.full(years.max() - stock.years[-1], np.nan))
            series[year - stock.years[-1] - 1] = values[row]
        ahead = stock.covariates_ahead | future
        found.append(replace(stock, covariates_ahead=ahead) if future else stock)
        warn_of_future_slips(replace(stock, covariates_ahead=future))
    if all(new is old for new, old in zip(found, stocks, strict=True)):
        raise InputError(
            f"{table.name} has no row for {stocks[0].name} after {stocks[0].years[-1]}, the last "
            "year of its data. Give the covariates' values in the years to come."
        )
    return found
