"""The escapement model's tables, as grids of years by ages, and apparent survival from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.survey_methods.inputs import Source, labels, open_table, stock_names, whole_numbers

RECRUIT_AGE = 3
POOLED_AGE = 8
"""Survival to this age and older is one rate: the report's class 7++."""


@dataclass(frozen=True)
class Cohorts:
    """Frames indexed by consecutive years, with ages as columns. The last age is a plus group."""

    stock: str
    spawners: pd.DataFrame
    run: pd.DataFrame
    """Spawners plus catch."""
    weight_g: pd.DataFrame
    given_survival: pd.DataFrame | None = None
    """Takes the place of the survival that these numbers imply."""

    @classmethod
    def split(cls, at_age: pd.DataFrame) -> list["Cohorts"]:
        """The stocks of a checked table, in its order."""
        stocks = []
        for stock, rows in at_age.groupby("stock", sort=False):
            grid = rows.pivot(index="year", columns="age", values=list(_VALUES))
            grid = grid.reindex(range(grid.index.min(), grid.index.max() + 1))
            spawners, catch, weight = (grid[name].loc[:, RECRUIT_AGE:] for name in _VALUES)
            stocks.append(cls(str(stock), spawners, spawners + catch, weight))
        return stocks

    @property
    def last_year(self) -> int:
        """The last year in the table."""
        return int(self.spawners.index[-1])

    @property
    def next_age(self) -> np.ndarray:
        """The age at which each age returns."""
        ages = self.spawners.columns.to_numpy()
        return np.minimum(ages + 1, ages[-1])

    @property
    def next_class(self) -> np.ndarray:
        """The survival class in which each age returns."""
        return np.minimum(self.next_age, POOLED_AGE)

    @property
    def class_names(self) -> dict[int, str]:
        """`age_4` and so on, for each survival class. The last is a plus group."""
        *single, last = np.unique(self.next_class).tolist()
        return {age: f"age_{age}" for age in single} | {last: f"age_{last}_plus"}

    def leaving(self, at_age: pd.DataFrame) -> pd.DataFrame:
        """Sums by the class in which the fish return, under the year in which they spawned."""
        return _sum_by(at_age, self.next_class)

    def arrived(self) -> pd.DataFrame:
        """Adults in the run, by class."""
        adults = self.run.loc[:, RECRUIT_AGE + 1 :]
        return _sum_by(adults, np.minimum(adults.columns, POOLED_AGE))

    @cached_property
    def survival(self) -> pd.DataFrame:
        """(Spawners + catch)/last year's spawners one age younger, by year and class reached."""
        if self.given_survival is not None:
            return self.given_survival
        before = self.leaving(self.spawners).shift()
        return self.arrived() / before.where(before > 0)

    def annual_survival(self) -> pd.Series:
        """The same for all adults together."""
        before = self.spawners.sum(axis=1, skipna=False).shift()
        return self.arrived().sum(axis=1, skipna=False) / before.where(before > 0)

    def year_classes(self) -> pd.DataFrame:
        """The run at each age by year of birth, without the plus group, which mixes classes."""
        table = self.run.iloc[:, :-1].melt(value_name="run_n", ignore_index=False).reset_index()
        table = table.dropna().astype({"age": int})
        table = table.assign(stock=self.stock, year_class=table["year"] - table["age"])
        table = table.sort_values(["year_class", "age"])
        return table[["stock", "year_class", "age", "year", "run_n"]]

    @cached_property
    def leaving_weight_g(self) -> pd.DataFrame:
        """Mean weight of the spawners in each class; of its ages, where it has no fish."""
        fish = self.leaving(self.spawners)
        by_fish = self.leaving(self.spawners * self.weight_g) / fish.where(fish > 0)
        return by_fish.fillna(self.weight_g.T.groupby(self.next_class).mean().T)

    def returning_t(self, year: int, weight_year: int) -> pd.Series:
        """Tonnes by class if all of `year`'s spawners came back, at `weight_year`'s weights."""
        grown = self.weight_g.loc[weight_year, self.next_age].to_numpy()
        return self.leaving(self.spawners.loc[[year]] * grown / 1e6).iloc[0]


_VALUES = ("spawners_n", "catch_n", "weight_g")


def _sum_by(at_age: pd.DataFrame, classes: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            int(name): at_age.loc[:, classes == name].sum(axis=1, skipna=False)
            for name in np.unique(classes)
        }
    )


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
