"""`ClosedLoop`: the results of testing harvest rules."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax import notices
from herring_jax.advice import objectives
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.api.selection import check_spares_runs
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.data.names import canonical_stock
from herring_jax.errors import InputError
from herring_jax.report.records import LoopRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND = "mse"
MOST_FAILED = 0.05
"""A rule with a larger share of failed refits was not tested as written."""
QUICK = "quick: simulated forecast error, no refits"


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """`table` is the decision table, and `paths` has every year of every replicate."""

    paths: pd.DataFrame
    _procedures: pd.DataFrame
    settings: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """One row for each stock, operating model and rule, as in mse.csv."""
        return self._scored().drop(columns=["kind", "family", "rate", "posterior_converged"])

    @property
    def largest_rate(self) -> pd.DataFrame:
        """The largest harvest rate with P(SB ≥ limit) ≥ 0.75, for each family of rules."""
        return objectives.largest_rates(self._scored()).assign(assessment=self._mode())

    @property
    def converged(self) -> bool:
        """Whether every posterior passed its checks, and at least 95% of each rule's refits."""
        return bool(self._scored()["converged"].all())

    def plot_trade_off(self, stock: str | None = None, model: str | None = None) -> "Figure":
        """Mean catch against the chance of staying above the limit, and against its variability."""
        from herring_jax.report.figures import trade_offs

        return trade_offs.trade_off(_only(self.table, stock, model))

    def plot_biomass(self, stock: str | None = None, model: str | None = None) -> "Figure":
        """Projected spawning biomass and catch under each rule."""
        from herring_jax.report.figures import trade_offs

        return trade_offs.projected(*(_only(t, stock, model) for t in (self.table, self.paths)))

    def save(self, folder: str | Path) -> Path:
        """Write a run folder. An earlier closed loop in it is kept, under `earlier/`."""
        from herring_jax.report.advice_sections import closed_loop_page
        from herring_jax.report.page import render

        check_spares_runs(folder, KIND)
        write_run(folder, self._contents(), render(closed_loop_page(self._record())))
        return Path(folder)

    def report(self, folder: str | Path, *, figures: str = "png") -> Path:
        """Write the full report.html, with its tables and figures as files, and return its path.

        `figures` is the format of the figures' files: png, pdf, svg or none.
        """
        from herring_jax.report.advice_sections import closed_loop_page
        from herring_jax.report.report_files import write_report

        return write_report(folder, closed_loop_page(self._record(), full=True), figures)

    def _mode(self) -> str:
        return QUICK if self.settings["forecast_error"] else "refit every year"

    def _scored(self) -> pd.DataFrame:
        table = objectives.score(self.paths).merge(objectives.forecast_errors(self.paths))
        table = self._procedures[objectives.KEYS].merge(table).merge(self._procedures)
        too_many = table["failed_refits"] > MOST_FAILED * table["refits"]
        warning = np.where(too_many, f"over {MOST_FAILED:.0%} of refits failed", "")
        return table.assign(
            assessment=self._mode(),
            converged=table["posterior_converged"] & ~too_many,
            warning=np.where(table["posterior_converged"], warning, UNCONVERGED),
        )

    def _findings(self) -> list[str]:
        table, found = self._scored(), []
        bad = table[~table["posterior_converged"]]
        if labels := list(dict.fromkeys(bad["stock"] + " " + bad["model"])):
            found.append(f"Not converged: the posterior of {', '.join(labels)}. Do not use it.")
        found += [
            f"{row['stock']} {row['model']} {row['rule']}: {row['failed_refits']} of "
            f"{row['refits']} refits failed, and in those years last year's quota stood."
            for row in table[table["failed_refits"] > 0].to_dict("records")
        ]
        return found

    def _warn(self) -> None:
        for finding in self._findings():
            notices.warn(finding)

    def _heading(self) -> str:
        size = f"{self.settings['replicates']} replicates of {self.settings['years']} years"
        return f"Closed loop, {size} ({self._mode()}){'' if self.converged else ': NOT CONVERGED'}"

    def _record(self) -> LoopRecord:
        tables = (self.table, self.largest_rate, self.paths)
        return LoopRecord(self._heading(), *tables, self._findings(), self.settings)

    def _contents(self) -> Contents:
        procedures = self._procedures.to_dict("list")
        manifest = {"kind": KIND, "settings": self.settings, "procedures": procedures}
        tables = {
            "mse.csv": self.table,
            "largest_rate.csv": self.largest_rate,
            "paths.csv": self.paths,
        }
        columns = {
            name: ("row", column.to_numpy(None if column.dtype.kind in "biuf" else str))
            for name, column in self.paths.items()
        }
        return Contents(manifest, tables, {"paths.nc": xr.DataTree(xr.Dataset(columns))})

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> "ClosedLoop":
        paths = trees["paths.nc"].to_dataset().to_dataframe().reset_index(drop=True)
        return cls(paths, pd.DataFrame(manifest["procedures"]), manifest["settings"])

    def _overview(self) -> pd.DataFrame:
        columns = [*objectives.KEYS, *objectives.OBJECTIVES, "next_catch_t", "failed_refits"]
        digits = dict.fromkeys(columns, 3) | {"mean_catch_t": 0, "next_catch_t": 0}
        return self.table[columns].round(digits)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._heading()}</b></p>{self._overview().to_html(index=False)}"


def _only(rows: pd.DataFrame, stock: str | None, model: str | None) -> pd.DataFrame:
    """The rows of one stock and operating model. Either may be left out if there is only one."""
    pairs = list(dict.fromkeys(zip(rows["stock"], rows["model"], strict=True)))
    found = [
        (name, operating)
        for name, operating in pairs
        if (stock is None or name in (stock, canonical_stock(stock))) and model in (None, operating)
    ]
    if len(found) != 1:
        raise InputError(
            f"Stock {stock} and model {model} match {len(found)} results. Name one of: "
            f"{', '.join(map(' '.join, pairs))}."
        )
    return rows[(rows["stock"] == found[0][0]) & (rows["model"] == found[0][1])]
