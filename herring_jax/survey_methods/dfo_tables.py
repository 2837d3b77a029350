"""The tables of DFO's spawn database, recognised and read by their own headings."""

from typing import Any

import numpy as np
import pandas as pd

from herring_jax.data import spawn_file
from herring_jax.data.names import canonical_stock
from herring_jax.data.spawn_file import OUTSIDE, codes, positions, spawn_names
from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.files.named_tables import Origin
from herring_jax.files.table import Table
from herring_jax.survey_methods import eggs
from herring_jax.survey_methods.dive import BED, TRANSECT
from herring_jax.survey_methods.index_methods import IndexMethod
from herring_jax.survey_methods.inputs import fault_where, is_in, labels, open_table
from herring_jax.survey_methods.spawn_records import (
    FURTHER_TABLES,
    PLACE,
    SpawnRecords,
    check_quadrat_sizes,
    divers_widths,
    intensity_layers,
)
from herring_jax.survey_methods.widths import median_widths
from herring_jax.wording import some_of

OPEN_FILE = "tonnes_by_spawn"
_SPAWN = ["year", "location_code", "spawn_number"]
_STATION = [*_SPAWN, "transect", "station"]
_SURFACES = (
    *("grass", "rockweed", "kelp", "brown_algae"),
    *("leafy_red", "stringy_red", "rock", "other"),
)
_LAYERS, _COVERS = [f"lay_{s}" for s in _SURFACES], [f"{s}_percent" for s in _SURFACES]
DFO_TABLES = {
    "all_spawns": [
        *(*_SPAWN, "length", "width", "method", "length_vegetation", "length_macrocystis"),
        *("longitude", "latitude"),
    ],
    "surface_samples": [*_SPAWN, "intensity", *_LAYERS, *_COVERS],
    "understory_transects": [*_SPAWN, "transect", "width_recorded", "quadrat_size"],
    "stations": [*_STATION, "layers_bottom", "percent_bottom"],
    "vegetation": [*_STATION, "type_vegetation", "layers_vegetation", "percent_vegetation"],
    "macrocystis_transects": [*_SPAWN, "transect", "width", "height", "layers"],
    "macrocystis_plants": [*_SPAWN, "transect", "mature"],
    "locations": ["location_code", "statistical_area", "section", "bed", "sar"],
    "sections": ["sar", "section"],
    "region_widths": ["stock", "widmed"],
    "section_widths": ["section", "widmed"],
    "pool_widths": ["section", "bed", "widmed"],
    **FURTHER_TABLES,
}
_MARKS = [
    ("pool_widths", {"widmed", "bed"}),
    ("section_widths", {"widmed", "section"}),
    ("region_widths", {"widmed"}),
    ("vegetation", {"type_vegetation"}),
    ("stations", {"layers_bottom"}),
    ("understory_transects", {"width_recorded"}),
    ("macrocystis_plants", {"mature", "transect"}),
    ("macrocystis_transects", {"height", "transect"}),
    ("all_spawns", {"spawn_number", "method", "length"}),
    *(("surface_samples", {"spawn_number", column}) for column in ("intensity", *_LAYERS)),
    ("locations", {"location_code", "section"}),
    ("sections", {"sar", "section"}),
    ("fecundity", {"eggs_per_female"}),
    ("spawn_on_kelp", {"product_kg"}),
]
"""A table is the first of these whose headings it has."""
_REGIONS = dict(enumerate(("HG", "PRD", "CC", "SOG", "WCVI", "A27", "A2W", "JS", "A10"), start=1))


def recognise(origin: Origin) -> str | None:
    """Which of DFO's tables this is, whatever its name."""
    known = {"length_m", *(column for columns in DFO_TABLES.values() for column in columns)}
    try:
        headings = set(open_table(origin, "records", known).columns)
    except InputError:
        return None
    if spawn_file.is_spawn_file(headings):
        return OPEN_FILE
    if "length_m" in headings:  # which only this package's own tables have
        return None
    return next((name for name, marks in _MARKS if marks <= headings), None)


def read_dfo_tables(tables: dict[str, Table], method: IndexMethod) -> SpawnRecords:
    """The records, or one error with all their faults."""
    spawns = tables["all_spawns"]
    regions = _regions(tables["sections"])
    beds = _beds(spawns, _locations(tables["locations"], regions))
    medians = _medians(tables, regions, beds)
    spawns.check()
    if not len(tables["locations"]) or not (regions or "sar" in tables["locations"]):
        raise InputError(
            "DFO's spawns need the tables of locations (Loc_Code, StatArea, Section, Bed) and of "
            "sections (SAR, Section), which say what stock each belongs to. Add them."
        )
    fault_where(
        spawns, beds["stock"].isna(), "location_code", "locations has no row for it. Add one"
    )

    samples = _samples(tables["surface_samples"], beds)
    transects = _understory_transects(tables["understory_transects"], beds, method)
    quadrats = _quadrats(tables["stations"], tables["vegetation"], transects)
    kelp = _kelp_transects(tables["macrocystis_transects"], tables["macrocystis_plants"], beds)
    spawns.check()

    transects = _with_quadrats(tables["understory_transects"], transects, quadrats)
    is_ready = len(medians) > 0
    if not is_ready:
        medians = median_widths(divers_widths(transects, beds), method.pool)
    both = pd.concat([transects.drop(columns="quadrat_m2"), kelp], ignore_index=True)
    complete = beds[beds["survey"].isin(["surface", "dive"])]
    samples, both, quadrats = (
        rows[is_in(rows, complete, BED)] for rows in (samples, both, quadrats)
    )
    return SpawnRecords(beds, samples, both, quadrats, medians, is_ready)


def _region(name: str) -> str:
    """DFO numbers its regions, and gives −1 to the rest of the coast."""
    if not name.lstrip("-").isdecimal():
        return canonical_stock(name) or OUTSIDE
    return _REGIONS.get(int(name), f"SAR {name}") if int(name) > 0 else OUTSIDE


def _regions(table: Table) -> dict[str, str]:
    """The stock of each section."""
    table.require("sar", "section")
    sections = codes(table, "section")
    table.unique({"section": sections})
    return dict(zip(sections, map(_region, table.text("sar", required=False)), strict=True))


def _pools(table: Table) -> pd.Series:
    """DFO numbers the pools anew in each section."""
    pairs = zip(codes(table, "section"), codes(table, "bed"), strict=True)
    return labels([pool and f"{section}/{pool}" for section, pool in pairs])


def _locations(table: Table, regions: dict[str, str]) -> pd.DataFrame:
    table.require("location_code", "section")
    places = pd.DataFrame({name: codes(table, name) for name in ("location_code", *PLACE[:2])})
    table.unique({"location": places["location_code"]})
    own = zip(table.text("sar", required=False), places["section"], strict=True)
    stocks = [_region(sar) if sar else regions.get(section, OUTSIDE) for sar, section in own]
    places = places.assign(pool=_pools(table), stock=labels(stocks))
    return places.drop_duplicates("location_code").set_index("location_code")


def _beds(table: Table, places: pd.DataFrame) -> pd.DataFrame:
    table.require("length", "method")
    beds = places.reindex(codes(table, "location_code")).reset_index(drop=True)
    beds = beds.astype(object).where(beds.notna(), None)
    beds = beds.assign(
        year=table.years(),
        bed=labels(spawn_names(table)),
        survey=labels([word.lower() for word in table.text("method", required=False)]),
        length_m=table.numbers("length", required=False),
        width_m=table.numbers("width", required=False),
        vegetation_length_m=table.numbers("length_vegetation", required=False),
        kelp_length_m=table.numbers("length_macrocystis", required=False),
        median_width_m=np.nan,
        kelp_area_m2=np.nan,
        **positions(table),
    )
    table.unique({"year": beds["year"], "location and spawn": beds["bed"]})
    return beds


def _medians(tables: dict[str, Table], regions: dict[str, str], beds: pd.DataFrame) -> pd.DataFrame:
    regions = regions | dict(zip(beds["section"], beds["stock"], strict=True))
    rows: list[tuple[str | None, str | None, str | None, float]] = []
    for name in ("region_widths", "section_widths", "pool_widths"):
        table = tables[name]
        widths = table.numbers("widmed", required=False)
        if name == "region_widths":
            keys: list[Any] = [(_region(region), None, None) for region in table.text("stock")]
        else:
            sections = codes(table, "section")
            pools = _pools(table)
            keys = [(regions.get(s), s, pool) for s, pool in zip(sections, pools, strict=True)]
        table.unique({"the place": [key[2] or key[1] or key[0] for key in keys]})
        rows += [
            (*key, width)
            for key, width in zip(keys, widths, strict=True)
            if not np.isnan(width) and (key[2] or name != "pool_widths")
        ]
    return pd.DataFrame(rows, columns=["stock", "section", "pool", "width_m"])


def _keys(table: Table, *names: str) -> pd.DataFrame:
    table.require(*names)
    own = {name: codes(table, name) for name in names}
    return pd.DataFrame({"year": table.years(), "bed": labels(spawn_names(table)), **own})


def _within(table: Table, rows: pd.DataFrame, parents: pd.DataFrame, what: str) -> pd.DataFrame:
    """The rows whose spawn or transect is listed, with its stock and whatever else is given."""
    keys = [key for key in ("year", "bed", "transect") if key in parents]
    known = is_in(rows, parents, keys)
    _warn_of_rows(table, rows.index[~known], f"its {what} is not listed")
    parents = parents.drop_duplicates(keys)
    return rows[known].reset_index().merge(parents, on=keys).set_index("index").rename_axis(None)


def _warn_of_rows(table: Table, rows: pd.Index, reason: str) -> None:
    if len(rows):
        numbers = some_of(table.row_numbers[row] for row in rows)
        warn(f"{table.name}: row {numbers} is left out, because {reason}.")


def _samples(table: Table, beds: pd.DataFrame) -> pd.DataFrame:
    rows = _keys(table)
    counted = sum(
        np.nan_to_num(table.numbers(layers, required=False) * _share(table, cover))
        for layers, cover in zip(_LAYERS, _COVERS, strict=True)
    )
    years = rows["year"].to_numpy()
    is_early = years < eggs.FIRST_YEAR_OF_LAYERS
    if not is_early.all() and not any(column in table for column in _LAYERS):
        table.fault("surveys from 1979 on need the layers by substrate, such as Lay_Grass")
    for layers, cover in zip(_LAYERS, _COVERS, strict=True):
        if layers in table:
            table.require(cover)
    rows["layers"] = np.where(is_early, intensity_layers(table, years), counted)
    return _within(table, rows, beds[BED], "spawn")


def _share(table: Table, percent: str) -> np.ndarray:
    return table.numbers(percent, required=False, maximum=100) / 100


def _understory_transects(table: Table, beds: pd.DataFrame, method: IndexMethod) -> pd.DataFrame:
    sizes = table.numbers("quadrat_size", required=False)
    check_quadrat_sizes(table, "quadrat_size", sizes, method)
    rows = _keys(table, "transect").assign(
        length_m=np.nan_to_num(table.numbers("width_recorded", required=False)),
        quadrat_m2=np.where(np.isnan(sizes), eggs.DFO_QUADRAT_M2, sizes),
        understory=True,
    )
    table.unique({name: rows[name] for name in TRANSECT[1:]})
    return _within(table, rows, beds[BED], "spawn")


def _quadrats(stations: Table, vegetation: Table, transects: pd.DataFrame) -> pd.DataFrame:
    """A row for each station's bottom and for each alga. What is missing bears no eggs."""
    stations.require("percent_bottom")
    vegetation.require("layers_vegetation", "percent_vegetation")
    bottom = _keys(stations, "transect", "station").assign(
        vegetation=eggs.ROCK,
        layers=stations.numbers("layers_bottom", required=False),
        cover=_share(stations, "percent_bottom"),
    )
    stations.unique({name: bottom[name] for name in (*TRANSECT[1:], "station")})
    kinds = vegetation.choices("type_vegetation", list(eggs.DFO_CODES))
    algae = _keys(vegetation, "transect", "station").assign(
        vegetation=labels([eggs.DFO_CODES.get(kind, "") for kind in kinds]),
        layers=vegetation.numbers("layers_vegetation", required=False),
        cover=np.minimum(vegetation.numbers("percent_vegetation", required=False) / 100, 1),
    )
    parents = transects[[*TRANSECT, "quadrat_m2"]]
    parts = [
        _within(table, rows, parents, "transect")
        for table, rows in ((stations, bottom), (vegetation, algae))
    ]
    quadrats = pd.concat(parts, ignore_index=True).rename(columns={"station": "quadrat"})
    return quadrats.fillna({"layers": 0.0, "cover": 0.0})


def _with_quadrats(table: Table, transects: pd.DataFrame, quadrats: pd.DataFrame) -> pd.DataFrame:
    """A transect that found no spawn has a width of 0, and needs no stations."""
    unsampled = ~is_in(transects, quadrats, TRANSECT) & (transects["length_m"] > 0)
    _warn_of_rows(table, transects.index[unsampled], "its transect has no stations")
    return transects[~unsampled]


def _kelp_transects(table: Table, plants: Table, beds: pd.DataFrame) -> pd.DataFrame:
    """Each with its plants that have mature stalks, and their mean number of stalks."""
    table.require("width", "layers")
    rows = _keys(table, "transect").assign(
        length_m=table.numbers("width", required=False),
        kelp_height_m=table.numbers("height", required=False),
        kelp_layers=table.numbers("layers", required=False),
        understory=False,
    )
    table.unique({name: rows[name] for name in TRANSECT[1:]})
    rows = _within(table, rows, beds[BED], "spawn")
    if len(table) and not len(plants):
        table.fault("these transects need the table of plants (Transect, Mature). Add it")
    each = _keys(plants, "transect").assign(stalks=plants.numbers("mature", required=False))
    each = _within(plants, each, rows[TRANSECT], "transect")
    counts = (
        each[each["stalks"] > 0]
        .groupby(TRANSECT, as_index=False)["stalks"]
        .agg(kelp_plants="size", kelp_fronds="mean")
    )
    rows = rows.merge(counts, on=TRANSECT, how="left").fillna({"kelp_plants": 0})
    return rows.assign(transect=labels([f"kelp {name}" for name in rows["transect"]]))
