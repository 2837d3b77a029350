"""How well the models fit the ages of the fish sampled."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter

from herring_jax.assessment.age_samples import AgeSamples, age_samples
from herring_jax.data.stock import Floats
from herring_jax.diagnostics.residuals import one_step_residuals, random_for
from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.records import FitLike

_KINDS = {"pearson": "Pearson", "z": "Z", "one_step": "One-step-ahead"}
_AREA_PER_UNIT = 14.0
_LARGEST_BUBBLE = 6.0
_SAMPLES_ACROSS = 10
_ROW = 1.0
"""The height of a row of samples, as a proportion."""


def age_fit(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Observed (points) and predicted (lines): proportions at age over all years, and mean age.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(2 * len(assessments), height=1.7)
    for left, right, each in zip(panels[::2], panels[1::2], assessments, strict=True):
        for samples in age_samples(each.estimates):
            number = fit_panels.fleet_number(record, samples.fleet)
            line, points = canvas.look(number), canvas.marks(number)
            weights = samples.size / samples.size.sum()
            left.plot(samples.ages, weights @ samples.observed, **points)
            left.plot(samples.ages, weights @ samples.predicted, **line)
            left.plot([], [], label=canvas.short(samples.fleet), **points | line)
            predicted = np.full(len(each.stock.years), np.nan)
            predicted[samples.years - each.stock.years[0]] = samples.predicted @ samples.ages
            right.plot(samples.years, samples.observed @ samples.ages, **points)
            right.plot(each.stock.years, predicted, marker="_", markersize=4, lw=1, **line)
        canvas.label(left, fit_panels.named(each), "Proportion, all years", "Age")
        canvas.label(right, "Mean age", "Age, years", from_zero=False)
    for column in (panels[::2], panels[1::2]):
        fit_panels.share_by_stock(column, assessments)
    return canvas.finish(panels)


def age_fit_by_year(
    fit: FitLike, stock: str | None = None, model: str | None = None, *, fleet: str | None = None
) -> Figure:
    """Every age sample: observed proportions as bars, and each model's as a line.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model, fleet: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    sampled = {
        each: {own.fleet: own for own in age_samples(each.estimates)} for each in assessments
    }
    fleets = list(dict.fromkeys(name for own in sampled.values() for name in own))
    if not fleets or fleet not in (None, *fleets):
        raise InputError(
            f"There are no age samples of {fleet or 'any fleet'} to draw. Those with samples: "
            f"{', '.join(fleets) or 'none'}."
        )
    blocks = []
    for name in [fleet] if fleet else fleets:
        having = {each: own[name] for each, own in sampled.items() if name in own}
        groups = fit_panels.by_data(list(having), lambda a, having=having: [having[a].observed])
        blocks += [(name, group, fit_panels.data_title(group, groups)) for group in groups]
    most = max(len(sampled[group[0]][name].years) for name, group, _ in blocks)
    rows = -(-most // _SAMPLES_ACROSS)
    panels = canvas.sheet(len(blocks), columns=1, height=max(0.7 * rows, 0.9))
    for panel, (name, group, title) in zip(panels, blocks, strict=True):
        first = sampled[group[0]][name]
        row, column = np.divmod(np.arange(len(first.years)), _SAMPLES_ACROSS)
        x = column[:, None] * (len(first.ages) + 2) + np.arange(len(first.ages))
        floor = -_ROW * row[:, None] + 0 * x
        top = floor + first.observed
        canvas.bars(panel, x.ravel(), floor.ravel(), top.ravel(), "0.78", "observed")
        for each, entry, number in fit_panels.each_model(record, group):
            lines = (x, floor + sampled[each][name].predicted)
            broken = (np.column_stack([v, np.full(len(v), np.nan)]).ravel() for v in lines)
            panel.plot(*broken, lw=1, label=entry, **canvas.look(number))
        for year, right, base in zip(first.years, x[:, -1], floor[:, 0], strict=True):
            panel.text(right, base + 0.6, year, ha="right", size=8, color=canvas.GREY)
        ticks = {at: str(a) for xs in x for at, a in zip(xs[::3], first.ages[::3], strict=True)}
        panel.xaxis.set_major_locator(FixedLocator(list(ticks)))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda at, _, t=ticks: t.get(at, "")))
        canvas.name_rows(panel, {p - _ROW * r: f"{p:g}" for r in set(row) for p in (0, 0.5)})
        across = _SAMPLES_ACROSS * (len(first.ages) + 2)
        panel.set(xlim=(-1, across - 1), ylim=(-_ROW * (rows - 1), _ROW))
        title = f"{title}: {canvas.short(name)}"
        canvas.label(panel, title, "Proportion", "Age", from_zero=False)
    return canvas.finish(panels)


def age_residuals(
    fit: FitLike, stock: str | None = None, model: str | None = None, *, kind: str = "pearson"
) -> Figure:
    """Residuals of the age samples, as bubbles by fleet, age and year.

    Area follows size, up to 6. A filled bubble means more fish than predicted.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.
        kind: `pearson`, `one_step`, or the 1992 report's `z`.

    Returns:
        A matplotlib figure.
    """
    if kind not in _KINDS:
        raise InputError(f"kind is {kind!r}. Use {', '.join(_KINDS)}.")
    record, assessments = fit_panels.chosen(fit, stock, model)
    sampled = [age_samples(each.estimates) for each in assessments]
    rows = max(sum(len(samples.ages) + 2 for samples in fleets) for fleets in sampled)
    # Bubbles need about a tenth of an inch for each year.
    columns = 2 if max(len(each.stock.years) for each in assessments) <= 45 else 1
    panels = canvas.sheet(len(assessments), columns=columns, height=max(0.105 * rows, 1.5))
    for panel, each, fleets in zip(panels, assessments, sampled, strict=True):
        random = random_for(each, record.seed, "ages")
        residuals = [
            one_step_residuals(each, samples, random)
            if kind == "one_step"
            else getattr(samples, kind)
            for samples in fleets
        ]
        if fleets:
            _bubbles(panel, each.stock.years, fleets, residuals)
        canvas.label(panel, fit_panels.named(each), "Age", from_zero=False)
    for value, name in ((-3, f"{_KINDS[kind]} residual −3"), (-1, "−1"), (1, "+1"), (3, "+3")):
        size = np.sqrt(_AREA_PER_UNIT * abs(value))
        colour, face = (canvas.BLUE, canvas.BLUE) if value > 0 else (canvas.VERMILION, "none")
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
        panel.text(
            years[0] - 0.5, heights[-1] + 0.6, name, size=canvas.FONT_SIZE, color=canvas.GREY
        )
    x, y, values = np.hstack(points)
    areas = _AREA_PER_UNIT * np.minimum(abs(values), _LARGEST_BUBBLE)
    at = values > 0
    panel.scatter(x[at], y[at], areas[at], canvas.BLUE, linewidths=0, alpha=0.8)
    at = values < 0
    panel.scatter(x[at], y[at], areas[at], facecolors="none", edgecolors=canvas.VERMILION, lw=0.6)
    canvas.name_rows(panel, ticks)
    panel.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(y.min() - 1, len(ages) + 1))
