"""The width that divers would have found for a bed that was surveyed from the surface."""

import pandas as pd

from herring_jax.survey_methods import eggs

FEWEST_POOL_WIDTHS = 25
JOHNSTONE_STRAIT_AREAS = range(9, 14)


def in_johnstone_strait(beds: pd.DataFrame) -> pd.Series:
    """Beds in statistical areas 9 to 13, which are narrow enough to measure from the surface."""
    digits = beds["statistical_area"].fillna("").astype(str).str.extract("([0-9]+)", expand=False)
    return pd.to_numeric(digits).isin(JOHNSTONE_STRAIT_AREAS)


def surface_widths(beds: pd.DataFrame, widths: pd.DataFrame, calibration: int) -> pd.DataFrame:
    """`width_m` and `width_from` for each bed. `widths` holds one diver's width in each row."""
    if calibration == 1992:
        choices = {"1992 equation": eggs.diver_width_1992(beds["width_m"])}
    else:
        choices = {
            "pool": _median(beds, widths, ["stock", "pool"], FEWEST_POOL_WIDTHS),
            "section": _median(beds, widths, ["stock", "section"]),
            "region": _median(beds, widths, ["stock"]),
        }
    options = pd.DataFrame({"observed": beds["width_m"].where(in_johnstone_strait(beds))} | choices)
    return pd.DataFrame(
        {
            "width_m": options.astype(float).bfill(axis=1).iloc[:, 0],
            "width_from": options.columns[options.notna().to_numpy().argmax(axis=1)],
        }
    )


def _median(
    beds: pd.DataFrame, widths: pd.DataFrame, keys: list[str], fewest: int = 1
) -> pd.Series:
    medians = {
        key: group["width_m"].median()
        for key, group in widths.groupby(keys)
        if len(group) >= fewest
    }
    found = [medians.get(key) for key in beds[keys].itertuples(index=False, name=None)]
    return pd.Series(found, index=beds.index, dtype=float)
