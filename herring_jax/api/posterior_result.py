"""`Posterior`: the results of NUTS, for any number of stocks and models."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax.api.fit_result import Fit
from herring_jax.assessment import tables
from herring_jax.assessment.profiled_draws import profile_table
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import Contents
from herring_jax.assessment.solve import Task
from herring_jax.files.text import file_stem
from herring_jax.report.records import FitRecord

_EFFORT = ("chains", "draws", "max_draws")
_FIGURES = ("max_rhat", "min_bulk_ess", "min_tail_ess", "divergences", "draws", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """A `Fit` whose tables hold posterior medians and 95% intervals, with the draws behind them."""

    trees: tuple[xr.DataTree, ...] = ()
    _effort: dict[str, int | None] = field(default_factory=dict, kw_only=True)
    """The chains, draws and max_draws that were asked for."""
    _basis = "posterior"

    def draws(self, stock: str | None = None, model: str | None = None) -> xr.DataTree:
        """One stock's draws under one model.

        Args:
            stock, model: Needed only if there are several.

        Returns:
            The groups that arviz uses, such as `posterior` and `sample_stats`.
        """
        return self._tree(self.get(stock, model))

    @property
    def sampling(self) -> pd.DataFrame:
        """R-hat, ESS and divergences, as in sampling.csv. `draws` counts all chains."""

        def row(assessment: Assessment) -> pd.DataFrame:
            figures = {name: assessment.estimates[name].item() for name in _FIGURES}
            return pd.DataFrame([figures | {"converged": assessment.converged}])

        return tables.gather(self, row)

    def loo(self) -> pd.DataFrame:
        """The models compared by leave-one-out cross-validation, with its warnings as a column."""
        self._warn_if_unconverged("Do not use their LOO")
        return self._loo.copy()

    @cached_property
    def _risk(self) -> pd.DataFrame:
        from herring_jax.advice.risk import risk

        return risk(self)

    @cached_property
    def _reference_points(self) -> pd.DataFrame:
        from herring_jax.advice.reference_points import reference_points

        return reference_points(self)

    @cached_property
    def _loo(self) -> pd.DataFrame:
        from herring_jax.assessment.loo import compare

        return compare(self.assessments, self.trees)

    def _tree(self, assessment: Assessment) -> xr.DataTree:
        return self.trees[self.assessments.index(assessment)]

    def _points(
        self, assessment: Assessment, count: int = 0, random: np.random.Generator | None = None
    ) -> tuple[Task, np.ndarray]:
        """The packed problem, and the coordinates of every draw, however many are asked for."""
        from herring_jax.assessment.posterior_tree import points

        task = self._task(assessment)
        return task, points(task, self._tree(assessment)["posterior"].to_dataset())

    def _contents(self) -> Contents:
        names: list[str] = []
        for each in self:
            stem = f"posterior-{file_stem(each.stock.name)}-{file_stem(each.model.name)}"
            taken = f"{stem}.nc".lower() in map(str.lower, names)
            names.append(f"{stem}-{len(names)}.nc" if taken else f"{stem}.nc")
        frames = {
            "sampling.csv": self.sampling,
            "loo.csv": self._loo,
            "risk.csv": self._risk,
            "reference_points.csv": self._reference_points,
            "distributions.csv": tables.gather(self, lambda a: profile_table(a, self._tree(a))),
        }
        manifest = {"kind": "posterior", "posterior_files": names} | self._effort
        return super()._contents() | Contents(
            manifest, frames, dict(zip(names, self.trees, strict=True))
        )

    def _record(self, further: Mapping[str, pd.DataFrame] = {}) -> FitRecord:
        record = super()._record({**further, "sampling.csv": self.sampling})
        return replace(record, trees=self.trees)

    @classmethod
    def _saved_fields(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> dict:
        own = tuple(trees[name] for name in manifest["posterior_files"])
        effort = {name: manifest[name] for name in _EFFORT if name in manifest}
        return super()._saved_fields(manifest, trees) | {"trees": own, "_effort": effort}
