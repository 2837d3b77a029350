"""The spawn index: from survey records to eggs and tonnes, by bed, stock and year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.survey_methods import dive, eggs
from herring_jax.survey_methods.headline import Headlined
from herring_jax.survey_methods.inputs import Tables, is_in, require_positive, select
from herring_jax.survey_methods.spawn_records import read_spawn_records
from herring_jax.survey_methods.widths import surface_widths

SOURCES = ("surface", "dive", "kelp")
STOCK_YEAR = ["stock", "year"]


@dataclass(frozen=True, repr=False)
class SpawnTables(Headlined):
    """What `spawn_index` returns."""

    spawn: pd.DataFrame
    """`stock, year, index_t, survey`: the `spawn` table that `load` reads."""
    by_year: pd.DataFrame
    by_bed: pd.DataFrame
    by_transect: pd.DataFrame


def spawn_index(
    records: Tables,
    *,
    stocks: Sequence[str] | None = None,
    first_year: int | None = None,
    last_year: int | None = None,
    calibration: int = 2004,
    eggs_per_gram: float = eggs.EGGS_PER_GRAM,
) -> SpawnTables:
    """Eggs and tonnes of spawners from surface, dive and giant kelp surveys.

    `records` is a folder, a workbook or a mapping of data frames: `beds`, and as needed
    `transects`, `quadrats`, `widths` and `fecundity`. `calibration` is the report whose equations
    convert surface surveys, 1992 or 2004. `eggs_per_gram` serves wherever `fecundity` does not.
    """
    if calibration not in eggs.SURFACE_DENSITY:
        raise InputError(f"There is no calibration {calibration!r}. Choose 1992 or 2004.")
    require_positive("The number of eggs per gram", eggs_per_gram)
    read = read_spawn_records(records, calibration)
    transects = dive.summarise_transects(read.transects, read.quadrats)
    chosen = select(read.beds, stocks, first_year, last_year)
    transects = transects[is_in(transects, chosen, dive.BED)].reset_index(drop=True)
    beds = _eggs_by_bed(chosen, transects, read.widths, calibration)
    beds["eggs_per_gram"] = _eggs_per_gram(beds, read.fecundity, eggs_per_gram)
    eggs_per_tonne = 1e6 * beds["eggs_per_gram"]
    beds["eggs"] = sum(beds[f"{source}_eggs"] for source in SOURCES)
    for source in SOURCES:
        beds[f"{source}_t"] = beds.pop(f"{source}_eggs") / eggs_per_tonne
    beds["index_t"] = beds["eggs"] / eggs_per_tonne
    beds["dive_se_t"] = beds.pop("dive_eggs_se") / eggs_per_tonne
    by_year = _by_year(beds)
    return SpawnTables(_spawn_table(by_year), by_year, beds, transects)


def _eggs_by_bed(
    beds: pd.DataFrame, transects: pd.DataFrame, widths: pd.DataFrame, calibration: int
) -> pd.DataFrame:
    surface = beds[beds["survey"] == "surface"]
    seen = surface_widths(surface, widths, calibration)
    seen["eggs_per_m2"] = eggs.surface_eggs_per_m2(surface["layers"], calibration)
    seen["surface_eggs"] = surface["length_m"] * seen["width_m"] * seen["eggs_per_m2"]

    of_bed = dict(iter(transects.groupby(dive.BED)))
    dived = {
        bed.Index: dive.summarise_bed(
            of_bed[bed.stock, bed.year, bed.bed], bed.length_m, bed.kelp_area_m2
        )
        | {"width_from": "transects"}
        for bed in beds[beds["survey"] == "dive"].itertuples()
    }
    amounts = [f"{source}_eggs" for source in SOURCES]
    columns = ["width_m", "width_from", "transects", "eggs_per_m2", "eggs_per_m2_se", *amounts]
    parts = [part for part in (seen, pd.DataFrame.from_dict(dived, orient="index")) if len(part)]
    estimates = pd.concat(parts).reindex(columns=[*columns, "dive_eggs_se"])
    estimates = estimates.fillna(dict.fromkeys([*amounts, "transects"], 0))
    table = beds[[*dive.BED, "survey", "length_m"]].join(estimates.astype({"transects": int}))
    return table.sort_values(STOCK_YEAR, kind="stable", ignore_index=True)


def _eggs_per_gram(beds: pd.DataFrame, fecundity: pd.DataFrame, usual: float) -> np.ndarray:
    """For each bed: by that year's fecundity, else the stock's undated rows, else `usual`."""
    known = {key: eggs.eggs_per_gram(run) for key, run in fecundity.groupby(STOCK_YEAR)}
    return np.array(
        [
            known.get((stock, year), known.get((stock, 0), usual))
            for stock, year in zip(beds["stock"], beds["year"], strict=True)
        ]
    )


def _by_year(beds: pd.DataFrame) -> pd.DataFrame:
    sums = ["length_m", "eggs", *(f"{source}_t" for source in SOURCES), "index_t"]
    table = (
        beds.assign(
            variance=beds["dive_se_t"] ** 2,
            no_se=(beds["dive_t"] > 0) & beds["dive_se_t"].isna(),
        )
        .groupby(STOCK_YEAR)
        .agg(
            beds=("bed", "size"),
            **{name: (name, "sum") for name in sums},
            eggs_per_gram=("eggs_per_gram", "first"),
            dive_se_t=("variance", lambda variance: np.sqrt(variance.sum(min_count=1))),
            dive_beds_without_se=("no_se", "sum"),
        )
        .reset_index()
    )
    mostly_surface = table["surface_t"] > table["dive_t"] + table["kelp_t"]
    table.insert(2, "survey", np.where(mostly_surface, "surface", "dive"))
    return table


def _spawn_table(by_year: pd.DataFrame) -> pd.DataFrame:
    """The assessment fits the log of the index, so a year with no eggs is left out."""
    empty = by_year["index_t"] == 0
    if empty.any():
        which = ", ".join(f"{row.stock} {row.year}" for row in by_year[empty].itertuples())
        warn(
            f"No eggs were recorded for {which}. The spawn table leaves that out, since the "
            "assessment cannot fit an index of zero."
        )
    return by_year.loc[~empty, [*STOCK_YEAR, "index_t", "survey"]].reset_index(drop=True)
