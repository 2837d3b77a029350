"""New rows laid over older data, and the values that differ between two versions of a stock."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.data.export import to_tables
from herring_jax.data.input_tables import InputTables
from herring_jax.data.layouts import CORE, open_input
from herring_jax.data.names import canonical_stock, stock_key
from herring_jax.data.sources import Sources, TableSet
from herring_jax.data.stock import Stock
from herring_jax.data.stock_rows import StockRows
from herring_jax.data.stocks import Stocks
from herring_jax.errors import InputError
from herring_jax.files.faults import Faults, findings
from herring_jax.files.named_tables import Origin
from herring_jax.wording import spans

MOST_YEARS = 5
"""A whole set of tables with more years than this is a stock's data, and not an update."""

FACTS = ("cutoff_t", "surface_and_dive")
"""The fields of a stock that its rows do not hold."""

_OBSERVED = ("catch", "ages", "spawn", "surveys")
_KEYED = ("catch_t", "catch_n", "samples", "surveys", "covariates")


def is_update(tables: TableSet, stocks: Sequence[str] | None = None) -> bool:
    """Whether the tables are too little to stand alone, and are for some of `stocks`, if given."""
    kinds = set(tables.origins)
    with findings(passed_on=False):
        opened = [open_input(k, tables.origins[k], Faults()) for k in _OBSERVED if k in kinds]
        named = {name for each in opened for name in each.text("stock", required=False)} - {""}
        years = {year for each in opened for year in each.years(required=False).tolist()}
    keys = {stock_key(canonical_stock(name)) for name in named}
    is_known = stocks is None or not keys or bool(keys & set(map(stock_key, stocks)))
    is_whole = set(CORE) <= kinds and bool({"spawn", "surveys"} & kinds)
    return is_known and (len(years) <= MOST_YEARS or not is_whole)


def holds_only_new_rows(sources: Any) -> bool:
    """Whether what `load` would be given begins with an update, with nothing for it to update."""
    named = Sources(items=[Stocks([])])
    with findings(passed_on=False):
        named.add(sources)
    first = named.items[1] if named.items[1:] else named.loose
    return isinstance(first, TableSet) and is_update(first)


def rows_of(stock: Stock, faults: Faults) -> StockRows:
    """A loaded stock as the rows that would give it back."""
    origins = {
        kind: Origin(table) for kind, table in to_tables([stock]).items() if kind != "stocks"
    }
    with findings(passed_on=False):
        (rows,) = InputTables(origins, stock.source, faults).stocks.values()
    return replace(rows, control=stock.control, notes=[])


def overlaid(older: Sequence[StockRows], tables: TableSet, faults: Faults) -> list[StockRows]:
    """Each stock's rows with the new ones in place of any with the same keys; or just as it was."""
    blanks = [StockRows(each.name, tables.name, each.ages) for each in older]
    InputTables(tables.origins, tables.name, faults, blanks)
    faults.check()
    return [_joined(old, new) for old, new in zip(older, blanks, strict=True)]


def _joined(old: StockRows, new: StockRows) -> StockRows:
    if not any(getattr(new, name) for name in (*_KEYED, "biology")) and new.ageing_error is None:
        return old
    widths = {len(sample.at_age) for sample in new.samples.values()}
    widths |= set(map(len, new.biology.get("weight_g", {}).values()))
    if new.ages != old.ages or widths - {len(old.ages)}:
        raise InputError(
            f"{new.source}: the ages of {old.name} are not those of the older data, "
            f"{spans(old.ages)}. Give a value for each of those, with 0 for no fish."
        )
    rows = deepcopy(old)
    for key in (*new.catch_t, *new.catch_n):
        rows.catch_t.pop(key, None)
        rows.catch_n.pop(key, None)
    for name in _KEYED:
        getattr(rows, name).update(getattr(new, name))
    for name, values in new.biology.items():
        rows.biology.setdefault(name, {}).update(values)
    if new.ageing_error is not None:
        rows.ageing_error = new.ageing_error
    rows.source = f"{old.source.split(' + ')[0]} + {new.source}"
    rows.notes += new.notes
    return rows


COLUMNS = ["stock", "table", "year", "item", "earlier", "now"]

REVISES = "revises older data"
"""Marks the finding that names them."""

_Place = tuple[str, int | None, str]
"""A table, a year (None for all years) and what in that year."""


def revisions(earlier: Stock, now: Stock) -> pd.DataFrame:
    """One row for each value of the earlier data's years that was changed, added or removed."""
    last = int(earlier.years[-1])
    if now.years[0] <= last < now.years[-1]:
        now = now.between(last_year=last)
    before, after = dict(_values(earlier)), dict(_values(now))
    rows = [
        (now.name, *place, before.get(place), after.get(place))
        for place in before | after
        if not _is_same(before.get(place), after.get(place))
    ]
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype({"year": "Int64"})


def in_words(table: pd.DataFrame) -> list[str]:
    """Each revision as a phrase, such as `catch, 1989, seine: 1,200 to 1,350`."""

    def shown(value: Any) -> str:
        if isinstance(value, str):
            return value
        return "none" if pd.isna(value) else f"{value:,.7g}"

    return [
        f"{row.table}{'' if pd.isna(row.year) else f', {row.year}'}, {row.item}: "
        f"from {shown(row.earlier)} to {shown(row.now)}"
        for row in table.itertuples()
    ]


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return isclose(one, other, rel_tol=1e-9)
    return one == other


def _values(stock: Stock) -> Iterator[tuple[_Place, Any]]:
    """Every value that a user can give. A zero and a blank are alike, except in a covariate."""
    ages = [f"age {age}" for age in stock.ages]

    def series(table: str, item: str, values: Any) -> Iterator[tuple[_Place, float]]:
        for year, value in zip(stock.years.tolist(), values.tolist(), strict=True):
            if not np.isnan(value) and (value or table == "covariates"):
                yield (table, year, item), value

    for at, fleet in enumerate(stock.fleets):
        yield from series("catch", f"{fleet} (t)", stock.catch_t[:, at])
        yield from series("catch", f"{fleet} (fish)", stock.catch_n[:, at])
        # As numbers of fish, so that one changed count does not change a whole sample's shares.
        aged = np.where(stock.number_aged[:, at] > 0, stock.number_aged[:, at], 1.0)
        for age, shares in zip(ages, stock.age_proportions[:, at].T, strict=True):
            yield from series("ages", f"{fleet}, {age}", shares * aged)
        yield from series("ages", f"{fleet}, sample size", stock.sample_size[:, at])
        if stock.plus_age is not None:
            yield from series("ages", f"{fleet}, plus age", stock.plus_age[:, at])
        own_g = stock.fleet_weight_g[:, at]
        for age, grams in zip(ages, np.where(own_g == stock.weight_g, 0, own_g).T, strict=True):
            yield from series("weights", f"{fleet}, {age}", grams)
    for name, survey in stock.surveys.items():
        is_weighted = (survey.value > 0) & (survey.weight != 1)
        yield from series("surveys", name, survey.value)
        yield from series("surveys", f"{name}, cv", survey.cv)
        yield from series("surveys", f"{name}, weight", survey.weight * is_weighted)
    by_age = {"weights": stock.weight_g, "maturity": stock.maturity, "fecundity": stock.fecundity}
    columns = [
        (table, age, column)
        for table, values in by_age.items()
        if values is not None
        for age, column in zip(ages, values.T, strict=True)
    ]
    if stock.female_share is not None:
        columns.append(("female_share", "share", stock.female_share))
    for table, item, column in columns:
        if table != "weights" and np.ptp(column) == 0:
            yield (table, None, item), float(column[0])
        else:
            yield from series(table, item, column)
    for name, values in stock.covariates.items():
        yield from series("covariates", name, values)
    if stock.ageing_error is not None:
        for (true, read), chance in np.ndenumerate(stock.ageing_error):
            yield ("ageing_error", None, f"{ages[true]} read as {ages[read]}"), float(chance)
    yield ("stocks", None, "cutoff (t)"), stock.cutoff_t
    yield ("stocks", None, "surface and dive"), stock.surface_and_dive
