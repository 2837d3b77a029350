"""`Posterior`: the results of NUTS, for any number of stocks and models."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax.api.fit_result import Fit
from herring_jax.assessment import tables
from herring_jax.assessment.profiled_draws import profile_table
from herring_jax.assessment.record import Assessment
from herring_jax.assessment.run_folder import Contents
from herring_jax.files.text import file_stem
from herring_jax.report.records import FitRecord

if TYPE_CHECKING:
    from herring_jax.advice.levels import LevelLike
    from herring_jax.advice.risk import Catches
    from herring_jax.assessment.solve import Task

_FIGURES = ("max_rhat", "min_bulk_ess", "min_tail_ess", "divergences", "draws", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """A `Fit` whose tables hold posterior medians and 95% intervals, with the draws behind them."""

    trees: tuple[xr.DataTree, ...] = ()

    def draws(self, stock: str | None = None, model: str | None = None) -> xr.DataTree:
        """One stock's draws under one model, in the groups that arviz uses."""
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

    def risk(
        self,
        catch_t: "Catches | Mapping[str, Catches] | None" = None,
        *,
        years: int = 1,
        thresholds: "LevelLike | Iterable[LevelLike]" = (),
    ) -> pd.DataFrame:
        """The chance that spawning biomass falls below the cutoff, and more, for each catch.

        Args:
            catch_t: The catches to compare, for all stocks or by stock. Each is taken every year,
                or is itself a list with a catch for each year. By default, a range from zero.
            years: How far to project. There is a row for each catch and year.
            thresholds: Further levels: tonnes, "0.5 SB0", or the mean of years, "1990-1999".

        The cutoff and the harvest rate are those of `with_advice`.
        """
        from herring_jax.advice.risk import risk

        self._warn_if_unconverged("Do not use their risks")
        return risk(self, catch_t, years=years, thresholds=thresholds)

    def largest_catch(
        self,
        max_risk: float | Iterable[float] = (0.05, 0.25),
        *,
        threshold: "LevelLike" = "cutoff",
        years: int = 1,
    ) -> pd.DataFrame:
        """The largest constant catch with P(SB < threshold) ≤ `max_risk` in each of the years.

        Where the risk is higher even without fishing, the catch is zero and not `attainable`.
        """
        from herring_jax.advice.risk import largest_catch

        self._warn_if_unconverged("Do not use their catches")
        return largest_catch(self, max_risk, threshold=threshold, years=years)

    def reference_points(
        self,
        *,
        years: tuple[int, int] | None = None,
        upper: "LevelLike | Mapping[str, LevelLike] | None" = None,
    ) -> pd.DataFrame:
        """SB0, the limit, the upper stock reference, MSY and stock status, with 95% intervals.

        Args:
            years: The first and last year whose weights and M are averaged. By default, all.
            upper: The upper stock reference, for all stocks or by stock.
        """
        from herring_jax.advice.reference_points import reference_points

        self._warn_if_unconverged("Do not use their reference points")
        return reference_points(self, years=years, upper=upper)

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

    def _points(self, assessment: Assessment) -> tuple["Task", np.ndarray]:
        """The packed problem, and the coordinates (draw, parameter) of every draw."""
        from herring_jax.assessment.posterior_tree import points
        from herring_jax.assessment.solve import Task

        n_years = max(len(each.stock.years) for each in self)
        task = Task.of(assessment, n_years)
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
        manifest = {"kind": "posterior", "posterior_files": names}
        return super()._contents() | Contents(
            manifest, frames, dict(zip(names, self.trees, strict=True))
        )

    def _record(self, further: Mapping[str, pd.DataFrame] = {}) -> FitRecord:
        record = super()._record({**further, "sampling.csv": self.sampling})
        return replace(record, trees=self.trees)

    @classmethod
    def _saved_fields(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> dict:
        own = tuple(trees[name] for name in manifest["posterior_files"])
        return super()._saved_fields(manifest, trees) | {"trees": own}
