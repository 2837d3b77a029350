"""The five input tables: their columns, and what their rows mean."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from herring_jax.data import plausible
from herring_jax.data.names import FLEETS, canonical_fleet, canonical_stock, name_key, stock_key
from herring_jax.data.series import FIRST_DIVE_YEAR, Observations, Sample, Survey, spans
from herring_jax.data.stock import Floats
from herring_jax.files.cells import simplify
from herring_jax.files.faults import Faults, warn
from herring_jax.files.table import Table, read_table
from herring_jax.wording import suggestion

COLUMNS = {
    "catch": ("stock", "year", "fleet", "catch_t", "catch_kt", "catch_kg", "catch_n"),
    "ages": ("stock", "year", "fleet", "number_aged", "sample_size"),
    "spawn": ("stock", "year", "index_t", "index_kt", "index_kg", "survey", "weight"),
    "weights": ("stock", "year", "fleet"),
    "stocks": ("stock", "cutoff_t", "cutoff_kt", "cutoff_kg"),
}
REQUIRED = ("catch", "ages", "spawn", "weights")

_ALIASES = {
    "region": "stock",
    "catch_tonnes": "catch_t",
    "spawn_index_t": "index_t",
    "index_tonnes": "index_t",
    "n_aged": "number_aged",
    "effective_sample_size": "sample_size",
    "index_weight": "weight",
    "survey_type": "survey",
}
_TONNES_PER = {"t": 1.0, "kt": 1e3, "kg": 1e-3}
_SURVEYS = {"surface": "surface", "dive": "dive", "diver": "dive", "plongée": "dive"}
_ROUNDING = 0.03
"""How far rounded proportions may sum from one."""


class Origin(NamedTuple):
    """Where a table is: a file, a sheet of a workbook, or a data frame."""

    source: Path | pd.DataFrame
    sheet: str | None = None

    def open(self, kind: str, faults: Faults) -> Table:
        table = read_table(
            self.source,
            sheet=self.sheet or kind,
            columns=COLUMNS[kind],
            aliases=_ALIASES,
            name=f"data frame {kind}",
            faults=faults,
        )
        table.warn_of_misspelt_columns()
        return table


def read_cutoffs(origin: Origin, faults: Faults) -> dict[str, float]:
    """The `stocks` table, as cutoffs by stock."""
    table = origin.open("stocks", faults)
    names = [canonical_stock(name) for name in table.text("stock")]
    table.unique({"stock": map(stock_key, names)})
    cutoffs, column = _tonnes(table, "cutoff", plausible.LARGEST_INDEX_T)
    if column is None:
        table.require("cutoff_t")
    elif column == "cutoff_t":
        table.refuse(
            (cutoffs > 0) & (cutoffs < 50),
            column,
            "looks like thousand tonnes. Give tonnes, or head the column cutoff_kt or cutoff_kg",
        )
    return {name: float(t) for name, t in zip(names, cutoffs, strict=True) if t >= 0}


class InputTables:
    """The observations in one set of `catch`, `ages`, `spawn` and `weights` tables."""

    def __init__(self, origins: Mapping[str, Origin], source: str, faults: Faults) -> None:
        self.stocks: dict[str, Observations] = {}
        self.unit_places: dict[str, str] = {}
        """Where the columns are whose unit is to be checked against the rest of the stock."""
        self._source = source
        self._age_headings: list[tuple[Table, list[int]]] = []
        readers = (self._catch, self._ages, self._spawn, self._weights)
        before = len(faults)
        for kind, read in zip(REQUIRED, readers, strict=True):
            with faults.collecting():
                if kind in origins:
                    table = origins[kind].open(kind, faults)
                    if not len(table) and kind != "catch":
                        table.fault("there are no rows under the header. Add the data")
                    read(table)
        if len(self._age_headings) == 2:
            self._align_ages(complete=len(faults) == before)

    def _stocks_of(self, table: Table) -> list[Observations]:
        names = [canonical_stock(name) for name in table.text("stock")]
        return [self.stocks.setdefault(stock_key(n), Observations(n, self._source)) for n in names]

    def _keys(
        self, table: Table, *, required: bool = True
    ) -> list[tuple[Observations, tuple[int, str]]]:
        """Each row's stock, year and fleet, which no other row may share."""
        stocks = self._stocks_of(table)
        years = table.years(required=required).tolist()
        fleets = _fleets(table, required=required)
        table.unique({"stock": [stock.name for stock in stocks], "year": years, "fleet": fleets})
        return list(zip(stocks, zip(years, fleets, strict=True), strict=True))

    def _catch(self, table: Table) -> None:
        keys = self._keys(table)
        tonnes, column = _tonnes(table, "catch", plausible.LARGEST_CATCH_T)
        fish = table.numbers("catch_n", required=False)
        if column is None and "catch_n" not in table:
            table.require("catch_t")
        self.unit_places |= {c: table.place(None, c) for c in ("catch_t", "catch_n") if c in table}
        _warn_rows(table, (tonnes > 0) & (fish > 0), "both tonnes and fish; the tonnes are used")
        _warn_rows(table, np.isnan(tonnes) & np.isnan(fish), "a missing catch is read as no catch")
        for (stock, key), t, n in zip(keys, tonnes, fish, strict=True):
            if t > 0 or (t == 0 and not n > 0):
                stock.catch_t[key] = t
            elif n >= 0:
                stock.catch_n[key] = n

    def _ages(self, table: Table) -> None:
        keys = self._keys(table)
        ages, values, unit = table.age_columns()
        aged = table.numbers("number_aged", required=False)
        size = table.numbers("sample_size", required=False)
        if not ages.size:
            return
        self._age_headings.append((table, ages.tolist()))
        if unit in ("g", "grams", "kg"):
            table.fault("the headings say that these are weights. Give the numbers of fish aged")
        total = np.nansum(values, axis=1)
        sampled = table.ok & (total > 0)
        aged = _number_aged(table, values, sampled, aged, size, unit)
        table.refuse(sampled & (size == 0), "sample_size", "must be above zero, or blank")
        for row in np.flatnonzero(sampled):
            stock, key = keys[row]
            stock.samples[key] = Sample(values[row], aged[row], size[row])

    def _spawn(self, table: Table) -> None:
        stocks, years = self._stocks_of(table), table.years().tolist()
        table.unique({"stock": [stock.name for stock in stocks], "year": years})
        index, column = _tonnes(table, "index", plausible.LARGEST_INDEX_T)
        if column is None:
            table.require("index_t")
        elif column == "index_t":
            self.unit_places[column] = table.place(None, column)
        surveys = table.choices("survey", _SURVEYS, required=False)
        weights = table.numbers("weight", required=False, maximum=1000)
        table.refuse((weights == 0) & (index > 0), "weight", "must be above zero, or blank for 1")
        _warn_rows(table, index == 0, "an index of zero has no logarithm, so the year is skipped")
        for stock, year, t, survey, weight in zip(
            stocks, years, index, surveys, weights, strict=True
        ):
            is_dive = survey == "dive" if survey else year >= FIRST_DIVE_YEAR
            stock.surveys[year] = Survey(t, weight if weight > 0 else 1.0, is_dive)

    def _weights(self, table: Table) -> None:
        keys = self._keys(table, required=False)
        ages, values, unit = table.age_columns(minimum=None)
        if not ages.size:
            return
        self._age_headings.append((table, ages.tolist()))
        grams = values * (1000 if unit == "kg" else 1)
        light = (grams > 0) & (grams < plausible.LIGHTEST_FISH_G)
        if unit != "kg" and light.any() and light.sum() == (grams > 0).sum():
            table.fault(
                f"all weights are under {plausible.LIGHTEST_FISH_G:g}, so they look like "
                f"kilograms. Give grams, or head the columns age_{ages[0]}_kg and so on"
            )
            light[:] = False
        for wrong, problem in (
            (grams < 0, "is negative. Correct it, or write NA if it is unknown"),
            (light, "looks like kilograms. Give grams"),
            (grams > plausible.HEAVIEST_FISH_G, "is too heavy for a herring. Check its unit"),
        ):
            for row, at in np.argwhere(wrong).tolist():
                stock, (year, _) = keys[row]
                table.fault(
                    f"the weight of {stock.name} in {year or 'all years'} at age {ages[at]}, "
                    f"{values[row, at]:g}, {problem}",
                    row=row,
                    column=table.age_heading(ages[at]),
                )
        _warn_rows(table, (grams == 0).any(axis=1), "a weight of zero is read as missing")
        for (stock, key), row_g in zip(keys, np.where(grams > 0, grams, np.nan), strict=True):
            if (row_g > 0).any():
                stock.weights_g[key] = row_g

    def _align_ages(self, *, complete: bool) -> None:
        """Give each stock the ages for which it has a value, and read other blanks as no fish."""
        (table, ages), (weights, weighed) = self._age_headings
        if ages != weighed:
            table.fault(
                f"the ages are {spans(ages)}, but those of {weights.name} are {spans(weighed)}. "
                "Give both the same ages, since the last is a plus group"
            )
            return
        if ages[0] == 1 and ages[-1] == 9:
            warn(
                f"{table.name}: the columns are read as ages 1–9. If they are the classes 1+ … 9+ "
                "of DFO's reports, head them age_2 … age_10."
            )
        for stock in self.stocks.values():
            if not complete or not stock.samples:
                continue
            rows = [sample.at_age for sample in stock.samples.values()]
            given = np.flatnonzero(~np.isnan([*rows, *stock.weights_g.values()]).all(axis=0))
            own = slice(given[0], given[-1] + 1)
            stock.ages = ages[own]
            stock.weights_g = {key: row[own] for key, row in stock.weights_g.items()}
            fleets = np.array([fleet for _, fleet in stock.samples])
            blank = np.isnan(rows)[:, own]
            short = [f for f in dict.fromkeys(fleets.tolist()) if blank[fleets == f, -1].all()]
            if short or len(stock.ages) < 2:
                table.fault(
                    f"no sample of {stock.name} {', '.join(short)} reaches age {ages[-1]}, so "
                    "their plus group may be younger. Write 0 where there were no fish, or "
                    "pool all fleets and the weights to one plus group"
                )
            elif blank.any():
                warn(f"{table.name}: {blank.sum()} blank cells of {stock.name} count as no fish.")
            for key, sample in stock.samples.items():
                stock.samples[key] = sample._replace(at_age=np.nan_to_num(sample.at_age[own]))


def _tonnes(table: Table, quantity: str, largest_t: float) -> tuple[Floats, str | None]:
    """The column `quantity_t`, `quantity_kt` or `quantity_kg` in tonnes, and which one it was."""
    for unit, tonnes in _TONNES_PER.items():
        if (column := f"{quantity}_{unit}") in table:
            return table.numbers(
                column, required=False, maximum=largest_t / tonnes
            ) * tonnes, column
    return np.full(len(table), np.nan), None


def _fleets(table: Table, *, required: bool) -> list[str]:
    texts = table.text("fleet", required=required)
    fleets = {text: canonical_fleet(text) for text in texts}
    for text, fleet in fleets.items():
        extends_a_name = re.match(rf"({'|'.join(FLEETS)})[_0-9]", simplify(fleet))
        meant = suggestion(name_key(fleet), FLEETS)
        if fleet not in FLEETS and meant and not extends_a_name:
            table.refuse(np.array(texts) == text, "fleet", f"is not a fleet. Write {meant}")
    return [fleets[text] for text in texts]


def _number_aged(
    table: Table, values: Floats, sampled: np.ndarray, aged: Floats, size: Floats, unit: str
) -> Floats:
    """The fish aged in each row: as stated, the sum of its counts, or zero if unknown."""
    total = np.nansum(values, axis=1)
    whole = ~(values % 1 > 0).any(axis=1)
    near_one, near_hundred = abs(total - 1) <= _ROUNDING, abs(total / 100 - 1) <= _ROUNDING
    like_shares = near_one | near_hundred
    unstated = sampled & np.isnan(aged)
    # Whole numbers that sum to about 100 are counts in one row, but percentages in every row.
    all_alike = like_shares[unstated].all() and unstated.sum() >= 3
    labelled = unit in ("pct", "percent", "prop")
    if all_alike and not labelled and (whole & (total == 100))[unstated].all():
        warn(
            f"{table.name}: every sample sums to 100 and is read as 100 fish. "
            "If these are percentages, add the column number_aged."
        )
        all_alike = False
    shares = unstated & ((like_shares & (~whole | all_alike)) | labelled)
    mostly_shares = shares.sum() > unstated.sum() / 2
    shares |= unstated & mostly_shares
    unsized = (shares | (sampled & (aged == 0))) & ~(size > 0)
    if unsized.any() and "number_aged" not in table and "sample_size" not in table:
        table.fault(
            "the rows are proportions or percentages, which do not say how many fish were aged. "
            "Add the column number_aged, or give counts",
            row=None if mostly_shares else int(np.argmax(unsized)),
        )
    else:
        for row in np.flatnonzero(unsized).tolist():
            table.fault("the sample has no size. Give number_aged or sample_size", row=row)
    adds_up = like_shares | (abs(total - aged) <= np.maximum(1, _ROUNDING * aged))
    for row in np.flatnonzero(sampled & (shares | ~unstated) & ~adds_up).tolist():
        table.fault(
            f"the ages sum to {total[row]:g}, which is not 1, 100 or number_aged. Correct the row",
            row=row,
        )
    return np.where(unstated, np.where(shares, 0.0, total), aged)


def _warn_rows(table: Table, where: np.ndarray, message: str) -> None:
    if rows := [table.row_numbers[row] for row in np.flatnonzero(where & table.ok)]:
        more = f" and {len(rows) - 10} more" if rows[10:] else ""
        warn(f"{table.name}, row {spans(rows[:10])}{more}: {message}.")
