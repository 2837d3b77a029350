"""DFO's open file of tonnes by spawn, Pacific Herring Spawn Index Data, as a `spawn` table."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax.data.names import canonical_stock
from herring_jax.data.stock import FIRST_DIVE_YEAR
from herring_jax.files.cells import simplify
from herring_jax.files.faults import warn
from herring_jax.files.table import Table, read_table
from herring_jax.wording import some_of

OUTSIDE = "outside"
"""The stock of a spawn that lies outside every assessment region. It has no index."""
TONNES = {"surface": "surface_t", "understory": "dive_t", "macrocystis": "kelp_t"}
"""The file's columns of tonnes, and our names for them."""

ALIASES = {
    "region": "stock",
    "sar": "stock",
    "stat_area": "statistical_area",
    "loc_code": "location_code",
}
_DESCRIBED = ("location_name", "start_date", "end_date")
COLUMNS = (
    *("stock", "year", "statistical_area", "section", "location_code", "spawn_number"),
    *(*_DESCRIBED, "longitude", "latitude", "length", "width", "method", *TONNES),
)


def is_spawn_file(headings: Iterable[object]) -> bool:
    """Whether a table with these headings is DFO's file, whatever its name."""
    return len(set(map(simplify, headings)) & set(TONNES)) > 1


def spawn_table(source: str | Path | pd.DataFrame, sheet: str | None = None) -> pd.DataFrame:
    """`stock, year, index_t, survey` for each region and year that has an estimate."""
    spawns = read_spawns(source, sheet)
    inside = spawns[spawns["stock"] != OUTSIDE]
    tonnes = inside.groupby(["stock", "year"])[list(TONNES.values())].sum().sum(axis=1)
    index = tonnes[tonnes > 0].rename("index_t").reset_index()
    return index.assign(survey=survey_period(index["year"]))


def survey_period(years: pd.Series, first_dive_year: int = FIRST_DIVE_YEAR) -> np.ndarray:
    """`surface` or `dive`: the part of the series, with its own q, that each year belongs to."""
    return np.where(years < first_dive_year, "surface", "dive")


def read_spawns(source: str | Path | pd.DataFrame, sheet: str | None = None) -> pd.DataFrame:
    """One row for each spawn, with NaN tonnes where DFO made no estimate."""
    table = read_table(
        source,
        sheet=sheet,
        columns=COLUMNS,
        aliases=ALIASES,
        ignore=("eastings", "northings"),
        name="spawn table",
    )
    table.require("stock", *TONNES)
    regions = table.text("stock", required=False)
    usual = {region: canonical_stock(region) or OUTSIDE for region in set(regions)}
    spawns = pd.DataFrame(
        {
            "stock": [usual[region] for region in regions],
            "year": table.years(),
            "bed": spawn_names(table),
            "survey": [word.lower() or None for word in table.text("method", required=False)],
            **{name: codes(table, name) for name in ("statistical_area", "section")},
            **{name: table.text(name, required=False) for name in _DESCRIBED if name in table},
            **positions(table),
            "length_m": table.numbers("length", required=False),
            "width_m": table.numbers("width", required=False),
            **{ours: table.numbers(theirs, required=False) for theirs, ours in TONNES.items()},
        }
    )
    table.check()
    again = np.flatnonzero(spawns.duplicated(["year", "bed"]))
    if again.size:
        warn(
            f"{table.name}: the year, location and spawn number of row "
            f"{some_of(table.row_numbers[row] for row in again)} are also in an earlier row. "
            "All were added to the index; remove any that is a copy."
        )
    return spawns


def spawn_names(table: Table) -> list[str]:
    """`1320-2` for the second spawn at location 1320. With the year, it names one spawn."""
    pairs = zip(table.text("location_code"), table.text("spawn_number"), strict=True)
    return [f"{_plain(location)}-{_plain(number)}" for location, number in pairs]


def codes(table: Table, column: str) -> pd.Series:
    """Optional labels. A spreadsheet drops the zeros of section 002, so they do not count."""
    texts = table.text(column, required=False)
    return pd.Series([_plain(text) or None for text in texts], dtype=object)


def _plain(code: str) -> str:
    return str(int(code)) if code.isdecimal() else code.upper()


def positions(table: Table) -> dict[str, np.ndarray]:
    """`longitude` and `latitude` in degrees, NaN where they are blank or zero."""
    degrees = {
        name: table.numbers(name, required=False, minimum=-limit, maximum=limit)
        for name, limit in (("longitude", 180), ("latitude", 90))
    }
    return {name: np.where(values == 0, np.nan, values) for name, values in degrees.items()}
