"""The full report of a run that is in a folder."""

from pathlib import Path
from typing import Any

from herring_jax.api.fit_result import Fit
from herring_jax.api.opening import open_run
from herring_jax.assessment.run_folder import read_manifest
from herring_jax.errors import InputError
from herring_jax.files.folder import MANIFEST
from herring_jax.files.provenance import checksum
from herring_jax.files.text import read_csv
from herring_jax.report.fit_sections import fit_page
from herring_jax.report.report_files import write_report

_COMPUTED = {
    "risk.csv": "catch_t year converged p_below_cutoff p_below_limit spawning_biomass_t",
    "reference_points.csv": "quantity estimate lower upper meaning converged",
    "status.csv": "catch_t quantity year p05 p50 p95 probability converged",
    "loo.csv": "data elpd_loo warning",
}
"""Tables that took the model's code to make, which may be a user's own; and columns they need."""


def report_saved(run: Path, folder: Path, figures: str) -> Any:
    """Write the report of `run` into `folder`, and return the result that it is of."""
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
