"""Eggs on the giant kelp, Macrocystis, of one bed, from its rows of `dive.summarise_transects`."""

import numpy as np
import pandas as pd

from herring_jax.survey_methods import eggs


def by_the_reports(transects: pd.DataFrame, length_m: float, area_m2: float) -> float:
    """The equation is applied to each transect. The area is by default the whole bed's."""
    crossing = transects[transects["understory"]] if transects["understory"].any() else transects
    if np.isnan(area_m2):
        area_m2 = length_m * crossing["length_m"].mean()
    return float(transects["kelp_eggs_per_plant"].mean() * _plants_per_m2(transects) * area_m2)


def by_dfo(transects: pd.DataFrame, length_m: float, area_m2: float) -> float:
    """The equation is applied once, to the bed's means. The kelp's transects give its width."""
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
