"""What the survey methods share in finding their tables and checking their options."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from herring_jax.data.names import canonical_stock, stock_key
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.cells import simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.files.table import Table, read_table
from herring_jax.wording import suggestion

Source: TypeAlias = str | Path | pd.DataFrame
"""One table: a CSV file, a workbook or a data frame."""
Tables: TypeAlias = Source | Mapping[str, Source]
"""Several: a folder of CSV files, a workbook, a mapping from their names, or the first alone."""

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_ALIASES = {
    "region": "stock",
    "prop_age_2_plus": "prop_age_2plus",
    "trawl_prop_age_2_plus": "trawl_prop_age_2plus",
}
_YES_OR_NO = {"true": "true", "yes": "true", "y": "true", "1": "true"}
_YES_OR_NO |= {"false": "false", "no": "false", "n": "false", "0": "false"}


def open_table(
    source: Source, name: str, columns: Iterable[str], faults: Faults | None = None
) -> Table:
    """One table, which is called `name` if it is a data frame or one of a workbook's sheets."""
    table = read_table(
        source, sheet=name, columns=columns, aliases=_ALIASES, name=f"{name} table", faults=faults
    )
    table.warn_of_misspelt_columns()
    return table


def open_tables(
    source: Tables, columns: Mapping[str, Sequence[str]], needed: str
) -> dict[str, Table]:
    """The tables named in `columns`, with one collection of faults. An absent one has no rows."""
    found = _find(source, list(columns), needed)
    if needed not in found:
        where = source if isinstance(source, str | Path) else "The input"
        raise InputError(
            f"{where} has no {needed} table. Add {needed}.csv, or a sheet or data frame named "
            f"{needed}. Its columns can be {', '.join(columns[needed])}."
        )
    faults = Faults()
    tables = {
        name: open_table(found.get(name, pd.DataFrame(columns=known)), name, known, faults)
        for name, known in columns.items()
    }
    if not len(tables[needed]):
        tables[needed].check()
    return tables


def _find(source: Tables, names: list[str], needed: str) -> dict[str, Source]:
    offered: list[tuple[str, Source]]
    if isinstance(source, Mapping):
        offered = list(source.items())
    elif not isinstance(source, str | Path):
        return {needed: source}
    elif (path := Path(source).expanduser()).is_dir():
        texts = (file for file in sorted(path.iterdir()) if file.suffix.lower() in _TEXT_SUFFIXES)
        offered = [(file.stem, file) for file in texts]
    elif raw_rows.is_workbook(path) and len(sheets := raw_rows.sheet_names(path)) > 1:
        offered = [(sheet, path) for sheet in sheets]
    else:
        return {needed: path}
    found: dict[str, Source] = {}
    for title, table in offered:
        if (name := simplify(title)) in found:
            raise InputError(f"There are two tables named {name}. Keep one.")
        if name in names:
            found[name] = table
    for title, _ in offered:
        absent = [name for name in names if name not in found]
        if simplify(title) not in names and (meant := suggestion(simplify(title), absent)):
            warn(f"The table {title} is not read. If it is {meant}, rename it.")
    return found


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


def flags(table: Table, column: str) -> pd.arrays.BooleanArray:
    """An optional column of true and false."""
    words = table.choices(column, _YES_OR_NO, required=False)
    return pd.array([word == "true" if word else None for word in words], dtype="boolean")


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
    return dict.fromkeys(stocks, default) | own


def require_positive(what: str, value: float, *, at_most: float = math.inf) -> None:
    """Refuse an option that is not a finite number above zero."""
    if not (0 < value <= at_most and math.isfinite(value)):
        limit = f" and at most {at_most:g}" if math.isfinite(at_most) else ""
        raise InputError(f"{what} is {value:g}. It must be a number above 0{limit}.")


def require_share(what: str, value: float) -> None:
    """Refuse an option that is not from 0 to 1."""
    if not 0 <= value <= 1:
        raise InputError(f"{what} is {value:g}, outside 0–1. Give a share, such as 0.2 for 20%.")
