"""Dive surveys: from quadrats to transects, and from transects to a bed's understory and kelp.

Transects are the first stage of the sample and quadrats the second. The reports name this design
and print no variance, so the variances are the usual ones for two stages with primary units of
unequal size.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from herring_jax.survey_methods import eggs

BED = ["stock", "year", "bed"]
TRANSECT = [*BED, "transect"]
_DESIGN = ("length_m", "quadrats", "quadrat_side_m", "sd_eggs_per_m2")


def summarise_transects(
    transects: pd.DataFrame, quadrats: pd.DataFrame, equation: Callable[[pd.DataFrame], pd.Series]
) -> pd.DataFrame:
    """Each transect with the mean and variance of its quadrats, and its eggs per kelp plant."""
    density = equation(quadrats)
    by_quadrat = (
        quadrats.assign(density=density, side_m=np.sqrt(quadrats["quadrat_m2"]))
        .groupby([*TRANSECT, "quadrat"])
        .agg(density=("density", "sum"), side_m=("side_m", "first"))
    )
    by_transect = by_quadrat.groupby(TRANSECT).agg(
        quadrats=("density", "size"),
        quadrat_side_m=("side_m", "mean"),
        eggs_per_m2=("density", "mean"),
        sd_eggs_per_m2=("density", "std"),
    )
    per_plant = eggs.kelp_eggs_per_plant(
        transects["kelp_layers"], transects["kelp_height_m"], transects["kelp_fronds"]
    )
    table = transects.assign(kelp_eggs_per_plant=per_plant.where(transects["kelp_plants"] > 0))
    table = table.join(by_transect, on=TRANSECT) if len(quadrats) else table
    table = table.reindex(columns=[*table.columns.union(by_transect.columns, sort=False)])
    return table.assign(quadrats=table["quadrats"].fillna(0).astype(int))


def summarise_bed(transects: pd.DataFrame, length_m: float) -> dict[str, float]:
    """Width, egg density and eggs of one bed's understory, from its `summarise_transects`."""
    lengths = transects["length_m"].to_numpy()
    width = lengths.mean()
    bed = {"width_m": width, "transects": len(lengths), "eggs_per_m2": 0.0, "dive_eggs": 0.0}
    if not (width and transects["quadrats"].any()):
        return bed
    means = np.nan_to_num(transects["eggs_per_m2"].to_numpy())  # a width of 0 needs no quadrats
    density = np.average(means, weights=lengths)
    # Eggs per metre of shore are length × density, so their error includes that of the width.
    per_metre_se = _two_stage_se(lengths * means, transects, length_m)
    return bed | {
        "eggs_per_m2": density,
        "eggs_per_m2_se": _two_stage_se(lengths * (means - density), transects, length_m) / width,
        "dive_eggs": length_m * width * density,
        "dive_eggs_se": length_m * per_metre_se,
    }


def _two_stage_se(totals: np.ndarray, transects: pd.DataFrame, bed_length_m: float) -> float:
    """Standard error of the mean of `totals`, one for each transect.

    Variance = (1 − f₁) s²/n + f₁/n² Σ Lᵢ² (1 − f₂ᵢ) sᵢ²/mᵢ, where f₁ is the share of the shore that
    the n transects cover, and f₂ᵢ the share of transect i that its mᵢ quadrats cover.
    """
    n = len(totals)
    if n < 2 or not bed_length_m > 0:
        return np.nan
    crossed = transects["length_m"].to_numpy() > 0
    length, count, side, sd = (transects[name].to_numpy()[crossed] for name in _DESIGN)
    f1 = min(1.0, n * side.mean() / bed_length_m)
    f2 = np.minimum(1.0, count * side / length)
    within = np.nansum(length**2 * (1 - f2) * sd**2 / count)  # a lone quadrat adds nothing
    return float(np.sqrt((1 - f1) * totals.var(ddof=1) / n + f1 * within / n**2))


def kelp_eggs_by_transect(transects: pd.DataFrame, length_m: float, area_m2: float) -> float:
    """A bed's eggs on giant kelp, as in the reports. The area is by default the whole bed's."""
    crossing = transects[transects["understory"]] if transects["understory"].any() else transects
    if np.isnan(area_m2):
        area_m2 = length_m * crossing["length_m"].mean()
    return float(transects["kelp_eggs_per_plant"].mean() * _plants_per_m2(transects) * area_m2)


def kelp_eggs_by_bed(transects: pd.DataFrame, length_m: float, area_m2: float) -> float:
    """The same by DFO's method, from the bed's means. The kelp's transects give its width."""
    grown = transects[transects["kelp_plants"] > 0]
    stalks = np.average(grown["kelp_fronds"], weights=grown["kelp_plants"])
    per_plant = eggs.kelp_eggs_per_plant(
        grown["kelp_layers"].mean(), grown["kelp_height_m"].mean(), stalks
    )
    if np.isnan(area_m2):
        area_m2 = length_m * _counted(transects)["length_m"].mean()
    return float(per_plant * _plants_per_m2(transects) * area_m2)


def _counted(transects: pd.DataFrame) -> pd.DataFrame:
    return transects[transects["kelp_plants"].notna()]


def _plants_per_m2(transects: pd.DataFrame) -> float:
    counted = _counted(transects)
    searched_m2 = eggs.KELP_SWATH_M * counted["length_m"].sum()
    return counted["kelp_plants"].sum() / searched_m2 if searched_m2 else np.nan
