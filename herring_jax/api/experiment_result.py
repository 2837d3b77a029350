"""`Experiment`: the results of a simulation-estimation experiment."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.model.spec import Model
from herring_jax.report.records import ExperimentRecord
from herring_jax.simulation import ranking
from herring_jax.simulation.basis import Basis
from herring_jax.simulation.scenario import Scenario, load_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRUTH_DIMS = {
    "spawning_biomass_t": ("year",),
    "numbers": ("age", "year"),
    "natural_mortality": ("year",),
    "q": ("year",),
    "catch_t": ("fleet", "year"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Errors are bias ratios, log2(estimate / truth): 1 is twice the truth, and −1 is half."""

    _fits: xr.Dataset
    _basis: Basis
    scenarios: tuple[Scenario, ...]
    models: tuple[Model, ...]
    seed: int

    @property
    def bias(self) -> xr.DataArray:
        """Bias ratios by scenario, model, replicate, quantity and year. NaN for a failed fit."""
        return self._fits["bias"].where(self._fits["failure"] == "")

    @property
    def deviations(self) -> pd.DataFrame:
        """MD and MAD of each fit and quantity. Failed fits are there too, and marked."""
        return ranking.deviations(self._fits)

    @property
    def summary(self) -> pd.DataFrame:
        """Mean MD and MAD of the converged fits, by scenario, model and quantity."""
        return self._summary.copy()

    @property
    def ranking(self) -> pd.DataFrame:
        """Each scenario's models, best first by MAD in spawning biomass."""
        return ranking.rank(self._summary)

    @property
    def failures(self) -> pd.DataFrame:
        """The fits that failed, and why."""
        rows = self._fits[["max_gradient", "failure"]].to_dataframe().reset_index()
        return rows[rows["failure"] != ""].reset_index(drop=True)

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return self.failures.empty

    def plot(self, scenario: str | int | None = None) -> "Figure":
        """Notched box plots of MAD and MD for one scenario.

        Args:
            scenario: Its name or number. Default: the first.

        Returns:
            A matplotlib figure.
        """
        from herring_jax.report.figures.experiment_figures import box_plots

        chosen = self._scenario(scenario)
        return box_plots(self.deviations, chosen.name, chosen.description)

    def simulated(self, scenario: str | int, replicate: int) -> tuple[Stock, xr.Dataset]:
        """One replicate of one scenario.

        Args:
            scenario: Its name or number.
            replicate: Counted from 1.

        Returns:
            The data, which `fit` takes; and the truth behind them.
        """
        if replicate < 1:
            raise InputError(f"There is no replicate {replicate}: they count from 1.")
        wanted = range(replicate, replicate + 1)
        stock, truth = next(self._basis.simulate(self._scenario(scenario), self.seed, wanted))
        variables = {name: (dims, truth[name]) for name, dims in _TRUTH_DIMS.items()}
        labels = {"year": stock.years, "age": stock.ages, "fleet": list(stock.fleets)}
        return stock, xr.Dataset(variables, labels)

    def save(self, folder: str | Path) -> Path:
        """Write a run folder. An earlier run in it is kept, under `earlier/`.

        Args:
            folder: It is made if need be.

        Returns:
            The folder.
        """
        from herring_jax.report.experiment_sections import experiment_page
        from herring_jax.report.page import render

        manifest = {
            "kind": "experiment",
            "seed": self.seed,
            "scenarios": [scenario.to_dict() for scenario in self.scenarios],
            "models": {model.name: model.to_dict() for model in self.models},
            "basis": self._basis.to_dict(),
        }
        tables = {
            "ranking.csv": self.ranking,
            "summary.csv": self.summary,
            "deviations.csv": self.deviations,
            "failures.csv": self.failures,
        }
        contents = Contents(manifest, tables, {"bias.nc": xr.DataTree(self._fits)})
        write_run(folder, contents, render(experiment_page(self._record())))
        return Path(folder)

    def report(self, folder: str | Path, *, figures: str = "png") -> Path:
        """Write the full report.html, with its tables and figures as files.

        Args:
            folder: It is made if need be.
            figures: The format of the figures' files: png, pdf, svg or none.

        Returns:
            The path of the report.
        """
        from herring_jax.report.experiment_sections import experiment_page
        from herring_jax.report.page import write_report

        return write_report(folder, experiment_page(self._record(), full=True), figures)

    def _record(self) -> ExperimentRecord:
        return ExperimentRecord(
            self._heading(),
            self._overview(),
            self._summary,
            self.deviations,
            self.failures,
            {scenario.name: scenario.description for scenario in self.scenarios},
            {model.name: model.description for model in self.models},
            self.seed,
        )

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> "Experiment":
        return cls(
            trees["bias.nc"].to_dataset(),
            Basis.from_dict(manifest["basis"]),
            tuple(map(load_scenario, manifest["scenarios"])),
            tuple(map(Model.from_record, manifest["models"].values())),
            manifest["seed"],
        )

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return ranking.summarise(self.deviations)

    def _scenario(self, name: str | int | None) -> Scenario:
        for scenario in self.scenarios:
            if name is None or scenario.name == str(name):
                return scenario
        names = ", ".join(scenario.name for scenario in self.scenarios)
        raise InputError(f"This experiment has no scenario {name}. Use one of: {names}.")

    def _failure_note(self) -> str:
        return (
            f"{len(self.failures):,} of {self._fits['failure'].size:,} fits FAILED. They are "
            "listed as failures, and left out of the means and box plots."
        )

    def _heading(self) -> str:
        years, count = self._basis.years, self._fits["failure"].size
        state = f"All {count:,} fits converged." if self.converged else self._failure_note()
        return f"Experiment based on {self._basis.stock}, {years[0]}–{years[-1]}. {state}"

    def _overview(self) -> pd.DataFrame:
        """As the report's Table 1: a column for each scenario, and + for a significant lead."""
        rows = self.ranking
        cells = [
            (f"{row.model} {row.mad:.3f}" if row.n_converged else f"{row.model} –")
            + "+" * row.significant
            + f" ({row.n_fits - row.n_converged} failed)" * (row.n_converged < row.n_fits)
            for row in rows.itertuples()
        ]
        table = rows.assign(cell=cells).pivot(index="rank", columns="scenario", values="cell")
        return table[[scenario.name for scenario in self.scenarios]]

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._overview().to_string()}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p><b>{escape(self._heading())}</b></p>{self._overview().to_html()}"
