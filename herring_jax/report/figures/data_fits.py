"""The data, and how well the models fit them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats, Stock
from herring_jax.data.stocks import landed_t
from herring_jax.diagnostics.randomness import random_for
from herring_jax.diagnostics.residuals import AgeSamples, age_samples, one_step_residuals
from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, style
from herring_jax.report.figures.canvas import KILOTONNES
from herring_jax.report.figures.history import bars

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

_RESIDUAL = "Residual, standard deviations"
_KINDS = {"pearson": "Pearson", "z": "Z", "one_step": "One-step-ahead"}
_GREYS = ("0.85", "0.6", "0.35", "0.1", "0.72", "0.48")
_AREA_PER_UNIT = 14.0
_LARGEST_BUBBLE = 6.0


def data_coverage(fit: "Fit", stock: str | None = None) -> Figure:
    """The years that have each kind of data. Within a row, area follows the amount."""
    stocks = [group[0].stock for group in canvas.by_stock(canvas.chosen(fit, stock, None))]
    coverage = [_coverage(each) for each in stocks]
    panels = canvas.sheet(len(stocks), columns=1, height=0.21 * max(map(len, coverage)), left=1.4)
    for panel, each, rows in zip(panels, stocks, coverage, strict=True):
        for row, (amounts, colour) in enumerate(rows.values()):
            at = amounts > 0
            areas = 5 + 70 * amounts[at] / amounts[at].max()
            panel.scatter(each.years[at], np.full(at.sum(), row), areas, colour, linewidths=0)
        canvas.name_rows(panel, {row: canvas.short(name, 18) for row, name in enumerate(rows)})
        panel.set_ylim(len(rows) - 0.4, -0.6)
        canvas.label(panel, canvas.short(each.name), "", from_zero=False)
    return canvas.finish(panels)


def _coverage(stock: Stock) -> dict[str, tuple[Floats, str]]:
    aged = np.where(stock.number_aged > 0, stock.number_aged, stock.sample_size)
    aged = np.where(np.isfinite(stock.age_proportions[..., 0]), aged, 0.0)
    rows = {
        "Index, surface": (np.where(stock.is_dive, 0.0, stock.index_t), style.BLUE),
        "Index, dive": (np.where(stock.is_dive, stock.index_t, 0.0), style.BLUE),
    }
    for kind, amounts, colour in (
        ("Catch", landed_t(stock), style.ORANGE),
        ("Ages", aged, style.GREEN),
    ):
        rows |= {f"{kind}, {name}": (amounts[:, f], colour) for f, name in enumerate(stock.fleets)}
    return {name: row for name, row in rows.items() if (row[0] > 0).any()}


def _pairs(
    fit: "Fit", stock: str | None, model: str | None
) -> tuple[list[Axes], list[tuple[Axes, Axes, list[Assessment]]]]:
    """For each stock, a panel for a fit and one for its residuals."""
    groups = canvas.by_stock(canvas.chosen(fit, stock, model))
    panels = canvas.sheet(2 * len(groups))
    return panels, list(zip(panels[::2], panels[1::2], groups, strict=True))


@np.errstate(divide="ignore", invalid="ignore")
def _standardised(assessment: Assessment, observed: str, predicted: str, sd: str) -> Floats:
    estimates = assessment.estimates
    return np.log(estimates[observed].values / estimates[predicted].values) / estimates[sd].values


def index_fit(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """The spawn index as observed and as predicted, and its standardised log residuals."""
    panels, rows = _pairs(fit, stock, model)
    for left, right, group in rows:
        data = group[0].stock
        for name, years, face in (("surface", ~data.is_dive, "white"), ("dive", data.is_dive, "k")):
            if (at := years & (data.index_t > 0)).any():
                points = (data.years[at], data.index_t[at] / 1000)
                left.plot(*points, "ko", ms=3.5, mfc=face, label=f"{name} survey", zorder=3)
        for each, entry, number in canvas.each_model(fit, group):
            predicted = each.estimates["index_predicted_t"].values / 1000
            left.plot(data.years, predicted, label=entry, **canvas.look(number))
            residual = _standardised(
                each, "index_observed_t", "index_predicted_t", "index_error_sd"
            )
            right.plot(data.years, residual, **canvas.marks(number))
        canvas.zero_line(right)
        right.set_xlim(left.get_xlim())
        canvas.label(left, f"{canvas.short(data.name)}: spawn index", KILOTONNES)
        canvas.label(right, "ln(observed / predicted) / SD", _RESIDUAL, from_zero=False)
    return canvas.finish(panels)


def catch_fit(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Catch by fleet with each model's total, and the standardised log residual of each catch."""
    panels, rows = _pairs(fit, stock, model)
    for left, right, group in rows:
        data = group[0].stock
        landed = landed_t(data) / 1000
        for f, top in enumerate(landed.cumsum(axis=1).T):
            name = data.fleets[f]
            grey = _GREYS[canvas.fleet_number(fit, name) % len(_GREYS)]
            bars(left, data.years, top - landed[:, f], top, grey, canvas.short(name))
        for each, entry, number in canvas.each_model(fit, group):
            total = each.estimates["catch_t"].values.sum(axis=0) / 1000
            left.plot(data.years, total, lw=1, label=entry, **canvas.look(number))
            residual = _standardised(each, "catch_observed", "catch_predicted", "catch_error_sd")
            right.plot(np.tile(data.years, len(residual)), residual.ravel(), **canvas.marks(number))
        canvas.zero_line(right)
        right.set_xlim(left.get_xlim())
        canvas.label(left, f"{canvas.short(data.name)}: catch", KILOTONNES)
        canvas.label(right, "ln(observed / predicted) / SD", _RESIDUAL, from_zero=False)
    return canvas.finish(panels)


def age_fit(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Observed (points) and predicted (lines): proportions at age over all years, and mean age."""
    assessments = canvas.chosen(fit, stock, model)
    panels = canvas.sheet(2 * len(assessments), height=1.7)
    for left, right, each in zip(panels[::2], panels[1::2], assessments, strict=True):
        for samples in age_samples(each):
            number = canvas.fleet_number(fit, samples.fleet)
            line, points = canvas.look(number), canvas.marks(number)
            weights = samples.size / samples.size.sum()
            left.plot(samples.ages, weights @ samples.observed, **points)
            left.plot(samples.ages, weights @ samples.predicted, **line)
            left.plot([], [], label=canvas.short(samples.fleet), **points | line)
            predicted = np.full(len(each.stock.years), np.nan)
            predicted[samples.years - each.stock.years[0]] = samples.predicted @ samples.ages
            right.plot(samples.years, samples.observed @ samples.ages, **points)
            right.plot(each.stock.years, predicted, marker="_", markersize=4, lw=1, **line)
        canvas.label(left, canvas.named(each), "Proportion, all years", "Age")
        canvas.label(right, "Mean age", "Age, years", from_zero=False)
    return canvas.finish(panels)


def age_residuals(
    fit: "Fit", stock: str | None = None, model: str | None = None, *, kind: str = "pearson"
) -> Figure:
    """Bubbles by fleet, age and year: `pearson`, `one_step`, or the 1992 report's `z`.

    Area follows size, up to 6. A filled bubble means more fish than predicted.
    """
    if kind not in _KINDS:
        raise InputError(f"kind is {kind!r}. Use {', '.join(_KINDS)}.")
    assessments = canvas.chosen(fit, stock, model)
    sampled = [age_samples(each) for each in assessments]
    rows = max(len(fleets) * (len(fleets[0].ages) + 2) for fleets in sampled)
    # Bubbles need about a tenth of an inch for each year.
    columns = 2 if max(len(each.stock.years) for each in assessments) <= 45 else 1
    panels = canvas.sheet(len(assessments), columns=columns, height=max(0.105 * rows, 1.5))
    for panel, each, fleets in zip(panels, assessments, sampled, strict=True):
        random = random_for(each, fit.seed, "ages")
        residuals = [
            one_step_residuals(each, samples, random)
            if kind == "one_step"
            else getattr(samples, kind)
            for samples in fleets
        ]
        _bubbles(panel, each.stock.years, fleets, residuals)
        canvas.label(panel, canvas.named(each), "Age", from_zero=False)
    for value, name in ((-3, f"{_KINDS[kind]} residual −3"), (-1, "−1"), (1, "+1"), (3, "+3")):
        size = np.sqrt(_AREA_PER_UNIT * abs(value))
        colour, face = (style.BLUE, style.BLUE) if value > 0 else (style.VERMILION, "none")
        panels[0].plot([], [], "o", color=colour, mfc=face, mew=0.6, ms=size, label=name)
    return canvas.finish(panels)


def _bubbles(
    panel: Axes, years: np.ndarray, fleets: Sequence[AgeSamples], residuals: Sequence[Floats]
) -> None:
    """The fleets one above another, the first on top."""
    ages = fleets[0].ages
    points, ticks = [], dict[int, str]()
    for place, (samples, values) in enumerate(zip(fleets, residuals, strict=True)):
        heights = np.arange(len(ages)) - place * (len(ages) + 2)
        x, y = np.meshgrid(samples.years, heights, indexing="ij")
        points.append([x.ravel(), y.ravel(), values.ravel()])
        step = max(2, len(ages) // 3 + 1)
        ticks |= dict(zip(heights[::step], map(str, ages[::step]), strict=True))
        name = canvas.short(samples.fleet)
        panel.text(years[0] - 0.5, heights[-1] + 0.6, name, size=canvas.FONT_SIZE, color=style.GREY)
    x, y, values = np.hstack(points)
    areas = _AREA_PER_UNIT * np.minimum(abs(values), _LARGEST_BUBBLE)
    at = values > 0
    panel.scatter(x[at], y[at], areas[at], style.BLUE, linewidths=0, alpha=0.8)
    at = values < 0
    panel.scatter(x[at], y[at], areas[at], facecolors="none", edgecolors=style.VERMILION, lw=0.6)
    canvas.name_rows(panel, ticks)
    panel.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(y.min() - 1, len(ages) + 1))
