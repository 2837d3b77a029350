"""The figures of the escapement model, and the panels that all survey figures are made of."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from herring_jax.report.figures import canvas
from herring_jax.survey_methods.survival import CONSTANT_SURVIVAL

StockPanels = list[tuple[Axes, str, pd.DataFrame]]

_RECRUITMENT = {"poor": canvas.VERMILION, "average": canvas.BLUE, "good": canvas.GREEN}


def stock_panels(table: pd.DataFrame, *, columns: int = 2, height: float = 2.0) -> StockPanels:
    """For each stock, a panel, its title and its rows."""
    stocks = list(table.groupby("stock", sort=False))
    columns = columns if len(stocks) > 1 else 1
    panels = canvas.sheet(
        len(stocks), columns=columns, height=height * (1.4 if columns == 1 else 1)
    )
    return [
        (panel, canvas.short(str(stock)), rows)
        for panel, (stock, rows) in zip(panels, stocks, strict=True)
    ]


def finish(panels: StockPanels, title: str = "") -> Figure:
    return canvas.finish([panel for panel, _, _ in panels], title)


def escapement_forecast(forecast: pd.DataFrame, draws: pd.DataFrame) -> Figure:
    """Cumulative distributions of the run, with the point forecasts marked."""
    panels = stock_panels(forecast)
    for panel, title, rows in panels:
        adults = np.sort(draws.loc[draws["stock"] == rows["stock"].iloc[0], "adults_t"])
        chance = np.arange(1, len(adults) + 1) / len(adults)
        for row, dashes in zip(rows.itertuples(), canvas.LINE_STYLES, strict=False):
            colour, label = _RECRUITMENT[row.recruitment], f"{row.recruitment} recruitment"
            panel.plot((adults + row.recruits_t) / 1e3, chance, dashes, color=colour, label=label)
            panel.plot(row.forecast_t / 1e3, 0, "^", color=colour, clip_on=False)
        panel.plot([], [], "^", color=canvas.GREY, label="point forecast")
        panel.set(xlim=(0, 1.1e-3 * rows[["upper_t", "forecast_t"]].max().max()), ylim=(0, 1))
        panel.locator_params(axis="x", integer=False)
        x = f"Run in {rows['year'].iloc[0]}, thousand tonnes"
        canvas.label(panel, title, "Chance of a smaller run", x)
    return finish(panels)


def apparent_survival(apparent: pd.DataFrame) -> Figure:
    """The survival of all adults by year, as in Haist & Schweigert (1992, Figure 2.1)."""
    panels = stock_panels(apparent)
    for panel, title, rows in panels:
        rates = _every_year(rows, "all_ages")
        name = "all adults"
        panel.plot(rates.where(rates > 0), "o-", color=canvas.BLUE, markersize=3, label=name)
        name = f"survival of {CONSTANT_SURVIVAL}"
        panel.axhline(CONSTANT_SURVIVAL, color=canvas.GREY, linestyle="--", lw=0.8, label=name)
        _log_scale(panel, (1, 2, 5))
        canvas.label(panel, title, "Apparent survival", "Year arrived at", from_zero=False)
    canvas.share((panel for panel, _, _ in panels), "xy")
    return finish(panels)


def year_classes(curves: pd.DataFrame) -> Figure:
    """Each year class through its life, as in Tanasichuk & Schweigert (1997, Figure 1)."""
    panels = stock_panels(curves, columns=1, height=1.3)
    for panel, title, rows in panels:
        seen = rows[rows["run_n"] > 0].assign(millions=rows["run_n"] / 1e6)
        for born, fish in seen.groupby("year_class"):
            colour = canvas.COLOURS[int(str(born)) % len(canvas.COLOURS)]
            panel.plot(_every_year(fish, "millions"), color=colour, linewidth=1)
        first = seen[seen["age"] == rows["age"].min()]
        name = f"a year class at age {rows['age'].min()}"
        panel.plot(first["year"], first["millions"], "o", color="black", markersize=3, label=name)
        _log_scale(panel, (1,))
        canvas.label(panel, title, "Million fish in the run", from_zero=False)
    canvas.share((panel for panel, _, _ in panels), "x")
    return finish(panels)


def _every_year(rows: pd.DataFrame, column: str) -> pd.Series:
    """With NaN in the years between, which a line then leaves out."""
    return rows.set_index("year")[column].reindex(range(rows["year"].min(), rows["year"].max() + 1))


def _log_scale(panel: Axes, steps: tuple[int, ...]) -> None:
    panel.set_yscale("log")
    panel.yaxis.set_major_locator(LogLocator(subs=steps, numticks=12))
    panel.yaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def survival_retrospective(retrospective: pd.DataFrame, *, residuals: bool = False) -> Figure:
    """Returning adults, observed and as each method forecast them; or observed minus forecast."""
    panels = stock_panels(retrospective)
    methods = list(retrospective["method"].unique())
    for panel, title, rows in panels:
        if residuals:
            canvas.zero_line(panel)
            shown_t = rows["observed_t"] - rows["forecast_t"]
        else:
            observed = rows.groupby("year")["observed_t"].first() / 1e3
            panel.plot(observed, "o", color="black", markersize=3.5, label="observed", zorder=3)
            shown_t = rows["forecast_t"]
        for method, made in rows.assign(shown=shown_t / 1e3).groupby("method", sort=False):
            look = canvas.look(methods.index(method))
            panel.plot(_every_year(made, "shown"), **look, marker=".", markersize=3, label=method)
        canvas.label(panel, title, canvas.KILOTONNES, from_zero=not residuals)
    return finish(panels)


def minor_stocks(biomass: pd.DataFrame) -> Figure:
    """Spawners and catch by year."""
    panels = stock_panels(biomass)
    for panel, title, rows in panels:
        spawners, run = rows["index_t"] / 1e3, rows["biomass_t"] / 1e3
        canvas.bars(panel, rows["year"], 0, spawners, canvas.BLUE, "spawners")
        canvas.bars(panel, rows["year"], spawners, run, canvas.ORANGE, "catch")
        make_room_for_bars(panel, rows["year"])
        canvas.label(panel, title, canvas.KILOTONNES)
    return finish(panels)


def make_room_for_bars(panel: Axes, years: pd.Series) -> None:
    """A lone year needs neighbours, or its axis has no whole numbers."""
    panel.set_xlim(years.min() - 1.2, years.max() + 1.2)
