"""A full report's folder: report.html, and each of its tables and figures as a file."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.errors import InputError
from herring_jax.files.folder import REPORT, check_writable
from herring_jax.report.page import render
from herring_jax.report.parts import Page, PageFigure, PageTable

FIGURE_FORMATS = ("png", "pdf", "svg", "none")
_DOTS_PER_INCH = 200


def write_report(
    folder: str | Path,
    page: Page,
    figures: str = "png",
    manifest: Mapping[str, Any] = {},
    tables: Mapping[str, pd.DataFrame] = {},
) -> Path:
    """Write the page, its parts and any further `tables`, and return the path of the page."""
    if figures not in FIGURE_FORMATS:
        raise InputError(f"figures is {figures!r}. Use {', '.join(FIGURE_FORMATS)}.")
    check_writable(folder)
    contents = Contents({"kind": "report", **manifest}, dict(tables))

    def keep(stem: str, part: PageTable | PageFigure) -> None:
        if isinstance(part, PageTable):
            contents.tables[f"{stem}.csv"] = part.frame
        elif figures != "none":
            part.figure.savefig(image := io.BytesIO(), format=figures, dpi=_DOTS_PER_INCH)
            contents.files[f"{stem}.{figures}"] = image.getvalue()

    html = render(page, keep)
    write_run(folder, contents, html)
    return Path(folder, REPORT)
