"""`ClosedLoop`: the results of testing harvest rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax import notices
from herring_jax.advice import objectives
from herring_jax.advice.harvest_table import UNCONVERGED
from herring_jax.advice.monitoring import Seen, Simulated, as_tree, from_tree, with_data
from herring_jax.advice.procedure import Procedure, saved_procedure
from herring_jax.advice.replicates import monitoring_of, seen_in
from herring_jax.advice.stress import NO_STRESS, case_name, read_stresses
from herring_jax.advice.trials import Candidate, Trial
from herring_jax.api.selection import check_spares_runs
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.data.names import canonical_stock
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.files.text import file_stem
from herring_jax.report.records import LoopRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FAILED = 0.05
"""A rule with a larger share of failed refits was not tested as written."""
QUICK = "quick: simulated forecast error, no refits"


@dataclass(frozen=True, eq=False, repr=False)
class ClosedLoop:
    """The results of a closed loop.

    Attributes:
        paths: A row for every year of every replicate, as in paths.csv.
        settings: The options of the run.
    """

    _KIND: ClassVar[str] = "mse"

    paths: pd.DataFrame
    _procedures: pd.DataFrame
    settings: dict[str, Any]
    _tested: tuple[Procedure, ...] = ()
    _simulated: tuple[Simulated, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row for each stock, operating model, stress and rule, as in mse.csv."""
        return self._scored.drop(columns=["kind", "family", "rate", "posterior_converged"])

    @property
    def largest_rate(self) -> pd.DataFrame:
        """The largest harvest rate with P(SB ≥ limit) ≥ 0.75, for each family of rules."""
        return objectives.largest_rates(self._scored, self._aims.p_above_limit).assign(
            assessment=self._mode()
        )

    @property
    def converged(self) -> bool:
        """Whether every posterior passed its checks, and at least 95% of each rule's refits."""
        return bool(self._scored["converged"].all())

    @property
    def procedures(self) -> dict[str, Procedure]:
        """Each procedure that was tested, by name, with this test in its record.

        Where a stock has several operating models, the record is of the one with the most risk.
        A test that failed its checks is not recorded.
        """
        found, table = {}, self._scored[self._scored["stress"] == NO_STRESS]
        for procedure in self._tested:
            tested = procedure
            for _, rows in table[table["rule"] == procedure.name].groupby("stock", sort=False):
                if rows["converged"].all():
                    tested = tested.with_test(self._test(rows.loc[rows["p_above_limit"].idxmin()]))
            found[procedure.name] = tested
        return found

    def simulated(
        self,
        rule: str,
        replicate: int,
        *,
        stock: str | None = None,
        model: str | None = None,
        stress: str = NO_STRESS,
    ) -> Stock:
        """One replicate's data: the real years, and then those that it simulated.

        Args:
            rule: The name of a rule or procedure that was run with refits.
            replicate: Its number in `paths`, from 1.
            stock: Needed only if the run has several, as is `model`, the operating model.
            stress: The stress test, as the tables name it.

        Returns:
            A `Stock`. Assess its `between(last_year=year - 1)` to get the quota for `year`.
        """
        first = _only(self._scored, stock, model, stress).iloc[0]
        for each in self._simulated:
            is_asked = each.key == (first["stock"], first["model"], rule, first["stress"])
            if is_asked and replicate in each.replicates:
                row, real = replicate - each.replicates[0], len(each.planned.years)
                own = Seen(*(values[row] for values in each.seen))
                return with_data(each.planned, real - self.settings["years"], own)
        rules = dict.fromkeys(each.key[2] for each in self._simulated)
        raise InputError(
            f"There are no simulated data for replicate {replicate!r} of {rule!r}. "
            + (
                f"Choose 1 to {self.settings['replicates']}, of {', '.join(rules)}."
                if rules
                else "Only a rule that is run with refits has them."
            )
        )

    def plot_trade_off(
        self, stock: str | None = None, model: str | None = None, stress: str = NO_STRESS
    ) -> "Figure":
        """Mean catch against the chance of staying above the limit, and against its variability."""
        from herring_jax.report.figures import trade_offs

        return trade_offs.trade_off(_only(self.table, stock, model, stress), self._aims)

    def plot_biomass(
        self, stock: str | None = None, model: str | None = None, stress: str = NO_STRESS
    ) -> "Figure":
        """Projected spawning biomass and catch under each rule."""
        from herring_jax.report.figures import trade_offs

        rows = (_only(each, stock, model, stress) for each in (self.table, self.paths))
        return trade_offs.projected(*rows)

    def save(self, folder: str | Path) -> Path:
        """Write a run folder. An earlier closed loop in it is kept, under `earlier/`."""
        from herring_jax.report.advice_sections import closed_loop_page
        from herring_jax.report.page import render

        check_spares_runs(folder, self._KIND)
        write_run(folder, self._contents(), render(closed_loop_page(self._record())))
        return Path(folder)

    def report(self, folder: str | Path, *, figures: str = "png") -> Path:
        """Write the full report.html, with its tables and figures as files, and return its path.

        `figures` is the format of the figures' files: png, pdf, svg or none.
        """
        from herring_jax.report.advice_sections import closed_loop_page
        from herring_jax.report.page import write_report

        return write_report(folder, closed_loop_page(self._record(), full=True), figures)

    @classmethod
    def _of(
        cls,
        trials: Sequence[Trial],
        candidates: Sequence[Candidate],
        known: pd.DataFrame,
        settings: dict[str, Any],
        forecast_error: Sequence[float] | None = None,
    ) -> Self:
        """`known` is from `objectives.next_catches`. `forecast_error` is that of quick mode."""
        names = [each.rule.name for each in candidates]
        models = list(dict.fromkeys(each.key[:2] for each in trials))
        stresses = list(dict.fromkeys(each.stress.name for each in trials))
        trials = sorted(
            trials,
            key=lambda each: (
                models.index(each.key[:2]),
                stresses.index(each.stress.name),
                names.index(each.candidate.rule.name),
            ),
        )
        known = known.copy()
        for each in trials:
            if each.is_refitted and each.candidate.procedure:
                # A procedure's next quota is that of its own estimator on the real data.
                row = (known[["stock", "model", "rule"]] == list(each.key[:3])).all(axis=1)
                quota_t = each.arrays["quota_t"][0, 0]
                known.loc[row, "next_catch_t"] = quota_t
                known.loc[row, "next_harvest_rate"] = quota_t / each.arrays["forecast_t"][0, 0]
        for rule, procedure, _ in candidates:
            if procedure and rule.family:
                family = f"{rule.family}, forecast by {procedure.method}"
                known.loc[known["rule"] == rule.name, "family"] = family

        assumed = candidates[0].assumed
        settings = settings | {
            "forecast_error": forecast_error,
            "estimation_model": assumed and assumed.to_dict(),
            "rules": {rule.name: rule.table or "a Python function" for rule, *_ in candidates},
        }
        procedures = tuple(each.procedure for each in candidates if each.procedure)
        refitted = [each for each in trials if each.is_refitted]
        planned = {truth: monitoring_of(truth).planned for truth in {t.truth for t in refitted}}
        simulated = tuple(
            Simulated(each.key, each.truth.numbers + 1, planned[each.truth], seen_in(each.arrays))
            for each in refitted
        )
        return cls(objectives.paths_of(trials), known, settings, procedures, simulated)

    def _mode(self) -> str:
        return QUICK if self.settings["forecast_error"] else "refit every year"

    @property
    def _aims(self) -> objectives.Aims:
        return objectives.Aims(**self.settings.get("aims", {}))

    @cached_property
    def _scored(self) -> pd.DataFrame:
        scores = objectives.score(self.paths, self.settings["years"], self._aims)
        table = scores.merge(self._procedures)
        too_many = table["failed_refits"] > MOST_FAILED * table["refits"]
        warning = np.where(too_many, f"over {MOST_FAILED:.0%} of refits failed", "")
        return table.assign(
            assessment=self._mode(),
            converged=table["posterior_converged"] & ~too_many,
            warning=np.where(table["posterior_converged"], warning, UNCONVERGED),
        )

    def _test(self, row: Any) -> dict[str, Any]:
        """One row of the table as an entry in a procedure's record."""
        is_own = (
            self.paths[[*objectives.KEYS, "stress"]] == row[[*objectives.KEYS, "stress"]]
        ).all(axis=1)
        paths = self.paths[is_own]
        names = [f"{name}{end}" for name in objectives.OBJECTIVES for end in ("", "_se")]
        test = {
            "stock": row["stock"],
            "last_year": int(paths["year"].min()) - 1,
            "operating_models": list(paths["draw_from"].unique()),
            **{name: self.settings[name] for name in ("replicates", "years", "seed")},
            "quick": bool(self.settings["forecast_error"]),
            "cutoff_t": self.settings["cutoff_t"].get(row["stock"]),
            **{name: float(f"{row[name]:.5g}") for name in names if np.isfinite(row[name])},
            **{name: row[name] for name in ("meets_limit", "meets_upper", "meets_aav")},
        }
        if paths["index"].notna().all():
            index = paths["index"].to_numpy().reshape(-1, self.settings["years"])
            for name, level in {"index_low": 0.05, "index_high": 0.95}.items():
                test[name] = [float(f"{each:.4g}") for each in np.quantile(index, level, axis=0)]
        return test

    def _findings(self) -> list[str]:
        known, found = self._procedures, []
        if not known["posterior_converged"].all():
            bad = known[~known["posterior_converged"]]
            labels = dict.fromkeys(bad["stock"] + " " + bad["model"])
            found.append(f"Not converged: the posterior of {', '.join(labels)}. Do not use it.")
        if self.paths["failed"].any():
            found += [
                f"{row['stock']} {case_name(row)} {row['rule']}: {row['failed_refits']} of "
                f"{row['refits']} refits failed, and in those years last year's quota stood."
                for row in self._scored.query("failed_refits > 0").to_dict("records")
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
        manifest = {
            "kind": self._KIND,
            "settings": self.settings,
            "procedures": self._procedures.to_dict("list"),
            "tested": [each.to_dict() for each in self._tested],
        }
        tables = {
            "mse.csv": self.table,
            "largest_rate.csv": self.largest_rate,
            "paths.csv": self.paths,
        }
        columns = {
            name: ("row", column.to_numpy(None if column.dtype.kind in "biuf" else str))
            for name, column in self.paths.items()
        }
        trees = {"paths.nc": xr.DataTree(xr.Dataset(columns))}
        if self._simulated:
            trees["simulated.nc"] = as_tree(self._simulated)
        files = {
            f"{file_stem(name)}.toml": each.to_toml().encode()
            for name, each in self.procedures.items()
            if each.rule.function is None
        }
        return Contents(manifest, tables, trees, files)

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> Self:
        paths = trees["paths.nc"].to_dataset().to_dataframe().reset_index(drop=True)
        later = {"stress": NO_STRESS} | dict.fromkeys(("index", "run_low_t", "run_high_t"), np.nan)
        paths = paths.assign(**{name: each for name, each in later.items() if name not in paths})
        tested = tuple(map(saved_procedure, manifest.get("tested", ())))
        simulated = from_tree(trees["simulated.nc"]) if "simulated.nc" in trees else ()
        known = pd.DataFrame(manifest["procedures"])
        return cls(paths, known, manifest["settings"], tested, simulated)

    def _overview(self) -> pd.DataFrame:
        stress = ["stress"] * (self._scored["stress"].nunique() > 1)
        columns = [
            *objectives.KEYS,
            *stress,
            *objectives.OBJECTIVES,
            "next_catch_t",
            "failed_refits",
        ]
        digits = dict.fromkeys(columns, 3) | {"mean_catch_t": 0, "next_catch_t": 0}
        return self.table[columns].round(digits)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p><b>{self._heading()}</b></p>{self._overview().to_html(index=False)}"


def _only(rows: pd.DataFrame, stock: str | None, model: str | None, stress: str) -> pd.DataFrame:
    """The rows of one stock, operating model and stress. Either of the first two may be left out
    if there is only one."""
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
    name, stresses = read_stresses(stress)[-1].name, list(rows["stress"].unique())
    if name not in stresses:
        raise InputError(f"The stress {name} was not run. Name one of: {', '.join(stresses)}.")
    return rows[(rows[objectives.CASE] == [*found[0], name]).all(axis=1)]
