"""Reading and checking the escapement model's tables."""

from dataclasses import replace
from typing import Any

import pandas as pd

from herring_jax.survey_methods.inputs import Source, labels, open_table, stock_names, whole_numbers
from herring_jax.survey_methods.year_classes import RECRUIT_AGE, Cohorts

WARMEST_SEA_C = 35


def read_cohorts(at_age: Source, apparent: Source | None = None) -> list[Cohorts]:
    """Each stock in a table of `spawners_at_age`, with survival from `apparent` if it is given."""
    stocks = Cohorts.split(_at_age(at_age))
    if apparent is None:
        return stocks
    classes = {name: age for cohorts in stocks for age, name in cohorts.class_names.items()}
    table = open_table(apparent, "apparent_survival", classes, ignore=["all_ages"])
    table.require(*classes)
    keys: dict[str, Any] = {"stock": stock_names(table), "year": table.years()}
    rates = pd.DataFrame(keys | {name: table.numbers(name, required=False) for name in classes})
    table.unique(keys)
    table.check()
    given = []
    for cohorts in stocks:
        rows = rates[rates["stock"] == cohorts.stock].set_index("year")
        if rows.empty:
            table.fault(f"there are no rows for {cohorts.stock}. Add them, or leave the stock out")
        rows = rows[list(cohorts.class_names.values())].rename(columns=classes)
        given.append(replace(cohorts, given_survival=rows.reindex(cohorts.run.index)))
    table.check()
    return given


def _at_age(source: Source) -> pd.DataFrame:
    known = ["age", "spawners_n", "catch_n", "weight_g"]
    table = open_table(source, "spawners", known, ignore=["sample"])
    table.require("spawners_n", "catch_n")
    rows = pd.DataFrame(
        {
            "stock": stock_names(table),
            "year": table.years(),
            "age": whole_numbers(table, "age"),
            "spawners_n": table.numbers("spawners_n", required=False),
            "catch_n": table.numbers("catch_n", required=False),
            "weight_g": table.numbers("weight_g", positive=True),
        }
    )
    table.unique({name: rows[name] for name in ("stock", "year", "age")})
    table.check()
    rows["age"] = rows["age"].astype(int)
    for stock, ages in rows.groupby("stock")["age"]:
        if absent := set(range(RECRUIT_AGE, max(ages.max(), RECRUIT_AGE + 1) + 1)) - set(ages):
            table.fault(
                f"{stock} has no age {min(absent)}. The escapement model needs every age from "
                f"{RECRUIT_AGE} to a plus group of {RECRUIT_AGE + 1} or more"
            )
    table.check()
    return rows


def read_temperature(source: Source | None) -> pd.DataFrame | None:
    """Sea temperature in the October before the spring of `year`. `stock` is optional."""
    if source is None:
        return None
    table = open_table(source, "temperature", ["temperature_c"])
    table.require("temperature_c")
    stocks, years = stock_names(table, required=False), table.years()
    degrees = table.numbers("temperature_c", required=False, minimum=-2, maximum=WARMEST_SEA_C)
    table.unique({"stock": stocks, "year": years})
    table.check()
    return pd.DataFrame({"stock": labels(stocks), "year": years, "temperature_c": degrees})
