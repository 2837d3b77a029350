"""Next year's forecasts, and how those of past years turned out."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.figures.canvas import KILOTONNES
from herring_jax.report.records import BASE_CASE, FitLike

_INTERVALS = {"90%": ("p05_t", "p95_t", 1.2), "50%": ("p25_t", "p75_t", 4.0)}


def _by_stock(
    fit: FitLike, stock: str | None, table: str, quantity: str, model: str | None = None
) -> list[tuple[str, pd.DataFrame]]:
    record, assessments = fit_panels.chosen(fit, stock, None)
    stocks = dict.fromkeys(each.stock.name for each in assessments)
    found = [(name, record.forecast_rows(table, name, quantity, model)) for name in stocks]
    if not (found := [(name, rows) for name, rows in found if len(rows)]):
        raise InputError(
            f"This result has no forecasts{f' by {model}' if model else ''} to draw. Pass what "
            "forecast returns, or open a run of `herring assess` that has a backtest."
        )
    return found


def _has_failed(rows: pd.DataFrame) -> np.ndarray:
    return np.array(["NOT CONVERGED" in str(warning) for warning in rows["warning"]])


def forecasts(fit: FitLike, stock: str | None = None) -> Figure:
    """Next year's run by every method, with 50% and 90% intervals, against the cutoff.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    found = _by_stock(fit, stock, "table", "run")
    panels = canvas.sheet(len(found), height=max(0.4 * len(r) for _, r in found), left=1.45)
    for panel, (name, rows) in zip(panels, found, strict=True):
        for place, (_, row) in enumerate(rows.iterrows()):
            colour = canvas.BLUE if row["model"] == BASE_CASE else "0.55"
            for entry, (low, high, width) in _INTERVALS.items():
                line: dict[str, Any] = {"lw": width, "solid_capstyle": "butt", "label": entry}
                panel.plot([row[low] / 1000, row[high] / 1000], [place] * 2, color=colour, **line)
            panel.plot(row["median_t"] / 1000, place, "k|", ms=10, mew=1.5, label="median")
        panel.axvline(rows["cutoff_t"].iloc[-1] / 1000, color="k", lw=0.8, ls="--", label="cutoff")
        failed = _has_failed(rows)
        names = [canvas.short(model, 18) for model in rows["model"]]
        names = [f"{n}\nNOT CONVERGED" if bad else n for n, bad in zip(names, failed, strict=True)]
        canvas.name_rows(panel, dict(enumerate(names)))
        panel.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
        x = f"Run in {rows['year'].iloc[-1]}, thousand tonnes"
        canvas.label(panel, canvas.short(name), "", x, from_zero=False)
    return canvas.finish(panels)


def backtest(fit: FitLike, stock: str | None = None, model: str = BASE_CASE) -> Figure:
    """Each past year's forecast, made from earlier data only, and the run that was then surveyed.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock: Draw only this one. Default: all.
        model: A model's name, `last-survey`, `smoothed-survey` or `combined`.

    Returns:
        A matplotlib figure.
    """
    found = _by_stock(fit, stock, "backtest", "surveyed_run", model)
    panels = canvas.sheet(len(found))
    for panel, (name, rows) in zip(panels, found, strict=True):
        years, kilotonnes = rows["year"].to_numpy(), rows.filter(regex="_t$").astype(float) / 1000
        for entry, (low, high, width) in _INTERVALS.items():
            ends = (kilotonnes[low], kilotonnes[high])
            canvas.whiskers(panel, years, *ends, color=canvas.SKY, linewidth=width, label=entry)
        median = kilotonnes["median_t"]
        panel.plot(years, median, "_", color=canvas.BLUE, ms=6, mew=1.5, label="median")
        panel.plot(years, kilotonnes["observed_t"], "ko", ms=3.5, label="surveyed run")
        canvas.crosses(panel, years[_has_failed(rows)])
        title = f"{canvas.short(name, 14)}: past forecasts, {canvas.short(model, 18)}"
        canvas.label(panel, title, KILOTONNES)
    return canvas.finish(panels)


def forecast_errors(fit: FitLike, stock: str | None = None) -> Figure:
    """Each method's past forecasts over the runs that were then surveyed, on a doubling scale.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    found = _by_stock(fit, stock, "backtest", "surveyed_run")
    methods = list(dict.fromkeys(name for _, rows in found for name in rows["model"]))
    panels = canvas.sheet(len(found), columns=1)
    for panel, (name, rows) in zip(panels, found, strict=True):
        for method, own in rows.groupby("model", sort=False):
            look: dict[str, Any] = canvas.look(methods.index(method)) | {"lw": 1, "marker": "."}
            if method == BASE_CASE:
                look = {"color": "black", "lw": 2, "marker": "."}
            with np.errstate(divide="ignore", invalid="ignore"):
                errors = np.log2(own["median_t"] / own["observed_t"])
            panel.plot(own["year"], errors, label=canvas.short(str(method)), **look)
        canvas.zero_line(panel)
        panel.set_ylim(min(panel.get_ylim()[0], -1.1), max(panel.get_ylim()[1], 1.1))
        canvas.name_rows(panel, {n: f"1/{2**-n}" if n < 0 else str(2**n) for n in range(-9, 10)})
        canvas.label(panel, canvas.short(name), "Forecast / surveyed run", from_zero=False)
    canvas.share(panels, "y")
    return canvas.finish(panels)
