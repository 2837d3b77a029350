"""The full report's part on the forecasts, and on how they did in past years."""

from collections.abc import Iterator

import pandas as pd

from herring_jax.report.figures import forecast_figures as draw
from herring_jax.report.parts import PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import chance, span
from herring_jax.report.records import FitRecord

_TITLE = "Forecasts"
_METHODS = (
    "Next year's run is forecast by each model, and by two rules that need no model: last-survey "
    "repeats the last surveyed run, and smoothed-survey smooths the surveyed runs. The base case, "
    "combined, averages the models and smoothed-survey, with weights and corrections that follow "
    "their past errors. A forecast is tested against the surveyed run, which is the index over q "
    "plus the catch. The intervals for that are wider than for the true run, because the survey "
    "has errors of its own."
)
_SKILL = (
    "How each method did in past years. MASE is its mean absolute log error over that of "
    "last-survey, so under 1 is better. Bias is the mean log error, above 0 if the forecasts were "
    "too high. CRPS scores the whole interval, and lower is better. The weight is its share in "
    "the base case."
)
_FORMATS = (
    dict.fromkeys(("mase", "crps", "weight"), ".2f")
    | dict.fromkeys(("coverage_50", "coverage_90"), ".0%")
    | {"bias": "+z.2f"}
)


def sections(record: FitRecord) -> Iterator[PageSection]:
    """Nothing, unless the record has a forecast."""
    if record.forecast is None:
        return
    yield PageSection(_TITLE, _METHODS)
    for stock in record.stocks:
        tables, figures = [], []
        if len(rows := record.forecast_rows("table", stock, "run")):
            caption = f"The run in {rows['year'].iloc[-1]}, by each method."
            tables.append(PageTable(_readable(rows), caption, name="forecast"))
            figures.append(PageFigure(draw.forecasts(record, stock), caption, "forecasts"))
        if len(skill := record.forecast_rows("skill", stock)) and skill["forecasts"].any():
            tables.append(PageTable(skill.drop(columns="stock"), _SKILL, _FORMATS, "skill"))
        if len(record.forecast_rows("backtest", stock, "surveyed_run")):
            caption = "The errors of past forecasts. Above 1, a forecast was too high."
            figure = draw.forecast_errors(record, stock)
            figures.append(PageFigure(figure, caption, "forecast_errors"))
        yield PageSection(_TITLE, "", tables, figures, stock=stock)


def _readable(rows: pd.DataFrame) -> pd.DataFrame:
    shown = rows[["model", "median_t"]].assign(
        **{
            "50% interval, t": list(map(span, rows["p25_t"], rows["p75_t"])),
            "90% interval, t": list(map(span, rows["p05_t"], rows["p95_t"])),
        },
        p_below_cutoff=rows["p_below_cutoff"].map(chance),
        harvest_t=rows["harvest_t"],
    )
    warnings = rows["warning"].fillna("")
    return shown.assign(warning=warnings) if (warnings != "").any() else shown
