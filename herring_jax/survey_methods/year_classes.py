"""One stock's table at age as grids of years by ages, and apparent survival from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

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
