"""`Diagnosis`: a fit with its residuals and refits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import pandas as pd
import xarray as xr

from herring_jax.api.fit_result import Fit
from herring_jax.assessment.run_folder import Contents
from herring_jax.assessment.tables import gather
from herring_jax.diagnostics import (
    hindcast,
    jitter,
    profiles,
    resampling,
    residuals,
    retrospective,
)
from herring_jax.diagnostics.refits import Tables
from herring_jax.diagnostics.residuals import random_for
from herring_jax.errors import InputError
from herring_jax.report.records import FitRecord

_RESIDUALS = ("residuals", "age_residuals", "sample_residuals", "runs_tests", "francis_weights")
_SUMMARIES = {
    "retrospective": "mohns_rho",
    "hindcast": "hindcast_skill",
    "jitters": "jitter_summary",
    "profiles": "profile_intervals",
    "bootstrap": "bootstrap_summary",
    "self_test": "self_test_summary",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Fit):
    """A `Fit` whose checklist includes the diagnostics. Each table is also a file of the run.

    Refits that failed stay in their tables, with `converged` false. Summaries count them under
    `failed`, and use the rest.
    """

    _refits: Tables = field(default_factory=dict)
    _settings: dict[str, Any] = field(default_factory=dict)

    @property
    def residuals(self) -> pd.DataFrame:
        """Each index and catch, with its log residual."""
        return gather(self, residuals.series_residuals)

    @property
    def age_residuals(self) -> pd.DataFrame:
        """Each proportion at age, with its Pearson, Z and one-step-ahead residuals."""
        return gather(self, lambda a: residuals.age_residuals(a, random_for(a, self.seed, "ages")))

    @property
    def sample_residuals(self) -> pd.DataFrame:
        """Each age sample, with its mean age and V."""
        return gather(self, residuals.sample_residuals)

    @property
    def runs_tests(self) -> pd.DataFrame:
        """The size of each series' standardised residuals, and a test of their signs."""
        return gather(self, residuals.runs_tests)

    @property
    def francis_weights(self) -> pd.DataFrame:
        """The factor on each fleet's sample sizes that its mean ages call for."""
        return gather(self, residuals.francis_weights)

    @property
    def retrospective(self) -> pd.DataFrame:
        """Each peel's estimates by year. Peel 0 is the fit itself."""
        return self._table("retrospective", "peels")

    @property
    def mohns_rho(self) -> pd.DataFrame:
        """Mohn's rho for spawning biomass, recruits and M."""
        return _summarised(self.retrospective, retrospective.mohns_rho)

    @property
    def hindcast(self) -> pd.DataFrame:
        """Each recent index and mean age, as predicted a year before."""
        return self._table("hindcast", "hindcasts")

    @property
    def hindcast_skill(self) -> pd.DataFrame:
        """MASE by series. Under 1, the model beats repeating the last observation."""
        return _summarised(self.hindcast, hindcast.skill)

    @property
    def jitters(self) -> pd.DataFrame:
        """Each jitter's outcome and key results. Jitter 0 is the fit itself."""
        return self._table("jitters", "jitters")

    @property
    def jitter_parameters(self) -> pd.DataFrame:
        """Each jitter's estimates of the free parameters."""
        return self._table("jitter_parameters", "jitters")

    @property
    def jitter_summary(self) -> pd.DataFrame:
        """How many jitters reached the same, a better or a worse optimum, or failed."""
        return _summarised(self.jitters, jitter.summary)

    @property
    def profiles(self) -> pd.DataFrame:
        """The change in each source's negative log density at each value of each quantity."""
        return self._table("profiles", "profiles")

    @property
    def profile_intervals(self) -> pd.DataFrame:
        """95% intervals from the profiles."""
        return _summarised(self.profiles, profiles.intervals)

    @property
    def bootstrap(self) -> pd.DataFrame:
        """Each bootstrap replicate's key results."""
        return self._table("bootstrap", "bootstraps")

    @property
    def bootstrap_biomass(self) -> pd.DataFrame:
        """Each bootstrap replicate's spawning biomass by year."""
        return self._table("bootstrap_biomass", "bootstraps")

    @property
    def bootstrap_summary(self) -> pd.DataFrame:
        """Bias, CV and 95% percentile intervals of the key results."""
        return _summarised(self.bootstrap, resampling.summary)

    @property
    def self_test(self) -> pd.DataFrame:
        """Each simulated data set's key results. `fitted` is the truth."""
        return self._table("self_test", "self_tests")

    @property
    def self_test_biomass(self) -> pd.DataFrame:
        """Each simulated data set's spawning biomass by year."""
        return self._table("self_test_biomass", "self_tests")

    @property
    def self_test_summary(self) -> pd.DataFrame:
        """Bias and CV of the key results, and how often their intervals hold the truth."""
        return _summarised(self.self_test, partial(resampling.summary, coverage=True))

    def _table(self, name: str, option: str) -> pd.DataFrame:
        if name not in self._refits:
            raise InputError(
                f"This diagnosis has no {name} table. Run diagnose with {option}, on a fit that "
                "converges."
            )
        return self._refits[name].copy()

    @cached_property
    def _files(self) -> dict[str, pd.DataFrame]:
        summaries = [summary for name, summary in _SUMMARIES.items() if name in self._refits]
        return {f"{n}.csv": getattr(self, n) for n in (*_RESIDUALS, *self._refits, *summaries)}

    def _record(self, further: Mapping[str, pd.DataFrame] = {}) -> FitRecord:
        return super()._record({**further, **self._files, "diagnostics.csv": self._overview()})

    def _contents(self) -> Contents:
        groups = {name: _to_dataset(table) for name, table in self._refits.items()}
        return super()._contents() | Contents(
            {"kind": "diagnosis", "diagnostics": self._settings},
            self._files,
            {"diagnostics.nc": xr.DataTree.from_dict(groups)},
        )

    @classmethod
    def _saved_fields(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> dict:
        refits = {
            name: pd.DataFrame(
                {column: values.values for column, values in group.data_vars.items()}
            )
            for name, group in trees["diagnostics.nc"].children.items()
        }
        own = {"_refits": refits, "_settings": manifest["diagnostics"]}
        return super()._saved_fields(manifest, trees) | own

    def _overview(self) -> pd.DataFrame:
        """The diagnostics in one row for each stock and model."""
        rows, key = self.summary[["stock", "model", "converged"]], ["stock", "model"]

        def column(table: str, query: str, name: str, label: str) -> None:
            nonlocal rows
            if table in self._refits:
                found = getattr(self, _SUMMARIES[table]).query(query)[[*key, name]]
                rows = rows.merge(found.rename(columns={name: label}), on=key, how="left")

        current = "quantity == 'current_biomass_t'"
        column("retrospective", "quantity == 'spawning_biomass_t'", "rho", "mohns_rho")
        column("hindcast", "series == 'index'", "mase", "index_mase")
        column("jitters", "jitters > 0", "better", "better_jitters")
        column("bootstrap", current, "cv", "bootstrap_cv")
        column("self_test", current, "bias", "self_test_bias")
        return rows.assign(failed_refits=self._failed_refits()).round(3)

    def _failed_refits(self) -> list[int]:
        """For each assessment, over all parts. The fit itself is not counted."""
        refits = {
            "retrospective": ("~converged and peel > 0", ["peel"]),
            "hindcast": ("~converged", ["year"]),
            "jitters": ("~converged and jitter > 0", ["jitter"]),
            "profiles": ("~converged", ["quantity", "value"]),
            "bootstrap": ("~converged", ["replicate"]),
            "self_test": ("~converged", ["replicate"]),
        }
        failed = [
            (row.stock, row.model)
            for name, (query, key) in refits.items()
            if name in self._refits
            for row in self._refits[name]
            .query(query)
            .drop_duplicates(["stock", "model", *key])
            .itertuples()
        ]
        return [failed.count((each.stock.name, each.model.name)) for each in self]


def _summarised(
    table: pd.DataFrame, summary: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    groups = table.groupby(["stock", "model"], sort=False)
    summaries = pd.concat({key: summary(rows) for key, rows in groups}, names=["stock", "model"])
    return summaries.droplevel(-1).reset_index()


def _to_dataset(table: pd.DataFrame) -> xr.Dataset:
    return xr.Dataset({name: ("row", column.to_numpy()) for name, column in table.items()})
