"""`run_batch`: carry out a plan, and gather its runs."""

import io
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.api.batch_job import RESULTS, SAMPLING, assess_stock
from herring_jax.api.batch_plan import PlanLike, Run, read_plan
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.execution.executor import Job, Outcome, run_jobs
from herring_jax.files.folder import MANIFEST
from herring_jax.files.text import csv_bytes, file_stem, read_csv
from herring_jax.notices import warn

_GATHERED = ("biomass.csv", "advice.csv", "risk.csv")
_WHOLE_NUMBERS = ("first_year", "last_year", "n_parameters", "warnings", "divergences", "draws")


def run_batch(
    plan: PlanLike,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Make the runs of a plan that `out` does not hold yet, and return a row for each run.

    Args:
        plan: A TOML file, or the same tables as a dictionary.
        out: Gets summary.csv, and a folder for each run. `open_run(out / row.run)` opens one.
        workers: Local processes; by default one for each core. 0 works in this process.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to use instead.
        progress: Report on stderr.

    A run that fails or does not converge is marked in its row, with a `ConvergenceWarning`.
    """
    runs, out = read_plan(plan), Path(out)
    outcomes = run_jobs(
        _jobs(runs),
        out / "jobs",
        workers=workers,
        scheduler=scheduler,
        title=f"Making {len(runs)} runs",
        progress=progress,
    )
    rows, gathered = [], {name: list[pd.DataFrame]() for name in _GATHERED}
    for run, outcome in zip(runs, outcomes, strict=True):
        row, files = _collect(run, outcome, out)
        rows.append(row)
        labels = {key: row[key] for key in (*run.labels, "converged")}
        for name in files.keys() & gathered:
            table = read_csv(io.BytesIO(files[name]))
            columns = list(dict.fromkeys([*run.labels, *table.columns, "converged"]))
            gathered[name].append(table.assign(**labels)[columns])

    summary = _summary(rows, runs[0])
    tables = {name: pd.concat(parts) for name, parts in gathered.items() if parts}
    _write_tables(out, tables | {"summary.csv": summary})
    if failed := (~summary["converged"]).sum():
        message = f"{failed} of {len(runs)} runs failed or did not converge. See their status."
        warn(message)
    return summary.assign(reused=[outcome.reused for outcome in outcomes])


def list_runs(plan: PlanLike) -> pd.DataFrame:
    """The labels of a plan's runs. It is checked, and nothing is run."""
    return pd.DataFrame([run.labels for run in read_plan(plan)], dtype=object)


def _jobs(runs: list[Run]) -> list[Job]:
    stocks = {stock: stock.to_dict() for stock in {run.stock for run in runs}}
    return [
        Job(
            " ".join(run.labels[key] for key in ("stock", "model", "override")),
            assess_stock,
            {"stock": stocks[run.stock], "model": run.model.to_dict(), **run.settings},
        )
        for run in runs
    ]


def _collect(run: Run, outcome: Outcome, out: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A run's row and files. Its folder is named for its inputs, so none is ever overwritten."""
    if outcome.error:
        return run.labels | {"status": "failed", "converged": False, "message": outcome.error}, {}
    result = outcome.result()
    parts = [file_stem(run.labels[key]) for key in ("stock", "model", "override")]
    folder = out / "runs" / "_".join([*parts, outcome.key[:10]])
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder.parent) as scratch:
            (staging := Path(scratch, "run")).mkdir()
            for name, content in result["files"].items():
                (staging / Path(name).name).write_bytes(content)
            staging.rename(folder)
    status = "converged" if result["row"]["converged"] else "not converged"
    place = {"status": status, "run": folder.relative_to(out).as_posix()}
    return run.labels | result["row"] | place, result["files"]


def _summary(rows: list[dict[str, Any]], example: Run) -> pd.DataFrame:
    sampling = SAMPLING if example.settings["method"] == "sample" else ()
    columns = [*example.labels, "status", "converged", *RESULTS, *sampling]
    summary = pd.DataFrame(rows, columns=[*columns, "warnings", "message", "run"])
    return summary.astype({name: "Int64" for name in _WHOLE_NUMBERS if name in summary})


def _write_tables(out: Path, tables: dict[str, pd.DataFrame]) -> None:
    """If any table changes all are replaced, and the old ones kept under `earlier/`."""
    # A table that this plan does not give is emptied, so that it cannot pass for current.
    empty = tables["summary.csv"].iloc[:0, :2]
    tables = {name: empty for name in _GATHERED if (out / name).is_file()} | tables
    texts = {name: csv_bytes(table) for name, table in tables.items()}
    if not (out / MANIFEST).is_file() or any(
        not (out / name).is_file() or (out / name).read_bytes() != text
        for name, text in texts.items()
    ):
        write_run(out, Contents({"kind": "batch"}, {}, files=texts))
