"""Tables, messages and progress in the terminal. Results go to stdout, the rest to stderr."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

FAILED_CHECKS = 3
"""Exit status of a run that finished and was written, but failed a check."""


def say(message: str = "") -> None:
    """Print a line of results."""
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(message)


def warn(message: str) -> None:
    """Print a warning."""
    Console(stderr=True, soft_wrap=True).print(Text(f"Warning: {message}", style="yellow"))


def finish(folder: Path, converged: bool = True) -> None:
    """Say where the report is, and end with `FAILED_CHECKS` unless all is well."""
    say(f"Results are in {folder}; open {folder / 'report.html'}")
    if not converged:
        raise typer.Exit(FAILED_CHECKS)


def show_table(frame: "pd.DataFrame", title: str, formats: Mapping[str, str] | None = None) -> None:
    """Print a data frame. `formats` maps a column to a format such as `,.0f`."""
    table = Table(box=None)
    table.pad_edge = False
    for name in frame.columns:
        numeric = frame[name].dtype.kind in "iuf"
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    specs = [(formats or {}).get(name) for name in frame.columns]
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(_cell(value, spec)) for value, spec in zip(row, specs, strict=True)))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(Text(title, style="bold"))
    console.print(table)
    console.print()


def _cell(value: Any, spec: str | None) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if spec is None and isinstance(value, float):
        spec = ",.0f" if abs(value) >= 1000 else ".3g"
    return format(value, spec or "")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show the package's own warnings as plain lines, without Python's file and line."""
    import warnings

    with warnings.catch_warnings():
        # JAX then compiles afresh, so an entry that another process is writing is no news.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if category.__module__ == "herring_jax.errors":
                warn(str(message))
            else:
                usual(message, category, *rest)

        warnings.showwarning = show  # type: ignore[assignment]
        yield
