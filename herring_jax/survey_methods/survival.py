"""Apparent survival, and the four ways to forecast it.

Haist & Schweigert (1992, section 2.2) give the constant and the geometric means; Tanasichuk &
Schweigert (1997) the running means and the regression.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.errors import InputError
from herring_jax.survey_methods.inputs import Source
from herring_jax.survey_methods.year_classes import Cohorts, read_cohorts

CONSTANT_SURVIVAL = 0.64
FIRST_YEARS = {"constant": 1972, "geometric": 1972, "running": 1980, "regression": 1980}
"""The first year of survival that each method uses unless told otherwise. The roe fishery began
in 1972, and unselective test fishing in 1980."""
FEWEST_REGRESSION_YEARS = 7
"""The report's first regression is on 1980–86."""


class TooLittleData(InputError):
    """A method cannot be used for this stock and year."""


def usual_methods(*, with_regression: bool) -> list[tuple[str, int | None]]:
    """Each method's name and first year."""
    return [pair for pair in FIRST_YEARS.items() if with_regression or pair[0] != "regression"]


def apparent_survival(at_age: Source) -> pd.DataFrame:
    """Survival by the year and the age arrived at.

    Args:
        at_age: The table of `spawners_at_age`, as a data frame or a file.

    Returns:
        Shares by stock and year, in `age_4` to `age_7`, `age_8_plus` and `all_ages`. One above 1 is
        usual where fish go on recruiting after age 3.
    """
    return survival_table(read_cohorts(at_age))


def survival_table(stocks: list[Cohorts]) -> pd.DataFrame:
    """The table of `apparent_survival`."""
    tables = []
    for cohorts in stocks:
        table = cohorts.survival.rename(columns=cohorts.class_names)
        table["all_ages"] = cohorts.annual_survival()
        table = table.dropna(how="all").rename_axis("year").reset_index()
        table.insert(0, "stock", cohorts.stock)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def geometric_means(survival: pd.DataFrame) -> pd.Series:
    """By class. A zero means that no fish were sampled, and is left out."""
    return np.exp(_logs(survival).mean())


def log_deviations(survival: pd.DataFrame) -> tuple[float, float]:
    """The standard deviations of Y and ε in ln A = l(class) + Y(year) + ε."""
    logs = _logs(survival).dropna(how="all")
    if len(logs) < 2:
        return np.nan, np.nan
    centred = logs - logs.mean()
    year_effects = centred.mean(axis=1)
    residuals = centred.sub(year_effects, axis=0).to_numpy()
    return float(year_effects.std()), float(np.nanstd(residuals, ddof=1))


def _logs(survival: pd.DataFrame) -> pd.DataFrame:
    return np.log(survival.where(survival > 0))


@dataclass(frozen=True)
class SurvivalRegression:
    """Survival in percent, linear in weight and in the October sea temperature.

    The report's methods mention an arcsine transformation, but its Table 1 has none.
    """

    intercept: float
    per_gram: float
    per_degree: float

    def survival(self, weight_g: Any, temperature_c: Any) -> Any:
        """As a ratio, and never below zero."""
        percent = self.intercept + self.per_gram * weight_g + self.per_degree * temperature_c
        return np.maximum(percent, 0.0) / 100


@dataclass(frozen=True)
class SurvivalMethod:
    """A way to forecast next year's survival from the years since `first_year`."""

    name: str
    first_year: int
    constant: float = CONSTANT_SURVIVAL
    temperature: pd.DataFrame | None = None

    @classmethod
    def named(
        cls, name: str, first_year: int | None, constant: float, temperature: pd.DataFrame | None
    ) -> "SurvivalMethod":
        """The method, with its options checked."""
        if name not in FIRST_YEARS:
            raise InputError(
                f"There is no survival method {name!r}. Choose from {', '.join(FIRST_YEARS)}."
            )
        units.SURVIVAL.read(constant, "The constant survival")
        units.check_years({"The first year of survival": first_year})
        if name == "regression" and temperature is None:
            raise InputError(
                "The survival regression needs October sea temperatures. Give a table with "
                "columns year and temperature_c (--temperature FILE)."
            )
        first = FIRST_YEARS[name] if first_year is None else first_year
        return cls(name, first, constant, temperature)

    @property
    def label(self) -> str:
        """For tables and legends."""
        if self.name == "constant":
            return f"constant {self.constant:g}"
        return f"{self.name} from {self.first_year}"

    def forecast(self, cohorts: Cohorts, year: int) -> pd.Series:
        """Survival into `year` by class, from earlier years only."""
        past = cohorts.survival.loc[self.first_year : year - 1]
        if self.name == "constant":
            return pd.Series(self.constant, index=past.columns)
        if self.name == "regression":
            regression = self.regression(cohorts, year)
            weights = cohorts.leaving_weight_g.loc[year - 1]
            return regression.survival(weights, self._temperature_before(cohorts.stock, year))
        means = geometric_means(past) if self.name == "geometric" else past.where(past > 0).mean()
        if means.isna().any():
            raise TooLittleData(
                f"{cohorts.stock} has no apparent survival to age {means.isna().idxmax()} from "
                f"{self.first_year} to {year - 1}. That needs two years in a row with a spawn "
                "index and a seine or winter sample. Start earlier, or use constant survival."
            )
        return means

    def regression(self, cohorts: Cohorts, year: int) -> SurvivalRegression:
        """Least squares over the classes and the years before `year`."""
        past = cohorts.survival.loc[self.first_year : year - 1]
        weight = cohorts.leaving_weight_g.shift().loc[past.index].to_numpy()
        degrees = self._temperatures(cohorts.stock).reindex(past.index).to_numpy()[:, None]
        design = np.stack(np.broadcast_arrays(1.0, weight, degrees), axis=-1)
        usable = (past.to_numpy() > 0) & np.isfinite(design).all(axis=-1)
        years = past.index[usable.any(axis=1)]
        if len(years) < FEWEST_REGRESSION_YEARS:
            listed = f" ({', '.join(map(str, years))})" if len(years) else ""
            raise TooLittleData(
                f"{cohorts.stock}: too few years for the survival regression. From "
                f"{self.first_year} to {year - 1}, {len(years)} have both survival and a "
                f"temperature{listed}, and it needs {FEWEST_REGRESSION_YEARS}. Start earlier, add "
                "temperatures, or choose another method."
            )
        solution, _, rank, _ = np.linalg.lstsq(design[usable], 100 * past.to_numpy()[usable])
        if rank < design.shape[-1]:
            raise TooLittleData(
                f"{cohorts.stock}: temperature or weight does not vary from {years[0]} to "
                f"{years[-1]}, so the survival regression has no solution. Check those tables."
            )
        return SurvivalRegression(*map(float, solution))

    def _temperatures(self, stock: str) -> pd.Series:
        """By year. A row for the stock takes the place of a row with no stock."""
        assert self.temperature is not None
        table = self.temperature
        rows = pd.concat([table[table["stock"] == stock], table[table["stock"].isna()]])
        return rows.dropna(subset="temperature_c").groupby("year")["temperature_c"].first()

    def _temperature_before(self, stock: str, year: int) -> float:
        temperatures = self._temperatures(stock)
        if year not in temperatures.index:
            raise TooLittleData(
                f"{stock}: the regression's forecast for {year} needs the temperature of October "
                f"{year - 1}. Add a row with year {year} to the temperature table."
            )
        return float(temperatures[year])
