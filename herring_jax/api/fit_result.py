"""`Fit`: the results of maximum likelihood, for any number of stocks and models."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from herring_jax.advice.harvest_table import AdviceOptions, Categories, Cutoffs, advise
from herring_jax.assessment import tables
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.assessment.stacking import stack, unstack
from herring_jax.data.names import canonical_stock
from herring_jax.data.stock import Stock
from herring_jax.errors import ConvergenceWarning, InputError
from herring_jax.inference.check import Check
from herring_jax.model.spec import Model
from herring_jax.report.sections import Section


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Results as pandas tables. `fit.get(stock, model).estimates` has everything, in xarray."""

    assessments: tuple[Assessment, ...]
    seed: int = 0
    options: AdviceOptions = field(default_factory=AdviceOptions)

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self.assessments)

    def __len__(self) -> int:
        return len(self.assessments)

    def get(self, stock: str | None = None, model: str | None = None) -> Assessment:
        """One stock's results under one model. Either may be left out if there is only one."""
        found = self._matching(stock, model)
        if len(found) != 1:
            raise InputError(
                f"Stock {stock} and model {model} match {len(found)} results. Name one of: "
                f"{', '.join(each.label for each in self)}."
            )
        return found[0]

    @property
    def converged(self) -> bool:
        """Whether every stock and model passed its checks."""
        return all(each.converged for each in self)

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each stock and model, as in fits.csv."""
        return tables.gather(self, tables.summary)

    @property
    def biomass(self) -> pd.DataFrame:
        """Spawning biomass with its 95% interval, recruits and M, by year."""
        return tables.gather(self, tables.biomass)

    @property
    def parameters(self) -> pd.DataFrame:
        """Estimates with standard errors and 95% intervals."""
        return tables.gather(self, tables.parameters)

    @property
    def objective(self) -> pd.DataFrame:
        """The negative log density by term."""
        return tables.gather(self, tables.objective)

    @property
    def checklist(self) -> pd.DataFrame:
        """Each check's status and message."""
        return tables.gather(self, tables.checklist)

    def advice(
        self,
        *,
        harvest_rate: float | None = None,
        cutoff_t: Cutoffs | None = None,
        recruitment: Categories | None = None,
    ) -> pd.DataFrame:
        """Next year's forecast and harvest under poor, average and good recruitment.

        A cutoff or a category is one value for all stocks, or a mapping by stock.
        """
        self._warn_if_unconverged("Do not use their advice")
        chosen = self.with_advice(
            harvest_rate=harvest_rate, cutoff_t=cutoff_t, recruitment=recruitment
        )
        return chosen._advice()

    def with_advice(
        self,
        *,
        harvest_rate: float | None = None,
        cutoff_t: Cutoffs | None = None,
        recruitment: Categories | None = None,
    ) -> Self:
        """The same results with other defaults for `advice`, which `save` keeps."""
        stocks = [each.stock.name for each in self]
        return replace(
            self, options=self.options.updated(stocks, harvest_rate, cutoff_t, recruitment)
        )

    def save(self, folder: str | Path) -> Path:
        """Write a run folder. An earlier run in it is kept, under `earlier/`."""
        from herring_jax.report.page import render

        contents = self._contents()
        try:
            report = render(self)
        except Exception:  # A fault in a figure must not cost the results.
            write_run(folder, contents, None)
            raise
        write_run(folder, contents, report)
        return Path(folder)

    def _matching(self, stock: str | None, model: str | None) -> list[Assessment]:
        return [
            each
            for each in self
            if (stock is None or each.stock.name in (stock, canonical_stock(stock)))
            and model in (None, each.model.name)
        ]

    def _advice(self) -> pd.DataFrame:
        return tables.gather(self, partial(advise, options=self.options))

    def _sections(self) -> list[Section]:
        """What a subclass adds to the report."""
        return []

    def _warn_if_unconverged(self, remedy: str) -> None:
        if failed := [each.label for each in self if not each.converged]:
            message = f"Not converged: {', '.join(failed)}. {remedy}; see the checklist."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)

    def _contents(self) -> Contents:
        stocks = {each.stock.name: each.stock for each in self}
        models = {each.model.name: each.model for each in self}
        entries = [
            {"stock": a.stock.name, "model": a.model.name, "checks": list(map(asdict, a.checks))}
            for a in self
        ]
        manifest = {
            "kind": "fit",
            "seed": self.seed,
            "advice": asdict(self.options),
            "assessments": entries,
            "models": {name: model.to_dict() for name, model in models.items()},
            "stocks": {name: stock.to_dict() for name, stock in stocks.items()},
        }
        frames = {
            "fits.csv": self.summary,
            "biomass.csv": self.biomass,
            "advice.csv": self._advice(),
            "parameters.csv": self.parameters,
            "objective.csv": self.objective,
            "checklist.csv": self.checklist,
        }
        estimates = stack([each.estimates for each in self])
        return Contents(manifest, frames, {"estimates.nc": xr.DataTree(estimates)})

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> "Fit":
        stocks = {name: Stock.from_dict(record) for name, record in manifest["stocks"].items()}
        models = {name: Model.from_dict(record) for name, record in manifest["models"].items()}
        estimates = unstack(trees["estimates.nc"].to_dataset())
        assessments = tuple(
            Assessment(
                stocks[entry["stock"]],
                models[entry["model"]],
                dataset,
                tuple(Check(**check) for check in entry["checks"]),
            )
            for entry, dataset in zip(manifest["assessments"], estimates, strict=True)
        )
        return Fit(assessments, manifest["seed"], AdviceOptions(**manifest["advice"]))

    def _overview(self) -> pd.DataFrame:
        advice = self._advice().query("selected").reset_index(drop=True)
        rows = self.summary[["stock", "model", "converged", "natural_mortality", "q"]].round(3)
        tonnes = advice[["forecast_t", "cutoff_t", "harvest_t"]].round()
        return pd.concat([rows, advice[["year", "recruitment"]], tonnes], axis=1)

    def _heading(self) -> str:
        failed = sum(not each.converged for each in self)
        state = f"{failed} of {len(self)} NOT CONVERGED" if failed else f"all {len(self)} converged"
        return f"{type(self).__name__}: {state}"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._heading()}</b></p>{self._overview().to_html(index=False)}"
