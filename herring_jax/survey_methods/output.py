"""Writing a survey command's tables and figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from herring_jax.files.faults import warn
from herring_jax.files.folder import publish
from herring_jax.files.text import write_csv

EXAMPLE_WORKBOOK = "example-input.xlsx"

Output: TypeAlias = pd.DataFrame | Figure | Mapping[str, pd.DataFrame] | None


def write(folder: Path, outputs: Mapping[str, Output]) -> None:
    """By file name: a table, a figure, the sheets of a workbook, or None for one not made."""
    with publish(folder) as staging:
        for name, output in outputs.items():
            if isinstance(output, pd.DataFrame):
                write_csv(output, staging / name)
            elif isinstance(output, Figure):
                output.savefig(staging / name, dpi=130)
            elif output is not None:
                with pd.ExcelWriter(staging / name) as workbook:
                    for sheet, table in output.items():
                        table.to_excel(workbook, sheet_name=sheet, index=False)
    unmade = (name for name, output in outputs.items() if output is None)
    if stale := [name for name in unmade if name != EXAMPLE_WORKBOOK and (folder / name).exists()]:
        warn(f"These files in {folder} are from an earlier run, not this one: {', '.join(stale)}.")
