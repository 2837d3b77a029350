"""report.html, which opens offline, on a phone or on paper; and a full report's files."""

import base64
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from herring_jax import __version__
from herring_jax.assessment.run_folder import Contents, write_run
from herring_jax.errors import InputError
from herring_jax.files.folder import REPORT, check_writable
from herring_jax.files.text import file_stem
from herring_jax.report import plain_words
from herring_jax.report.figures import canvas
from herring_jax.report.parts import Page, PageFigure, PageSection, PageTable

Keep = Callable[[str, PageTable | PageFigure], None]
"""Takes each table and figure with a name for its file, before the figure is used up."""

_WIDTHS = (340, 425, 530, 660, 830, 1040, 1300)
"""The room that a table may need, in pixels. With less it gets smaller type, and with less than
four fifths it is shown as a block for each row, so that none is ever cut off."""
_CHARACTER, _PADDING = 9, 13
_SENTENCE, _WORD, _SENTENCE_ROOM = 40, 24, 17
"""In characters. A column with longer text or words may break anywhere, and needs room to wrap."""


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_number: bool
    is_sentence: bool

    @property
    def least_width(self) -> float:
        longest = _SENTENCE_ROOM if self.is_sentence else _longest([self.heading, *self.cells])
        return _CHARACTER * longest + _PADDING


class _Entry(NamedTuple):
    anchor: str
    label: str
    title: str


@dataclass
class _Numbering:
    """Numbers the tables and the figures, in the order in which they come."""

    is_shown: bool
    keep: Keep | None
    entries: dict[str, list[_Entry]] = field(default_factory=lambda: {"Figure": [], "Table": []})

    def add(self, kind: str, part: PageTable | PageFigure, section: PageSection) -> _Entry:
        number = len(self.entries[kind]) + 1
        title = part.caption.split(". ")[0].rstrip(".") or section.title
        title = f"{section.stock}: {title}" if section.stock else title
        entry = _Entry(f"{kind.lower()}-{number}", f"{kind} {number}." * self.is_shown, title)
        self.entries[kind].append(entry)
        if self.keep:
            name = (part.name or section.title.lower()).replace("_", " ")
            stem = "-".join([*(section.stock or "").split(), *name.split()])
            self.keep(f"{kind.lower()}-{number:03}-{file_stem(stem)}", part)
        return entry


def render(page: Page, keep: Keep | None = None) -> str:
    """The page as HTML, with its figures inside it."""
    environment = Environment(
        loader=PackageLoader("herring_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["stock_title"] = plain_words.stock_title
    template, numbering = environment.get_template("section.html"), _Numbering(page.numbered, keep)
    chapters: dict[str, dict[str | None, list[Markup]]] = {}
    for section in page.sections:
        tables = [_grid(t, numbering.add("Table", t, section)) for t in section.tables]
        figures = [_image(f, numbering.add("Figure", f, section)) for f in section.figures]
        html = Markup(template.render(section=section, tables=tables, figures=figures))
        chapters.setdefault(section.title, {}).setdefault(section.stock, []).append(html)
    return environment.get_template("report.html").render(
        page=page, chapters=chapters, lists=numbering.entries, widths=_WIDTHS, version=__version__
    )


def _grid(table: PageTable, entry: _Entry) -> dict[str, Any]:
    columns = []
    for name, values in table.frame.items():
        cells = plain_words.cells(str(name), values, table.formats.get(str(name)))
        is_number = values.dtype.kind in "iuf" or all(map(_reads_as_number, cells))
        is_sentence = any(len(cell) > _SENTENCE or _longest([cell]) > _WORD for cell in cells)
        columns.append(_Column(plain_words.heading(str(name)), cells, is_number, is_sentence))
    needed = sum(column.least_width for column in columns)
    return {
        "entry": entry,
        "caption": table.caption,
        "columns": columns,
        "rows": range(len(table.frame)),
        "width": next((width for width in _WIDTHS if needed <= width), "more"),
    }


def _longest(texts: list[str]) -> int:
    """The length of the longest word."""
    return max((len(word) for text in texts for word in text.split()), default=0)


def _reads_as_number(text: str) -> bool:
    return not text.strip("0123456789,.%±–−+- ")


def _image(figure: PageFigure, entry: _Entry) -> dict[str, Any]:
    inches = figure.figure.get_figwidth()
    png, width, height = canvas.png(figure.figure)
    return {
        "entry": entry,
        "caption": figure.caption,
        "url": "data:image/png;base64," + base64.b64encode(png).decode(),
        "width": width,
        "height": height,
        "is_half": inches < 6,
    }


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
            image = io.BytesIO()
            part.figure.savefig(image, format=figures, dpi=_DOTS_PER_INCH)
            contents.files[f"{stem}.{figures}"] = image.getvalue()

    html = render(page, keep)
    write_run(folder, contents, html)
    return Path(folder, REPORT)
