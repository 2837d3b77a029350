"""Values by age, from a table with a column for each age or with a row for each (a long table)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from herring_jax.files import cells
from herring_jax.files.cells import Floats
from herring_jax.files.table import MAX_AGES, Table


@dataclass(frozen=True)
class ByAge:
    """A table's records: the rows of a wide table, or the rows of a long one that share keys."""

    table: Table
    ages: list[int]
    values: Floats
    """(record, age), NaN where missing."""
    unit: str
    rows: np.ndarray
    """(record,) the first row of each."""
    cell_rows: np.ndarray
    """(record, age) the row of each value; -1 where a long table has none."""
    plus_age: Floats
    """(record,) an age that a long table marks with a plus; otherwise NaN."""
    value_column: str | None = None
    """Where a long table has its values."""

    @property
    def next_column(self) -> str | None:
        """The column of numbers that follows the oldest age of a wide table, if one does."""
        if self.value_column:
            return None
        after = self.table.columns.index(self.table.age_heading(self.ages[-1])) + 1
        return next(filter(self.table.is_numeric, self.table.columns[after : after + 1]), None)

    def fault(self, message: str, record: int, at: int) -> None:
        """Record a fault of one value."""
        column = self.value_column or self.table.age_heading(self.ages[at])
        self.table.fault(message, row=int(self.cell_rows[record, at]), column=column)

    def each(self, column: str, values: Floats) -> Floats:
        """A column's value for each record. The rows of one record must not disagree."""
        spread = np.where(self.cell_rows >= 0, values[self.cell_rows], np.nan)
        own = np.fmax.reduce(spread, axis=1)
        for record in np.flatnonzero(np.fmin.reduce(spread, axis=1) < own):
            problem = "this differs between the ages of one sample. Give the whole sample's in each"
            self.table.fault(problem, row=int(self.rows[record]), column=column)
        return own


def read_by_age(
    table: Table,
    keys: Mapping[str, Sequence[Any]],
    value_units: Mapping[str, str],
    *,
    minimum: float | None = 0.0,
) -> ByAge | None:
    """The table's values by age, or None after a fault in its headings.

    Args:
        keys: The columns that together name a record, with their values.
        value_units: The headings that a long table's values may have, each with its unit.
    """
    if "age" in table and not table.has_age_columns:
        return _long(table, keys, value_units, minimum)
    ages, values, unit = table.age_columns(minimum=minimum)
    if not ages.size:
        return None
    table.unique(keys)
    rows = np.arange(len(table))
    cell_rows = np.broadcast_to(rows[:, None], values.shape)
    return ByAge(table, ages.tolist(), values, unit, rows, cell_rows, np.full(len(table), np.nan))


def _long(
    table: Table,
    keys: Mapping[str, Sequence[Any]],
    value_units: Mapping[str, str],
    minimum: float | None,
) -> ByAge | None:
    records: dict[tuple, int] = {}
    of_row = [records.setdefault(key, len(records)) for key in zip(*keys.values(), strict=True)]
    # A column that is the same at every age, such as a sample's size, does not hold the values.
    offered = [(name, column) for name in value_units if (column := table.find(name))]
    varying = (
        (name, column)
        for name, column in offered
        if len(set(zip(of_row, map(str, table.cells_of(column)), strict=True))) > len(records)
    )
    is_only = len(offered) == 1 and not set(table.unused()) - {"age", offered[0][1]}
    name, column = next(varying, offered[0] if is_only else (None, ""))
    texts, row_ages = table.text("age"), table.ages("age")
    labels = cells.parse_ages(texts)
    named = [label.age for label in labels.values()]
    ages = list(range(min(named, default=0), max(named, default=0) + 1))
    if name is None:
        usual = " or ".join(list(value_units)[:2])
        table.fault(f"there is a column age, but none of values. Head that one {usual}")
        return None
    if not 2 <= len(ages) <= MAX_AGES:
        table.fault(f"expected 2 to {MAX_AGES} ages, but found {len(ages)}", column="age")
        return None
    if all(label.plus for label in labels.values()):
        table.fault(
            f"the ages {ages[0]}+ … {ages[-1]}+ are ambiguous: in DFO's reports class 1+ is age 2. "
            "Write each as an age, with no plus"
        )
        return None
    given = table.numbers(column, required=False, minimum=minimum)
    table.unique({**keys, "age": row_ages.tolist()})
    cell_rows, plus_age = np.full((len(records), len(ages)), -1), np.full(len(records), np.nan)
    for row, (record, text) in enumerate(zip(of_row, texts, strict=True)):
        if label := labels.get(text):
            cell_rows[record, label.age - ages[0]] = row
            if label.plus:
                plus_age[record] = np.fmin(plus_age[record], label.age)
    values = np.where(cell_rows >= 0, given[cell_rows], np.nan)
    rows = np.unique(of_row, return_index=True)[1]
    unit = value_units[name] or next(iter(labels.values())).unit
    return ByAge(table, ages, values, unit, rows, cell_rows, plus_age, column)
