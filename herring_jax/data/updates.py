"""New rows laid over older data: a year's catch, survey, ages and weights, and any corrections."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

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
