"""Reading and checking the tables of the trawl forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from herring_jax.files.faults import warn
from herring_jax.files.table import Table
from herring_jax.survey_methods.inputs import (
    Source,
    fault_where,
    is_in,
    labels,
    open_table,
    proportions,
    select,
    stock_names,
    whole_numbers,
)
from herring_jax.survey_methods.regression import FEWEST_PAIRS
from herring_jax.survey_methods.trawl import TOW

PAIR = ["trawl_prop_age_2plus", "prop_age_3"]
BREAKS = ["poor_below_n", "good_above_n"]
_NUMBERS = ["recruits_n", "forecast_adults_n", "adults_n", *BREAKS]
_TOWING = ["duration_min", "mouth_area_m2", "speed_m_per_min", "speed_knots"]
_WHEN = ["year", "survey_year"]
RECRUIT_TABLES = {
    "history": ["stock", "year", *PAIR, *_NUMBERS],
    "tows": [
        *_WHEN,
        "tow",
        "cpue_kg_per_m3",
        "catch_kg",
        "volume_m3",
        *_TOWING,
        "month",
        "day",
        "prop_age_2plus",
        "immature",
    ],
    "lengths": [*_WHEN, "tow", "length_mm", "count"],
    "aged": [*_WHEN, "length_mm", "age", "frozen", "count"],
}
HERRING_LENGTHS_MM = (40, 500)
KNOT_M_PER_MIN = 1852 / 60


def read_trawl_survey(tables: dict[str, Table]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tows, the fish that were measured, and those that were aged."""
    tows = _tows(tables["tows"])
    lengths = _fish(tables["lengths"]).assign(tow=labels(tables["lengths"].text("tow")))
    aged = _fish(tables["aged"]).assign(
        age=whole_numbers(tables["aged"], "age"),
        frozen=tables["aged"].flags("frozen").to_numpy(dtype=bool, na_value=True),
    )
    tables["tows"].faults.check()
    for wrong, message in (
        (~is_in(lengths, tows, TOW), "tows has no row with this year and tow. Add it"),
        (
            ~is_in(lengths, aged[aged["count"] > 0], ["year"]),
            "aged has no fish from this year, so there is no age-length key. Add them",
        ),
    ):
        fault_where(tables["lengths"], wrong & ~lengths.duplicated(TOW), None, message)
    fault_where(
        tables["tows"],
        tows["cpue_kg_per_m3"].isna()
        & (tows["prop_age_2plus"].notna() | is_in(tows, lengths, TOW))
        & ~tows["immature"].fillna(False),
        "cpue_kg_per_m3",
        "a sampled tow needs its CPUE, or catch_kg and volume_m3, or for the volume duration_min, "
        "mouth_area_m2 and speed_knots. Give 0 to leave it out",
    )
    tables["tows"].faults.check()
    return tows, lengths, aged


def _years(table: Table) -> np.ndarray:
    """The spring that the survey forecasts, which is the year after `survey_year`."""
    if "year" not in table and "survey_year" in table:
        return table.years("survey_year") + 1
    years, summers = table.years(), table.years("survey_year", required=False)
    wrong = (summers > 0) & (years != summers + 1)
    fault_where(table, wrong, "year", "this must be the spring after the survey: survey_year + 1")
    return years


def _tows(table: Table) -> pd.DataFrame:
    given = table.numbers("cpue_kg_per_m3", required=False)
    catch = table.numbers("catch_kg", required=False)
    volume = _volume_m3(table)
    tows = pd.DataFrame(
        {
            "year": _years(table),
            "tow": labels(table.text("tow")),
            "cpue_kg_per_m3": np.where(np.isnan(given), catch / volume, given),
            "prop_age_2plus": proportions(table, "prop_age_2plus", required=False),
            "immature": table.flags("immature"),
            "volume_m3": volume,
            "survey_day": _day_of_year(table),
        }
    )
    table.unique({name: tows[name] for name in TOW})
    return tows


def _volume_m3(table: Table) -> np.ndarray:
    """As given, or else duration × the area of the net's mouth × speed."""
    given, minutes, area, speed, knots = (
        table.numbers(name, required=False, positive=True) for name in ("volume_m3", *_TOWING)
    )
    speed = np.where(np.isnan(speed), knots * KNOT_M_PER_MIN, speed)
    return np.where(np.isnan(given), minutes * area * speed, given)


def _day_of_year(table: Table) -> np.ndarray:
    parts = {name: whole_numbers(table, name, required=False) for name in ("month", "day")}
    given = pd.DataFrame(parts).dropna().astype(int)
    dates = pd.to_datetime(given.assign(year=2001), errors="coerce").reindex(range(len(table)))
    is_wrong = dates.isna() & dates.index.isin(given.index)
    fault_where(table, is_wrong, "day", "this month and day are not a date. Correct them")
    return dates.dt.day_of_year.to_numpy(float)


def _fish(table: Table) -> pd.DataFrame:
    length = table.numbers("length_mm")
    shortest, longest = HERRING_LENGTHS_MM
    odd = (length < shortest) | (length > longest)
    table.refuse(odd, "length_mm", f"is outside {shortest}–{longest}. Give millimetres")
    count = table.numbers("count") if "count" in table else np.ones(len(table))
    return pd.DataFrame({"year": _years(table), "length_mm": length, "count": count})


def read_history(
    table: Table, trawled: pd.DataFrame, stocks: Sequence[str] | None, last_year: int | None
) -> pd.DataFrame:
    """The chosen rows in order of year, with blank trawled proportions filled from the tows."""
    table.require("prop_age_3", "forecast_adults_n")
    history = pd.DataFrame(
        {
            "stock": stock_names(table),
            "year": table.years(),
            **{name: proportions(table, name, required=False) for name in PAIR},
            **{name: table.numbers(name, required=False) for name in _NUMBERS},
        }
    )
    table.unique({name: history[name] for name in ("stock", "year")})
    from_tows = history["year"].map(trawled.set_index("year")[PAIR[0]])
    history[PAIR[0]] = history[PAIR[0]].fillna(from_tows)
    for name in PAIR:
        message = "a proportion of exactly 0 or 1 has no logit. Correct it, or remove the row"
        fault_where(table, history[name].isin([0, 1]), name, message)
    low, high = (history[name] for name in BREAKS)
    message = "give both poor_below_n and good_above_n, the smaller first, or neither"
    fault_where(table, (low.isna() != high.isna()) | (low > high), None, message)
    table.check()

    history = select(history, stocks, last_year=last_year)
    by_stock = [rows.sort_values("year") for _, rows in history.groupby("stock", sort=False)]
    for rows in by_stock:
        for problem in _obstacles(rows):
            table.fault(problem, row=int(rows.index[-1]))
        last, newest = rows.iloc[-1], trawled["year"].max()
        if last_year is None and last["year"] < newest:
            warn(
                f"The tows reach year {newest}, but the forecast for {last['stock']} is for "
                f"{last['year']}, its last row in history. Add a row for {newest}."
            )
    table.check()
    return pd.concat(by_stock)


def _obstacles(rows: pd.DataFrame) -> list[str]:
    """Why there can be no forecast for the last of one stock's rows."""
    now, before = rows.iloc[-1], rows.iloc[:-1]
    pairs = before[PAIR].dropna()
    forecast = f"the forecast for {now['stock']} {now['year']}"
    problems = {
        f"{forecast} needs trawl_prop_age_2plus. Give it, or tows that are not all immature from "
        f"the summer of {now['year'] - 1} (year {now['year']})": np.isnan(now[PAIR[0]]),
        f"{forecast} needs forecast_adults_n, the returning fish aged 4 and older. Fill it "
        "in": np.isnan(now["forecast_adults_n"]),
        f"too few years for the regression: {forecast} has {len(pairs)} earlier years with both "
        f"proportions, and needs {FEWEST_PAIRS}. Add years": len(pairs) < FEWEST_PAIRS,
        f"{forecast} has no regression, because a proportion is the same in all earlier years. "
        "Check both columns": len(pairs) >= FEWEST_PAIRS and pairs.nunique().min() < 2,
        f"{forecast} needs breakpoints for its category. Give poor_below_n and good_above_n, or "
        "recruits_n in at least 3 earlier years": np.isnan(now[BREAKS[0]])
        and before["recruits_n"].count() < 3,
    }
    return [problem for problem, present in problems.items() if present]


def read_numbers(source: Source, *, with_weights: bool = False) -> pd.DataFrame:
    """An age-structured model's numbers at age, with what turns them into the run."""
    known = ["age", "number_n", "availability", "natural_mortality", "weight_g"]
    table = open_table(source, "numbers", known)
    rows = pd.DataFrame(
        {
            "stock": stock_names(table),
            "year": table.years(),
            "age": whole_numbers(table, "age"),
            "number_n": table.numbers("number_n"),
            "availability": proportions(table, "availability"),
            "natural_mortality": table.numbers("natural_mortality"),
        }
    )
    if with_weights:
        rows["weight_g"] = table.numbers("weight_g", positive=True)
    table.unique({name: rows[name] for name in ("stock", "year", "age")})
    table.check()
    return rows
