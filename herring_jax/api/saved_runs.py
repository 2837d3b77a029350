"""Run folders, opened as the results that they were, or made into a full report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.assessment.run_folder import read_manifest, read_tree
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST
from herring_jax.files.provenance import checksum, note_source
from herring_jax.files.text import read_csv

_KINDS = {
    "diagnosis": "api.diagnosis_result:Diagnosis",
    "experiment": "api.experiment_result:Experiment",
    "fit": "api.fit_result:Fit",
    "mse": "api.closed_loop_result:ClosedLoop",
    "posterior": "api.posterior_result:Posterior",
    "tune": "api.tuning_result:Tuning",
}
"""The class that reopens each kind of run, through its `_reopen(manifest, trees)`."""


@dataclass(frozen=True, eq=False, repr=False)
class SavedTables(Mapping[str, pd.DataFrame]):
    """A folder of tables alone. `saved["risk"]` is risk.csv, and `record` is run.json."""

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name.removesuffix(".csv")]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def __repr__(self) -> str:
        return f"Tables from {self.record['kind']}: {', '.join(self)}"


def open_run(folder: str | Path) -> Any:
    """The results saved in a run folder, as the same kind of object. Nothing is refitted.

    A folder of tables alone, as `herring risk` or a batch writes, gives its data frames by name,
    and has the record of how they were made as `.record`.

    Args:
        folder: A run folder, or its run.json.

    Returns:
        What was saved, such as a `Fit` or a `Posterior`.
    """
    folder = Path(folder)
    if folder.name == MANIFEST and folder.is_file():
        folder = folder.parent
    manifest = read_manifest(folder)
    note_source(folder / MANIFEST, (folder / MANIFEST).read_bytes())
    try:
        paths = [folder / Path(name).name for name in manifest["files"]]
        stored = [path for path in paths if path.suffix == ".nc"]
        if manifest["kind"] not in _KINDS and not stored:
            tables = {path.stem: read_csv(path) for path in paths if path.suffix == ".csv"}
            return SavedTables(manifest, tables)
        module, name = _KINDS[manifest["kind"]].split(":")
        trees = {path.name: read_tree(path, manifest) for path in stored}
        return getattr(import_module(f"herring_jax.{module}"), name)._reopen(manifest, trees)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OSError) as error:
        raise InputError(
            f"The run in {folder} is damaged or incomplete ({error!r}). Restore it from a copy, "
            "or run it again."
        ) from error


_COMPUTED = {
    "risk.csv": "catch_t year converged p_below_cutoff p_below_limit spawning_biomass_t",
    "reference_points.csv": "quantity estimate lower upper meaning converged",
    "status.csv": "catch_t quantity year p05 p50 p95 probability converged",
    "loo.csv": "data elpd_loo warning",
}
"""Tables that took the model's code to make, which may be a user's own; and columns they need."""


def report_saved(run: Path, folder: Path, figures: str) -> Any:
    """Write the report of `run` into `folder`, and return the result that it is of."""
    from herring_jax.api.fit_result import Fit
    from herring_jax.report.fit_sections import fit_page
    from herring_jax.report.page import write_report

    result = open_run(run)
    if not hasattr(result, "report"):
        raise InputError(
            f"{run} holds tables alone, and has no full report. Name a run of `herring assess`, "
            "`sample`, `diagnose`, `mse`, `tune` or `experiment`."
        )
    if isinstance(result, Fit):
        record = result._record(_saved_tables(run.parent if run.name == MANIFEST else run))
        write_report(folder, fit_page(record, full=True), figures)
    else:
        result.report(folder, figures=figures)
    return result


def _saved_tables(run: Path) -> dict[str, Any]:
    manifest, tables = read_manifest(run), {}
    for name in _COMPUTED.keys() & set(manifest["files"]):
        path, saved = run / name, manifest.get("checksums", {}).get(name)
        is_intact = path.is_file() and saved in (None, checksum(path.read_bytes()))
        table = read_csv(path) if is_intact else None
        if table is None or not {"stock", "model", *_COMPUTED[name].split()} <= set(table):
            raise InputError(
                f"{path} is missing, or has changed since the run was saved. Restore it, or make "
                f"the report in Python, which works it out again: hj.open_run({str(run)!r})"
                '.report("report").'
            )
        tables[name] = table
    return tables
