"""`Forecast`: next year's run by every method, and how each did in past years."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from herring_jax.advice import forecast_tables
from herring_jax.advice.forecast_rows import COMBINED, Row
from herring_jax.advice.harvest_table import AdviceOptions, Cutoffs
from herring_jax.advice.procedure import Procedure
from herring_jax.report.records import FitRecord


class _Source(Protocol):
    """The fit or the posterior that holds the forecast."""

    @property
    def options(self) -> AdviceOptions: ...
    @property
    def procedure(self) -> Procedure: ...
    def with_advice(self, *, harvest_rate: float | None, cutoff_t: Cutoffs | None) -> Any: ...
    def save(self, folder: str | Path) -> Path: ...
    def _record(self) -> FitRecord: ...


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts by each model, `last-survey`, `smoothed-survey` and `combined`, the base case.

    `fit` is the fit or the posterior that they come from.
    """

    fit: _Source
    _rows: xr.Dataset

    @property
    def table(self) -> pd.DataFrame:
        """Next year's true `run` and `surveyed_run`, with the harvest, as in forecast.csv."""
        return self._table.copy()

    @property
    def backtest(self) -> pd.DataFrame:
        """The same for past years, each from earlier data only, as in backtest.csv."""
        return self._backtest.copy()

    @property
    def skill(self) -> pd.DataFrame:
        """Each method's scores in the backtest and its weight in the base case, as in skill.csv."""
        return self._skill.copy()

    @cached_property
    def record(self) -> dict[str, str]:
        """For each stock, one sentence on how the procedure's forecast did in past years."""
        stocks, method = self._table["stock"].unique(), self.fit.procedure.method
        return {
            name: forecast_tables.past_record(self._scores, name, method, self._has_backtest)
            for name in stocks
        }

    def with_advice(
        self, *, harvest_rate: float | None = None, cutoff_t: Cutoffs | None = None
    ) -> "Forecast":
        """The same forecasts under another harvest rate or cutoff, in past years too.

        Args:
            harvest_rate: A share from 0 to 1. By default, the run's.
            cutoff_t: In tonnes, for all stocks or by stock. By default, the run's.

        Returns:
            A new `Forecast`. Nothing is refitted.
        """
        return self.fit.with_advice(harvest_rate=harvest_rate, cutoff_t=cutoff_t).forecast

    def save(self, folder: str | Path) -> Path:
        """Write the run folder of `fit`, with the forecasts in it.

        Args:
            folder: Where to write. It is made if need be.

        Returns:
            The folder's path.
        """
        return self.fit.save(folder)

    @property
    def _has_backtest(self) -> bool:
        return bool(self._rows.attrs["backtest_years"])

    def _part(self, is_past: bool) -> xr.Dataset:
        return self._rows.isel(row=self._rows["is_past"].values == is_past)

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = forecast_tables.advice_table(
            self._part(False), self.fit.procedure, self.fit.options
        )
        return table.drop(columns=["observed_t", "realised_rate"])

    @cached_property
    def _backtest(self) -> pd.DataFrame:
        return forecast_tables.advice_table(self._part(True), self.fit.procedure, self.fit.options)

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return forecast_tables.yearly_scores(self._part(True))

    @cached_property
    def _skill(self) -> pd.DataFrame:
        return forecast_tables.skill_table(self._scores, self._part(False))

    @property
    def _base_case(self) -> pd.DataFrame:
        table = self._table
        return table[(table["model"] == self.fit.procedure.method) & (table["quantity"] == "run")]

    @property
    def _latest(self) -> list[Row]:
        return forecast_tables.rows_of(self._part(False))

    @cached_property
    def _quotas(self) -> tuple[list[Row], list[float]]:
        """The estimator's row for each stock's next year, and the quota from it."""
        latest, procedure = self._part(False), self.fit.procedure
        own = latest.isel(row=latest["model"].values == procedure.method)
        return forecast_tables.rows_of(own), forecast_tables.harvests_t(
            own, procedure, self.fit.options
        ).tolist()

    def _weights(self, stock: str) -> dict[str, float]:
        """Of the methods in next year's base case."""
        rows = self._skill[(self._skill["stock"] == stock) & (self._skill["weight"] > 0)]
        return dict(zip(rows["model"], rows["weight"], strict=True))

    def _saved_rows(self) -> xr.Dataset:
        """With the harvests of a rule that is a Python function, since that is not saved."""
        if self.fit.procedure.rule.function is None:
            return self._rows
        harvests_t = forecast_tables.harvests_t(self._rows, self.fit.procedure, self.fit.options)
        return self._rows.assign(harvest_t=("row", harvests_t))

    def _files(self) -> dict[str, pd.DataFrame]:
        past = (
            {"backtest.csv": self.backtest, "skill.csv": self.skill} if self._has_backtest else {}
        )
        return {"forecast.csv": self.table} | past

    def _record(self) -> FitRecord:
        return self.fit._record()

    def _overview(self) -> pd.DataFrame:
        names = ["stock", "year", "median_t", "p05_t", "p95_t", "cutoff_t", "harvest_t"]
        rows = self._base_case
        tonnes = rows[names].round().astype(dict.fromkeys(names[2:], "Int64"))
        return tonnes.assign(p_below_cutoff=rows["p_below_cutoff"].round(2))

    def _notes(self) -> list[str]:
        rows = self._quotas[0]
        return [f"{r.stock}: {r.warning} {self.record[r.stock]}".replace("  ", " ") for r in rows]

    def _heading(self) -> str:
        method = self.fit.procedure.method
        return f"Forecast: {'the base case' if method == COMBINED else method} for the true run"

    def __repr__(self) -> str:
        table = self._overview().to_string(index=False)
        return "\n".join([self._heading(), table, *self._notes()])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        table = self._overview().to_html(index=False)
        return f"<p><b>{escape(self._heading())}</b></p>{table}{notes}"
