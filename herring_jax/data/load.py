"""`load`: from anything that holds data to checked stocks."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd

from herring_jax import units
from herring_jax.data import plausibility
from herring_jax.data.input_tables import InputTables, read_stock_facts
from herring_jax.data.iscam_data import read_iscam
from herring_jax.data.names import check_stock_count, in_stock_order, stock_key
from herring_jax.data.sources import BUILT_IN, Sources, TableSet
from herring_jax.data.stock import Stock
from herring_jax.data.stock_rows import StockRows
from herring_jax.data.stocks import Stocks
from herring_jax.data.updates import (
    FACTS,
    REVISES,
    in_words,
    is_update,
    overlaid,
    revisions,
    rows_of,
)
from herring_jax.errors import InputError
from herring_jax.files.cells import LAST_YEAR
from herring_jax.files.faults import Faults, Finding, findings, warn

TableSource: TypeAlias = str | os.PathLike | pd.DataFrame
Source: TypeAlias = str | os.PathLike | Stock | Mapping[str, TableSource] | Iterable["Source"]


@dataclass
class _Found:
    """A stock that some source holds: ready, or still as rows."""

    data: Stock | StockRows
    notes: list[str]
    unit_places: Mapping[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    """From the `stocks` table."""
    findings: list[Finding] = field(default_factory=list)

    def take(self, said: Iterable[Finding]) -> None:
        """Keep the findings that bear on this stock."""
        key = stock_key(self.data.name)
        self.findings += [f for f in said if f.stock is None or stock_key(f.stock) == key]


def load(
    *sources: Source | None,
    stocks: str | Iterable[str] | pd.DataFrame | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    catch: TableSource | None = None,
    ages: TableSource | None = None,
    spawn: TableSource | None = None,
    weights: TableSource | None = None,
    surveys: TableSource | None = None,
    maturity: TableSource | None = None,
    fecundity: TableSource | None = None,
    female_share: TableSource | None = None,
    covariates: TableSource | None = None,
    ageing_error: TableSource | None = None,
) -> Stocks:
    """Read and check the data of one or more stocks.

    Args:
        sources: Any of: a built-in set (`bc1991`, the default, or `bc1991-regions`); a folder of
            input tables or of iSCAM files; a workbook; an iSCAM `.dat` file; a CSV file named for
            its table; a pattern such as `data/*.dat`; a mapping from table name to data frame;
            stocks that are already loaded; or a list of these. Tables named by themselves, such
            as `stocks` or `covariates`, are added to the other sources. A run folder gives the data
            that it was fitted to. A folder with a few years' rows, named after older data, adds
            to them, and replaces any rows that it repeats.
        stocks: The names of the stocks to keep, in the order wanted. Default: all. A data frame
            here is the `stocks` table.
        first_year, last_year: Leave out earlier and later years.
        catch, ages, spawn, weights, surveys, maturity, fecundity, female_share, covariates,
            ageing_error: Input tables, as data frames or paths.

    Returns:
        The stocks, by name or by place.

    Warns:
        DataWarning: Of anything that was read but deserves a look, or was not read. Each stock
            keeps those that bear on it as its `findings`.

    Raises:
        InputError: With every fault that was found, by file, row and column.
    """
    units.check_years({"The first year": first_year, "The last year": last_year})
    tables = {"catch": catch, "ages": ages, "spawn": spawn, "weights": weights}
    tables |= {"surveys": surveys, "maturity": maturity, "fecundity": fecundity}
    tables |= {"female_share": female_share, "covariates": covariates, "ageing_error": ageing_error}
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
    ready, notes, said = [], {}, []
    with findings(passed_on=False):
        found = _read(named, faults)
        faults.check()
        for one in _select(found, stocks):
            with faults.collecting():
                stock, new = _finish(one, first_year, last_year, faults)
                ready.append(stock)
                notes[stock.name] = one.notes
                said += new
        faults.check()
    for finding in {finding.message: finding for finding in said}.values():
        warn(*finding)
    return Stocks(ready, notes=notes)


def _read(named: Sources, faults: Faults) -> list[_Found]:
    extras = named.extras()
    check_stock_count(len(named.items))
    found: list[_Found] = []
    for at, item in enumerate(named.items):
        own, names = list[_Found](), [one.data.name for one in found]
        with findings() as said, faults.collecting():
            for finding, beside in named.unread:
                if beside is None or at in beside:
                    warn(*finding)
            if isinstance(item, Stocks):
                notes = item.notes
                own = [_Found(stock, list(notes[stock.name])) for stock in item]
            elif isinstance(item, TableSet) and found and is_update(item, names):
                _update(found, item, faults)
            elif isinstance(item, TableSet):
                own = _read_tables(item, faults)
            else:
                rows = read_iscam(item, faults)
                own = [_Found(rows, rows.notes)]
        for one in own or found:
            one.take(said)
        found += own
    if extras and not faults:
        with findings() as said, faults.collecting():
            _add_extras(found, extras, faults)
        for one in found:
            one.take(said)
    return found


def _read_tables(tables: TableSet, faults: Faults) -> list[_Found]:
    with faults.collecting():
        tables.check_complete()
    read = InputTables(tables.origins, tables.name, faults)
    by_name = {rows.name: rows for rows in read.stocks.values()}
    ordered = [by_name[name] for name in in_stock_order(by_name)]
    found = [_Found(rows, rows.notes, read.unit_places) for rows in ordered]
    if "stocks" in tables.origins:
        _set_facts(found, tables, faults)
    return found


def _update(found: list[_Found], tables: TableSet, faults: Faults) -> None:
    """Lay new rows over the stocks found so far, and name each older value that they change."""
    older = [
        rows_of(one.data, faults) if isinstance(one.data, Stock) else one.data for one in found
    ]
    for one, old, new in zip(found, older, overlaid(older, tables, faults), strict=True):
        if new is old:
            continue
        if isinstance(one.data, Stock):
            one.facts = {name: getattr(one.data, name) for name in FACTS} | one.facts
        one.data = new
        one.notes = [*one.notes, *new.notes[len(old.notes) :]]
        with findings(passed_on=False):
            revised = in_words(revisions(old.to_stock(), new.to_stock()))
        one.notes += [f"{tables.name} revises {each}." for each in revised]
        if revised:
            warn(f"{tables.name} {REVISES} of {old.name}: {'; '.join(revised)}.", old.name)
    if "stocks" in tables.origins:
        _set_facts(found, tables, faults)


def _add_extras(found: list[_Found], tables: TableSet, faults: Faults) -> None:
    """Tables that were named beside other sources, such as covariates for iSCAM files."""
    if kinds := sorted(set(tables.origins) - {"stocks"}):
        rows = [one.data for one in found if isinstance(one.data, StockRows)]
        if len(rows) < len(found):
            raise InputError(
                f"The {kinds[0]} table cannot be added to stocks that are already loaded. "
                "Load it together with their files."
            )
        InputTables(tables.origins, tables.name, faults, rows)
    if "stocks" in tables.origins:
        _set_facts(found, tables, faults)


def _set_facts(found: list[_Found], tables: TableSet, faults: Faults) -> None:
    with faults.collecting():
        given = read_stock_facts(tables.origins["stocks"], [one.data.name for one in found], faults)
        unused = {stock_key(name): name for name in given}
        lacking = []
        for one in found:
            if name := unused.pop(stock_key(one.data.name), None):
                one.facts |= given[name]
            else:
                lacking.append(one.data.name)
        if unused and lacking and not faults:
            warn(
                f"The stocks table has a row for {', '.join(unused.values())}, which is not in "
                f"the data, and none for {', '.join(lacking)}. Check the names."
            )


def _select(found: list[_Found], names: str | Iterable[str] | None) -> list[_Found]:
    check_stock_count(len(found))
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
    chosen = [by_key[key] for key in keys]
    for key, one in by_key.items():
        if key not in keys and isinstance(one.data, StockRows) and one.data.lacks():
            stray = Finding(
                f"{one.data.source}: {one.data.name} has no {' and no '.join(one.data.lacks())}. "
                "If it is a misspelling of a chosen stock, that stock is missing those rows."
            )
            for each in chosen:
                each.take([stray])
    return chosen


def _finish(
    one: _Found, first_year: int | None, last_year: int | None, faults: Faults
) -> tuple[Stock, list[Finding]]:
    """The stock with its findings, and those of them that are new."""
    is_new, is_cut = isinstance(one.data, StockRows), (first_year, last_year) != (None, None)
    with findings() as said:
        stock = one.data.to_stock() if isinstance(one.data, StockRows) else one.data
        if one.facts:
            stock = replace(stock, **one.facts)
        if one.unit_places:
            plausibility.check_units(stock, one.unit_places, faults)
        if is_cut:
            stock = stock.between(first_year, last_year)
        if is_new or is_cut:
            stock = plausibility.without_empty_end(stock)
            plausibility.check_enough(stock)
        if is_new and not faults:
            plausibility.warn_of_slips(stock)
    first, last = first_year or 0, last_year or LAST_YEAR
    kept = [
        finding
        for finding in (*one.findings, *said)
        if not finding.years or any(first <= year <= last for year in finding.years)
    ]
    if kept:
        dated = stock.as_read.get("finding_years", {})
        dated = dated | {f.message: list(f.years) for f in kept if f.years}
        stock = replace(
            stock,
            findings=tuple(dict.fromkeys([*(f.message for f in kept), *stock.findings])),
            as_read=stock.as_read | ({"finding_years": dated} if dated else {}),
        )
    earlier = getattr(one.data, "findings", ())
    return stock, [Finding(text, stock.name) for text in stock.findings if text not in earlier]
