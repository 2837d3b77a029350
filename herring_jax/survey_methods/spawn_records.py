"""Reading and checking the records of a spawn survey."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from herring_jax.files.table import Table
from herring_jax.survey_methods import eggs
from herring_jax.survey_methods.dive import BED, TRANSECT
from herring_jax.survey_methods.inputs import (
    Tables,
    fault_where,
    is_in,
    labels,
    open_tables,
    proportions,
    stock_names,
    whole_numbers,
)
from herring_jax.survey_methods.widths import in_johnstone_strait

YOUNGEST_SPAWNER = 3
_PLACE = ["pool", "section", "statistical_area"]
_PLANT = ["kelp_layers", "kelp_height_m", "kelp_fronds"]
_RUN = ["proportion", "weight_g", "eggs_per_female", "proportion_female"]
SPAWN_TABLES = {
    "beds": [*BED, "survey", "length_m", "width_m", "layers", *_PLACE, "kelp_area_m2"],
    "transects": [*TRANSECT, "length_m", "kelp_plants", *_PLANT],
    "quadrats": [*TRANSECT, "quadrat", "quadrat_m2", "vegetation", "layers", "cover"],
    "widths": ["stock", "section", "pool", "width_m"],
    "fecundity": ["stock", "year", "age", *_RUN],
}
_SURVEYS = {"surface": "surface", "dive": "dive", "scuba": "dive"}
_SUBSTRATES = {name: name for name in (*eggs.VEGETATION, eggs.ROCK, eggs.BARE)} | {
    "seagrass": "sea grass",
    "sea grasses": "sea grass",
    "seagrasses": "sea grass",
    "eelgrass": "sea grass",
    "other brown": "other brown algae",
    "leafy": "leafy algae",
    "leafy red and green algae": "leafy algae",
    "stringy": "stringy red algae",
    "stringy red": "stringy red algae",
    "bottom": eggs.ROCK,
}


@dataclass(frozen=True)
class SpawnRecords:
    """Checked tables. Those that were not given have no rows."""

    beds: pd.DataFrame
    transects: pd.DataFrame
    quadrats: pd.DataFrame
    widths: pd.DataFrame
    """The table of that name, or else the transects' lengths."""
    fecundity: pd.DataFrame
    """Ages 3 and older. `year` is 0 in rows that serve all years."""


def read_spawn_records(source: Tables, calibration: int) -> SpawnRecords:
    """The records, or one error with all their faults."""
    tables = open_tables(source, SPAWN_TABLES, "beds")
    beds = _beds(tables["beds"], calibration)
    transects = _transects(tables["transects"])
    quadrats = _quadrats(tables["quadrats"])
    widths = _widths(tables["widths"])
    fecundity = _fecundity(tables["fecundity"])
    tables["beds"].check()

    _check_links(tables, beds, transects, quadrats)
    if widths.empty:
        places = beds.set_index(BED)[["section", "pool"]]
        widths = transects.rename(columns={"length_m": "width_m"})
        widths = widths.join(places, on=BED) if len(widths) else widths.assign(section="", pool="")
    if calibration == 2004:
        fault_where(
            tables["beds"],
            _is_adjusted(beds) & ~is_in(beds, widths, ["stock"]),
            None,
            "the 2004 calibration takes this bed's width from divers' widths, and its stock has "
            "none. Add a widths table, or use the 1992 calibration",
        )
    for name, rows in (("widths", widths), ("fecundity", fecundity)):
        if len(tables[name]) and not is_in(rows, beds, ["stock"]).any():
            tables[name].fault("none of these stocks has a bed. Name them as in beds")
    tables["beds"].check()
    mature = fecundity[fecundity["age"] >= YOUNGEST_SPAWNER]
    return SpawnRecords(beds, transects, quadrats, widths, mature)


def _keys(table: Table, *names: str) -> pd.DataFrame:
    texts = {name: labels(table.text(name)) for name in names}
    return pd.DataFrame({"stock": labels(stock_names(table)), "year": table.years(), **texts})


def _codes(table: Table, column: str) -> pd.Series:
    """Optional labels. A spreadsheet drops the zeros of section 002, so they do not count."""
    codes = table.text(column, required=False)
    return labels([str(int(code)) if code.isdecimal() else code.casefold() for code in codes])


def _is_adjusted(beds: pd.DataFrame) -> pd.Series:
    return (beds["survey"] == "surface") & ~in_johnstone_strait(beds)


def _beds(table: Table, calibration: int) -> pd.DataFrame:
    beds = _keys(table, "bed").assign(
        survey=table.choices("survey", _SURVEYS),
        length_m=table.numbers("length_m", positive=True),
        width_m=table.numbers("width_m", required=False, positive=True),
        layers=table.numbers("layers", required=False),
        kelp_area_m2=table.numbers("kelp_area_m2", required=False),
        **{name: _codes(table, name) for name in _PLACE},
    )
    table.unique({name: beds[name] for name in BED})
    surface = beds["survey"] == "surface"
    fault_where(
        table, surface & beds["layers"].isna(), "layers", "a surface survey needs the egg layers"
    )
    fault_where(
        table,
        surface & beds["width_m"].isna() & (in_johnstone_strait(beds) | (calibration == 1992)),
        "width_m",
        "the observed width is needed in Johnstone Strait, and by the 1992 calibration. Fill it in",
    )
    return beds


def _transects(table: Table) -> pd.DataFrame:
    transects = _keys(table, "bed", "transect").assign(
        length_m=table.numbers("length_m", positive=True),
        **{name: table.numbers(name, required=False) for name in ("kelp_plants", *_PLANT)},
    )
    table.unique({name: transects[name] for name in TRANSECT})
    unmeasured = (transects["kelp_plants"] > 0) & transects[_PLANT].isna().any(axis=1)
    fault_where(table, unmeasured, None, f"a transect with kelp plants needs {', '.join(_PLANT)}")
    uncounted = transects["kelp_plants"].isna() & (transects[_PLANT] > 0).any(axis=1)
    fault_where(table, uncounted, "kelp_plants", "kelp was measured here. Give the plants' number")
    return transects


def _quadrats(table: Table) -> pd.DataFrame:
    quadrats = _keys(table, "bed", "transect", "quadrat").assign(
        quadrat_m2=table.numbers("quadrat_m2"),
        vegetation=labels(table.choices("vegetation", _SUBSTRATES)),
        layers=table.numbers("layers", required=False),
        cover=proportions(table, "cover", required=False),
    )
    table.require("layers", "cover")
    size = quadrats["quadrat_m2"]
    table.refuse(
        (size.notna() & ~size.isin(list(eggs.QUADRAT_SIZES_M2))).to_numpy(),
        "quadrat_m2",
        "is not a quadrat size that the egg equation covers. Use 0.25, 0.5 or 1 (square metres)",
    )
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
            "section": _codes(table, "section"),
            "pool": _codes(table, "pool"),
            "width_m": table.numbers("width_m", positive=True),
        }
    )


def _fecundity(table: Table) -> pd.DataFrame:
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
    return rows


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
            & (is_in(transects, quadrats, BED) | np.isnan(transects["kelp_plants"])),
            "this transect has no rows in quadrats. Add them; a quadrat with no eggs is bare",
        ),
    ]
    for name, wrong, message in links:
        fault_where(tables[name], wrong, None, message)
