"""`Fit`: the results of penalised likelihood, for any number of stocks and models."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax import notices, units
from herring_jax.advice.harvest_table import AdviceOptions, Categories, Cutoffs, advise
from herring_jax.assessment import record, tables
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.assessment.saved_estimates import stack, unstack, upgraded
from herring_jax.assessment.solve import Task
from herring_jax.data.stock import Stock
from herring_jax.inference.check import Check
from herring_jax.model.spec import Model
from herring_jax.report.records import FitRecord

if TYPE_CHECKING:
    from herring_jax.advice.fishery import Shares, Taken
    from herring_jax.advice.levels import LevelLike
    from herring_jax.advice.normal_draws import Mode
    from herring_jax.advice.procedure import Procedure
    from herring_jax.advice.risk import Catches
    from herring_jax.api.forecast_result import Forecast

BACKTEST_YEARS = 15

_DRAWS, _DRAWS_STREAM = 4000, 12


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
    _forecast_rows: xr.Dataset | None = field(default=None, kw_only=True)
    _procedure: "Procedure | None" = field(default=None, kw_only=True)
    _kept: tuple[AdviceOptions, dict[str, pd.DataFrame]] | None = field(default=None, kw_only=True)
    """The decision and the yearly update by name, with the options for which they hold."""
    _basis = "normal approximation"

    def __post_init__(self) -> None:
        object.__setattr__(self, "assessments", record.told_apart(self.assessments))

    def __iter__(self) -> Iterator[Assessment]:
        return iter(self.assessments)

    def __len__(self) -> int:
        return len(self.assessments)

    def get(self, stock: str | None = None, model: str | None = None) -> Assessment:
        """One stock's results under one model.

        Args:
            stock, model: Their names. Either may be left out if there is only one.

        Returns:
            The assessment, with its `stock`, `model`, `checks` and `estimates`.
        """
        return record.the_one(self.assessments, stock, model)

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

        Args:
            harvest_rate: A share from 0 to 1. By default, the run's.
            cutoff_t: In tonnes, for all stocks or by stock. By default, the run's.
            recruitment: The category to select, for all stocks or by stock. By default, it follows
                the rules of Schweigert (2004).

        Returns:
            A row for each stock, model and category, in tonnes, as in advice.csv.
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
        reference_years: tuple[int, int] | None = None,
    ) -> Self:
        """The same results with other choices for all advice, which `save` keeps.

        Args:
            harvest_rate: A share from 0 to 1, for `advice` and for the procedure's rule.
            cutoff_t: In tonnes, for all stocks or by stock.
            recruitment: `poor`, `average` or `good`, for all stocks or by stock.
            reference_years: The first and last year of the weights and M behind SB0. The limit of
                the decision, the risks, the reference points and the closed loop all follow them.

        Returns:
            A result of the same kind. Nothing is refitted.
        """
        stocks = [each.stock for each in self]
        options = self.options.updated(stocks, harvest_rate, cutoff_t, recruitment, reference_years)
        rows = self._forecast_rows
        if rows is not None and options.cutoff_t != self.options.cutoff_t:
            rows = rows.drop_vars("harvest_t", errors="ignore")
        return replace(self, options=options, _forecast_rows=rows)

    @cached_property
    def procedure(self) -> "Procedure":
        """The procedure that sets the quota: that of `assess`, or else `cutoff-20`."""
        from herring_jax.advice.procedure import default_procedure

        return (self._procedure or default_procedure(self))._at_rate(self.options.harvest_rate)

    @cached_property
    def decision(self) -> pd.DataFrame | None:
        """Each stock's quota and its risk, as in decision.csv. None if there is no `forecast`."""
        from herring_jax.advice.decision import decide

        if self.forecast is None:
            return None
        if "decision" in self._tables_kept:
            return self._tables_kept["decision"]
        latest, (_, harvests_t) = self.forecast._latest, self.forecast._quotas
        return decide(self, self.procedure, latest, harvests_t, self.forecast._has_backtest)

    @property
    def changes(self) -> pd.DataFrame | None:
        """The steps from an earlier run's quota to this one, in tonnes. None without `since`."""
        return self._tables_kept.get("changes")

    @property
    def revisions(self) -> pd.DataFrame | None:
        """Each value of the earlier run's data that has changed. None without `since`."""
        return self._tables_kept.get("revisions")

    @property
    def survey_check(self) -> pd.DataFrame | None:
        """The new surveys beside the ranges that were allowed for. None without `since`."""
        return self._tables_kept.get("survey_check")

    @property
    def _tables_kept(self) -> dict[str, pd.DataFrame]:
        is_current = self._kept and self._kept[0] == self.options and self.forecast is not None
        return self._kept[1] if self._kept and is_current else {}

    def _keeping(self, tables: dict[str, pd.DataFrame]) -> Self:
        return replace(self, _kept=(self.options, tables))

    def with_forecast(self, *, backtest: int = BACKTEST_YEARS, progress: bool = False) -> Self:
        """The same results with a `forecast`, which `save` writes and puts first in the report.

        Args:
            backtest: How many past years to forecast, by refitting to the data before each.
            progress: Report on stderr.

        Returns:
            A result of the same kind, which also has a `decision`.
        """
        from herring_jax.advice.next_runs import forecast_all

        rows = forecast_all(self, self.procedure, check_backtest(backtest), progress)
        self._warn_if_unconverged("They are left out of the base case")
        return replace(self, _forecast_rows=rows, _kept=None)

    @cached_property
    def forecast(self) -> "Forecast | None":
        """What `with_forecast` or `herring assess` made; otherwise None."""
        if self._forecast_rows is None:
            return None
        from herring_jax.api.forecast_result import Forecast

        return Forecast(self, self._forecast_rows)

    def risk(
        self,
        catch_t: "Catches | Mapping[str, Catches] | None" = None,
        *,
        years: int = 1,
        thresholds: "LevelLike | Iterable[LevelLike]" = (),
        taken_t: "Taken | None" = None,
        shares: "Shares | None" = None,
    ) -> pd.DataFrame:
        """The chance that spawning biomass falls below the cutoff, and more, for each catch.

        Args:
            catch_t: The catches to compare, for all stocks or by stock. Each is taken every year,
                or is itself a list with a catch for each year. By default, a range from zero.
            years: How far to project. There is a row for each catch and year.
            thresholds: Further levels: tonnes, "0.5 SB0", or the mean of years, "1990-1999".
            taken_t: What has already been caught in the first year, to which `catch_t` is added:
                tonnes, or tonnes by fleet. Either may be given by stock.
            shares: How `catch_t` is split, such as `{"seine": 0.6, "gillnet": 0.4}`; or that by
                stock. By default, as in recent years.

        Returns:
            A row for each stock, model, catch and year, as in risk.csv. The cutoff, harvest rate
            and reference years are those of `with_advice`. A fit's draws are from its normal
            approximation, as the column `basis` says.
        """
        from herring_jax.advice.fishery import Fishery
        from herring_jax.advice.risk import risk

        self._warn_if_unconverged("Do not use their risks")
        fishery = Fishery.read(self, taken_t, shares)
        return risk(self, catch_t, years=years, thresholds=thresholds, fishery=fishery)

    def largest_catch(
        self,
        max_risk: float | Iterable[float] = (0.05, 0.25),
        *,
        threshold: "LevelLike" = "cutoff",
        years: int = 1,
        taken_t: "Taken | None" = None,
        shares: "Shares | None" = None,
    ) -> pd.DataFrame:
        """The largest constant catch with P(SB < threshold) ≤ `max_risk` in each of the years.

        Args:
            max_risk: One or several chances, such as 0.05.
            threshold: Tonnes, "cutoff", "limit", "0.5 SB0", or the mean of years, "1990-1999".
            years: How many years the catch is taken for.
            taken_t, shares: As for `risk`, so the catch is what may still be taken.

        Returns:
            A row for each stock, model and risk, with `catch_t` in tonnes. Where the risk is higher
            even without fishing, the catch is zero and not `attainable`.
        """
        from herring_jax.advice.fishery import Fishery
        from herring_jax.advice.risk import largest_catch

        self._warn_if_unconverged("Do not use their catches")
        fishery = Fishery.read(self, taken_t, shares)
        return largest_catch(self, max_risk, threshold=threshold, years=years, fishery=fishery)

    def reference_points(
        self,
        *,
        years: tuple[int, int] | None = None,
        upper: "LevelLike | Mapping[str, LevelLike] | None" = None,
    ) -> pd.DataFrame:
        """SB0, the limit, the upper stock reference, MSY and stock status, with 95% intervals.

        Args:
            years: The first and last year whose weights and M are averaged, for this table alone.
                By default, those of `with_advice`, or else all.
            upper: The upper stock reference, for all stocks or by stock.

        Returns:
            A row for each stock, model and quantity, as in reference_points.csv.
        """
        from herring_jax.advice.reference_points import reference_points

        years = self.with_advice(reference_years=years).options.reference_years
        self._warn_if_unconverged("Do not use their reference points")
        return reference_points(self, years=years, upper=upper)

    @cached_property
    def status(self) -> pd.DataFrame:
        """DFO's table of stock status, for the stocks assessed with `iscam`; otherwise empty."""
        from herring_jax.advice.status_table import status_table

        return status_table(self)

    def save(self, folder: str | Path) -> Path:
        """Write a run folder. An earlier run in it is kept, under `earlier/`.

        Args:
            folder: Where to write. It is made if need be.

        Returns:
            The folder's path, which `open_run` reads.
        """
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
        """Write the full report, with its tables and figures as files.

        Args:
            folder: Where to write. It is made if need be.
            figures: The format of the figures' files: png, pdf, svg or none.

        Returns:
            The path of report.html.
        """
        from herring_jax.report.fit_sections import fit_page
        from herring_jax.report.page import write_report

        return write_report(
            folder, fit_page(self._record(self._contents().tables), full=True), figures
        )

    def _record(self, further: Mapping[str, pd.DataFrame] = {}) -> FitRecord:
        """What figures and pages are made from. `further` has the run's tables by file name."""
        if self._procedure is not None and self.decision is not None:
            further = {"decision.csv": self.decision, **further}
        return FitRecord(
            self.assessments,
            self.seed,
            self.options,
            self.forecast,
            further,
            created=self._created,
            procedure=self.procedure if self.forecast else None,
        )

    def _task(self, assessment: Assessment) -> Task:
        return Task.of(assessment, max(len(each.stock.years) for each in self))

    @cached_property
    def _modes(self) -> dict[Assessment, "Mode"]:
        return {}

    def _points(
        self, assessment: Assessment, count: int = _DRAWS, random: np.random.Generator | None = None
    ) -> tuple[Task, np.ndarray]:
        """The packed problem, and draws of its coordinates from the normal approximation."""
        from herring_jax.advice.normal_draws import mode_of
        from herring_jax.advice.paths import random_numbers

        task = self._task(assessment)
        if assessment not in self._modes:
            self._modes[assessment] = mode_of(assessment, task)
        random = random or random_numbers(self.seed, assessment.stock.name, _DRAWS_STREAM)
        return task, self._modes[assessment].draws(task, count, random)

    def _advice(self) -> pd.DataFrame:
        return tables.gather(self, partial(advise, options=self.options))

    def _coast_totals(self, advice: pd.DataFrame) -> pd.DataFrame:
        from herring_jax.advice.rules import coast_totals

        if self.forecast is not None:
            assert self.decision is not None
            base = self.decision[["stock", "year", "forecast_t", "harvest_t"]]
            base = base.assign(model=self.procedure.method)
            base = base.assign(
                recruitment="any", selected=False, converged=base["harvest_t"].notna()
            )
            advice = pd.concat([base, advice])
        return coast_totals(advice)

    @property
    def _has_status(self) -> bool:
        """A plain fit is saved without projecting anything."""
        is_projected = self.forecast is not None or self._basis != Fit._basis
        return is_projected and any(each.model.family == "iscam" for each in self)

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
        if len({each.stock.name for each in self}) > 1:
            frames["coast_totals.csv"] = self._coast_totals(frames["advice.csv"])
        if self._has_status:
            frames["status.csv"] = self.status
        estimates = stack([each.estimates for each in self])
        trees = {"estimates.nc": xr.DataTree(estimates)}
        if self.forecast is not None:
            manifest["backtest_years"] = int(self.forecast._rows.attrs["backtest_years"])
            kept: dict[str, Any] = {"decision": self.decision} | self._tables_kept
            manifest["procedure"] = (self._procedure or self.procedure).to_dict()
            manifest["advice_tables"] = {name: _plain(table) for name, table in kept.items()}
            frames |= self.forecast._files() | {f"{name}.csv": kept[name] for name in kept}
            trees["forecast.nc"] = xr.DataTree(self.forecast._saved_rows())
        return Contents(manifest, frames, trees)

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
        options = AdviceOptions(**manifest["advice"])
        kept = {name: _table(plain) for name, plain in manifest.get("advice_tables", {}).items()}
        return {
            "assessments": tuple(map(upgraded, assessments)),
            "seed": manifest["seed"],
            "options": options,
            "_procedure": _saved_procedure(manifest),
            "_kept": (options, kept),
            "_created": manifest["created"],
            "_forecast_rows": trees["forecast.nc"].to_dataset() if "forecast.nc" in trees else None,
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
        table = self._overview().to_string(index=False)
        return "\n".join([*self._decision_lines(), self._heading(), table])

    def _repr_html_(self) -> str:
        decision = "".join(f"<p>{escape(line)}</p>" for line in self._decision_lines())
        return f"{decision}<p><b>{self._heading()}</b></p>{self._overview().to_html(index=False)}"

    def _decision_lines(self) -> list[str]:
        """For a result of `assess`, or a saved run of one."""
        from herring_jax.report import headline

        if self._procedure is None or self.decision is None:
            return []
        return [" ".join(headline.lines(row)) for row in self.decision.to_dict("records")]


def _plain(table: pd.DataFrame) -> dict[str, Any]:
    """A small table for run.json."""
    cells = table.astype(object).where(table.notna(), None)
    return {"types": table.dtypes.astype(str).to_dict(), "rows": cells.to_numpy().tolist()}


def _table(plain: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(plain["rows"], columns=list(plain["types"]), dtype=object).astype(
        plain["types"]
    )


def _saved_procedure(manifest: dict[str, Any]) -> "Procedure | None":
    from herring_jax.advice.procedure import saved_procedure

    return saved_procedure(manifest["procedure"]) if "procedure" in manifest else None


def check_backtest(years: Any) -> int:
    """True and False stand for the usual length and for none."""
    if isinstance(years, bool):
        return BACKTEST_YEARS * years
    return units.Count(0, 1000).read(years, "backtest, the number of past years,")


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
