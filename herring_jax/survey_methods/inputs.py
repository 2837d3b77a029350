"""What the survey methods share in finding their tables and checking their options."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.data.names import canonical_stock, stock_key
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.files.named_tables import (
    Origin,
    add_table,
    find_tables,
    match_titles,
    warn_of_unread,
)
from herring_jax.files.table import Table, read_table
from herring_jax.wording import suggestion

Source: TypeAlias = str | Path | pd.DataFrame
"""One table: a CSV file, a workbook or a data frame."""
Tables: TypeAlias = Source | Mapping[str, Source]
"""Several: a folder of CSV files, a workbook, a mapping from their names, or the first alone."""

_ALIASES = {
    "region": "stock",
    "stat_area": "statistical_area",
    "observed_width_m": "width_m",
    "location": "location_code",
    "loc_code": "location_code",
    **dict.fromkeys(("n", "freq", "frequency", "number"), "count"),
    "prop_age_2_plus": "prop_age_2plus",
    "trawl_prop_age_2_plus": "trawl_prop_age_2plus",
}


def open_table(
    source: Source | Origin,
    name: str,
    columns: Iterable[str],
    faults: Faults | None = None,
    *,
    ignore: Iterable[str] = (),
) -> Table:
    """One table, which is called `name` if it is a data frame or one of a workbook's sheets.

    `ignore` lists what one of our own commands writes beside `columns`.
    """
    source, sheet = source if isinstance(source, Origin) else (source, None)
    columns = list(columns)
    return read_table(
        source,
        sheet=sheet or name,
        columns=columns,
        aliases={other: own for other, own in _ALIASES.items() if own in ("stock", *columns)},
        ignore=ignore,
        name=f"{name} table",
        faults=faults,
        measures=units.SURVEY_COLUMNS,
    )


def offered_tables(source: Tables) -> list[tuple[str, Origin]]:
    """Each table that the source holds, with its title. A lone table has none."""
    if isinstance(source, Mapping):
        return [(str(title), _origin(table)) for title, table in source.items()]
    origin = _origin(source)
    if isinstance(path := origin.source, Path) and (path.is_dir() or raw_rows.is_workbook(path)):
        _, origins = find_tables(path, [])
        if path.is_dir() or len(origins) > 1:
            return [(each.sheet or Path(each.label).stem, each) for each in origins]
    return [("", origin)]


def _origin(table: Source) -> Origin:
    return Origin(Path(table).expanduser() if isinstance(table, str | Path) else table)


def open_tables(
    source: Tables, columns: Mapping[str, Sequence[str]], needed: str
) -> dict[str, Table]:
    """The tables named in `columns`, with one collection of faults. An absent one has no rows."""
    offered = offered_tables(source)
    names = match_titles((title for title, _ in offered), list(columns)) | {"": needed}
    if needed not in (names.get(title) for title, _ in offered):
        where = source if isinstance(source, str | Path) else "The input"
        raise InputError(
            f"{where} has no {needed} table. Add {needed}.csv, or a sheet or data frame named "
            f"{needed}. Its columns can be {', '.join(columns[needed])}."
        )
    tables = open_named(source, [(names.get(each[0]), *each) for each in offered], columns)
    if not len(tables[needed]):
        tables[needed].check()
    return tables


def open_named(
    source: Tables,
    named: Sequence[tuple[str | None, str, Origin]],
    columns: Mapping[str, Sequence[str]],
) -> dict[str, Table]:
    """The same from the name, title and origin of each table. One with no name is warned of."""
    found: dict[str, Origin] = {}
    for name, _, origin in named:
        if name:
            add_table(found, name, origin)
    absent = [name for name in columns if name not in found]
    unread = [(title, origin) for name, title, origin in named if not name]
    if isinstance(source, str | Path):
        warn_of_unread(Path(source), [origin for _, origin in unread], absent)
    else:
        for title, _ in unread:
            meant = suggestion(simplify(title), absent)
            hint = f"If it is {meant}, rename it." if meant else f"Tables are {', '.join(columns)}."
            warn(f"The table {title} is not read. {hint}")
    faults = Faults()
    return {
        name: open_table(found.get(name, pd.DataFrame(columns=known)), name, known, faults)
        for name, known in columns.items()
    }


def stock_names(table: Table, *, required: bool = True) -> list[str]:
    """The `stock` column, with the usual codes for the usual stocks."""
    names = table.text("stock", required=required)
    first: dict[str, str] = {}
    spelling = {n: first.setdefault(stock_key(n), canonical_stock(n)) for n in dict.fromkeys(names)}
    return [spelling[name] for name in names]


def proportions(table: Table, column: str, *, required: bool = True) -> np.ndarray:
    """A column of numbers from 0 to 1."""
    values = table.numbers(column, required=required, minimum=None)
    outside = (values < 0) | (values > 1)
    table.refuse(outside, column, "is outside 0–1. Give a proportion, such as 0.25 for 25%")
    return values


def whole_numbers(table: Table, column: str, *, required: bool = True) -> np.ndarray:
    """A column of numbers with no fraction."""
    values = table.numbers(column, required=required)
    table.refuse(values % 1 > 0, column, "is not a whole number. Correct it")
    return values


def labels(words: Sequence[str]) -> pd.Series:
    """Text for a data frame, with blanks as missing values."""
    return pd.Series([word or None for word in words], dtype=object)


def fault_where(table: Table, wrong: Any, column: str | None, message: str) -> None:
    """Record a fault in each marked row that has none so far."""
    for row in np.flatnonzero(np.asarray(wrong, dtype=bool) & table.ok).tolist():
        table.fault(message, row=row, column=column)


def is_in(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which of `rows` have their keys in `others`."""
    known = set(others[keys].itertuples(index=False, name=None))
    return np.array([key in known for key in rows[keys].itertuples(False, None)], dtype=bool)


def match_stock(name: str, stocks: Iterable[str]) -> str:
    """The one of `stocks` that a user means by `name`."""
    known = {stock_key(stock): stock for stock in stocks}
    if (key := stock_key(name)) not in known:
        raise InputError(
            f"There is no stock {name!r} here. Choose from {', '.join(known.values())}."
        )
    return known[key]


def select(
    table: pd.DataFrame,
    stocks: Sequence[str] | None,
    first_year: int | None = None,
    last_year: int | None = None,
) -> pd.DataFrame:
    """The rows of these stocks and years, under their old index."""
    if stocks:
        names = [stocks] if isinstance(stocks, str) else stocks
        table = table[table["stock"].isin([match_stock(n, table["stock"].unique()) for n in names])]
    units.check_years({"The first year": first_year, "The last year": last_year})
    years = table["year"]
    low = years.min() if first_year is None else first_year
    high = years.max() if last_year is None else last_year
    if not years.between(low, high).any():
        raise InputError(
            f"The data are for {years.min()}–{years.max()}, with none from {low} to {high}. "
            "Choose years within the data."
        )
    return table[years.between(low, high)]


def for_each_stock(setting: Any, stocks: Sequence[str], default: Any) -> dict[str, Any]:
    """One value for all stocks, or a mapping for some of them, as a value for each."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(stocks, default if setting is None else setting)
    own = {match_stock(name, stocks): value for name, value in setting.items()}
    if len(own) < len(setting):
        raise InputError(f"Two of {', '.join(setting)} are one stock. Give it one value.")
    return dict.fromkeys(stocks, default) | own
