"""The figures of the survey methods."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from herring_jax.files.text import plot_label
from herring_jax.report.figures import style
from herring_jax.survey_methods.regression import LogitRegression

_SOURCES = {
    "surface_t": ("Surface", style.SKY),
    "dive_t": ("Dive", style.BLUE),
    "kelp_t": ("Giant kelp", style.GREEN),
}
_RECRUITMENT = {"poor": style.VERMILION, "average": style.BLUE, "good": style.GREEN}


def _stock_panels(table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    stocks = list(table.groupby("stock", sort=False))
    columns = 1 if len(stocks) < 3 else 2
    figure, axes = style.panels(len(stocks), columns=columns, width=5 + 3 * columns)
    for panel, (stock, _) in zip(axes, stocks, strict=True):
        panel.set_title(plot_label(stock), loc="left")
    return figure, [(panel, rows) for panel, (_, rows) in zip(axes, stocks, strict=True)]


def _whole_years() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _tonnes_by_year(panel: Axes, label: str) -> None:
    panel.xaxis.set_major_locator(_whole_years())
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    panel.set_ylabel(f"{label} (t)")
    panel.set_ylim(bottom=0)


def _legend(figure: Figure) -> None:
    entries = {
        label: handle
        for panel in figure.axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=4, frameon=False
    )


def spawn_index(by_year: pd.DataFrame, note: str) -> Figure:
    """Stacked bars of tonnes, with the sampling error of the dived part."""
    figure, panels = _stock_panels(by_year)
    for panel, rows in panels:
        below = np.zeros(len(rows))
        for column, (label, colour) in _SOURCES.items():
            bars = panel.bar(rows["year"], rows[column], bottom=below, color=colour, label=label)
            for bar in bars:
                bar.sticky_edges.y.clear()
            below = below + rows[column].to_numpy()
        panel.errorbar(
            rows["year"],
            rows["index_t"],
            2 * rows["dive_se_t"],
            fmt="none",
            color="black",
            label="± 2 SE of dive sampling",
        )
        _tonnes_by_year(panel, "Spawn index")
    if note:
        figure.suptitle(plot_label(note), color=style.VERMILION)
    _legend(figure)
    return figure


def escapement_forecast(forecast: pd.DataFrame, draws: pd.DataFrame) -> Figure:
    """Cumulative distributions of the run, with the point forecasts marked."""
    figure, panels = _stock_panels(forecast)
    for panel, rows in panels:
        adults = np.sort(draws.loc[draws["stock"] == rows["stock"].iloc[0], "adults_t"])
        chance = np.arange(1, len(adults) + 1) / len(adults)
        for row, dashes in zip(rows.itertuples(), style.LINE_STYLES, strict=False):
            colour, label = _RECRUITMENT[row.recruitment], f"{row.recruitment} recruitment"
            panel.plot(adults + row.recruits_t, chance, dashes, color=colour, label=label)
            panel.plot(row.forecast_t, 0, "^", color=colour, clip_on=False)
        panel.plot([], [], "^", color=style.GREY, label="point forecast")
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        panel.locator_params(axis="x", nbins=6)
        panel.set(
            xlim=(0, 1.1 * rows[["upper_t", "forecast_t"]].max().max()),
            ylim=(0, 1),
            xlabel=f"Run in {rows['year'].iloc[0]} (t)",
            ylabel="Probability of less",
        )
    _legend(figure)
    return figure


def survival_retrospective(retrospective: pd.DataFrame) -> Figure:
    """Returning adults, observed and as each method forecast them."""
    figure, panels = _stock_panels(retrospective)
    methods = list(retrospective["method"].unique())
    for panel, rows in panels:
        years = range(rows["year"].min(), rows["year"].max() + 1)
        observed = rows.groupby("year")["observed_t"].first()
        panel.plot(observed, "o", color="black", markersize=4, label="observed", zorder=3)
        for method, made in rows.groupby("method", sort=False):
            place = methods.index(method)
            panel.plot(
                made.set_index("year")["forecast_t"].reindex(years),
                style.LINE_STYLES[place % len(style.LINE_STYLES)],
                color=style.COLOURS[place % len(style.COLOURS)],
                marker=".",
                markersize=3,
                label=method,
            )
        _tonnes_by_year(panel, "Age 4 and older")
    _legend(figure)
    return figure


def minor_stocks(biomass: pd.DataFrame) -> Figure:
    """Spawners and catch by year."""
    figure, panels = _stock_panels(biomass)
    for panel, rows in panels:
        panel.bar(
            rows["year"], rows["index_t"] + rows["catch_t"], color=style.ORANGE, label="Catch"
        )
        panel.bar(rows["year"], rows["index_t"], color=style.BLUE, label="Spawners")
        _tonnes_by_year(panel, "Biomass")
    _legend(figure)
    return figure


def recruit_forecast(
    forecast: pd.DataFrame, pairs: pd.DataFrame, retrospective: pd.DataFrame, student: bool
) -> Figure:
    """For each stock, the regression on the left and the forecasts by year on the right."""
    figure, axes = style.panels(2 * len(forecast), columns=2, width=11, height=3.6)
    for place, stock in enumerate(forecast["stock"]):
        now, used = forecast.iloc[[place]], pairs[pairs["stock"] == stock]
        left, right = axes[2 * place : 2 * place + 2]
        _regression(left, used, now, student)
        title = f"{plot_label(stock)}: {now['recruitment'].item()} in {now['year'].item()}"
        left.set_title(title, loc="left")
        earlier = retrospective[retrospective["stock"] == stock]
        _forecasts(right, earlier, "year", style.BLUE, "earlier forecasts, with limits")
        _forecasts(right, now, "year", style.VERMILION)
        right.plot(used["year"], used["prop_age_3"], "o", color="black", markersize=4, zorder=3)
        right.xaxis.set_major_locator(_whole_years())
        right.set(ylim=(0, 1), ylabel="Proportion at age 3")
    _legend(figure)
    return figure


def _regression(panel: Axes, pairs: pd.DataFrame, now: pd.DataFrame, student: bool) -> None:
    trawled, observed = pairs["trawl_prop_age_2plus"], pairs["prop_age_3"]
    span = [*trawled, now["trawl_prop_age_2plus"].item()]
    x = np.linspace(min(span), max(span), 100)
    lower, line, upper = LogitRegression.of(trawled, observed).predict(x, student=student)
    panel.fill_between(x, lower, upper, color=style.GREY, alpha=0.15, linewidth=0)
    panel.plot(x, line, color=style.GREY, label="regression, with limits")
    panel.plot(trawled, observed, "o", color="black", markersize=4, label="observed")
    for row in pairs[pairs["outlier"]].itertuples():
        panel.annotate(f" {row.year}, outlier", (row.trawl_prop_age_2plus, row.prop_age_3))
    _forecasts(panel, now, "trawl_prop_age_2plus", style.VERMILION, "forecast, with limits")
    panel.set(
        xscale="logit",
        yscale="logit",
        xlabel="Proportion at age 2+ trawled (logit scale)",
        ylabel="Proportion at age 3 (logit scale)",
    )
    for axis in (panel.xaxis, panel.yaxis):
        low, high = axis.get_view_interval()
        ticks = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
        axis.set_ticks([tick for tick in ticks if low <= tick <= high])
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())


def _forecasts(panel: Axes, rows: pd.DataFrame, x: str, colour: str, label: str = "") -> None:
    panel.vlines(rows[x], rows["lower_prop"], rows["upper_prop"], color=colour)
    panel.plot(rows[x], rows["forecast_prop_age_3"], "D", color=colour, markersize=5, label=label)
