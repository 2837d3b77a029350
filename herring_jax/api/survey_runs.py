"""The run folder of a survey command: tables, figures, report.html and the record."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.files.faults import Finding
from herring_jax.report.page import render
from herring_jax.report.parts import Page, PageSection

EXAMPLE_WORKBOOK = "example-input.xlsx"
_DOTS_PER_INCH = 130


def write_survey_run(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    page: Page,
    findings: Sequence[Finding],
    example: Mapping[str, pd.DataFrame] | None = None,
    **record: Any,
) -> None:
    """Each of `tables` becomes NAME.csv, and each figure with a name NAME.png.

    The reader's `findings` go in the record and at the top of the page. `example` is the built-in
    input, if that was used. It is saved as a template, and its results displace nothing real.
    """
    warnings = list(dict.fromkeys(finding.message for finding in findings))
    files = {EXAMPLE_WORKBOOK: _workbook(example)} if example else {}
    report = render(replace(page, sections=_sections(page.sections, warnings, files)))
    manifest = {**record, "warnings": warnings, "example": bool(example)}
    named = {f"{name}.csv": table for name, table in tables.items()}
    write_run(folder, Contents(manifest, named, files=files), report)


def _sections(
    sections: Iterable[PageSection], warnings: list[str], files: dict[str, bytes]
) -> Iterator[PageSection]:
    """A named figure is saved to `files` on its way to the page, which uses it up."""
    for section in sections:
        for part in (part for part in section.figures if part.name):
            image = io.BytesIO()
            part.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
            files[f"{part.name}.png"] = image.getvalue()
        yield replace(section, cautions=[*warnings, *section.cautions])
        warnings = []


def _workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as workbook:
        for sheet, table in tables.items():
            table.to_excel(workbook, sheet_name=sheet, index=False)
    return content.getvalue()
