"""The figures of the trawl forecast of recruitment."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from herring_jax.report.figures import canvas
from herring_jax.survey_methods.regression import LogitRegression

_AGAINST = {
    "year": "Year",
    "fitted_logit": "Fitted proportion, logit",
    "survey_day": "Mean day of the year trawled",
}


def recruit_forecast(
    forecast: pd.DataFrame, pairs: pd.DataFrame, retrospective: pd.DataFrame, student: bool
) -> Figure:
    """For each stock, the regression on the left and the forecasts by year on the right."""
    panels = canvas.sheet(2 * len(forecast), height=2.5)
    for place, stock in enumerate(forecast["stock"]):
        now, used = forecast.iloc[[place]], pairs[pairs["stock"] == stock]
        left, right = panels[2 * place : 2 * place + 2]
        _regression(left, used, now, student)
        title = f"{canvas.short(stock)}: {now['recruitment'].item()} in {now['year'].item()}"
        x, y = "Proportion at age 2+ trawled, logit scale", "Proportion at age 3, logit scale"
        canvas.label(left, title, y, x, from_zero=False)
        earlier = retrospective[retrospective["stock"] == stock]
        _forecasts(right, earlier, "year", canvas.BLUE, "earlier forecasts, with limits")
        _forecasts(right, now, "year", canvas.VERMILION)
        right.plot(used["year"], used["prop_age_3"], "o", color="black", markersize=3.5, zorder=3)
        right.set_ylim(0, 1)
        canvas.label(right, "", "Proportion at age 3")
    return canvas.finish(panels)


def residuals(pairs: pd.DataFrame) -> Figure:
    """The regression's residuals against all that might explain them (Tanasichuk 2002)."""
    against = {name: x for name, x in _AGAINST.items() if pairs[name].count() > 1}
    stocks = list(pairs.groupby("stock", sort=False))
    panels = canvas.sheet(len(stocks) * len(against), columns=len(against))
    for row, (stock, years) in enumerate(stocks):
        for column, (name, x) in enumerate(against.items()):
            panel = panels[row * len(against) + column]
            panel.plot(years[name], years["logit_residual"], "o", color=canvas.BLUE, markersize=4)
            canvas.zero_line(panel)
            panel.locator_params(axis="x", integer=name != "fitted_logit")
            title = canvas.short(str(stock)) * (column == 0)
            canvas.label(panel, title, "Observed − fitted, logit", x, from_zero=False)
    canvas.share(panels, "y")
    return canvas.finish(panels)


def _regression(panel: Axes, pairs: pd.DataFrame, now: pd.DataFrame, student: bool) -> None:
    trawled, observed = pairs["trawl_prop_age_2plus"], pairs["prop_age_3"]
    span = [*trawled, now["trawl_prop_age_2plus"].item()]
    x = np.linspace(min(span), max(span), 100)
    lower, line, upper = LogitRegression.of(trawled, observed).predict(x, student=student)
    panel.fill_between(x, lower, upper, color=canvas.GREY, alpha=0.15, linewidth=0)
    panel.plot(x, line, color=canvas.GREY, label="regression, with limits")
    panel.plot(trawled, observed, "o", color="black", markersize=3.5, label="observed")
    for row in pairs[pairs["outlier"]].itertuples():
        place = (row.trawl_prop_age_2plus, row.prop_age_3)
        panel.annotate(f" {row.year}, outlier", place, fontsize=canvas.FONT_SIZE)
    _forecasts(panel, now, "trawl_prop_age_2plus", canvas.VERMILION, "forecast, with limits")
    panel.set(xscale="logit", yscale="logit")
    for axis in (panel.xaxis, panel.yaxis):
        low, high = axis.get_view_interval()
        ticks = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
        axis.set_ticks([tick for tick in ticks if low <= tick <= high])
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())


def _forecasts(panel: Axes, rows: pd.DataFrame, x: str, colour: str, label: str = "") -> None:
    panel.vlines(rows[x], rows["lower_prop"], rows["upper_prop"], color=colour, linewidth=1)
    panel.plot(rows[x], rows["forecast_prop_age_3"], "D", color=colour, markersize=4, label=label)
