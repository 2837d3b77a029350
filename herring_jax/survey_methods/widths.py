"""The width of a bed: what divers would have found, and DFO's correction to what they did find."""

import pandas as pd

from herring_jax.survey_methods import eggs

FEWEST_POOL_WIDTHS = 25
JOHNSTONE_STRAIT_AREAS = range(9, 14)
SOG_SECTIONS_IN_AREA_13 = ("132", "135")
"""Deepwater Bay and Okisollo Channel."""

LEAD_LINE_FACTORS = {
    "HG": {1.15: range(2009, 2015)},
    "A2W": {1.15: range(2009, 2015)},
    "PRD": {1.075: range(2003, 2013), 1.15: range(2013, 2015)},
    "CC": {1.075: range(2003, 2014)},
    "SOG": {1.075: range(2003, 2014)},
    "WCVI": {1.075: range(2003, 2014)},
    "A27": {1.075: range(2003, 2013)},
}
"""DFO's factors for the years in which the lines that measured transects were not true."""


def in_johnstone_strait(beds: pd.DataFrame) -> pd.Series:
    """Beds in areas 9 to 13 but not in SOG. They are narrow enough to measure from the surface."""
    digits = beds["statistical_area"].fillna("").astype(str).str.extract("([0-9]+)", expand=False)
    in_sog = beds["section"].isin(SOG_SECTIONS_IN_AREA_13) | (_region(beds) == "SOG")
    return pd.to_numeric(digits).isin(JOHNSTONE_STRAIT_AREAS) & ~in_sog


def widths_1992(beds: pd.DataFrame, medians: pd.DataFrame) -> pd.DataFrame:
    """`width_m` and `width_from`, by the line of Haist & Schweigert (1992)."""
    adjusted = {"1992 equation": eggs.diver_width_1992(beds["width_m"])}
    return _first({"observed": beds["width_m"].where(in_johnstone_strait(beds))} | adjusted)


def widths_2004(beds: pd.DataFrame, medians: pd.DataFrame) -> pd.DataFrame:
    """The same by the medians of Schweigert (2004)."""
    observed = {"observed": beds["width_m"].where(in_johnstone_strait(beds))}
    return _first(observed | _medians_of(beds, medians, ["stock", "pool"]))


def dfo_widths(beds: pd.DataFrame, medians: pd.DataFrame) -> pd.DataFrame:
    """The same as DFO now has it. A pool is named within its section, and area plays no part."""
    found = _medians_of(beds, medians, ["stock", "section", "pool"])
    return _first(found | {"observed": beds["width_m"]})


def median_widths(widths: pd.DataFrame, pool: list[str]) -> pd.DataFrame:
    """A table of medians for pools, sections and stocks, from one diver's width in each row."""
    parts = []
    for keys, fewest in ((pool, FEWEST_POOL_WIDTHS), (["stock", "section"], 1), (["stock"], 1)):
        found = widths.groupby(keys)["width_m"].agg(width_m="median", widths="size").reset_index()
        parts.append(found[found["widths"] >= fewest].to_dict("records"))
    rows = [row for part in parts for row in part]
    return pd.DataFrame(rows, columns=["stock", "section", "pool", "width_m"])


def lead_line_factors(transects: pd.DataFrame) -> pd.Series:
    """What DFO multiplies each transect's recorded width by. Giant kelp takes no factor."""
    factors = pd.Series(1.0, index=transects.index)
    regions = _region(transects)
    for region, spans in LEAD_LINE_FACTORS.items():
        for factor, years in spans.items():
            factors[(regions == region) & transects["year"].isin(years)] = factor
    return factors


def _region(rows: pd.DataFrame) -> pd.Series:
    """SOG for SOG_N, and so on."""
    return rows["stock"].astype(str).str.replace("_[NS]$", "", regex=True)


def _medians_of(beds: pd.DataFrame, medians: pd.DataFrame, pool: list[str]) -> dict[str, pd.Series]:
    has_pool, has_section = medians["pool"].notna(), medians["section"].notna()
    levels = {
        "pool": (medians[has_pool], pool),
        "section": (medians[has_section & ~has_pool], ["stock", "section"]),
        "region": (medians[~has_section & ~has_pool], ["stock"]),
    }
    found = {"given": beds["median_width_m"]}
    for level, (rows, keys) in levels.items():
        known = dict(zip(rows[keys].itertuples(False, None), rows["width_m"], strict=True))
        widths = [known.get(key) for key in beds[keys].itertuples(False, None)]
        found[level] = pd.Series(widths, index=beds.index, dtype=float)
    return found


def _first(choices: dict[str, pd.Series]) -> pd.DataFrame:
    options = pd.DataFrame(choices).astype(float)
    width_m = options.bfill(axis=1).iloc[:, 0]
    source = pd.Series(options.columns[options.notna().to_numpy().argmax(axis=1)], options.index)
    return pd.DataFrame({"width_m": width_m, "width_from": source.where(width_m.notna())})
