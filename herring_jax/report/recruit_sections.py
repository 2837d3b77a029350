"""The report of the trawl forecast of recruitment."""

from collections.abc import Iterator

import pandas as pd

from herring_jax.report.figures import recruit_figures
from herring_jax.report.parts import PageFigure, PageSection, PageTable
from herring_jax.survey_methods.recruits import RecruitTables

_FORECAST = {
    "recruitment": "recruitment",
    "trawl_prop_age_2plus": "trawled at 2+",
    "forecast_prop_age_3": "share at age 3",
    "forecast_recruits_n": "recruits",
    "lower_n": "lower",
    "upper_n": "upper",
    "poor_below_n": "poor below",
    "good_above_n": "good above",
}
_PAST = {
    "forecast_prop_age_3": "forecast share",
    "prop_age_3": "observed share",
    "prop_error_pct": "error in share, %",
    "adults_error_pct": "error in adults, %",
    "recruits_error_pct": "error in recruits, %",
    "recruitment": "forecast",
    "observed_recruitment": "observed",
}
_RECORD = {
    "proportions": "shares forecast",
    "within_limits": "within limits",
    "mean_absolute_error_pct": "mean size of error, %",
    "categories": "categories forecast",
    "correct": "right",
    "average_correct": "right by assuming average",
}
_LINE = {
    "pairs": "years",
    "gmr_slope": "slope",
    "gmr_intercept": "intercept",
    "ols_slope_p": "p_value",
    "adjusted_r_squared": "adjusted R²",
}
_STABILITY = {
    "significant_regressions": "regressions compared",
    "mean_gmr_slope": "mean slope",
    "slopes_p": "p, same slope",
    "intercepts_p": "p, same intercept",
    "halves_p": "p, halves alike",
}
_RESIDUALS = (
    "The residuals, which should show no trend with time. About a geometric mean line they always "
    "fall somewhat as the fitted value rises."
)


def recruit_sections(result: RecruitTables) -> Iterator[PageSection]:
    forecast, past = result.forecast, result.retrospective
    millions = forecast.assign(**forecast.filter(regex="_n$") / 1e6)
    figure = recruit_figures.recruit_forecast(forecast, result.pairs, past, result.student)
    yield PageSection(
        "Forecast",
        "The share of fish aged 2+ in the summer trawl survey forecasts the share of age-3 "
        "recruits in next spring's run. The assessment's forecast of older fish turns that into "
        "a number, which is poor, average or good beside past years.",
        [_table(millions, _FORECAST, "Recruits and their limits are in millions of fish.", "year")],
        [PageFigure(figure, "The regression, and its forecasts by year.", "recruits")],
    )
    if len(past):
        yield PageSection(
            "Earlier forecasts",
            "Each earlier year was forecast from the years before it. An error is observed minus "
            "forecast, as a percentage of the observed.",
            [
                _table(result.record, _RECORD, "How often the forecasts were right."),
                _table(past, _PAST, "The forecasts by year.", "year"),
            ],
        )
    caption = (
        "Tests of change in the line. The first two compare the regressions that end in each "
        "year, which share most of their data. The last compares early with late years."
    )
    figure = recruit_figures.residuals(result.pairs)
    yield PageSection(
        "Checks of the regression",
        "A p-value under 0.05 shows a rising line in the first table, and a fault in the others.",
        [
            _table(forecast, _LINE, "The geometric mean regression, on the logit scale."),
            _table(result.stability, _STABILITY, caption),
            PageTable(result.residual_trends, "Tests for a trend in the residuals."),
        ],
        [PageFigure(figure, _RESIDUALS)],
    )


def _table(rows: pd.DataFrame, columns: dict[str, str], caption: str, *keys: str) -> PageTable:
    frame = rows.reindex(columns=["stock", *keys, *columns]).dropna(axis=1, how="all")
    formats = {name: "z.0f" for name in columns.values() if name.endswith("%")}
    formats |= {name: ".2f" for column, name in columns.items() if "prop_age" in column}
    return PageTable(frame.rename(columns=columns), caption, formats)
