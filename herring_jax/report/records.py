"""What a result hands down to its figures and pages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from herring_jax.advice.harvest_table import AdviceOptions
from herring_jax.advice.procedure import Procedure
from herring_jax.assessment.record import Assessment
from herring_jax.errors import InputError

BASE_CASE = "combined"
"""The forecast that the advice rests on, unless the procedure has another estimator."""


class ForecastTables(Protocol):
    """Next year's forecasts, those of past years, and how good they were."""

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def backtest(self) -> pd.DataFrame: ...
    @property
    def skill(self) -> pd.DataFrame: ...
    @property
    def record(self) -> Mapping[str, str]: ...


@dataclass(frozen=True, eq=False)
class FitRecord:
    """A fit, a posterior or a diagnosis."""

    assessments: tuple[Assessment, ...]
    seed: int
    options: AdviceOptions
    forecast: ForecastTables | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables by the name of their file, such as `risk.csv`. A page shows what is here."""
    trees: tuple[xr.DataTree, ...] = ()
    """A posterior's draws, for each assessment."""
    created: str | None = None
    """When a saved run was made, in ISO format."""
    has_advice: bool = True
    """False for fits from several runs, to which no one set of `options` applies."""
    procedure: Procedure | None = None
    """What set the quotas, if there is a forecast."""

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self.assessments)

    @property
    def stocks(self) -> list[str]:
        return list(dict.fromkeys(each.stock.name for each in self))

    @property
    def sources(self) -> list[str]:
        """Where the data came from, as far as is known."""
        return list(dict.fromkeys(each.stock.source for each in self if each.stock.source))

    @property
    def method(self) -> str:
        """The forecast that the quota rests on."""
        return BASE_CASE if self.procedure is None else self.procedure.method

    def rows(self, table: str, stock: str | None = None) -> pd.DataFrame:
        """A further table, or one stock's part of it. It is empty if the run has none."""
        found = self.tables.get(f"{table}.csv", pd.DataFrame(columns=["stock", "model"]))
        return found if stock is None else found[found["stock"] == stock]

    def forecast_rows(
        self, table: str, stock: str, quantity: str | None = None, model: str | None = None
    ) -> pd.DataFrame:
        """One stock's part of the forecast's `table`, `backtest` or `skill`. It may be empty."""
        rows = pd.DataFrame() if self.forecast is None else getattr(self.forecast, table)
        for column, wanted in {"stock": stock, "quantity": quantity, "model": model}.items():
            if wanted is not None and column in rows:
                rows = rows[rows[column] == wanted]
        return rows

    def base_case(self, stock: str) -> pd.Series | None:
        """The forecast of next year's run that the quota rests on, if there is one."""
        rows = self.forecast_rows("table", stock, "run", self.method)
        return rows.iloc[-1] if len(rows) else None

    def tree(self, assessment: Assessment) -> xr.DataTree:
        if not self.trees:
            raise InputError("This result has no posterior draws. Pass what sample returns.")
        return self.trees[self.assessments.index(assessment)]


class HasRecord(Protocol):
    def _record(self) -> FitRecord: ...


FitLike = FitRecord | HasRecord
"""What a figure takes: the record, or a result that gives it."""


def record_of(result: Any) -> FitRecord:
    found = result._record() if hasattr(result, "_record") else result
    if not isinstance(found, FitRecord):
        raise InputError(
            f"A {type(result).__name__} has no fits to draw. Pass what fit, sample or diagnose "
            "returns, or open a saved run with open_run."
        )
    return found


@dataclass(frozen=True, eq=False)
class LoopRecord:
    """A closed loop."""

    heading: str
    table: pd.DataFrame
    largest_rate: pd.DataFrame
    paths: pd.DataFrame
    findings: list[str]
    settings: Mapping[str, Any]
    verdict: Sequence[str] = ()
    """Of a tuning, as is `frontier`."""
    frontier: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class ExperimentRecord:
    """A simulation-estimation experiment."""

    heading: str
    overview: pd.DataFrame
    summary: pd.DataFrame
    deviations: pd.DataFrame
    failures: pd.DataFrame
    scenarios: Mapping[str, str]
    """Each one's description, by name."""
    models: Mapping[str, str]
    seed: int
