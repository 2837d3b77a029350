"""`compare`: several runs side by side."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from herring_jax.api.fit_result import Fit
from herring_jax.api.saved_runs import open_run
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST
from herring_jax.report.records import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several runs' fits. The functions of `hj.plots` that overlay models take it too."""

    _runs: list[tuple[str, FitRecord]]

    @property
    def table(self) -> pd.DataFrame:
        """The key figures of each stock, model and run, as in comparison.csv.

        Biomass is the last year's, and the advice is for the next, with each run's own options.
        Columns that begin with `base_` are the base case of a run that has a forecast.
        """
        from herring_jax.report.comparison_sections import key_figures

        return key_figures(self._runs)

    @property
    def converged(self) -> bool:
        """Whether every fit of every run passed its checks."""
        return all(each.converged for _, record in self._runs for each in record)

    def plot(self, stock: str | None = None) -> "Figure":
        """Spawning biomass in every fit, with a panel for each stock.

        Args:
            stock: Draw only this one. Default: all.

        Returns:
            A matplotlib figure.
        """
        from herring_jax.report.figures.history import compare_models

        return compare_models(self, stock)

    def save(self, folder: str | Path, *, figures: str = "png") -> Path:
        """Write report.html and comparison.csv, with each table and figure as a file.

        Args:
            folder: It is made if need be.
            figures: The format of the figures' files: png, pdf, svg or none.

        Returns:
            The folder.
        """
        from herring_jax.report.comparison_sections import comparison_page
        from herring_jax.report.page import write_report

        manifest = {"runs": [name for name, _ in self._runs]}
        page = comparison_page(self._runs)
        write_report(folder, page, figures, manifest, {"comparison.csv": self.table})
        return Path(folder)

    def _html(self) -> str:
        """The page alone, for a caller that writes its own folder."""
        from herring_jax.report.comparison_sections import comparison_page
        from herring_jax.report.page import render

        return render(comparison_page(self._runs))

    def _record(self) -> FitRecord:
        from herring_jax.report.comparison_sections import joined

        return joined(self._runs)

    def _overview(self) -> pd.DataFrame:
        names = "stock model run converged last_year spawning_biomass_t forecast_t harvest_t"
        return self.table.filter(items=[*names.split(), "base_harvest_t"]).round()

    def __repr__(self) -> str:
        return self._overview().to_string(index=False)

    def _repr_html_(self) -> str:
        return self._overview().to_html(index=False)


def compare(*runs: Any, names: Iterable[str] | None = None) -> Comparison:
    """Set runs side by side, such as a base case and its sensitivities. Nothing is refitted.

    Args:
        runs: Results of `fit`, `sample` or `diagnose`, or their folders. They may differ in data,
            years and models. One list serves too, as does one dictionary by name.
        names: A name for each. By default it is its folder's, or else "run 1", "run 2" and so on.

    Returns:
        The runs' table and figure, which `save` writes.
    """
    if len(runs) == 1 and isinstance(runs[0], Mapping) and not hasattr(runs[0], "record"):
        names, runs = runs[0] if names is None else names, tuple(runs[0].values())
    elif len(runs) == 1 and isinstance(runs[0], list | tuple):
        runs = tuple(runs[0])
    if not runs:
        raise InputError("There is nothing to compare. Give fits, or the folders of saved runs.")
    given = _default_names(runs) if names is None else [names] if isinstance(names, str) else names
    labels = [str(name) for name in given]
    if len(labels) != len(runs):
        raise InputError(f"There are {len(runs)} runs and {len(labels)} names. Give each one name.")
    records = [_opened(run)._record() for run in runs]
    seen = set()
    for label, record in zip(labels, records, strict=True):
        for each in record:
            if (key := (label, each.stock.name, each.model.name)) in seen:
                raise InputError(
                    f"Two runs named {label} both have {each.label}. Give them different names."
                )
            seen.add(key)
    return Comparison(list(zip(labels, records, strict=True)))


def _is_path(run: Any) -> bool:
    return isinstance(run, str | os.PathLike)


def _opened(run: Any) -> Fit:
    result = open_run(run) if _is_path(run) else run
    if not isinstance(result, Fit):
        raise InputError(
            f"{run if _is_path(run) else 'A ' + type(run).__name__} holds no fits to compare. Give "
            "runs of `herring assess`, `sample` or `diagnose`, or their results in Python."
        )
    return result


def _default_names(runs: tuple[Any, ...]) -> list[str]:
    """Folders' names, with as many of their parents as it takes to tell them apart."""
    paths = [Path(os.path.abspath(run)) if _is_path(run) else None for run in runs]  # noqa: PTH100
    parts = [
        (f"run {number}",)
        if path is None
        else (path.parent if path.name == MANIFEST else path).parts
        for number, path in enumerate(paths, 1)
    ]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(each[-depth:]) for each in parts]
        if len(set(names)) == len(names):
            return names
    return [f"{each[-1]} ({number})" for number, each in enumerate(parts, 1)]
