"""`load`: from anything that holds data to checked stocks."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from herring_jax.data import plausible
from herring_jax.data.input_tables import InputTables, read_cutoffs
from herring_jax.data.iscam_data import read_iscam
from herring_jax.data.names import FLEETS, in_stock_order, stock_key
from herring_jax.data.series import Observations
from herring_jax.data.sources import BUILT_IN, Sources, TableSet
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import Stocks
from herring_jax.errors import InputError
from herring_jax.files.faults import Faults, warn

MAX_STOCKS = 1000

TableSource: TypeAlias = str | os.PathLike | pd.DataFrame
Source: TypeAlias = str | os.PathLike | Stock | Mapping[str, TableSource] | Iterable["Source"]


@dataclass
class _Found:
    """A stock that some source holds: ready, or still as rows."""

    data: Stock | Observations
    notes: list[str]
    unit_places: Mapping[str, str] = field(default_factory=dict)
    cutoff_t: float | None = None


def load(
    *sources: Source | None,
    stocks: str | Iterable[str] | pd.DataFrame | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    catch: TableSource | None = None,
    ages: TableSource | None = None,
    spawn: TableSource | None = None,
    weights: TableSource | None = None,
) -> Stocks:
    """Read and check the data of one or more stocks.

    Args:
        sources: Any of: a built-in set (`bc1991`, the default, or `bc1991-regions`); a folder of
            input tables or of iSCAM files; a workbook; an iSCAM `.dat` file; a CSV file named for
            its table; a pattern such as `data/*.dat`; a mapping from table name to data frame;
            stocks that are already loaded; or a list of these. A `stocks` table by itself sets
            the cutoffs of the other sources.
        stocks: The names of the stocks to keep, in the order wanted. Default: all. A data frame
            here is the `stocks` table.
        first_year, last_year: Leave out earlier and later years.
        catch, ages, spawn, weights: Input tables, as data frames or paths.

    Raises:
        InputError: With every fault that was found, by file, row and column.
    """
    for year in (first_year, last_year):
        if year is not None and not isinstance(year, Integral):
            raise InputError(f"The first and last year must be whole numbers, not {year!r}.")
    tables = {"catch": catch, "ages": ages, "spawn": spawn, "weights": weights}
    if isinstance(stocks, pd.DataFrame):
        tables["stocks"], stocks = stocks, None
    named = Sources()
    named.add({kind: table for kind, table in tables.items() if table is not None})
    for source in sources:
        if source is not None:
            named.add(source)
    if not named.items and not named.loose.origins:
        named.add(BUILT_IN[0])

    faults = Faults()
    found = _read(named, faults)
    faults.check()
    ready, notes = [], {}
    for one in _select(found, stocks):
        with faults.collecting():
            ready.append(_finish(one, first_year, last_year, faults))
            notes[one.data.name] = one.notes
    faults.check()
    return Stocks(ready, notes=notes)


def _read(named: Sources, faults: Faults) -> list[_Found]:
    only_cutoffs = set(named.loose.origins) == {"stocks"} and named.items
    found: list[_Found] = []
    for item in named.items + ([named.loose] if named.loose.origins and not only_cutoffs else []):
        with faults.collecting():
            if isinstance(item, Stocks):
                found += [_Found(stock, list(item.notes[stock.name])) for stock in item]
            elif isinstance(item, Path):
                rows = read_iscam(item, faults)
                found.append(_Found(rows, rows.notes))
            else:
                found += _read_tables(item, faults)
    if only_cutoffs:
        _set_cutoffs(found, named.loose, faults)
    return found


def _read_tables(tables: TableSet, faults: Faults) -> list[_Found]:
    with faults.collecting():
        tables.check_complete()
    read = InputTables(tables.origins, tables.name, faults)
    by_name = {rows.name: rows for rows in read.stocks.values()}
    ordered = [by_name[name] for name in in_stock_order(by_name)]
    found = [_Found(rows, rows.notes, read.unit_places) for rows in ordered]
    if "stocks" in tables.origins:
        _set_cutoffs(found, tables, faults)
    return found


def _set_cutoffs(found: list[_Found], tables: TableSet, faults: Faults) -> None:
    with faults.collecting():
        given = read_cutoffs(tables.origins["stocks"], faults)
        unused = {stock_key(name): name for name in given}
        lacking = []
        for one in found:
            if name := unused.pop(stock_key(one.data.name), None):
                one.cutoff_t = given[name]
            else:
                lacking.append(one.data.name)
        if unused and lacking and not faults:
            warn(
                f"The stocks table has a cutoff for {', '.join(unused.values())}, which is not in "
                f"the data, and none for {', '.join(lacking)}. Check the names."
            )


def _select(found: list[_Found], names: str | Iterable[str] | None) -> list[_Found]:
    if not found or len(found) > MAX_STOCKS:
        raise InputError(f"The data hold {len(found):,} stocks. Give 1 to {MAX_STOCKS:,}.")
    by_key: dict[str, _Found] = {}
    for one in found:
        if (first := by_key.setdefault(stock_key(one.data.name), one)) is not one:
            raise InputError(
                f"Stock {one.data.name} is given twice: in {first.data.source or 'one source'} "
                f"and in {one.data.source or 'another'}. Leave one out, or rename it."
            )
    wanted = [names] if isinstance(names, str) else list(() if names is None else names)
    if unknown := [str(name) for name in wanted if stock_key(name) not in by_key]:
        raise InputError(
            f"There is no stock {' or '.join(unknown)} in the data. "
            f"The stocks are {', '.join(one.data.name for one in found)}."
        )
    keys = dict.fromkeys(map(stock_key, wanted)) or by_key
    for key, one in by_key.items():
        if key not in keys and isinstance(one.data, Observations) and one.data.lacks():
            warn(
                f"{one.data.source}: {one.data.name} has no {' and no '.join(one.data.lacks())}. "
                "If it is a misspelling of a chosen stock, that stock is missing those rows."
            )
    return [by_key[key] for key in keys]


def _finish(one: _Found, first_year: int | None, last_year: int | None, faults: Faults) -> Stock:
    stock = one.data
    if isinstance(rows := stock, Observations):
        stock = rows.to_stock()
        if one.unit_places:
            plausible.check_units(stock, one.unit_places, faults)
        if not rows.catch_t and not rows.catch_n:
            warn(f"{stock.source}: {stock.name} has no catch rows, and is read as never fished.")
        for fleet in stock.fleets:
            if fleet not in FLEETS:
                warn(
                    f"{stock.source}: fleet {fleet!r} is not winter, seine or gillnet. "
                    "The model file needs a table for it."
                )
    assert isinstance(stock, Stock)
    if first_year is not None or last_year is not None:
        stock = stock.between(first_year, last_year)
    if stock is not one.data:
        plausible.check_enough(stock)
    return stock if one.cutoff_t is None else replace(stock, cutoff_t=one.cutoff_t)
