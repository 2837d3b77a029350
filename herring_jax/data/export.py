"""Stocks as input tables, which `load` reads back to the same numbers."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.data.as_read import given_rows, mean_weight
from herring_jax.data.gaps import ALL_YEARS, WHOLE_STOCK
from herring_jax.data.stock import SPAWN_SURVEYS, SPAWNERS, Floats, Stock, SurveySeries
from herring_jax.files.folder import publish
from herring_jax.files.text import write_csv

Rows = Iterator[dict[str, Any]]


def to_tables(stocks: Iterable[Stock]) -> dict[str, pd.DataFrame]:
    """The input tables by name, but for optional ones that would be empty."""
    stocks = list(stocks)
    ages = [f"age_{age}" for age in sorted({int(age) for stock in stocks for age in stock.ages})]
    layouts: dict[str, tuple[Callable[[Stock], Rows], list[str]]] = {
        "catch": (_catch, ["year", "fleet", "catch_t", "catch_n"]),
        "ages": (_ages, ["year", "fleet", *ages, "number_aged", "sample_size", "plus_age"]),
        "spawn": (_spawn, ["year", "index_t", "survey", "weight", "cv", "weight_is_relative"]),
        "weights": (_weights, ["year", "fleet", *ages]),
        "stocks": (_facts, ["cutoff_t", "surface_and_dive"]),
        "surveys": (_surveys, ["year", "survey", "value", "cv", "weight"]),
        "maturity": (partial(_biology, "maturity"), ["year", *ages]),
        "fecundity": (partial(_biology, "fecundity"), ["year", *ages]),
        "female_share": (partial(_biology, "female_share"), ["year", "female_share"]),
        "covariates": (_covariates, ["year", "name", "value"]),
        "ageing_error": (_ageing_error, ["true_age", *ages]),
    }
    tables = {}
    for kind, (rows, columns) in layouts.items():
        records = [{"stock": stock.name, **row} for stock in stocks for row in rows(stock)]
        if not records:
            continue
        table = pd.DataFrame(records, columns=["stock", *columns])
        table = table.astype({name: "Int64" for name in ("year", "plus_age") if name in table})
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
    """A zero for each idle fishery and year, so that the stock keeps its fleets and years."""
    sampled = ~np.isnan(stock.age_proportions).all(axis=(0, 2))
    surveys = np.isin(stock.fleets, [SPAWNERS, *stock.surveys]) & sampled
    idle = {"catch_n" if (stock.catch_n > 0).any() else "catch_t": 0.0}
    for y, f in np.ndindex(stock.catch_t.shape):
        both = {"catch_t": stock.catch_t[y, f], "catch_n": stock.catch_n[y, f]}
        caught = {column: value for column, value in both.items() if value > 0}
        if caught or not surveys[f] or surveys.all():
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
            "plus_age": None if stock.plus_age is None else stock.plus_age[y, f],
        }


def _survey_rows(stock: Stock, name: str, survey: SurveySeries) -> Rows:
    """Each year's row, with the zeros that the reader set aside."""
    zeros = stock.as_read.get("zeros", ())
    for year, value, cv, weight in zip(stock.years.tolist(), *survey, strict=True):
        value = 0.0 if np.isnan(value) and [year, name] in zeros else value
        yield {"year": year, "survey": name, "value": value, "cv": cv, "weight": weight}


def _other_rows(stock: Stock) -> list[dict[str, Any]]:
    nothing = np.full(len(stock.years), np.nan)
    empty = SurveySeries(nothing, nothing, np.ones(len(stock.years)))
    names = sorted({*stock.other_surveys, *(name for _, name in stock.as_read.get("zeros", ()))})
    rows = (r for n in names for r in _survey_rows(stock, n, stock.other_surveys.get(n, empty)))
    return [row for row in rows if row["value"] >= 0]


def _spawn(stock: Stock) -> Rows:
    """Weights that were divided by their mean are written as they were before."""
    cv = np.full(len(stock.years), np.nan) if stock.index_cv is None else stock.index_cv
    index = SurveySeries(stock.index_t, cv, stock.index_weight)
    both = zip(*(_survey_rows(stock, name, index) for name in SPAWN_SURVEYS), strict=True)
    own = [pair[dive] for pair, dive in zip(both, stock.is_dive.tolist(), strict=True)]
    others = [row for row in _other_rows(stock) if row["survey"] in SPAWN_SURVEYS]
    rows = {(row["year"], row["survey"]): row for row in own}
    for row in others:
        key = (row["year"], row["survey"])
        if not rows.get(key, {}).get("value", np.nan) >= 0:
            rows[key] = row
    if not any(row["value"] >= 0 for row in rows.values()):
        return
    given = stock.as_read.get("survey_weights", [])
    mean = mean_weight(given) if given else 1.0
    raw = {(year, name): weight for year, name, weight in given}
    used = {key: row["weight"] for key, row in rows.items() if row["value"] > 0}
    relative = bool(used) and all(raw.get(key, 0) / mean == used[key] for key in used)
    for key, row in sorted(rows.items()):
        as_given = {"weight": raw.get(key, 1.0), "weight_is_relative": "true"} if relative else {}
        yield row | {"index_t": row["value"]} | as_given


def _surveys(stock: Stock) -> Rows:
    rows = [row for row in _other_rows(stock) if row["survey"] not in SPAWN_SURVEYS]
    weighted = any(row["weight"] != 1 for row in rows)
    return (row if weighted else row | {"weight": None} for row in rows)


def _weights(stock: Stock) -> Rows:
    """No rows for a fleet that has the stock's weights."""
    fleets = zip(stock.fleets, stock.fleet_weight_g.swapaxes(0, 1), strict=True)
    own = {fleet: grams for fleet, grams in fleets if not np.array_equal(grams, stock.weight_g)}
    return _biology("weight_g", stock, own)


def _biology(field: str, stock: Stock, by_fleet: dict[str, Floats] | None = None) -> Rows:
    """Gaps between years stay gaps, so that a cut can fill them again. Constants get one row."""
    if getattr(stock, field) is None:
        return
    if (rows := given_rows(stock, field)) is None:
        rows = {}
        for fleet, values in {WHOLE_STOCK: getattr(stock, field), **(by_fleet or {})}.items():
            years = [ALL_YEARS] if (values == values[0]).all() else stock.years.tolist()
            rows |= {(year, fleet): row for year, row in zip(years, values, strict=False)}
    for (year, fleet), row in rows.items():
        cells = {field: row.item()} if field == "female_share" else _at_age(stock, row)
        yield {"year": year or None, "fleet": fleet or None, **cells}


def _covariates(stock: Stock) -> Rows:
    for name, past in stock.covariates.items():
        values = np.append(past, stock.covariates_ahead.get(name, []))
        for y in np.flatnonzero(~np.isnan(values)):
            yield {"year": stock.years[0] + y, "name": name, "value": values[y]}


def _ageing_error(stock: Stock) -> Rows:
    if stock.ageing_error is not None:
        for age, chances in zip(stock.ages, stock.ageing_error, strict=True):
            yield {"true_age": age, **_at_age(stock, chances)}


def _facts(stock: Stock) -> Rows:
    yield {"cutoff_t": stock.cutoff_t, "surface_and_dive": stock.surface_and_dive}
