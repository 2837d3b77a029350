"""`herring report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from herring_jax.cli import options, terminal
from herring_jax.errors import InputError


class FigureFormat(StrEnum):
    PNG = "png"
    PDF = "pdf"
    SVG = "svg"
    NONE = "none"


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="The folder of a saved run, or several to compare."),
    ],
    out: options.Out = None,
    name: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT", help="What to call each run compared; repeatable. Default: its folder."
        ),
    ] = None,
    figures: Annotated[
        FigureFormat, typer.Option(help="The format of the figures' own files.")
    ] = FigureFormat.PNG,
) -> None:
    """Write the full report of a saved run, or compare several runs. Nothing is fitted again.

    Each numbered table and figure is also written as a file.
    """
    from herring_jax.files.folder import REPORT, default_folder

    folder = out or default_folder("report")
    if len(runs) > 1:
        from herring_jax.api.compare import compare

        result = compare(*runs, names=name)
        result.save(folder, figures=figures.value)
        overview = result._overview()
        tonnes = {column: ",.0f" for column in overview if column.endswith("_t")}
        terminal.show_table(overview, "The runs compared", tonnes)
    elif name:
        raise InputError("--name is for runs that are compared. Give two or more, or leave it out.")
    else:
        from herring_jax.api.saved_runs import report_saved

        result = report_saved(runs[0], folder, figures.value)
    terminal.say(f"The report is in {folder}; open {folder / REPORT}")
    if not result.converged:
        terminal.warn("NOT CONVERGED: some of these results failed their checks. See the report.")
        raise typer.Exit(terminal.FAILED_CHECKS)
