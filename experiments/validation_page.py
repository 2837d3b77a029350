"""Writing docs/validation.md: each script owns the part between its two marks.

from validation_page import markdown_table, write_section
write_section("closed-loop", "## Closed loop\\n\\n" + markdown_table(frame, {"risk": ".2f"}))
"""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"


def write_section(name: str, text: str, page: Path = PAGE) -> None:
    """Replace the section called `name`, or add it at the end. The rest is left as it is."""
    begin, end = _marks(name)
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    before, found, rest = old.partition(begin)
    if found and end not in rest:
        raise ValueError(f"{page} has {begin} but not {end}. Put that mark back.")
    after = rest.partition(end)[2] or "\n"
    new = f"{before.rstrip()}\n\n{begin}\n\n{text.strip()}\n\n{end}{after}"
    page.write_text(new.lstrip(), encoding="utf-8")


def read_section(name: str, page: Path = PAGE) -> str:
    """The text of the section called `name`; empty if there is none."""
    begin, end = _marks(name)
    return page.read_text(encoding="utf-8").partition(begin)[2].partition(end)[0].strip()


def _marks(name: str) -> tuple[str, str]:
    return f"<!-- begin {name}: written by a script -->", f"<!-- end {name} -->"


def markdown_table(frame: pd.DataFrame, formats: Mapping[str, str] | str = ".2f") -> str:
    """A table without its index. `formats` is one format for all floats, or one by column."""

    def cell(column: str, value: object) -> str:
        if pd.isna(value):
            return "–"
        if isinstance(value, bool):
            return "yes" if value else "no"
        default = formats if isinstance(formats, str) else ".2f"
        spec = None if isinstance(formats, str) else formats.get(column)
        return format(value, spec or (default if isinstance(value, float) else ""))

    rule = ["--:" if frame[column].dtype.kind in "iuf" else "---" for column in frame]
    body = [[cell(*item) for item in row.items()] for row in frame.to_dict("records")]
    return "\n".join(f"| {' | '.join(row)} |" for row in [list(map(str, frame)), rule, *body])
