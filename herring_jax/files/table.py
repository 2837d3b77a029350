"""The one reader of users' tables: CSV in any usual dress, a sheet, or a data frame."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from herring_jax.errors import InputError
from herring_jax.files import cells, grids, raw_rows
from herring_jax.files.cells import Floats, is_missing, shown, simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.wording import suggestion

MAX_AGES = 60
MAX_TEXT = 200

_USUAL_HEADINGS = {
    "annee": "year",
    "season": "year",
    "saison": "year",
    "yr": "year",
    "gear": "fleet",
    "fishery": "fleet",
    "engin": "fleet",
    "flotte": "fleet",
    "flottille": "fleet",
}


class AgeColumns(NamedTuple):
    """The columns that are headed by an age, youngest first."""

    ages: NDArray[np.int64]
    values: Floats
    """(row, age), NaN where missing."""
    unit: str
    """What follows the age in the headings, such as `g` in `age_2_g`; usually nothing."""


def read_table(
    source: str | Path | pd.DataFrame,
    *,
    sheet: str | None = None,
    columns: Iterable[str] = (),
    aliases: Mapping[str, str] | None = None,
    name: str = "data frame",
    faults: Faults | None = None,
) -> "Table":
    """Read a CSV file, one sheet of an xlsx workbook, or a data frame.

    Accessors never raise for a bad cell or an absent column. They record the fault by file, row
    and column, and return a filler (NaN, 0 or ""). Call `check` before using any value:

        table = read_table("tows.csv", columns=["year", "cpue", "gear"])
        year, cpue = table.years(), table.numbers("cpue", required=False)
        table.refuse(cpue > 100, "cpue", "is too large. Give kg per cubic metre")
        table.check()

    Args:
        sheet: The sheet to read, in any letter case. A workbook with one table needs none, and
            other sources ignore it.
        columns: The headings that the caller knows, optional ones included. They help to find the
            header under a title. Headings are matched in lower case with `_` between words, so
            `Catch (t)` is `catch_t`.
        aliases: Other headings for a column, as `{"other": "column"}`. An alias counts only where
            the column itself is absent. `season` for `year` and `gear` for `fleet` are built in.
        name: What messages call a data frame.
        faults: A collection shared with other tables, so that one message reports them all.

    Raises:
        InputError: The source cannot be opened or holds no table.
    """
    faults = Faults() if faults is None else faults
    columns = list(columns)
    usual = {other: column for other, column in _USUAL_HEADINGS.items() if other not in columns}
    aliases = usual | dict(aliases or {})
    known = {"stock", "year", "fleet", *columns, *aliases}

    def is_known(heading: Any) -> bool:
        return simplify(heading) in known

    if isinstance(source, pd.DataFrame):
        grid = grids.frame_grid(source, name)
    elif not isinstance(source, str | Path):
        raise InputError(f"Expected a path or a pandas data frame, not {type(source).__name__}.")
    elif raw_rows.is_workbook(path := Path(source).expanduser()):
        grid = grids.sheet_grid(path, sheet, is_known)
    else:
        grid = grids.text_grid(path, is_known, faults)
    return Table(grid, columns, aliases, faults)


class Table:
    """A table whose columns are read by type. `read_table` makes one and shows its use.

    `len(table)` counts its rows and `"year" in table` tests for a column. A `row` argument is a
    position from zero; messages give the row number of the file.
    """

    def __init__(
        self, grid: grids.Grid, known: Sequence[str], aliases: Mapping[str, str], faults: Faults
    ) -> None:
        self.name = grid.name
        self.faults = faults
        self.row_numbers = [number for number, _ in grid.rows]
        self.ok = np.ones(len(grid.rows), dtype=bool)
        """Which rows have had no fault so far."""
        self.columns = [simplify(heading) for heading in grid.header]
        self._grid = grid
        self._known = known
        for other, column in aliases.items():
            if column not in self.columns and other in self.columns:
                self.columns[self.columns.index(other)] = column

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int | None = None, column: str | None = None) -> str:
        """File, row and column, as messages give them."""
        if column in self.columns:
            column = str(self._grid.header[self.columns.index(column)])
        rows = [] if row is None else [f"row {self.row_numbers[row]}"]
        return ", ".join([self.name, *rows, *([f"column {column}"] if column else [])])

    def fault(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        """Record a fault of the table, a column, a row or a cell. Give no closing full stop."""
        if row is not None:
            self.ok[row] = False
        self.faults.add(f"{self.place(row, column)}: {message}.", kind=self.place(None, column))

    def refuse(self, where: NDArray[np.bool_], column: str, problem: str) -> None:
        """Record a fault for each marked cell: its value, then `problem`."""
        values = self._cells(column, required=False)
        for row in np.flatnonzero(where).tolist():
            self.fault(f"{shown(values[row])} {problem}", row=row, column=column)

    def unique(self, keys: Mapping[str, Iterable[Any]]) -> None:
        """Record a fault for each row that repeats an earlier row's keys, given by column."""
        seen: dict[tuple[Any, ...], int] = {}
        for row, key in enumerate(zip(*keys.values(), strict=True)):
            if self.ok[row] and seen.setdefault(key, row) != row:
                what = ", ".join(f"{n} {part}" for n, part in zip(keys, key, strict=True) if part)
                earlier = self.row_numbers[seen[key]]
                self.fault(f"{what} is also in row {earlier}. Keep one row for it", row=row)

    def check(self) -> None:
        """Raise one `InputError` with all faults so far. A table with no rows is one."""
        if not len(self) and not self.faults:
            self.fault("there are no rows under the header. Add the data")
        self.faults.check()

    def warn_of_misspelt_columns(self) -> None:
        """Warn of an unread heading that resembles a known column which is absent."""
        absent = [column for column in self._known if column not in self]
        for column in self.columns:
            if column not in self._known and (meant := suggestion(column, absent)):
                warn(f"{self.place(None, column)} is not read. If it is {meant}, rename it.")

    def text(self, column: str, *, required: bool = True) -> list[str]:
        """A column of text, with "" where it is missing. `required=False` also allows no column."""
        texts = []
        for row, cell in enumerate(self._cells(column, required=required)):
            if isinstance(cell, float) and cell.is_integer():
                cell = int(cell)
            text = "" if is_missing(cell) else " ".join(str(cell).split())
            text = unicodedata.normalize("NFC", text)
            if text.startswith(("'=", "'+", "'-", "'@")):
                text = text[1:]
            garbled = any(unicodedata.category(letter) == "Cc" for letter in text)
            if len(text) > MAX_TEXT or garbled or text == raw_rows.UNSAVED_FORMULA:
                problem = f"is not plain text of at most {MAX_TEXT} characters. Retype it in UTF-8"
                self.fault(f"{shown(text)} {problem}", row=row, column=column)
            texts.append(text)
        odd = next((text for text in texts if not text.isascii()), None)
        if odd and self._grid.code_page_assumed:
            warn(
                f"{self.name} is not UTF-8 and was read as Windows-1252. "
                f"If {shown(odd)} looks wrong, save the file as CSV UTF-8."
            )
        return texts

    def choices(
        self, column: str, options: Iterable[str] | Mapping[str, str], *, required: bool = True
    ) -> list[str]:
        """A column of set words in any letter case. A mapping gives each spelling its meaning."""
        pairs = options.items() if isinstance(options, Mapping) else ((o, o) for o in options)
        meanings = {simplify(spelling): meaning for spelling, meaning in pairs}
        texts = self.text(column, required=required)
        chosen = [meanings.get(simplify(text), "") for text in texts]
        unknown = np.array([bool(a and not b) for a, b in zip(texts, chosen, strict=True)])
        allowed = ", ".join(dict.fromkeys(meanings.values()))
        self.refuse(unknown, column, f"is not known. Use one of: {allowed}")
        return chosen

    def years(self, column: str = "year", *, required: bool = True) -> NDArray[np.int64]:
        """Years, with 0 where missing. The seasons `1950/51` and `19501` are both 1951."""
        years = np.zeros(len(self), dtype=np.int64)
        for row, cell in enumerate(self._cells(column, required=required)):
            try:
                years[row] = 0 if is_missing(cell) else cells.parse_year(cell)
            except ValueError as error:
                self.fault(str(error), row=row, column=column)
        return years

    def numbers(
        self,
        column: str,
        *,
        required: bool = True,
        minimum: float | None = 0.0,
        maximum: float | None = None,
        positive: bool = False,
    ) -> Floats:
        """Finite numbers, with NaN where missing. By default a negative number is a fault.

        `required=False` allows missing cells, or no column at all. `positive` also refuses zero.
        """
        values = self._parse(column, self._cells(column, required=required))
        limits = [(np.isinf(values), "is too large. Correct it")]
        if positive:
            limits.append((values <= 0, "must be above zero. Correct it"))
        elif minimum is not None:
            low = "negative" if minimum == 0 else f"below {minimum:g}"
            limits.append((values < minimum, f"is {low}. Correct it, or write NA if it is unknown"))
        if maximum is not None:
            limits.append((values > maximum, f"is above {maximum:g}. Check its unit"))
        for wrong, problem in limits:
            self.refuse(wrong, column, problem)
            values[wrong] = np.nan
        return values

    def age_columns(self, *, minimum: float | None = 0.0) -> AgeColumns:
        """The columns headed `2`, `age 2`, `age_2` or `10+`, which must be consecutive ages.

        After a fault in the headings there are no ages, and `values` has no columns.
        """
        found = sorted((age, column) for column in self.columns if (age := cells.parse_age(column)))
        ages = [age for (age, _, _), _ in found]
        units = {unit for (_, _, unit), _ in found}
        if not 2 <= len(ages) <= MAX_AGES:
            problem = f"expected 2 to {MAX_AGES} columns headed age_2, age_3 and so on. {self._has}"
        elif any(plus for (_, plus, _), _ in found[:-1]):
            problem = (
                f"the headings {ages[0]}+ … {ages[-1]}+ are ambiguous: in DFO's reports class 1+ "
                f"is age 2. Head the columns age_{ages[0] + 1} … age_{ages[-1] + 1} if they are "
                f"such classes, or age_{ages[0]} … age_{ages[-1]} if they are ages"
            )
        elif ages != list(range(ages[0], ages[0] + len(ages))) or len(units) > 1:
            problem = f"each age needs one column, in one unit, with no age left out. {self._has}"
        else:
            values = [self.numbers(name, required=False, minimum=minimum) for _, name in found]
            return AgeColumns(np.array(ages), np.stack(values, axis=1), units.pop())
        self.fault(problem)
        self.ok[:] = False
        return AgeColumns(np.zeros(0, dtype=np.int64), np.zeros((len(self), 0)), "")

    def age_heading(self, age: int) -> str:
        """The column of one of the ages that `age_columns` gave."""
        return next(c for c in self.columns if (found := cells.parse_age(c)) and found[0] == age)

    def require(self, *columns: str) -> None:
        """Record a fault for each of these columns that is absent."""
        for column in columns:
            if column not in self:
                self.fault(f"there is no column {column}. {self._has}")
                self.ok[:] = False

    @property
    def _has(self) -> str:
        headings = [shown(heading) for heading in self._grid.header if heading != ""]
        return f"The headings are {', '.join(headings[:20])}{' …' if headings[20:] else ''}"

    def _cells(self, column: str, *, required: bool) -> list[Any]:
        if required:
            self.require(column)
        if column not in self:
            return [""] * len(self)
        if self.columns.count(column) > 1:
            self.fault("two columns have this heading. Keep one", column=column)
        at = self.columns.index(column)
        values = [row[at] if at < len(row) else "" for _, row in self._grid.rows]
        for row, cell in enumerate(values):
            if required and is_missing(cell):
                self.fault("the value is missing. Fill it in", row=row, column=column)
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return cells.decimal_marks(cell for _, row in self._grid.rows for cell in row)

    def _parse(self, column: str, texts: list[Any]) -> Floats:
        """Read `1,234` by the decimal mark that the column shows, or else the whole table."""
        if column.endswith(("pct", "percent")) or cells.parse_age(column):
            texts = [t.removesuffix("%").rstrip() if isinstance(t, str) else t for t in texts]
        own_marks = cells.decimal_marks(texts)
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(texts):
            if is_missing(cell):
                continue
            fits = cells.readings(cell)
            if cell == raw_rows.UNSAVED_FORMULA:
                problem = f"this is {cell}. Open the workbook in a spreadsheet and save it"
            elif not fits:
                problem = f"{shown(cell)} is not a number. Write a number, or NA if it is unknown"
            elif len(own_marks) > 1 and list(fits) == [","]:
                problem = f"{shown(cell)} has a decimal comma, but other rows have points. Use one"
            elif len(set(fits.values())) == 1:
                values[row] = next(iter(fits.values()))
                continue
            elif len(marks := own_marks or self._decimal_marks or self._usual_mark(cell)) == 1:
                values[row] = fits[next(iter(marks))]
                continue
            else:
                low, high = sorted(fits.values())
                problem = (
                    f"{shown(cell)} may be {low:g} or {high:.0f}, and nothing in the table says "
                    f"which. Remove the thousands separator, or add a decimal: {cell}0"
                )
            self.fault(problem, row=row, column=column)
        return values

    def _usual_mark(self, cell: str) -> set[str]:
        """The decimal mark that goes without saying in this kind of file, if one does."""
        separator = self._grid.separator
        return {"."} if separator == "," or (separator != ";" and "." in cell) else set()
