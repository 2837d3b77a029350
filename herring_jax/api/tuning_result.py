"""`Tuning`: a tuned procedure, its final test and the frontier around it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from herring_jax.advice.procedure import Procedure
from herring_jax.api.closed_loop_result import ClosedLoop
from herring_jax.assessment.run_folder import Contents
from herring_jax.report.records import LoopRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TUNED, RIVAL = "procedure", "rate-alone"
"""The names of the tuned rule, which is that of its file, and of the start at its best rate."""

_WORDS = {"p_above_limit": "P(SB ≥ limit)", "p_above_upper": "P(SB ≥ upper)", "aav": "AAV"}


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(ClosedLoop):
    """The result of `tune`. As a `ClosedLoop`, it is the final test on fresh draws.

    Attributes:
        frontier: The best rule and its scores for other aims, as in frontier.csv.
    """

    _KIND: ClassVar[str] = "tune"

    frontier: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def procedure(self) -> Procedure:
        """The tuned procedure, with its final test in its record."""
        return self.procedures[TUNED]

    @property
    def met(self) -> bool:
        """Whether the final test met every objective, within two Monte Carlo standard errors."""
        return all(errors <= 2 for errors in self._shortfalls().values())

    @property
    def verdict(self) -> list[str]:
        """Sentences on the rule, on each objective, and on any that no rule can meet."""
        row, lines = self._row(TUNED), list(self.settings["notes"])
        lines.append(f"The tuned rule: {self.procedure.describe()}.")
        for name, errors in self._shortfalls().items():
            outcome = "is met" if errors <= 0 else "is missed, but within two standard errors"
            lines.append(
                f"{_WORDS[name]} is {row[name]:.3f} ± {row[f'{name}_se']:.3f} on fresh draws, so "
                f"the aim of {self.settings['aims'][name]:g} "
                f"{outcome if errors <= 2 else 'is NOT MET'}."
            )
        beside = ""
        if RIVAL in self.settings["rules"]:
            beside = f", against {self._row(RIVAL)['mean_catch_t']:,.0f} t for `{RIVAL}`"
        return [*lines, f"Its mean catch is {row['mean_catch_t']:,.0f} t{beside}."]

    def plot_frontier(self) -> "Figure":
        """The largest mean catch for each level of risk, and for each variability of catch."""
        from herring_jax.report.figures import trade_offs

        return trade_offs.frontier(self.frontier, self.table, self._aims)

    def _row(self, rule: str) -> Any:
        return self._scored.set_index("rule").loc[rule]

    def _shortfalls(self) -> dict[str, float]:
        """By how many standard errors each aim is missed."""
        row, found = self._row(TUNED), {}
        for name, aim in self.settings["aims"].items():
            short = row[name] - aim if name == "aav" else aim - row[name]
            found[name] = short / max(row[f"{name}_se"], np.finfo(float).eps)
        return found

    def _heading(self) -> str:
        return super()._heading().replace("Closed loop", "Final test of the tuned rule")

    def _record(self) -> LoopRecord:
        return replace(super()._record(), verdict=self.verdict, frontier=self.frontier)

    def _contents(self) -> Contents:
        from herring_jax.report.figures import canvas

        tables = self.frontier.astype(object).where(self.frontier.notna(), None).to_dict("list")
        figures = {"frontier.png": self.plot_frontier(), "projections.png": self.plot_biomass()}
        files = {name: canvas.png(each)[0] for name, each in figures.items()}
        own = Contents({"frontier": tables}, {"frontier.csv": self.frontier}, files=files)
        return super()._contents() | own

    @classmethod
    def _reopen(cls, manifest: dict[str, Any], trees: dict[str, xr.DataTree]) -> Self:
        return replace(
            super()._reopen(manifest, trees), frontier=pd.DataFrame(manifest["frontier"])
        )

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.verdict])
