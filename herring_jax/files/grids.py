"""Finding the table in a file: its separator, its header under any title, and its rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import is_missing, name_key, readings, shown, simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.files.raw_rows import Row

HEADER_SEARCH_ROWS = 100

_ROW_NAMES = re.compile(
    r"|X(\.[0-9]|1(_1)?|\.\.\.[0-9]+)?|V1|\.\.\.[0-9]+|Unnamed: [0-9]+(\.[0-9])?|index|level_0"
    r"|row[._]?(names?|id)"
)
"""The headings that R and pandas give to a column of row numbers."""

_UNITS = {"tonnes", "kt", "kg", "g", "grams", "m", "mm", "millions", "thousands", "unit", "units"}

IsKnown = Callable[[Any], bool]


@dataclass(frozen=True)
class Grid:
    """A header and the rows under it, not yet interpreted."""

    name: str
    header: list[Any]
    rows: list[Row]
    separator: str | None = None
    code_page_assumed: bool = False
    row_names: tuple[int, ...] = ()
    """The columns in which R or pandas numbered the rows."""

    def column(self, at: int) -> list[Any]:
        return [cells[at] if at < len(cells) else "" for _, cells in self.rows]


def _grid(name: str, header: list[Any], rows: list[Row], *text: Any) -> Grid:
    """A grid with a heading, if only a blank one, over every cell, and none over row numbers."""
    width = max((len(cells) for _, cells in rows), default=0)
    grid = Grid(name, [*header, *[""] * (width - len(header))], rows, *text)
    numbered = [at for at in range(len(grid.header)) if _numbers_rows(grid, at)]
    header = ["" if at in numbered else heading for at, heading in enumerate(grid.header)]
    return replace(grid, header=header, row_names=tuple(numbered))


def _numbers_rows(grid: Grid, at: int) -> bool:
    """Whether a column holds only R's or pandas's names for the rows."""
    heading, before = str(grid.header[at]), grid.header[:at]
    if not _ROW_NAMES.fullmatch(heading):
        return False
    is_first = all(_ROW_NAMES.fullmatch(str(each)) for each in before)
    labels = [re.sub(r"[.,]0$", "", str(cell)) for cell in grid.column(at)]
    if not all(map(str.isdecimal, labels)):  # R makes names such as `SOG.1`.
        return heading == "" and is_first and len(set(labels)) == len(labels)
    numbers = np.array(labels, float)
    in_order = len(numbers) > 1 and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())
    if heading == "X1" and grid.header[at + 1 : at + 2] == ["X2"]:  # R's heading for age 1, too.
        return in_order
    if heading == "index":  # pandas repeats its numbers after `concat`.
        return is_first and "0" in labels
    return (
        is_first
        or in_order
        or (heading.startswith(("X", "...")) and bool((np.diff(numbers) > 0).all()))
    )


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    """A data frame's cells. Named index levels count as columns; rows count from zero."""
    raw_rows.check_size(name, len(frame), frame.shape[1], frame.size)
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    return _grid(name, list(frame.columns), raw_rows.filled_rows(enumerate(cells), name))


def sheet_grid(path: Path, sheet: str | None, is_known: IsKnown) -> Grid:
    """The sheet of that name in any letter case, or else the only one with a table."""
    titles = raw_rows.sheet_names(path)
    named = [title for title in titles if sheet and name_key(title) == name_key(sheet)]
    found = []
    for title in [sheet] if sheet in titles else named or titles:
        name = f"{path.name}, sheet {title}"
        if rows := raw_rows.read_sheet(path, title, name):
            found.append((name, rows))
    filled = [name for name, _ in found]
    if len(found) > 1:
        hits = [_header(rows, is_known)[1] for _, rows in found]
        # In place of a sheet that was asked for, only the one table among notes will do.
        if not sheet or sorted(hits)[-2] == 0 < max(hits) - 1:
            found = [one for one, hit in zip(found, hits, strict=True) if hit == max(hits)]
    if not found:
        raise InputError(f"{path.name}{f', sheet {sheet}' if named else ''} is empty.")
    if len(found) > 1:
        problem = f"has no sheet named {sheet}" if sheet else "has several tables"
        raise InputError(
            f"{path.name} {problem}. Its sheets are {', '.join(titles)}. "
            "Rename the right sheet, or save it as a file of its own."
        )
    name, rows = found[0]
    for other in filled:
        if other != name:
            warn(f"{other} is not read.")
    return _grid(name, *_header_and_body(name, rows, is_known))


def text_grid(path: Path, is_known: IsKnown, faults: Faults) -> Grid:
    """Delimited text, split by the separator that gives the most regular table."""
    text, assumed = raw_rows.read_text(path)
    if not text.strip():
        raise InputError(f"{path.name} is empty.")

    opening = text[:1_000_000]

    def regularity(separator: str) -> tuple[int, int]:
        try:
            rows = raw_rows.split_text(opening, separator, path.name, limit=2 * HEADER_SEARCH_ROWS)
        except InputError:
            # Better than no table at all, so that the full reading reports the real fault.
            return 0, int(separator != " ")
        if not rows:
            return -1, 0
        at, hits = _header(rows, is_known)
        width = len(rows[at][1])
        if separator == " " and any(re.search(r"[\t;,|]", cell) for cell in rows[at][1]):
            return -1, 0
        return hits, sum(width > 1 and len(cells) - width in (0, 1) for _, cells in rows[at:])

    separator = max(raw_rows.SEPARATORS, key=regularity)
    rows = raw_rows.split_text(text, separator, path.name)
    if not rows:
        raise InputError(f"{path.name} is empty.")
    header, body = _header_and_body(path.name, rows, is_known)
    if _has_unheaded_row_names(header, body, text):
        header = ["", *header]
    return _grid(path.name, header, _aligned(path.name, header, body, faults), separator, assumed)


def _has_unheaded_row_names(header: list[Any], body: list[Row], text: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's `write.table` leaves it."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cells[0] for _, cells in body]
    if len(set(names)) < len(names) or not any(cells[-1] for _, cells in body):
        return False
    # A first column of years, or of stocks, in a table with a number split in two looks the same.
    numbers = all(name.isdecimal() for name in names)
    years = all(re.fullmatch(r"(19|20)[0-9]{2,3}", name) for name in names)
    return (numbers and not years) or bool(re.search(r'\n"[^"\n]*[0-9]"[ \t]', text))


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def _header(rows: list[Row], is_known: IsKnown) -> tuple[int, int]:
    """The position of the header, and how many known headings it has."""
    top = [_filled(cells) for _, cells in rows[:HEADER_SEARCH_ROWS]]
    hits = [sum(map(is_known, set(map(str, cells)))) for cells in top]
    if max(hits) > 1:
        return hits.index(max(hits)), max(hits)
    widest = max(map(len, top))
    return next(at for at, cells in enumerate(top) if len(cells) > 0.6 * widest), max(hits)


def _header_and_body(name: str, rows: list[Row], is_known: IsKnown) -> tuple[list[Any], list[Row]]:
    at, _ = _header(rows, is_known)
    header = rows[at][1]
    body = [row for row in rows[at + 1 :] if row[1] != header and not _is_comment(row[1])]
    while body and len(_filled(header)) > 1 and _is_footnote(body[-1][1]):
        number, cells = body.pop()
        warn(f"{name}, row {number}: {shown(cells[0])} is a note or a total, and is not read.")
    if body and _holds_units(body[0][1]):
        raise InputError(
            f"{name}, row {body[0][0]}: this looks like a row of units. Remove it, and put each "
            "unit in its heading, as in catch_t."
        )
    return header, body


def _holds_units(cells: list[Any]) -> bool:
    """Whether a row has a unit, such as `(t)`, and no number."""
    words = [simplify(cell) for cell in _filled(cells)]
    is_bracketed = all(re.fullmatch(r"[(\[].*[)\]]", str(cell)) for cell in _filled(cells))
    return (is_bracketed or not _UNITS.isdisjoint(words)) and not any(map(readings, cells))


def _is_comment(cells: list[Any]) -> bool:
    first = str(cells[0])
    lone = len(_filled(cells)) == 1
    return first.startswith(("# ", "##")) or (first.startswith(("#", "```")) and lone)


def _is_footnote(cells: list[Any]) -> bool:
    """A row of totals, or words in the first column with no number in any cell."""
    if simplify(cells[0]) in ("total", "totals", "grand_total", "totaux") and "" in cells[1:3]:
        return True
    words = str(cells[0]).split()
    return len(words) > 1 and len(_filled(cells)) <= 2 and not any(map(readings, cells))


def _aligned(name: str, header: list[Any], rows: list[Row], faults: Faults) -> list[Row]:
    """The rows whose cells line up with the header. The others are faults."""
    width = max(at for at, cell in enumerate(header, 1) if cell != "")
    usual = sorted(len(cells) for _, cells in rows)[len(rows) // 2] if rows else width
    kept = []
    for number, cells in rows:
        split_number = re.search(r"\t[0-9]{1,3}\t[0-9]{3}\b", "\t".join(cells))
        spills = not all(map(is_missing, cells[width:]))
        if spills or (len(cells) > max(usual, width) and split_number):
            remedy = "Put quotation marks around any number or text that holds the separator"
        elif len(cells) < width <= usual:
            remedy = "Is the file cut short? Give every cell, with NA for a missing value"
        else:
            kept.append((number, cells))
            continue
        faults.add(
            f"{name}, row {number}: {len(cells)} cells under {width} headings. {remedy}.", kind=name
        )
    return kept
