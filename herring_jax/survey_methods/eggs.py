"""The equations that turn what surveyors see into eggs.

The reports' are from Haist & Schweigert (1992, section 2.2) and Schweigert (2004, section 2.2).
DFO's present ones are from Grinnell et al. (2023). They work in thousands and millions of eggs;
every function here returns single eggs.
"""

import numpy as np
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
DFO_VEGETATION = {
    "sea grass": 0.9715,
    "grunge": 1.0,
    "flat kelp": 0.9119,
    "other brown algae": 1.1766,
    "leafy algae": 0.6553,
    "rockweed": 0.7793,
    "sargassum": 1.1766,
    "stringy red algae": 1.0,
}
DFO_CODES = dict(zip(("GR", "GG", "KF", "KS", "LA", "RW", "SM", "SA"), DFO_VEGETATION, strict=True))
_NEAREST_REPORTED = {"grunge": "stringy red algae", "sargassum": "other brown algae"}
"""The reports lack two of DFO's kinds. Each takes the kind whose factor it shares in DFO's list."""
ROCK, BARE = "rock", "bare"
QUADRAT_SIZES_M2 = {1.0: 0.5668, 0.5: 0.5020, 0.25: 1.0}
DFO_QUADRAT_M2 = 0.5

INTENSITY_LAYERS = dict(
    enumerate((0.5529, 0.9444, 1.3360, 2.1496, 2.9633, 4.1318, 5.3002, 6.5647, 7.8291), start=1)
)
FIRST_YEAR_OF_NINE_CLASSES, FIRST_YEAR_OF_LAYERS = 1951, 1979

# Thousands of eggs per m²: intercept, and slope on layers. The 2004 report omits "thousands".
SURFACE_DENSITY = {1992: (202.093, 67.345), 2004: (14.698, 212.218)}

KELP_SWATH_M = 2.0
"""Plants are counted within 1 m on either side of the transect."""


def surface_eggs_per_m2(layers: pd.Series, calibration: int) -> pd.Series:
    """Egg density from the mean number of layers seen from the surface."""
    intercept, slope = SURFACE_DENSITY[calibration]
    return 1e3 * (intercept + slope * layers)


def dfo_surface_eggs_per_m2(layers: pd.Series) -> pd.Series:
    """The 2004 line, but no eggs where there are no layers."""
    return surface_eggs_per_m2(layers, 2004).mask(layers == 0, 0.0)


def layers_of_intensity(intensity: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Egg layers for the classes 1 to 9, or 1 to 5 before 1951. Any other class gives NaN."""
    of_nine = np.where(years < FIRST_YEAR_OF_NINE_CLASSES, 2 * intensity - 1, intensity)
    return np.array([INTENSITY_LAYERS.get(each, np.nan) for each in of_nine])


def diver_width_1992(surface_width_m: pd.Series) -> pd.Series:
    """The width that divers would have measured, by the 1992 calibration."""
    return 75.275 + 0.816 * surface_width_m


def quadrat_eggs_per_m2(rows: pd.DataFrame) -> pd.Series:
    """Density on each substrate in a quadrat. On vegetation, 1033.6694 L^0.7137 P^1.5076 V Q."""
    kinds = rows["vegetation"].map(lambda kind: _NEAREST_REPORTED.get(kind, kind))
    factors = kinds.map(VEGETATION) * rows["quadrat_m2"].map(QUADRAT_SIZES_M2)
    return _with_bottom(
        rows, 1033.6694 * rows["layers"] ** 0.7137 * rows["cover"] ** 1.5076 * factors
    )


def dfo_quadrat_eggs_per_m2(rows: pd.DataFrame) -> pd.Series:
    """The same by DFO's present equation: 600.567 L^0.6355 P^1.413 C × 1.0512 on vegetation."""
    factors = rows["vegetation"].map(DFO_VEGETATION) * 1.0512
    return _with_bottom(rows, 600.567 * rows["layers"] ** 0.6355 * rows["cover"] ** 1.413 * factors)


def _with_bottom(rows: pd.DataFrame, thousands_on_vegetation: pd.Series) -> pd.Series:
    """The bottom bears 340 L P thousand."""
    kind, on_rock = rows["vegetation"], 340.0 * rows["layers"] * rows["cover"]
    return 1e3 * thousands_on_vegetation.mask(kind == ROCK, on_rock).mask(kind == BARE, 0.0)


def kelp_eggs_per_plant(layers: pd.Series, height_m: pd.Series, fronds: pd.Series) -> pd.Series:
    """Eggs on one giant kelp plant: 0.073 layers^0.673 height^0.932 fronds^0.703 million."""
    return 1e6 * 0.073 * layers**0.673 * height_m**0.932 * fronds**0.703


def eggs_in_spawn_on_kelp(product_kg: pd.Series) -> pd.Series:
    """The product is 12% kelp, brining adds 13.2% to its weight, and an egg weighs 2.38 mg."""
    return product_kg * (1 - 0.12) / 1.132 / 2.38e-6


def eggs_per_gram(fecundity: pd.DataFrame) -> float:
    """Σ P F SR / Σ P W over the ages of one spawning run."""
    share = fecundity["proportion"]
    eggs = share * fecundity["eggs_per_female"] * fecundity["proportion_female"]
    return float(eggs.sum() / (share * fecundity["weight_g"]).sum())
