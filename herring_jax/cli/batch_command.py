"""`herring batch`, and the options that say where jobs run."""

from pathlib import Path
from typing import Annotated

import typer

from herring_jax.cli import terminal
from herring_jax.notices import held_back

Workers = Annotated[
    int | None,
    typer.Option(
        min=0, metavar="N", help="Local processes; 0 uses this one. Default: one for each core."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on a Dask cluster, such as tcp://HOST:8786."),
]

_MOST_ROWS = 60


def batch(
    plan: Annotated[Path, typer.Argument(metavar="PLAN.toml", help="The runs to make.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results. Default: runs/batch-PLAN."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the runs, and stop.")] = False,
) -> None:
    """Run data x stocks x models x overrides, and gather one table.

    Finished runs are kept: give the same command again to resume. A plan looks like this:

    \b
        data = ["bc1991"]
        stocks = ["SOG", "WCVI"]
        models = ["easm-2", "nasm-3"]
        method = "fit"                # or "sample"
        [overrides.base]
        [overrides.to-1988]
        last_year = 1988
        [overrides.low-m]
        parameters.natural_mortality.prior.median = 0.3
    """
    from herring_jax.api.batches import list_runs, run_batch, varying_labels
    from herring_jax.files.text import file_stem

    if dry_run:
        runs = list_runs(plan)
        terminal.show_table(runs, f"{len(runs)} runs")
        return
    out = out or Path("runs", f"batch-{file_stem(plan.stem)}")
    with held_back():
        summary = run_batch(plan, out, workers=workers, scheduler=scheduler, progress=True)

    varying = [name for name in varying_labels(summary) if name != "last_year"]
    names = {
        "natural_mortality": "M",
        "q": "q",
        "last_year": "year",
        "spawning_biomass_t": "spawners",
        "forecast_t": "forecast",
        "harvest_t": "harvest",
    }
    shown = summary[["stock", "variant", *varying, "status", *names]]
    shown = shown.rename(columns=names | {"variant": "model"})
    formats = {"M": ".2f", "q": ".2f", "year": ".0f"}
    formats |= dict.fromkeys(("spawners", "forecast", "harvest"), ",.0f")
    title = "Last year's spawners, and next year's forecast and harvest, in tonnes"
    title += f" (the first {_MOST_ROWS} runs)" * (len(shown) > _MOST_ROWS)
    terminal.show_table(shown.astype({"year": float}).head(_MOST_ROWS), title, formats)

    bad = summary[~summary["converged"]]
    for row in bad.head(_MOST_ROWS).itertuples():
        label = " ".join(str(getattr(row, name)) for name in ("stock", "model", *varying))
        terminal.warn(f"{label}: {row.status.upper()}. {row.message}")
    counts = ", ".join(f"{n} {status}" for status, n in summary["status"].value_counts().items())
    terminal.say(f"{counts}; {summary['reused'].sum()} kept from before.")
    terminal.say(f"The table is {out / 'summary.csv'}, and each run is in {out / 'runs'}")
    if (out / "report.html").is_file():
        terminal.say(f"To see the runs overlaid, open {out / 'report.html'}")
    if len(bad):
        raise typer.Exit(terminal.FAILED_CHECKS)
