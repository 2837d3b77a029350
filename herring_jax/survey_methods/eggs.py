"""The equations that turn what surveyors see into eggs.

From Haist & Schweigert (1992, section 2.2) and Schweigert (2004, section 2.2). The reports work
in thousands and millions of eggs; every function here returns single eggs.
"""

import pandas as pd

EGGS_PER_GRAM = 100.0
"""Eggs per gram of spawners of both sexes."""

VEGETATION = {
    "sea grass": 0.9948,
    "rockweed": 1.2305,
    "flat kelp": 0.8378,
    "other brown algae": 1.1583,
    "leafy algae": 0.9824,
    "stringy red algae": 1.0,
}
ROCK, BARE = "rock", "bare"
QUADRAT_SIZES_M2 = {1.0: 0.5668, 0.5: 0.5020, 0.25: 1.0}

# Thousands of eggs per m²: intercept, and slope on layers. The 2004 report omits "thousands".
SURFACE_DENSITY = {1992: (202.093, 67.345), 2004: (14.698, 212.218)}

KELP_SWATH_M = 2.0
"""Plants are counted within 1 m on either side of the transect."""


def surface_eggs_per_m2(layers: pd.Series, calibration: int) -> pd.Series:
    """Egg density from the mean number of layers seen from the surface."""
    intercept, slope = SURFACE_DENSITY[calibration]
    return 1e3 * (intercept + slope * layers)


def diver_width_1992(surface_width_m: pd.Series) -> pd.Series:
    """The width that divers would have measured, by the 1992 calibration."""
    return 75.275 + 0.816 * surface_width_m


def quadrat_eggs_per_m2(
    vegetation: pd.Series, layers: pd.Series, cover: pd.Series, quadrat_m2: pd.Series
) -> pd.Series:
    """Egg density on one kind of substrate in a quadrat.

    Vegetation: 1033.6694 L^0.7137 P^1.5076 V Q thousand. Rock: 340 L P thousand.
    """
    factors = vegetation.map(VEGETATION) * quadrat_m2.map(QUADRAT_SIZES_M2)
    on_vegetation = 1033.6694 * layers**0.7137 * cover**1.5076 * factors
    on_rock = 340.0 * layers * cover
    return 1e3 * on_vegetation.mask(vegetation == ROCK, on_rock).mask(vegetation == BARE, 0.0)


def kelp_eggs_per_plant(layers: pd.Series, height_m: pd.Series, fronds: pd.Series) -> pd.Series:
    """Eggs on one giant kelp plant: 0.073 layers^0.673 height^0.932 fronds^0.703 million."""
    return 1e6 * 0.073 * layers**0.673 * height_m**0.932 * fronds**0.703


def eggs_per_gram(fecundity: pd.DataFrame) -> float:
    """Σ P F SR / Σ P W over the ages of one spawning run."""
    share = fecundity["proportion"]
    eggs = share * fecundity["eggs_per_female"] * fecundity["proportion_female"]
    return float(eggs.sum() / (share * fecundity["weight_g"]).sum())
