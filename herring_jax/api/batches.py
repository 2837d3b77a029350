"""`run_batch`: carry out a plan, one job for each run, and gather the results."""

import io
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.api.batch_plan import PlanLike, Run, read_plan
from herring_jax.api.fit import fit
from herring_jax.api.sample import sample
from herring_jax.assessment.run_folder import Contents, read_manifest, write_run
from herring_jax.assessment.same_equations import model_for_job, model_in_job
from herring_jax.data.load import load
from herring_jax.data.stock import Stock
from herring_jax.errors import InputError
from herring_jax.execution.compiler import unchanging_code
from herring_jax.execution.executor import Job, Outcome, run_jobs
from herring_jax.files.folder import EARLIER, MANIFEST, REPORT, scratch_in, writing_to
from herring_jax.files.provenance import Undertaking, checksum, recording
from herring_jax.files.text import csv_bytes, file_stem, read_csv
from herring_jax.notices import held_back, warn

RESULTS = (
    "natural_mortality",
    "q",
    "spawning_biomass_t",
    "lower_t",
    "upper_t",
    "recruitment",
    "forecast_t",
    "cutoff_t",
    "harvest_t",
    "unfished_biomass_t",
    "objective",
    "max_gradient",
    "n_parameters",
)
"""The columns of a run's row. Biomass is the last year's, and the advice is for the next."""
SAMPLING = ("max_rhat", "min_bulk_ess", "min_tail_ess", "divergences", "draws")


@unchanging_code()
def assess_stock(
    stock: dict[str, Any],
    model: dict[str, Any],
    first_year: int | None,
    last_year: int | None,
    seed: int,
    method: str,
    sampling: dict[str, int],
    advice: dict[str, Any],
    report: bool,
    backtest: int | None,
) -> dict[str, Any]:
    """The run's `row` in the summary, and its `files` by name."""
    whole = Stock.from_dict(stock)
    data = load(whole, first_year=first_year, last_year=last_year)
    with held_back():
        verb: Any = sample if method == "sample" else fit
        result = verb(data, model_in_job(model, whole), seed=seed, **sampling)
        result = result.with_advice(**advice)
        if backtest is not None:
            result = result.with_forecast(backtest=backtest)
    options = {"first_year": first_year, "last_year": last_year, "seed": seed, **sampling}
    job = Undertaking(f"hj.{method}", options=options | {"backtest": backtest})
    with tempfile.TemporaryDirectory() as scratch, recording(job):
        if report:
            result.save(scratch)
        else:
            write_run(scratch, result._contents(), None)
        files = {path.name: path.read_bytes() for path in Path(scratch).glob("[!.]*")}

    selected = result._advice().query("selected").iloc[0]
    values = {**selected, **result.biomass.iloc[-1], **result.summary.iloc[0]}
    row = {name: values[name] for name in ("first_year", "last_year", "converged", *RESULTS)}
    if method == "sample":
        row |= dict(result.sampling.iloc[0][list(SAMPLING)])
    failed = [check.message for check in result.get().checks if check.status == "fail"]
    row["message"] = " ".join(["Do not use its advice.", *failed]) if failed else ""
    row["warnings"] = values["warnings"]
    return {"row": row, "files": files}


_GATHERED = ("biomass.csv", "advice.csv", "risk.csv", "forecast.csv", "backtest.csv", "skill.csv")
_PHRASES = {
    "override": "{}",
    "data": "on {}",
    "first_year": "from {}",
    "last_year": "to {}",
    "seed": "seed {}",
}
_MOST_OVERLAID, _MOST_IN_REPORT = 16, 80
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

    A run that fails or does not converge is marked in its row, with a `ConvergenceWarning`.

    Args:
        plan: A TOML file, or the same tables as a dictionary.
        out: Gets summary.csv, a report.html that overlays the runs, and a folder for each run.
            `open_run(out / row.run)` opens one.
        workers: Local processes; by default one for each core. 0 works in this process.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to use instead.
        progress: Report on stderr.

    Returns:
        The rows of summary.csv, with `reused` for a run that `out` already held.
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
            # A forecast's rows are also for the survey alone and for the combination.
            models = table["model"].replace({run.model.name: row["model"]})
            gathered[name].append(table.assign(**labels | {"model": models})[columns])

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


@unchanging_code()
def _jobs(runs: list[Run]) -> list[Job]:
    stocks = {stock: stock.to_dict() for stock in {run.stock for run in runs}}
    return [
        Job(
            " ".join(run.labels[key] for key in ("stock", "model", "override")),
            assess_stock,
            {
                "stock": stocks[run.stock],
                "model": model_for_job(run.model, run.stock),
                **run.settings,
            },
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
    if folder.exists() and not _is_sound(folder):
        with writing_to(out):
            (out / EARLIER).mkdir(exist_ok=True)
            aside = folder.rename(out / EARLIER / f"{folder.name}-{uuid.uuid4().hex[:6]}")
        print(f"Moved the damaged {folder} to {aside}, and wrote it again.", file=sys.stderr)
    if not folder.exists():
        with writing_to(out), scratch_in(out) as scratch:
            folder.parent.mkdir(exist_ok=True)
            staging = Path(scratch, "run")
            staging.mkdir()
            for name, content in result["files"].items():
                (staging / Path(name).name).write_bytes(content)
            staging.rename(folder)
    status = "converged" if result["row"]["converged"] else "not converged"
    place = {"status": status, "run": folder.relative_to(out).as_posix()}
    return run.labels | result["row"] | place, result["files"]


def _is_sound(folder: Path) -> bool:
    """Whether the files from which a run reopens are as they were written."""
    try:
        stored = read_manifest(folder)["checksums"]
        names = [Path(name).name for name in stored if name.endswith(".nc")]
        return all(checksum((folder / name).read_bytes()) == stored[name] for name in names)
    except (InputError, OSError, KeyError):
        return False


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
    is_whole = (out / MANIFEST).is_file() and (out / REPORT).is_file()
    if is_whole and all(
        (out / name).is_file() and (out / name).read_bytes() == text for name, text in texts.items()
    ):
        return
    report = None
    try:
        report = _overlay(out, tables["summary.csv"])
    finally:  # A fault in a figure must not cost the tables.
        write_run(out, Contents({"kind": "batch"}, {}, files=texts), report)


def varying_labels(summary: pd.DataFrame) -> list[str]:
    """The labels that it takes to tell apart the runs of one stock and model."""
    needed = ["stock", "model"]
    for label in _PHRASES:
        if len(summary.drop_duplicates([*needed, label])) > len(summary.drop_duplicates(needed)):
            needed.append(label)
    return needed[2:]


def _overlay(out: Path, summary: pd.DataFrame) -> str | None:
    """The page that compares the runs; of a large batch, the first of each stock."""
    from herring_jax.api.compare import compare

    made = summary.dropna(subset="run").drop_duplicates("run")
    shown = made.groupby("stock").head(_MOST_OVERLAID).head(_MOST_IN_REPORT)
    if shown.empty:
        return None
    if len(shown) < len(made):
        note = (
            f"{REPORT} shows {len(shown)} of the {len(made)} runs. Use `herring report` for others."
        )
        print(note, file=sys.stderr)
    labels = {name: varying_labels(rows) for name, rows in made.groupby("override")}
    names = [
        " ".join(_PHRASES[key].format(row[key]) for key in ("override", *labels[row["override"]]))
        for row in shown.to_dict("records")
    ]
    with recording(Undertaking()):  # The batch's own runs are not among its sources.
        return compare([out / run for run in shown["run"]], names=names)._html()
