"""Make the built-in tables of `herring spawn-index`, `escapement` and `recruits`.

    python experiments/make_survey_examples.py PUBLISHED [--out FOLDER]

PUBLISHED is the folder of the reports' tables as CSV. The spawn survey records are made up, since
the reports hold none.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax.files.text import write_csv
from herring_jax.survey_methods import eggs
from herring_jax.survey_methods.examples import FOLDER
from herring_jax.surveys import prefishery_recruits

Tables = dict[str, pd.DataFrame]

YEARS = range(1980, 1992)
FIRST_DIVE_YEAR = 1988
# Stock, bed, statistical area, section, pool, usual length and width in metres. The places are
# chosen so that widths come from a pool, a section and the region.
BEDS = [
    ("HG", "made-up A", "2E", 21, "A", 9_000, 50),
    ("HG", "made-up B", "2E", 21, "A", 12_000, 55),
    ("HG", "made-up C", "2E", 24, "C", 6_000, 35),
    ("HG", "made-up D", "2E", 25, None, 2_000, 30),
    ("SOG", "made-up E", "14", 142, "E", 22_000, 130),
    ("SOG", "made-up F", "14", 142, "E", 15_000, 110),
    ("SOG", "made-up G", "17", 172, "G", 9_000, 60),
    ("SOG", "made-up H", "13", 135, None, 3_000, 8),
]
TRANSECTS, QUADRATS = 4, 3
SOG = ("SOG_N", "SOG_S")


def spawn_records() -> Tables:
    """Surface surveys to 1987, and then dives in every bed that has a pool."""
    random = np.random.default_rng(1992)
    beds, transects, quadrats = [], [], []
    for year in YEARS:
        for stock, name, area, section, pool, length, width in BEDS:
            bed = {"stock": stock, "year": year, "bed": name}
            dived = year >= FIRST_DIVE_YEAR and pool is not None
            seen = {
                "width_m": round(0.7 * width * random.lognormal(0, 0.2)),
                "layers": round(random.gamma(8, 0.25), 1),
            }
            beds.append(
                bed
                | {"survey": "dive" if dived else "surface"}
                | {"length_m": int(round(length * random.lognormal(0, 0.3), -1))}
                | {"statistical_area": area, "section": section, "pool": pool}
                | ({} if dived else seen)
            )
            for number in range(1, TRANSECTS + 1) if dived else ():
                transect = bed | {"transect": number}
                kelp = _kelp(random) if name == "made-up B" else {}
                transects.append(
                    transect | {"length_m": round(width * random.lognormal(0, 0.3))} | kelp
                )
                quadrats += [transect | row for row in _quadrats(random)]
    rows = {"beds": beds, "transects": transects, "quadrats": quadrats}
    return {name: pd.DataFrame(table).convert_dtypes() for name, table in rows.items()}


def _kelp(random: np.random.Generator) -> dict[str, float]:
    return {
        "kelp_plants": 1 + random.poisson(20),
        "kelp_layers": round(random.gamma(6, 0.4), 1),
        "kelp_height_m": round(random.uniform(3, 7), 1),
        "kelp_fronds": round(random.uniform(3, 9), 1),
    }


def _quadrats(random: np.random.Generator) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for number in range(1, QUADRATS + 1):
        quadrat = {"quadrat": number, "quadrat_m2": 0.5}
        kinds = random.choice([*eggs.VEGETATION, eggs.ROCK], random.binomial(2, 0.7), replace=False)
        for kind in kinds:
            layers, cover = round(random.gamma(5, 0.55), 1), round(random.beta(5, 4), 2)
            rows.append(quadrat | {"vegetation": kind, "layers": layers, "cover": cover})
        if not len(kinds):
            rows.append(quadrat | {"vegetation": eggs.BARE, "layers": 0, "cover": 0})
    return rows


def escapement_tables(published: Path) -> Tables:
    """Schweigert (2004), Tables 2.1 and 2.2; Haist & Schweigert (1992), Tables 2.2, 2.3 and 4.1."""
    minor = pd.read_csv(published / "schweigert2004_minor_stock_biomass.csv")
    catch = minor[["catch_seine_t", "catch_gillnet_t", "catch_other_t"]].sum(axis=1)
    minor = minor.assign(index_t=minor["spawn_total_t"], catch_t=catch.round(2))
    cutoffs = pd.read_csv(published / "haist1992_cutoffs.csv").set_index("stock")["cutoff_t"]
    table = pd.read_csv(published / "haist1992_forecast.csv")
    advice = [
        {
            "stock": row["stock"],
            "model": "1992 report",
            "year": row["year"],
            "recruitment": category,
            "forecast_t": round(1000 * row[f"age_model_{category}_kt"]),
            "cutoff_t": cutoffs["SOG" if row["stock"] in SOG else row["stock"]],
            "cutoff_group": "+".join(SOG) if row["stock"] in SOG else None,
        }
        for row in table.to_dict("records")
        for category in ("poor", "average", "good")
    ]
    weights = table[["stock"]].assign(escapement_weight=table["escapement_model_weight_pct"] / 100)
    spawn = pd.read_csv(published / "haist1992_escapement_biomass.csv")
    return {
        "spawn": spawn[["stock", "year"]].assign(index_t=spawn["spawners_t"]),
        "minor_stocks": minor[["stock", "year", "index_t", "catch_t"]].dropna(),
        "advice": pd.DataFrame(advice).convert_dtypes(),
        "model_weights": weights,
    }


def model_numbers(published: Path) -> pd.DataFrame:
    """Schweigert (2004), Appendix 2, as the table that `prefishery_recruits` reads."""
    numbers = pd.read_csv(published / "schweigert2004_numbers_at_age.csv")
    by_age = pd.read_csv(published / "schweigert2004_age_parameters.csv")
    availability = by_age[by_age["quantity"] == "availability"].set_index("stock")
    mortality = pd.read_csv(published / "schweigert2004_parameters.csv").set_index("stock")
    return pd.concat(
        numbers[["stock", "year"]].assign(
            age=age,
            number_n=1e5 * numbers[f"age_{age}_1e5_fish"],
            availability=numbers["stock"].map(availability[f"age_{age}"]),
            natural_mortality=numbers["stock"].map(mortality["natural_mortality_per_year"]),
        )
        for age in range(2, 11)
    )


def recruit_tables(published: Path) -> Tables:
    """Schweigert (2004), Appendix 3, with past recruits from its Appendix 2."""
    pairs = pd.read_csv(published / "schweigert2004_recruit_regression_data.csv").set_index("year")
    issued = pd.read_csv(published / "schweigert2004_recruit_forecasts.csv")
    recruits = prefishery_recruits(model_numbers(published))
    # From the appendix's text, in hundred thousands: returning adults and the two breakpoints.
    in_2005 = {"SOG": (7634, 1833, 3500), "WCVI": (1735, 708, 1646)}
    histories = []
    for stock, printed in in_2005.items():
        past = recruits[recruits["stock"] == stock].set_index("year")
        adults = issued[issued["stock"] == stock].set_index("year")
        history = pd.DataFrame(
            {
                "trawl_prop_age_2plus": pairs["trawl_prop_age_2plus"],
                "prop_age_3": pairs[f"{stock.lower()}_prop_age_3"],
                "recruits_n": past["recruits_n"].round(-3),
                "forecast_adults_n": 1e5 * adults["forecast_adults_1e5_fish"],
                "adults_n": 1e5 * adults["observed_adults_1e5_fish"],
            }
        )
        history.loc[2005, ["forecast_adults_n", "poor_below_n", "good_above_n"]] = [
            1e5 * number for number in printed
        ]
        histories.append(history.assign(stock=stock).reset_index().set_index("stock").reset_index())
    tows = pd.read_csv(published / "schweigert2004_tows.csv")
    columns = ["year", "survey_year", "tow", "cpue_kg_per_m3", "prop_age_2plus", "immature"]
    columns += ["month", "day"]
    return {"history": pd.concat(histories).convert_dtypes(), "tows": tows[columns]}


def make(published: Path, out: Path) -> None:
    """Write one folder of tables for each command."""
    for method, tables in {
        "spawn-index": spawn_records(),
        "escapement": escapement_tables(published),
        "recruits": recruit_tables(published),
    }.items():
        (out / method).mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            write_csv(table, out / method / f"{name}.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Make the survey commands' built-in tables.")
    parser.add_argument("published", type=Path, help="The folder of the reports' tables.")
    parser.add_argument("--out", type=Path, default=FOLDER)
    arguments = parser.parse_args()
    make(arguments.published, arguments.out)
