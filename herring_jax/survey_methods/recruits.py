"""The trawl forecast of recruitment (Tanasichuk 2002; Schweigert 2004, Appendix 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from herring_jax import units
from herring_jax.advice.rules import CATEGORIES
from herring_jax.files.faults import warn
from herring_jax.files.table import Table
from herring_jax.survey_methods import regression, trawl
from herring_jax.survey_methods.display import Headlined
from herring_jax.survey_methods.inputs import Source, Tables, open_tables
from herring_jax.survey_methods.recruit_tables import (
    BREAKS,
    PAIR,
    RECRUIT_TABLES,
    read_history,
    read_numbers,
    read_trawl_survey,
)
from herring_jax.survey_methods.regression import FEWEST_PAIRS, SIGNIFICANCE, LogitRegression
from herring_jax.survey_methods.year_classes import RECRUIT_AGE

BREAK_QUANTILES = (0.33, 0.67)
SURVEY_NAME = "trawl_recruits"


@dataclass(frozen=True, repr=False)
class TrawlProportions(Headlined):
    """What `trawl_proportions` returns."""

    by_year: pd.DataFrame
    by_tow: pd.DataFrame
    key: pd.DataFrame
    """The age-length key; empty if no fish were aged."""


@dataclass(frozen=True, repr=False)
class RecruitTables(Headlined):
    """What `recruit_forecast` returns."""

    forecast: pd.DataFrame
    """One row for each stock: proportion, number and category of recruits, and the regression."""
    pairs: pd.DataFrame
    """The years in each stock's regression, with their outlier checks."""
    retrospective: pd.DataFrame
    """Earlier years, each forecast from the years before it."""
    trawl: TrawlProportions
    student: bool
    stability: pd.DataFrame
    """By stock, tests that the slope and intercept have not changed."""

    @property
    def residual_trends(self) -> pd.DataFrame:
        """Tests for a trend in the residuals with year, forecast and the date of the survey."""
        return regression.residual_trends(self.pairs)

    @property
    def surveys(self) -> pd.DataFrame:
        """The forecasts as an assessment's `surveys` table, each in the year of its trawl survey.

        Recruits are adults × p/(1 − p), so their error on the log scale is that of logit p.
        """
        made = pd.concat([self.retrospective, self.forecast]).dropna(subset="forecast_recruits_n")
        table = made[["stock"]].assign(
            year=made["year"].astype(int) - 1,
            survey=SURVEY_NAME,
            value=made["forecast_recruits_n"].astype(float),
            cv=np.sqrt(np.expm1(made["logit_se"].astype(float) ** 2)),
        )
        return table[table["value"] > 0].sort_values(["stock", "year"], ignore_index=True)

    @property
    def record(self) -> pd.DataFrame:
        """By stock, how often the earlier forecasts were right."""
        return tally(self.retrospective)


def trawl_proportions(tables: Tables, *, min_proportion: float | None = None) -> TrawlProportions:
    """The CPUE-weighted proportion at age 2+ in each survey, without the immature tows.

    Args:
        tables: A folder, a workbook or a mapping of data frames. It holds `tows`, and `lengths` and
            `aged` if the tows' proportions are to be worked out.
        min_proportion: Leave out tows whose proportion at age 2+ is this or less.

    Returns:
        The proportions by year and by tow, and the age-length key.
    """
    return _trawl_proportions(open_tables(tables, RECRUIT_TABLES, "tows"), min_proportion)


def _trawl_proportions(opened: dict[str, Table], min_proportion: float | None) -> TrawlProportions:
    if min_proportion is not None:
        units.SHARE.read(min_proportion, "The least proportion of a tow")
    tows, lengths, aged = read_trawl_survey(opened)
    key = trawl.age_length_key(aged)
    by_tow = trawl.tow_proportions(tows, lengths, key, min_proportion)
    return TrawlProportions(trawl.weighted_proportions(by_tow), by_tow, key)


def recruit_forecast(
    tables: Tables,
    *,
    stocks: Sequence[str] | None = None,
    last_year: int | None = None,
    student: bool = False,
    min_proportion: float | None = None,
) -> RecruitTables:
    """Recruits in the last year of each stock's `history`, and the record of earlier years.

    Args:
        tables: A folder, a workbook or a mapping of data frames: `history`, and those of
            `trawl_proportions` for the years whose trawled proportion `history` leaves blank.
        stocks: Only these stocks. Default: all.
        last_year: Leave out later years.
        student: Give Student's 95% limits, and not two standard errors on each side.
        min_proportion: Leave out tows whose proportion at age 2+ is this or less.

    Returns:
        The forecast in single fish with its category, the regression, and the earlier forecasts.
    """
    opened = open_tables(tables, RECRUIT_TABLES, "history")
    survey = _trawl_proportions(opened, min_proportion)
    history = read_history(opened["history"], survey.by_year, stocks, last_year)
    history["survey_day"] = history["year"].map(trawl.survey_days(survey.by_tow)).astype(float)
    forecasts, pairs, earlier, stability = [], [], [], []
    for stock, years in history.groupby("stock", sort=False):
        rows = [_forecast(years.iloc[:end], student) for end in range(1, len(years) + 1)]
        forecasts.append(rows[-1])
        earlier += [row for row in rows[:-1] if row]
        used = _pairs(years)
        line = LogitRegression.of(*used[PAIR].to_numpy().T)
        checks = line.outlier_checks() | line.residuals() | {"survey_day": used["survey_day"]}
        pairs.append(used[["stock", "year", *PAIR]].assign(**checks))
        stability.append({"stock": stock} | regression.slope_stability(line))
    forecast = pd.DataFrame(forecasts)
    result = RecruitTables(
        forecast.dropna(axis=1, how="all"),
        pd.concat(pairs, ignore_index=True),
        score(pd.DataFrame(earlier, columns=forecast.columns)),
        survey,
        student,
        pd.DataFrame(stability),
    )
    _warn_of_doubts(result)
    return result


def _pairs(years: pd.DataFrame) -> pd.DataFrame:
    """What the forecast for the last of these years may learn from."""
    return years.iloc[:-1].dropna(subset=PAIR)


def _forecast(years: pd.DataFrame, student: bool) -> dict[str, Any] | None:
    """The forecast for the last of these years, or None if there could not have been one."""
    now, pairs = years.iloc[-1], _pairs(years)
    trawled = now["trawl_prop_age_2plus"]
    if np.isnan(trawled) or len(pairs) < FEWEST_PAIRS or pairs[PAIR].nunique().min() < 2:
        return None
    regression = LogitRegression.of(*pairs[PAIR].to_numpy().T)
    lower, proportion, upper = regression.predict(trawled, student=student)
    adults = now["forecast_adults_n"]
    recruits = recruits_from_adults(adults, proportion)
    breaks = now[BREAKS].to_numpy(float)
    if np.isnan(breaks).any():
        breaks = breakpoints(years["recruits_n"].iloc[:-1])
    return {
        "stock": now["stock"],
        "year": now["year"],
        "recruitment": category(recruits, breaks),
        "trawl_prop_age_2plus": trawled,
        "forecast_prop_age_3": proportion,
        "lower_prop": lower,
        "upper_prop": upper,
        "forecast_adults_n": adults,
        "forecast_recruits_n": recruits,
        "lower_n": recruits_from_adults(adults, lower),
        "upper_n": recruits_from_adults(adults, upper),
        **dict(zip(BREAKS, breaks, strict=True)),
        "prop_age_3": now["prop_age_3"],
        "recruits_n": now["recruits_n"],
        "observed_recruitment": category(now["recruits_n"], breaks),
        **regression.statistics(),
        "logit_se": float(regression.forecast_se(trawled)),
        "adults_n": now["adults_n"],
    }


def recruits_from_adults(adults: Any, proportion: Any) -> Any:
    """Equation 7: R = N/(1 − p) − N."""
    return adults * proportion / (1 - proportion)


def breakpoints(recruits: pd.Series) -> np.ndarray:
    """The 33% and 67% quantiles of past recruitment; NaN with under three years."""
    if recruits.count() < len(CATEGORIES):
        return np.full(2, np.nan)
    return np.nanquantile(recruits, BREAK_QUANTILES)


def category(recruits: float, breaks: np.ndarray) -> str | None:
    """Poor below the first breakpoint, good above the second, else average."""
    if np.isnan([recruits, *breaks]).any():
        return None
    return CATEGORIES[int(recruits >= breaks[0]) + int(recruits > breaks[1])]


def score(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add residuals (observed − forecast), as percent errors too, and whether each was right."""
    observed = forecasts["prop_age_3"]
    inside = observed.between(forecasts["lower_prop"], forecasts["upper_prop"])
    categories = forecasts[["recruitment", "observed_recruitment"]]
    right = categories["recruitment"] == categories["observed_recruitment"]
    errors = {
        f"{name}_error_pct": 100 * (1 - forecasts[f"forecast_{column}"] / seen.where(seen > 0))
        for name, column in (
            ("prop", "prop_age_3"),
            ("adults", "adults_n"),
            ("recruits", "recruits_n"),
        )
        if (seen := forecasts.get(column)) is not None and f"forecast_{column}" in forecasts
    }
    return forecasts.assign(
        prop_residual=observed - forecasts["forecast_prop_age_3"],
        within_limits=inside.astype("boolean").where(observed.notna()),
        correct=right.astype("boolean").where(categories.notna().all(axis=1)),
        **errors,
    )


def tally(scored: pd.DataFrame) -> pd.DataFrame:
    """Sum up `score` by stock, beside the convention of always assuming average recruitment."""
    average = scored["correct"].notna() & (scored["observed_recruitment"] == "average")
    return (
        scored.assign(average=average, size=scored["prop_error_pct"].abs())
        .groupby("stock", sort=False)
        .agg(
            proportions=("prop_residual", "count"),
            mean_residual=("prop_residual", "mean"),
            within_limits=("within_limits", "sum"),
            categories=("correct", "count"),
            correct=("correct", "sum"),
            average_correct=("average", "sum"),
            two_se_of_residual=("prop_residual", lambda residuals: 2 * residuals.sem()),
            mean_absolute_error_pct=("size", "mean"),
        )
        .reset_index()
    )


def _warn_of_doubts(result: RecruitTables) -> None:
    doubts = [
        f"{row.stock} {row.year} is an outlier in the regression (leverage {row.leverage:.2f}, "
        f"studentised residual {row.studentised_residual:.1f}). It was kept; check its data."
        for row in result.pairs[result.pairs["outlier"]].itertuples()
    ]
    for row in result.forecast.itertuples():
        if row.ols_slope_p > SIGNIFICANCE or row.gmr_slope < 0:
            doubts.append(
                f"{row.stock}: the regression shows no significant rise (slope {row.ols_slope:.2f}"
                f", p = {row.ols_slope_p:.2f}, over {row.pairs} years), so the trawl survey may "
                "say little about recruitment. Consider the assessment's own category."
            )
    doubts += [
        f"{row.stock}: the regression differs between the earlier and the later half of its years "
        f"(p = {row.halves_p:.3f}). Consider leaving the earlier years out of history."
        for row in result.stability.itertuples()
        if row.halves_p < SIGNIFICANCE
    ]
    for doubt in doubts:
        warn(doubt)


def prefishery_recruits(numbers: Source) -> pd.DataFrame:
    """The `prop_age_3` and `recruits_n` of a `history` table, from an age-structured model.

    Args:
        numbers: A table of `stock, year, age, number_n, availability, natural_mortality`, with all
            fish at the start of the season and M per year.

    Returns:
        `prop_age_3` and `recruits_n` by stock and year. The fish in the run are λ N e^(−M), and the
        proportion is of all the ages given (equation 4).
    """
    table = read_numbers(numbers)
    in_run = table["availability"] * table["number_n"] * np.exp(-table["natural_mortality"])
    sums = (
        table.assign(run=in_run, recruits_n=in_run * (table["age"] == RECRUIT_AGE))
        .groupby(["stock", "year"], sort=False)[["run", "recruits_n"]]
        .sum()
    )
    sums["prop_age_3"] = sums["recruits_n"] / sums["run"]
    return sums[["prop_age_3", "recruits_n"]].reset_index()
