"""The one reader of users' tables: CSV in any usual dress, a sheet, or a data frame."""

import re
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
from herring_jax.files.cells import Floats, is_missing, name_key, shown, simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.units import Measure
from herring_jax.wording import some_of, suggestion

MAX_AGES = 60
MAX_TEXT = 200
LARGEST_NUMBER = 1e100
"""Far past any measurement, and small enough that sums and products cannot overflow."""

_WHOLE_AS_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,14})[.,]0|[1-9](\.[0-9]{1,2})?e\+?0?[3-9]")
"""How pandas, R and readr may write a code that is a whole number."""
_TRUE_OR_FALSE = dict.fromkeys(("true", "yes", "y", "t", "1", "vrai", "oui"), "true")
_TRUE_OR_FALSE |= dict.fromkeys(("false", "no", "n", "f", "0", "faux", "non"), "false")
_USUAL_HEADINGS = {
    "region": "stock",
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
    ignore: Iterable[str] = (),
    name: str = "data frame",
    faults: Faults | None = None,
    measures: Mapping[str, Measure] = {},
) -> "Table":
    """Read a CSV file, one sheet of an xlsx workbook, or a data frame.

    Accessors never raise for a bad cell or an absent column. They record the fault by file, row
    and column, and return a filler (NaN, 0 or ""). Call `check` before using any value:

        table = read_table("tows.csv", columns=["year", "cpue", "gear"])
        year, cpue = table.years(), table.numbers("cpue", required=False)
        table.refuse(cpue > 100, "cpue", "is too large. Give kg per cubic metre")
        table.check()

    The check also warns of every column that was not read and is not among `columns`.

    Args:
        sheet: The sheet to read, in any letter case. A workbook with one table needs none, and
            other sources ignore it.
        columns: The headings that the caller knows, optional ones included. They help to find the
            header under a title. Headings are matched by `cells.name_key`, so `Catch (tonnes)`
            is `catch_t`.
        aliases: Other headings for a column, as `{"other": "column"}`. An alias counts only where
            the column itself is absent. `season` for `year` and `gear` for `fleet` are built in.
        ignore: Columns of a known layout that bear on no result, and need no warning.
        name: What messages call a data frame.
        faults: A collection shared with other tables, so that one message reports them all.
        measures: By column, the plausible range outside which its numbers are warned of.

    Raises:
        InputError: The source cannot be opened or holds no table.
    """
    faults = Faults() if faults is None else faults
    columns = list(columns)
    usual = {other: column for other, column in _USUAL_HEADINGS.items() if other not in columns}
    aliases = usual | dict(aliases or {})
    known = set(map(name_key, ["stock", "year", "fleet", *columns, *aliases]))

    def is_known(heading: Any) -> bool:
        return name_key(heading) in known

    if isinstance(source, pd.DataFrame):
        grid = grids.frame_grid(source, name)
    elif not isinstance(source, str | Path):
        raise InputError(f"Expected a path or a pandas data frame, not {type(source).__name__}.")
    elif raw_rows.is_workbook(path := Path(source).expanduser()):
        grid = grids.sheet_grid(path, sheet, is_known)
    else:
        grid = grids.text_grid(path, is_known, faults)
    return Table(grid, columns, aliases, faults, ignore, measures)


class Table:
    """A table whose columns are read by type. `read_table` makes one and shows its use.

    `len(table)` counts its rows and `"year" in table` tests for a column. A `row` argument is a
    position from zero; messages give the row number of the file.
    """

    def __init__(
        self,
        grid: grids.Grid,
        known: Sequence[str],
        aliases: Mapping[str, str],
        faults: Faults,
        ignore: Iterable[str] = (),
        measures: Mapping[str, Measure] = {},
    ) -> None:
        self.name = grid.name
        self.faults = faults
        self.row_numbers = [number for number, _ in grid.rows]
        self.ok = np.ones(len(grid.rows), dtype=bool)
        """Which rows have had no fault so far."""
        spelt = {name_key(name): name for name in (*aliases.values(), *known)}
        self.columns = [spelt.get(name_key(h), simplify(h)) for h in grid.header]
        self._grid = grid
        self._known = known
        self._measures = measures
        self._used = {*known, *(self.find(name) or name for name in ignore)}
        keys = [name_key(heading) for heading in grid.header]
        for other, column in aliases.items():
            if column not in self.columns and name_key(other) in keys:
                at = keys.index(name_key(other))
                self.columns[at] = self.columns[at] if self.columns[at] in known else column
        faults.before_check.append(self.warn_of_unused)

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
        unread = {
            f"column {self.heading(column)}": self.cells_of(column)
            for column in self.unused()
            if not column.endswith(("_t", "_kt", "_kg", "_tonnes"))
            and column not in self._age_labels
        }
        for row, key in enumerate(zip(*keys.values(), strict=True)):
            if self.ok[row] and seen.setdefault(key, row) != row:
                what = ", ".join(f"{n} {part}" for n, part in zip(keys, key, strict=True) if part)
                earlier = self.row_numbers[seen[key]]
                remedy = "Keep one row for it"
                for column, texts in unread.items():
                    if texts[row] != texts[seen[key]]:
                        remedy = f"They differ in {column}, which is not read. Combine them"
                self.fault(f"{what} is also in row {earlier}. {remedy}", row=row)

    def check(self) -> None:
        """Raise one `InputError` with all faults so far. A table with no rows is one."""
        if not len(self) and not self.faults:
            self.fault("there are no rows under the header. Add the data")
        self.faults.check()

    def find(self, name: str) -> str | None:
        """The column that is headed by this name in any spelling, if there is one."""
        return next((c for c in self.columns if c and name_key(c) == name_key(name)), None)

    def heading(self, column: str) -> str:
        """A column's heading as the file has it."""
        return str(self._grid.header[self.columns.index(column)])

    def unused(self) -> list[str]:
        """The columns with anything in them that are neither known nor read so far."""
        return [self.columns[at] for at in self._unused() if self.columns[at]]

    def leave_unused(self, *columns: str) -> None:
        """Have known columns named as unused, where the table's layout gives them no meaning."""
        self._used -= set(columns)

    def warn_of_unused(self) -> None:
        """Name the unused columns, once. `check` and `Faults.check` do this by themselves."""
        absent = [column for column in self._known if column not in self]
        names, hints = [], ""
        for at in self._unused():
            column = self.columns[at]
            names.append(str(self._grid.header[at]) or f"{at + 1} (no heading)")
            if meant := suggestion(column, absent):
                hints += f" If {names[-1]} is {meant}, rename it."
        self._used |= set(self.columns)
        if names:
            which = "columns {} are" if names[1:] else "column {} is"
            if absent and not hints:
                hints = f" The table can also have {some_of(absent, 12)}."
            warn(f"{self.name}: {which.format(some_of(names, 60))} not read.{hints}")

    def _unused(self) -> list[int]:
        return [
            at
            for at, column in enumerate(self.columns)
            if column not in self._used
            and at not in self._grid.row_names
            and not all(map(is_missing, self._grid.column(at)))
        ]

    def text(self, column: str, *, required: bool = True) -> list[str]:
        """A column of text, with "" where it is missing. `required=False` also allows no column."""
        texts = []
        for row, cell in enumerate(self._cells(column, required=required, labels=True)):
            if isinstance(cell, str) and _WHOLE_AS_FLOAT.fullmatch(cell):
                cell = float(cell.replace(",", "."))
            if isinstance(cell, float) and cell.is_integer():
                cell = int(cell)
            text = "" if is_missing(cell) else " ".join(str(cell).split())
            text = unicodedata.normalize("NFC", text)
            if text.startswith(("'=", "'+", "'-", "'@")):
                text = text[1:]
            garbled = re.search(r"[\x00-\x1f\x7f-\x9f]", text)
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
        meanings = {name_key(spelling): meaning for spelling, meaning in pairs}
        texts = self.text(column, required=required)
        chosen = [meanings.get(name_key(text), "") for text in texts]
        unknown = np.array([bool(a and not b) for a, b in zip(texts, chosen, strict=True)])
        allowed = ", ".join(dict.fromkeys(meanings.values()))
        self.refuse(unknown, column, f"is not known. Use one of: {allowed}")
        return chosen

    def flags(self, column: str) -> pd.arrays.BooleanArray:
        """An optional column of true and false, however they are written."""
        words = self.choices(column, _TRUE_OR_FALSE, required=False)
        return pd.array([word == "true" if word else None for word in words], dtype="boolean")

    def years(self, column: str = "year", *, required: bool = True) -> NDArray[np.int64]:
        """Years, with 0 where missing. The seasons `1950/51` and `19501` are both 1951."""
        years = np.zeros(len(self), dtype=np.int64)
        for row, cell in enumerate(self._cells(column, required=required, labels=True)):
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
        limits = [(abs(values) > LARGEST_NUMBER, "is too large. Correct it")]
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
        if column in self._measures and len(self):
            self._warn_of_slips(column, values, self._measures[column])
        return values

    def _warn_of_slips(self, column: str, values: Floats, measure: Measure) -> None:
        """Each stock and year is judged by its largest value."""
        keys = [list(map(str, self.cells_of(name))) for name in ("stock", "year")]
        largest = pd.Series(np.nan_to_num(values)).groupby(keys, sort=False).idxmax()
        doubts = [measure.doubt(values[row], self.place(row, column)) for row in largest]
        if doubts := list(filter(None, doubts)):
            others = f" So with {len(doubts) - 1} more." if doubts[1:] else ""
            warn(doubts[0] + others)

    def age_columns(self, *, minimum: float | None = 0.0) -> AgeColumns:
        """The columns headed `2`, `age 2`, `age_2` or `10+`, which must be consecutive ages.

        After a fault in the headings there are no ages, and `values` has no columns.
        """
        found = sorted((age, column) for column, age in self._age_labels.items())
        found += [each for each in found if self.columns.count(each[1]) > 1]
        self._used |= set(self._age_labels)
        unused = self.unused()
        odd = [self.heading(column) for column in unused if self._may_be_an_age(column, unused)]
        ages = [age for (age, _, _), _ in found]
        units = {unit for (_, _, unit), _ in found}
        if not 2 <= len(ages) <= MAX_AGES:
            problem = f"expected 2 to {MAX_AGES} columns headed age_2, age_3 and so on. {self._has}"
        elif odd:
            problem = (
                f"column {odd[0]} may be an age, but its heading does not say which. Head it "
                f"like age_{ages[-1] + 1}, or remove it"
            )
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

    def ages(self, column: str) -> NDArray[np.int64]:
        """A column of ages, written in any of the ways that a heading may be."""
        texts = self.text(column)
        labels = cells.parse_ages(texts)
        odd = np.array([bool(text) and text not in labels for text in texts], dtype=bool)
        self.refuse(odd, column, "is not an age. Write it as 3, or as 10+ for a plus group")
        return np.array([labels[text].age if text in labels else 0 for text in texts], dtype=int)

    @property
    def has_age_columns(self) -> bool:
        """Whether any column is headed by an age."""
        return bool(self._age_labels)

    def age_heading(self, age: int) -> str:
        """The column of one of the ages that `age_columns` gave."""
        return next(column for column, label in self._age_labels.items() if label.age == age)

    @cached_property
    def _age_labels(self) -> dict[str, cells.AgeLabel]:
        headed = dict(zip(map(str, self._grid.header), self.columns, strict=True))
        found = cells.parse_ages(h for h, column in headed.items() if column not in self._known)
        return {headed[str(heading)]: label for heading, label in found.items()}

    def _may_be_an_age(self, column: str, unused: list[str]) -> bool:
        """Whether to leave a column out might be to lose a plus group or a first age."""
        ages = [label.age for label in self._age_labels.values()]
        if not ages or re.search(r"total|sum|mean", column):
            return False
        stem = re.sub(r"[0-9]+|_?plus", "", column)
        if sum(re.sub(r"[0-9]+|_?plus", "", other) == stem for other in unused) > 2:
            return False  # another quantity by age, such as sd_2 … sd_10
        named = {int(digits) for digits in re.findall(r"[0-9]+", column[:MAX_TEXT])}
        near = named & {min(ages) - 1, max(ages), max(ages) + 1}
        return bool(near or re.search(r"plus|older|oldest", column)) and self.is_numeric(column)

    def cells_of(self, column: str) -> list[Any]:
        """A column just as it is, unchecked. Asking does not count as reading it."""
        return self._grid.column(self.columns.index(column)) if column in self else [""] * len(self)

    def is_numeric(self, column: str) -> bool:
        """Whether a column has more numbers than words. Asking does not count as reading it."""
        given = [cell for cell in self.cells_of(column) if not is_missing(cell)]
        return 2 * sum(bool(cells.readings(cell)) for cell in given) > len(given)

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

    def _cells(self, column: str, *, required: bool, labels: bool = False) -> list[Any]:
        self._used.add(column)
        if required:
            self.require(column)
        if column not in self:
            return [""] * len(self)
        if self.columns.count(column) > 1:
            self.fault("two columns have this heading. Keep one", column=column)
        values = self._grid.column(self.columns.index(column))
        if labels:
            values = [c.value if isinstance(c, raw_rows.Merged) else c for c in values]
        for row, cell in enumerate(values):
            if required and is_missing(cell):
                self.fault("the value is missing. Fill it in", row=row, column=column)
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return cells.decimal_marks(cell for _, row in self._grid.rows for cell in row)

    def _parse(self, column: str, texts: list[Any]) -> Floats:
        """Read `1,234` by the decimal mark that the column shows, or else the whole table."""
        if column.endswith(("pct", "percent")) or column in self._age_labels:
            texts = [t.removesuffix("%").rstrip() if isinstance(t, str) else t for t in texts]
        own_marks = cells.decimal_marks(texts)
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(texts):
            if is_missing(cell):
                continue
            fits = cells.readings(cell)
            if cell == raw_rows.UNSAVED_FORMULA:
                problem = f"this is {cell}. Open the workbook in a spreadsheet and save it"
            elif isinstance(cell, raw_rows.Merged):
                problem = "this cell is merged with the one above. Give each row its own number"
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
        self._warn_of_thousands_points(column, texts, values)
        return values

    def _warn_of_thousands_points(self, column: str, texts: list[Any], values: Floats) -> None:
        """`2.472` beside `469` is more likely 2,472 than a number with decimals."""
        finite = np.where(np.isfinite(values), values, 0)
        whole, broken = finite[(finite > 0) & (finite % 1 == 0)], np.flatnonzero(finite % 1)
        if not whole.size or not broken.size:
            return
        as_text = all(isinstance(texts[row], str) for row in broken)
        pattern = r"[1-9][0-9]{0,2}[.,][0-9]" + ("{3}" if as_text else "{1,3}")
        written = [str(texts[row]) for row in broken]
        if not all(re.fullmatch(pattern, text) for text in written):
            return
        full = [row for row, text in zip(broken, written, strict=True) if text[-4:-3] in (".", ",")]
        typed = as_text and self._grid.separator is None
        if full and (typed or np.median(whole) > 10 * np.median(finite[broken])):
            row = int(full[0])
            value = values[row]
            warn(
                f"{self.place(row, column)}: {shown(texts[row])} is read as {value:g}, "
                f"among whole numbers such as {np.median(whole):.0f}. If it means "
                f"{value * 1000:.0f}, remove the thousands separators from the column."
            )

    def _usual_mark(self, cell: str) -> set[str]:
        """The decimal mark that goes without saying in this kind of file, if one does."""
        separator = self._grid.separator
        return {"."} if separator == "," or (separator != ";" and "." in cell) else set()
