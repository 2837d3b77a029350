"""The spawn index: from survey records to eggs and tonnes, by bed, section, stock and year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.data import spawn_file
from herring_jax.data.spawn_file import FIRST_DIVE_YEAR, OUTSIDE
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.files.named_tables import Origin, match_titles
from herring_jax.files.table import Table
from herring_jax.survey_methods import dfo_tables, eggs, spawn_records
from herring_jax.survey_methods.bed_eggs import SOURCES, count_eggs
from herring_jax.survey_methods.display import Headlined
from herring_jax.survey_methods.dive import BED, TRANSECT
from herring_jax.survey_methods.index_methods import DESCRIPTIONS, DFO, IndexMethod, choose_method
from herring_jax.survey_methods.inputs import (
    Tables,
    offered_tables,
    open_named,
    open_tables,
    select,
)
from herring_jax.wording import some_of

STOCK_YEAR = ["stock", "year"]
TONNES = [*(f"{source}_t" for source in SOURCES), "index_t"]
_BY_BED = [
    *(*BED, "survey", "length_m", "width_m", "width_from", "transects", "eggs_per_m2"),
    *("eggs_per_m2_se", "eggs_per_gram", "eggs", *TONNES, "dive_se_t", "statistical_area"),
    *("section", "location_name", "start_date", "end_date", "longitude", "latitude"),
]


@dataclass(frozen=True, repr=False)
class SpawnTables(Headlined):
    """What `spawn_index` returns."""

    spawn: pd.DataFrame
    """`stock, year, index_t, survey`: the `spawn` table that `load` reads."""
    by_year: pd.DataFrame
    by_bed: pd.DataFrame
    """With blank tonnes where there is no estimate. Beds in no region are of stock `outside`."""
    by_transect: pd.DataFrame
    by_section: pd.DataFrame
    spawn_on_kelp: pd.DataFrame
    """The spawners that a harvest of spawn on kelp stands for. They are not in the index."""
    method: str
    """`dfo`, `reports-2004` or `reports-1992`."""

    @property
    def title(self) -> str:
        """The method in words."""
        return f"Spawn index by {DESCRIPTIONS[self.method]}"


def spawn_index(
    records: Tables,
    *,
    stocks: Sequence[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    calibration: int = 2004,
    eggs_per_gram: float = eggs.EGGS_PER_GRAM,
    method: str | None = None,
    first_dive_year: int = FIRST_DIVE_YEAR,
) -> SpawnTables:
    """Eggs and tonnes of spawners from surface, dive and giant kelp surveys.

    Args:
        records: DFO's open file of tonnes by spawn, or a folder, workbook or mapping of data
            frames. That holds either the tables of DFO's database, or `beds` and those that go with
            it.
        stocks: Only these stocks. Default: all.
        first_year: Leave out earlier years.
        last_year: Leave out later years.
        calibration: The report whose equations convert surface surveys: 1992 or 2004.
        eggs_per_gram: Of spawners of both sexes, wherever a `fecundity` table does not serve.
        method: `dfo` or `reports`. Default: the first for DFO's tables, and the second for `beds`.
        first_dive_year: From this year on the `survey` is `dive`, however its beds were surveyed.

    Returns:
        The tables of eggs and tonnes. `spawn` is an input table for an assessment.
    """
    units.EGGS_PER_GRAM.read(eggs_per_gram, "The number of eggs per gram")
    units.YEAR.read(first_dive_year, "The first year of dive surveys")
    named = _dfo_layout(records)
    chosen = choose_method(method, calibration, is_dfo_layout=bool(named))
    span = (stocks, first_year, last_year)
    if published := [origin for name, _, origin in named if name == dfo_tables.OPEN_FILE]:
        if chosen is not DFO or eggs_per_gram != eggs.EGGS_PER_GRAM or published[1:]:
            raise InputError(
                "DFO's open file holds tonnes that were already worked out by DFO's method. Give "
                "one such file, and no other method, calibration or number of eggs per gram."
            )
        tables = _beside_the_open_file(records, named)
        beds = _published(select(spawn_file.read_spawns(*published[0]), *span))
        transects = pd.DataFrame(columns=TRANSECT)
    else:
        if named:
            tables = open_named(records, named, dfo_tables.DFO_TABLES)
        else:
            tables = open_tables(records, spawn_records.SPAWN_TABLES, "beds")
        beds, transects = _worked_out(tables, chosen, span, eggs_per_gram)
    beds = _with_totals(beds)
    by_year = _sums(beds[beds["stock"] != OUTSIDE], STOCK_YEAR)
    by_year.insert(2, "survey", spawn_file.survey_period(by_year["year"], first_dive_year))
    on_kelp = _spawn_on_kelp(tables["spawn_on_kelp"], by_year, eggs_per_gram)
    found = (by_year, beds, transects, _by_section(beds), on_kelp)
    labelled: Any = (table.assign(index_method=chosen.label) for table in found)
    return SpawnTables(_spawn_table(by_year), *labelled, method=chosen.label)  # type: ignore[misc]


def _dfo_layout(records: Tables) -> list[tuple[str | None, str, Origin]]:
    """Each table with what its headings show it to be, or nothing if these are not DFO's."""
    offered = offered_tables(records)
    if match_titles((title for title, _ in offered), ["beds"]):
        return []
    named = [(dfo_tables.recognise(origin), title, origin) for title, origin in offered]
    kinds = {name for name, _, _ in named}
    if kinds & {dfo_tables.OPEN_FILE, "all_spawns"}:
        return named
    if kinds & {"surface_samples", "understory_transects", "stations", "macrocystis_transects"}:
        raise InputError(
            "These are tables of DFO's database, but that of all spawns (Year, Loc_Code, "
            "Spawn_Number, Length, Width, Method) is not among them. Name a folder with them all."
        )
    return []


def _beside_the_open_file(
    records: Tables, named: list[tuple[str | None, str, Origin]]
) -> dict[str, Table]:
    wanted = {"spawn_on_kelp": spawn_records.FURTHER_TABLES["spawn_on_kelp"]}
    others = [
        (name if name in wanted else None, title, origin)
        for name, title, origin in named
        if name != dfo_tables.OPEN_FILE
    ]
    return open_named(records, others, wanted)


def _published(spawns: pd.DataFrame) -> pd.DataFrame:
    return spawns.assign(width_from="observed", eggs_per_gram=eggs.EGGS_PER_GRAM, dive_se_t=np.nan)


def _worked_out(
    tables: dict[str, Table], method: IndexMethod, span: Any, eggs_per_gram: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    fecundity = spawn_records.read_fecundity(tables["fecundity"])
    read = spawn_records.read_spawn_records if "beds" in tables else dfo_tables.read_dfo_tables
    records = read(tables, method)
    spawn_records.require_known_stock(tables["fecundity"], fecundity, records.beds)
    tables["fecundity"].faults.check()
    beds, transects = count_eggs(records, select(records.beds, *span), method)
    if method is DFO and not records.has_ready_medians and beds["surface_eggs"].notna().any():
        warn(
            "There is no table of median widths, so surface surveys took the medians of the "
            "transects here, or else their observed widths. They will not match DFO's index."
        )
    beds["eggs_per_gram"] = _eggs_per_gram(beds, fecundity, eggs_per_gram)
    amounts = {f"{source}_eggs": f"{source}_t" for source in SOURCES} | {
        "dive_eggs_se": "dive_se_t"
    }
    tonnes = beds[list(amounts)].astype(float).div(1e6 * beds["eggs_per_gram"], axis=0)
    return beds.join(tonnes.rename(columns=amounts)), transects


def _eggs_per_gram(beds: pd.DataFrame, fecundity: pd.DataFrame, usual: float) -> np.ndarray:
    """For each bed: by that year's fecundity, else the stock's undated rows, else `usual`."""
    known = {key: eggs.eggs_per_gram(run) for key, run in fecundity.groupby(STOCK_YEAR)}
    return np.array(
        [
            known.get((stock, year), known.get((stock, 0), usual))
            for stock, year in zip(beds["stock"], beds["year"], strict=True)
        ]
    )


def _with_totals(beds: pd.DataFrame) -> pd.DataFrame:
    """A bed with an estimate from any source has 0 for the others."""
    parts = beds[TONNES[:-1]]
    index_t = parts.sum(axis=1, min_count=1)
    beds = beds.assign(
        **parts.fillna(0.0).mask(index_t.isna(), axis=0),
        index_t=index_t,
        eggs=index_t * 1e6 * beds["eggs_per_gram"],
    )
    beds = beds[[column for column in _BY_BED if column in beds]]
    if beds["longitude"].isna().all():
        beds = beds.drop(columns=["longitude", "latitude"])
    return beds.sort_values(STOCK_YEAR, kind="stable", ignore_index=True)


def _sums(beds: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    kind = beds["survey"].where(beds["survey"].isin(["surface", "dive"]), "other")
    kilometres = {
        f"{each}_km": beds["length_m"].where(kind == each, 0.0) / 1000
        for each in ("surface", "dive", "other")
    }
    counts = {
        "dive_beds_without_se": (beds["dive_t"] > 0) & beds["dive_se_t"].isna(),
        "beds_without_estimate": beds["index_t"].isna(),
    }
    groups = beds.assign(variance=beds["dive_se_t"] ** 2, **kilometres, **counts).groupby(
        keys, dropna=False
    )
    parts = [
        groups.size().rename("beds"),
        groups[["length_m", "eggs", *TONNES]].sum(),
        groups["eggs_per_gram"].first(),
        np.sqrt(groups["variance"].sum(min_count=1)).rename("dive_se_t"),
        groups[[*counts, *kilometres]].sum(),
    ]
    return pd.concat(parts, axis=1).reset_index()


def _by_section(beds: pd.DataFrame) -> pd.DataFrame:
    table = _sums(beds, [*STOCK_YEAR, "section"])
    table[TONNES] = table[TONNES].mask(table["beds"] == table["beds_without_estimate"], axis=0)
    table["share"] = table["index_t"] / table.groupby(STOCK_YEAR)["index_t"].transform("sum")
    table = table.assign(number=pd.to_numeric(table["section"], errors="coerce"))
    table = table.sort_values([*STOCK_YEAR, "number"], kind="stable", ignore_index=True)
    kilometres = [column for column in table if column.endswith("_km")]
    counts = ["beds", "beds_without_estimate"]
    return table[[*STOCK_YEAR, "section", *counts, *kilometres, *TONNES, "share"]]


def _spawn_on_kelp(table: Table, by_year: pd.DataFrame, usual: float) -> pd.DataFrame:
    rows = spawn_records.read_spawn_on_kelp(table)
    table.faults.check()
    rows = rows.groupby(STOCK_YEAR, as_index=False)["product_kg"].sum()
    known = by_year.set_index(STOCK_YEAR)["eggs_per_gram"].to_dict()
    per_gram = np.array([known.get(key, usual) for key in rows[STOCK_YEAR].itertuples(False, None)])
    return rows.assign(spawners_t=eggs.eggs_in_spawn_on_kelp(rows["product_kg"]) / (1e6 * per_gram))


def _spawn_table(by_year: pd.DataFrame) -> pd.DataFrame:
    """The assessment fits the log of the index, so a year with no eggs is left out."""
    empty = by_year["index_t"] == 0
    if empty.any():
        which = some_of((f"{row.stock} {row.year}" for row in by_year[empty].itertuples()), 20)
        warn(
            f"No eggs were recorded for {which}. The spawn table leaves that out, since the "
            "assessment cannot fit an index of zero."
        )
    return by_year.loc[~empty, [*STOCK_YEAR, "index_t", "survey"]].reset_index(drop=True)
