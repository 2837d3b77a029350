"""`Fit`: the results of penalised likelihood, for any number of stocks and models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from herring_jax import notices
from herring_jax.advice.harvest_table import AdviceOptions, Categories, Cutoffs, advise
from herring_jax.assessment import choosing, tables
from herring_jax.assessment.migration import upgraded
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.assessment.stacking import stack, unstack
from herring_jax.data.stock import Stock
from herring_jax.inference.check import Check
from herring_jax.model.spec import Model
from herring_jax.report.records import FitRecord


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Results as pandas tables. `fit.get(stock, model).estimates` has everything, in xarray.

    `Fit((*one, *other))` joins results. If two have the same stock and model name, the names of
    their models gain the years or the source of their data, as in `easm-2 (1972-1991)`.
    """

    assessments: tuple[Assessment, ...]
    seed: int = 0
    options: AdviceOptions = field(default_factory=AdviceOptions)
    _created: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "assessments", choosing.told_apart(self.assessments))

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self.assessments)

    def __len__(self) -> int:
        return len(self.assessments)

    def get(self, stock: str | None = None, model: str | None = None) -> Assessment:
        """One stock's results under one model. Either may be left out if there is only one."""
        return choosing.the_one(self.assessments, stock, model)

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
    def numbers(self) -> pd.DataFrame:
        """Fish at the start of each season, by year and age. The oldest age is a plus group."""
        return tables.gather(self, _numbers)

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
        from herring_jax.report.fit_sections import fit_page
        from herring_jax.report.page import render

        contents = self._contents()
        try:
            report = render(fit_page(self._record(contents.tables)))
        except Exception:  # A fault in a figure must not cost the results.
            write_run(folder, contents, None)
            raise
        write_run(folder, contents, report)
        return Path(folder)

    def report(self, folder: str | Path, *, figures: str = "png") -> Path:
        """Write the full report.html, with its tables and figures as files, and return its path.

        `figures` is the format of the figures' files: png, pdf, svg or none.
        """
        from herring_jax.report.fit_sections import fit_page
        from herring_jax.report.report_files import write_report

        return write_report(
            folder, fit_page(self._record(self._contents().tables), full=True), figures
        )

    def _record(self, further: Mapping[str, pd.DataFrame] = {}) -> FitRecord:
        """What figures and pages are made from. `further` has the run's tables by file name."""
        forecast = getattr(self, "forecast", None)
        return FitRecord(
            self.assessments, self.seed, self.options, forecast, further, created=self._created
        )

    def _advice(self) -> pd.DataFrame:
        return tables.gather(self, partial(advise, options=self.options))

    def _warn_if_unconverged(self, remedy: str) -> None:
        if failed := [each.label for each in self if not each.converged]:
            notices.warn(f"Not converged: {', '.join(failed)}. {remedy}; see the checklist.")

    def _contents(self) -> Contents:
        stocks, stock_keys = _distinct([each.stock for each in self])
        models, model_keys = _distinct([each.model for each in self])
        entries = [
            {"stock": a.stock.name, "model": a.model.name, "checks": list(map(asdict, a.checks))}
            | {"stock_key": stock_key, "model_key": model_key}
            for a, stock_key, model_key in zip(self, stock_keys, model_keys, strict=True)
        ]
        manifest = {
            "kind": "fit",
            "seed": self.seed,
            "advice": asdict(self.options),
            "assessments": entries,
            "models": models,
            "stocks": stocks,
        }
        frames = {
            "fits.csv": self.summary,
            "biomass.csv": self.biomass,
            "numbers.csv": self.numbers,
            "advice.csv": self._advice(),
            "parameters.csv": self.parameters,
            "objective.csv": self.objective,
            "checklist.csv": self.checklist,
        }
        estimates = stack([each.estimates for each in self])
        return Contents(manifest, frames, {"estimates.nc": xr.DataTree(estimates)})

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> Self:
        return cls(**cls._saved_fields(manifest, trees))

    @classmethod
    def _saved_fields(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> dict:
        """The fields of a saved result, by name. A subclass adds its own."""
        stocks = {key: Stock.from_dict(record) for key, record in manifest["stocks"].items()}
        models = {key: Model.from_record(record) for key, record in manifest["models"].items()}
        estimates = unstack(trees["estimates.nc"].to_dataset())
        assessments = (
            Assessment(
                stocks[entry.get("stock_key", entry["stock"])],
                models[entry.get("model_key", entry["model"])],
                dataset,
                tuple(Check(**check) for check in entry["checks"]),
            )
            for entry, dataset in zip(manifest["assessments"], estimates, strict=True)
        )
        return {
            "assessments": tuple(map(upgraded, assessments)),
            "seed": manifest["seed"],
            "options": AdviceOptions(**manifest["advice"]),
            "_created": manifest["created"],
        }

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


def _distinct(parts: Sequence[Stock] | Sequence[Model]) -> tuple[dict[str, Any], list[str]]:
    """Each different stock or model once, by key, and the key of each part.

    A key is the name, with a number after it if a different one has that name too.
    """
    records: dict[str, Any] = {}
    keys: dict[int, str] = {}
    for part in parts:
        if id(part) not in keys:
            record, key, number = part.to_dict(), part.name, 1
            while records.setdefault(key, record) != record:
                number += 1
                key = f"{part.name} #{number}"
            keys[id(part)] = key
    return records, [keys[id(part)] for part in parts]


def _numbers(assessment: Assessment) -> pd.DataFrame:
    rows = assessment.estimates["numbers"].transpose("year", "age").to_series().reset_index()
    return rows.assign(converged=assessment.converged)
