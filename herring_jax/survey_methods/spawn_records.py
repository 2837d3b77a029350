"""Reading and checking the records of a spawn survey, in this package's own tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from herring_jax.data.spawn_file import codes, positions, spawn_names
from herring_jax.files.table import Table
from herring_jax.survey_methods import eggs
from herring_jax.survey_methods.dive import BED, TRANSECT
from herring_jax.survey_methods.index_methods import IndexMethod
from herring_jax.survey_methods.inputs import (
    fault_where,
    is_in,
    labels,
    proportions,
    stock_names,
    whole_numbers,
)
from herring_jax.survey_methods.widths import median_widths

YOUNGEST_SPAWNER = 3
PLACE = ["statistical_area", "section", "pool"]
PLANT = ["kelp_layers", "kelp_height_m", "kelp_fronds"]
EXTENT = ["median_width_m", "vegetation_length_m", "kelp_length_m", "kelp_area_m2"]
_RUN = ["proportion", "weight_g", "eggs_per_female", "proportion_female"]
FURTHER_TABLES = {
    "fecundity": ["stock", "year", "age", *_RUN],
    "spawn_on_kelp": ["stock", "year", "product_kg"],
}
"""These may accompany records of any layout."""
SPAWN_TABLES = {
    "beds": [
        *(*BED, "location_code", "spawn_number", "survey", "length_m", "width_m", "layers"),
        *("intensity", *PLACE, *EXTENT, "longitude", "latitude"),
    ],
    "transects": [*TRANSECT, "length_m", "kelp_plants", *PLANT],
    "quadrats": [*TRANSECT, "quadrat", "quadrat_m2", "vegetation", "layers", "cover"],
    "widths": ["stock", "section", "pool", "width_m"],
    "median_widths": ["stock", "section", "pool", "width_m"],
    **FURTHER_TABLES,
}
_SURVEYS = {"surface": "surface", "dive": "dive", "scuba": "dive"}
_SUBSTRATES = {name: name for name in (*eggs.DFO_VEGETATION, eggs.ROCK, eggs.BARE)} | {
    **eggs.DFO_CODES,
    **dict.fromkeys(("sea grasses", "grasses", "eelgrass"), "sea grass"),
    **dict.fromkeys(("other brown", "standing kelp"), "other brown algae"),
    **dict.fromkeys(("leafy", "leafy red and green algae"), "leafy algae"),
    **dict.fromkeys(("stringy", "stringy red", "stringy algae"), "stringy red algae"),
    "bottom": eggs.ROCK,
}


@dataclass(frozen=True)
class SpawnRecords:
    """Checked tables. Those that were not given have no rows."""

    beds: pd.DataFrame
    samples: pd.DataFrame
    """The egg `layers` of each sample that was taken from the surface."""
    transects: pd.DataFrame
    """One crosses the `understory`, or has its giant kelp counted, or both."""
    quadrats: pd.DataFrame
    medians: pd.DataFrame
    """`stock, section, pool, width_m`, with blanks in the rows for a section or a stock."""
    has_ready_medians: bool


def read_spawn_records(tables: dict[str, Table], method: IndexMethod) -> SpawnRecords:
    """The records, or one error with all their faults."""
    transects = _transects(tables["transects"], method)
    beds = _beds(tables["beds"], transects)
    quadrats = _quadrats(tables["quadrats"], method)
    widths, medians = _widths(tables["widths"]), _widths(tables["median_widths"])
    tables["median_widths"].unique({name: medians[name] for name in ("stock", "section", "pool")})
    tables["beds"].check()

    _check_links(tables, beds, transects, quadrats)
    for name, rows in (("widths", widths), ("median_widths", medians)):
        require_known_stock(tables[name], rows, beds)
    if len(medians) and len(widths):
        tables["widths"].fault("median_widths takes the place of this table. Keep one of them")
    if not (is_ready := len(medians) > 0):
        widths = widths if len(widths) else divers_widths(transects, beds)
        medians = median_widths(widths, method.pool)
    surface = beds[beds["survey"] == "surface"]
    lacking = method.surface_widths(surface, medians)["width_m"].isna()
    lacking = lacking.reindex(beds.index, fill_value=False)
    needs_median = method.surface_widths(beds.assign(width_m=1.0), medians)["width_m"].isna()
    fault_where(
        tables["beds"],
        lacking & needs_median,
        None,
        "the 2004 calibration takes this bed's width from divers' widths, and its stock has "
        "none. Add a widths table, or use the 1992 calibration",
    )
    fault_where(tables["beds"], lacking, "width_m", "this bed needs its observed width. Fill it in")
    tables["beds"].check()
    return SpawnRecords(
        beds.drop(columns="layers"),
        surface[[*BED, "layers"]],
        transects.assign(understory=is_in(transects, quadrats, BED)),
        quadrats,
        medians,
        is_ready or len(tables["widths"]) > 0 or surface["median_width_m"].notna().all(),
    )


def divers_widths(transects: pd.DataFrame, beds: pd.DataFrame) -> pd.DataFrame:
    """The transects' lengths, as a `widths` table."""
    widths = transects[BED].assign(width_m=transects["length_m"])
    return widths.merge(beds[[*BED, "section", "pool"]], on=BED)


def require_known_stock(table: Table, rows: pd.DataFrame, beds: pd.DataFrame) -> None:
    """Record a fault if a table is of no stock that was surveyed."""
    if len(table) and not is_in(rows, beds, ["stock"]).any():
        table.fault("none of these stocks has a bed. Name them as in beds")


def _keys(table: Table, *names: str) -> pd.DataFrame:
    texts = {name: labels(table.text(name)) for name in names}
    return pd.DataFrame({"stock": labels(stock_names(table)), "year": table.years(), **texts})


def _beds(table: Table, transects: pd.DataFrame) -> pd.DataFrame:
    if "bed" not in table and "spawn_number" in table:
        beds = _keys(table).assign(bed=labels(spawn_names(table)))
    else:
        beds = _keys(table, "bed")
    usual = np.where(is_in(beds, transects, BED), "dive", "surface")
    beds = beds.assign(
        survey=table.choices("survey", _SURVEYS) if "survey" in table else usual,
        length_m=table.numbers("length_m", positive=True),
        width_m=table.numbers("width_m", required=False, positive=True),
        layers=_layers(table, beds["year"].to_numpy()),
        **{name: table.numbers(name, required=False) for name in EXTENT},
        **{name: codes(table, name) for name in PLACE},
        **positions(table),
    )
    table.unique({name: beds[name] for name in BED})
    unseen = (beds["survey"] == "surface") & beds["layers"].isna()
    fault_where(table, unseen, "layers", "a surface survey needs the egg layers, or an intensity")
    return beds


def _layers(table: Table, years: np.ndarray) -> np.ndarray:
    """Where a row has both, the intensity counts in the years before layers were recorded."""
    layers = table.numbers("layers", required=False)
    classed = intensity_layers(table, years)
    is_early = (years < eggs.FIRST_YEAR_OF_LAYERS) & ~np.isnan(classed)
    return np.where(is_early | np.isnan(layers), classed, layers)


def intensity_layers(table: Table, years: np.ndarray) -> np.ndarray:
    """The layers that the column `intensity` stands for. A blank or 0 gives NaN."""
    intensity = table.numbers("intensity", required=False)
    layers = eggs.layers_of_intensity(intensity, years)
    problem = "is not a class of intensity. Use 1 to 9, or 1 to 5 before 1951"
    table.refuse((intensity > 0) & np.isnan(layers), "intensity", problem)
    return layers


def check_quadrat_sizes(table: Table, column: str, sizes: np.ndarray, method: IndexMethod) -> None:
    """Refuse a size that the method's equation was not fitted to."""
    covered = ", ".join(f"{size:g}" for size in sorted(method.quadrat_sizes_m2))
    table.refuse(
        ~np.isnan(sizes) & ~np.isin(sizes, method.quadrat_sizes_m2),
        column,
        f"is not a quadrat size that the egg equation of {method.label} covers. "
        f"Use {covered} (square metres)",
    )


def _transects(table: Table, method: IndexMethod) -> pd.DataFrame:
    transects = _keys(table, "bed", "transect").assign(
        length_m=table.numbers("length_m", positive=not method.counts_empty_transects),
        **{name: table.numbers(name, required=False) for name in ("kelp_plants", *PLANT)},
    )
    table.unique({name: transects[name] for name in TRANSECT})
    unmeasured = (transects["kelp_plants"] > 0) & transects[PLANT].isna().any(axis=1)
    fault_where(table, unmeasured, None, f"a transect with kelp plants needs {', '.join(PLANT)}")
    uncounted = transects["kelp_plants"].isna() & (transects[PLANT] > 0).any(axis=1)
    fault_where(table, uncounted, "kelp_plants", "kelp was measured here. Give the plants' number")
    return transects


def _quadrats(table: Table, method: IndexMethod) -> pd.DataFrame:
    quadrats = _keys(table, "bed", "transect", "quadrat").assign(
        quadrat_m2=table.numbers("quadrat_m2"),
        vegetation=labels(table.choices("vegetation", _SUBSTRATES)),
        layers=table.numbers("layers", required=False),
        cover=proportions(table, "cover", required=False),
    )
    table.require("layers", "cover")
    size = quadrats["quadrat_m2"]
    check_quadrat_sizes(table, "quadrat_m2", size.to_numpy(), method)
    for name in ("layers", "cover"):
        blank = quadrats[name].isna() & (quadrats["vegetation"] != eggs.BARE)
        fault_where(table, blank, name, "the value is missing. Give 0 if there were no eggs")
    with_eggs = (quadrats["vegetation"] == eggs.BARE) & (quadrats["layers"] > 0)
    fault_where(table, with_eggs, "layers", "bare means no eggs. For eggs on the bottom, use rock")
    quadrat = [*TRANSECT, "quadrat"]
    table.unique({name: quadrats[name] for name in (*quadrat, "vegetation")})
    first = quadrats.groupby(quadrat, dropna=False)["quadrat_m2"].transform("first")
    fault_where(
        table, size != first, "quadrat_m2", "an earlier row gives this quadrat another size"
    )
    return quadrats


def _widths(table: Table) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "stock": labels(stock_names(table)),
            "section": codes(table, "section"),
            "pool": codes(table, "pool"),
            "width_m": table.numbers("width_m", positive=True),
        }
    )


def read_fecundity(table: Table) -> pd.DataFrame:
    """Ages 3 and older. `year` is 0 in rows that serve all years."""
    rows = pd.DataFrame(
        {
            "stock": labels(stock_names(table)),
            "year": table.years(required=False),
            "age": whole_numbers(table, "age"),
            "proportion": proportions(table, "proportion"),
            "weight_g": table.numbers("weight_g", positive=True),
            "eggs_per_female": table.numbers("eggs_per_female"),
            "proportion_female": proportions(table, "proportion_female"),
        }
    )
    table.unique({name: rows[name] for name in ("stock", "year", "age")})
    laid = (rows["age"] >= YOUNGEST_SPAWNER) * rows[_RUN].prod(axis=1)
    barren = laid.groupby([rows["stock"], rows["year"]]).transform("sum") == 0
    fault_where(table, barren, None, "no female aged 3 or older lays eggs in this run. Correct it")
    return rows[rows["age"] >= YOUNGEST_SPAWNER]


def read_spawn_on_kelp(table: Table) -> pd.DataFrame:
    """The harvested product. A stock may have several rows in a year."""
    return _keys(table).assign(product_kg=table.numbers("product_kg"))


def _check_links(
    tables: dict[str, Table], beds: pd.DataFrame, transects: pd.DataFrame, quadrats: pd.DataFrame
) -> None:
    dived = beds["survey"] == "dive"
    links = [
        (
            "beds",
            dived & ~is_in(beds, transects, BED),
            "this dived bed has no rows in transects. Add them, with the same stock, year and bed",
        ),
        (
            "transects",
            ~is_in(transects, beds[dived], BED),
            "beds has no dived bed with this stock, year and name. Add it, or correct this row",
        ),
        (
            "quadrats",
            ~is_in(quadrats, transects, TRANSECT),
            "transects has no row with this stock, year, bed and transect. Add it, or correct this",
        ),
        (
            "transects",
            ~is_in(transects, quadrats, TRANSECT)
            & (transects["length_m"] > 0)
            & (is_in(transects, quadrats, BED) | np.isnan(transects["kelp_plants"])),
            "this transect has no rows in quadrats. Add them; a quadrat with no eggs is bare",
        ),
    ]
    for name, wrong, message in links:
        fault_where(tables[name], wrong, None, message)
