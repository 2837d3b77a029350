"""From checked survey records to the eggs in each bed."""

import numpy as np
import pandas as pd

from herring_jax.survey_methods import dive
from herring_jax.survey_methods.dive import BED, TRANSECT
from herring_jax.survey_methods.index_methods import IndexMethod
from herring_jax.survey_methods.inputs import is_in
from herring_jax.survey_methods.spawn_records import SpawnRecords

SOURCES = ("surface", "dive", "kelp")
_ESTIMATES = ["width_m", "width_from", "transects", "eggs_per_m2", "eggs_per_m2_se"]
_BY_TRANSECT = [
    *(*TRANSECT, "length_m", "kelp_plants", "kelp_eggs_per_plant"),
    *("quadrats", "quadrat_side_m", "eggs_per_m2", "sd_eggs_per_m2", "width_factor"),
]


def count_eggs(
    records: SpawnRecords, beds: pd.DataFrame, method: IndexMethod
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """These beds with their eggs by source, NaN where there is no estimate; and their transects."""
    transects = records.transects[is_in(records.transects, beds, BED)].reset_index(drop=True)
    factors = method.width_factors(transects) if method.width_factors else 1.0
    transects["width_factor"] = np.where(transects["understory"], factors, 1.0)
    transects["length_m"] = transects["length_m"] * transects["width_factor"]
    transects = dive.summarise_transects(transects, records.quadrats, method.quadrat_eggs_per_m2)

    found = _from_the_surface(records, beds, method).to_dict("index")
    of_bed = dict(iter(transects.groupby(BED)))
    for bed in beds[is_in(beds, transects, BED)].itertuples():
        dived = _from_dives(of_bed[bed.stock, bed.year, bed.bed], bed, method)
        found[bed.Index] = found.get(bed.Index, {}) | dived
    columns = [*_ESTIMATES, *(f"{source}_eggs" for source in SOURCES), "dive_eggs_se"]
    estimates = pd.DataFrame([found.get(row, {}) for row in beds.index], beds.index, columns)
    estimates["transects"] = estimates["transects"].fillna(0).astype(int)
    return beds.drop(columns="width_m").join(estimates), transects[_BY_TRANSECT]


def _from_the_surface(
    records: SpawnRecords, beds: pd.DataFrame, method: IndexMethod
) -> pd.DataFrame:
    samples = records.samples.assign(density=method.surface_eggs_per_m2(records.samples["layers"]))
    means = samples.groupby(BED)["density"].mean().to_dict()
    seen = beds[is_in(beds, samples, BED)]
    found = method.surface_widths(seen, records.medians)
    found["eggs_per_m2"] = [means[key] for key in seen[BED].itertuples(False, None)]
    return found.assign(surface_eggs=seen["length_m"] * found["width_m"] * found["eggs_per_m2"])


def _from_dives(transects: pd.DataFrame, bed: pd.Series, method: IndexMethod) -> dict[str, object]:
    def length(own_m: float) -> float:
        return bed.length_m if np.isnan(own_m) else own_m

    crossing = transects[transects["understory"]] if transects["understory"].any() else transects
    found = dive.summarise_bed(crossing, length(bed.vegetation_length_m))
    found["kelp_eggs"] = 0.0
    if (transects["kelp_plants"] > 0).any():
        found["kelp_eggs"] = method.kelp_eggs(
            transects, length(bed.kelp_length_m), bed.kelp_area_m2
        )
    return {**found, "width_from": "transects"}
