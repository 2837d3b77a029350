"""Stocks as input tables, which `load` reads back to the same numbers."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.data.stock import Floats, Stock
from herring_jax.files.folder import publish
from herring_jax.files.text import write_csv

Rows = Iterator[dict[str, Any]]


def to_tables(stocks: Iterable[Stock]) -> dict[str, pd.DataFrame]:
    """The five input tables, by name."""
    stocks = list(stocks)
    ages = [f"age_{age}" for age in sorted({int(age) for stock in stocks for age in stock.ages})]
    layouts = {
        "catch": (_catch, ["year", "fleet", "catch_t", "catch_n"]),
        "ages": (_ages, ["year", "fleet", *ages, "number_aged", "sample_size"]),
        "spawn": (_spawn, ["year", "index_t", "survey", "weight"]),
        "weights": (_weights, ["year", "fleet", *ages]),
        "stocks": (_cutoff, ["cutoff_t"]),
    }
    tables = {}
    for kind, (rows, columns) in layouts.items():
        records = [{"stock": stock.name, **row} for stock in stocks for row in rows(stock)]
        table = pd.DataFrame(records, columns=["stock", *columns])
        table = table.astype({"year": "Int64"}) if "year" in table else table
        unused = table.columns[table.isna().all()].difference([*ages, "cutoff_t"])
        tables[kind] = table.drop(columns=unused)
    return tables


def export(stocks: Iterable[Stock], folder: str | Path) -> list[str]:
    """Write the input tables as CSV files in `folder`, and return their names."""
    tables = {f"{kind}.csv": table for kind, table in to_tables(stocks).items()}
    with publish(folder) as staging:
        for name, table in tables.items():
            write_csv(table, staging / name)
    return list(tables)


def _at_age(stock: Stock, values: Floats) -> dict[str, Any]:
    return {f"age_{age}": value for age, value in zip(stock.ages, values.tolist(), strict=True)}


def _catch(stock: Stock) -> Rows:
    """A zero for each idle fleet and year, so that the stock keeps its fleets and years."""
    idle = {"catch_n" if (stock.catch_n > 0).any() else "catch_t": 0.0}
    for y, f in np.ndindex(stock.catch_t.shape):
        both = {"catch_t": stock.catch_t[y, f], "catch_n": stock.catch_n[y, f]}
        caught = {column: value for column, value in both.items() if value > 0}
        yield {"year": stock.years[y], "fleet": stock.fleets[f], **(caught or idle)}


def _ages(stock: Stock) -> Rows:
    """Counts where they give back the very same proportions, and otherwise proportions."""
    at = np.argwhere(~np.isnan(stock.age_proportions[..., 0]))
    shares, aged = stock.age_proportions[*at.T], stock.number_aged[*at.T]
    counts = np.round(shares * aged[:, None])
    totals = counts.sum(axis=1, keepdims=True)
    exact = (totals[:, 0] == aged).all() and (counts / np.maximum(totals, 1) == shares).all()
    for (y, f), values in zip(at, counts if exact else shares, strict=True):
        yield {
            "year": stock.years[y],
            "fleet": stock.fleets[f],
            **_at_age(stock, values),
            "number_aged": stock.number_aged[y, f],
            "sample_size": stock.sample_size[y, f],
        }


def _spawn(stock: Stock) -> Rows:
    for y, year in enumerate(stock.years):
        survey = "dive" if stock.is_dive[y] else "surface"
        weight = stock.index_weight[y]
        yield {"year": year, "index_t": stock.index_t[y], "survey": survey, "weight": weight}


def _weights(stock: Stock) -> Rows:
    """One row for weights that never change, and none for a fleet that has the stock's."""
    series: dict[str | None, Floats] = {None: stock.weight_g}
    for f, fleet in enumerate(stock.fleets):
        if not np.array_equal(stock.fleet_weight_g[:, f], stock.weight_g):
            series[fleet] = stock.fleet_weight_g[:, f]
    for whose, grams in series.items():
        years = [None] if (grams == grams[0]).all() else stock.years.tolist()
        for year, row in zip(years, grams, strict=False):
            yield {"year": year, "fleet": whose, **_at_age(stock, row)}


def _cutoff(stock: Stock) -> Rows:
    yield {"cutoff_t": stock.cutoff_t}
