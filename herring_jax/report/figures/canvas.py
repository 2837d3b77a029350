"""Choosing what to draw, and laying it out.

A report has some hundred panels. Matplotlib's automatic layout would double the time that they
take, so margins here are fixed, in inches.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from herring_jax.assessment.record import Assessment
from herring_jax.files.text import plot_label
from herring_jax.report.figures import style

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

KILOTONNES = "Thousand tonnes"
FONT_SIZE = 9
TICK_LENGTH = 3

_WIDTH = 9.0
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.75, 0.15, 0.3, 0.5
_LEGEND_LINE = 0.22
_LEGEND_CHARACTERS = 120


class Sheet(style.ShownFigure):
    """A figure from `sheet`: linear axes, plain ticks and no grid."""


def chosen(fit: "Fit", stock: str | None, model: str | None) -> list[Assessment]:
    """The assessments of one stock, one model, both or neither."""
    return fit._matching(stock, model) or [fit.get(stock, model)]


def by_stock(assessments: Sequence[Assessment]) -> list[list[Assessment]]:
    groups: dict[str, list[Assessment]] = {}
    for each in assessments:
        groups.setdefault(each.stock.name, []).append(each)
    return list(groups.values())


def short(name: str, most: int = 28) -> str:
    """A user's name, safe for a label. A long one loses its middle, as names often differ last."""
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    # A legend leaves out labels that begin with an underscore.
    return " " * name.startswith("_") + plot_label(name)


def named(assessment: Assessment, *, stock: bool = True) -> str:
    """Its stock and model, after a mark if it did not converge."""
    names = [short(assessment.stock.name, 20)] * stock + [short(assessment.model.name)]
    return ("" if assessment.converged else "NOT CONVERGED: ") + " ".join(names)


def look(number: int) -> dict[str, Any]:
    """A colour and a line style that differ from those of the numbers before."""
    return {
        "color": style.COLOURS[number % len(style.COLOURS)],
        "linestyle": style.LINE_STYLES[number % len(style.LINE_STYLES)],
    }


def marks(number: int) -> dict[str, Any]:
    """As `look`, for points."""
    return look(number) | {"linestyle": "", "marker": "os^Dv"[number % 5], "markersize": 3.5}


def each_model(fit: "Fit", group: Sequence[Assessment]) -> Iterator[tuple[Assessment, str, int]]:
    """Each assessment with its legend entry and its model's number in the whole fit."""
    names = list(dict.fromkeys(each.model.name for each in fit))
    return ((each, named(each, stock=False), names.index(each.model.name)) for each in group)


def fleet_number(fit: "Fit", fleet: str) -> int:
    """The same in every figure of a fit, in whatever order its models list their fleets."""
    return list(dict.fromkeys(name for each in fit for name in each.model.fleets)).index(fleet)


def sheet(count: int, *, columns: int = 2, height: float = 2.0, left: float = _LEFT) -> list[Axes]:
    """Panels `height` inches high, in a new figure that `finish` returns."""
    columns = min(columns, count)
    rows = -(-count // columns)
    cell_width, cell_height = _WIDTH / columns, _ABOVE + height + _BELOW
    figure = Sheet(figsize=(_WIDTH, rows * cell_height))
    panels = []
    for place in range(count):
        row, column = divmod(place, columns)
        box = (
            (column * cell_width + left) / _WIDTH,
            ((rows - 1 - row) * cell_height + _BELOW) / (rows * cell_height),
            (cell_width - left - _RIGHT) / _WIDTH,
            height / (rows * cell_height),
        )
        panel = figure.add_axes(box)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=FONT_SIZE, length=TICK_LENGTH)
        panel.xaxis.set_major_locator(
            MaxNLocator(8 if columns == 1 else 6, steps=[1, 2, 5, 10], integer=True)
        )
        panel.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(FuncFormatter(_tick))
        panel.xaxis.set_major_formatter(FuncFormatter(_tick))
        panel.xaxis.set_label_coords(0.5, -0.25 / height)
        panel.yaxis.set_label_coords(-(left - 0.25) / (cell_width - left - _RIGHT), 0.5)
        panels.append(panel)
    return panels


def _tick(value: float, _: int) -> str:
    return f"{round(value, 10) + 0.0:g}".replace("-", "−")


def label(panel: Axes, title: str, y: str, x: str = "Year", *, from_zero: bool = True) -> None:
    """Name a panel and its axes, once it is drawn."""
    panel.set_title(title, loc="left", y=1.0, fontsize=FONT_SIZE + 1)
    panel.set_xlabel(x, fontsize=FONT_SIZE)
    panel.set_ylabel(y, fontsize=FONT_SIZE)
    if from_zero:
        panel.set_ylim(bottom=0)


def name_rows(panel: Axes, names: Mapping[Any, str]) -> None:
    """Put these ticks on the y axis. `set_yticks` would make them at once, which is slow."""
    panel.yaxis.set_major_locator(FixedLocator(list(names)))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: names.get(value, "")))


def band(panel: Axes, assessment: Assessment, name: str, unit: float, **options: Any) -> None:
    """Shade a quantity's 95% interval by year, without letting a huge one flatten the line."""
    estimates = assessment.estimates
    middle, lower, upper = (estimates[name + end].values / unit for end in ("", "_lower", "_upper"))
    upper = np.minimum(upper, 4 * np.max(middle, where=np.isfinite(middle), initial=0.0))
    panel.fill_between(assessment.stock.years, lower, upper, alpha=0.18, linewidth=0, **options)


def zero_line(panel: Axes, level: float = 0.0) -> None:
    panel.axhline(level, color=style.GREY, linewidth=0.7, zorder=0)


def finish(panels: Sequence[Axes]) -> Figure:
    """The panels' figure, with one legend above for all that they label."""
    figure = panels[0].get_figure()
    assert isinstance(figure, Figure)
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, names = panel.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    if not entries:
        return figure
    widths = [len(name) + 7 for name in entries]
    fit_on_a_line = sum(widths) <= _LEGEND_CHARACTERS
    columns = len(widths) if fit_on_a_line else max(_LEGEND_CHARACTERS // max(widths), 1)
    before = figure.get_figheight()
    after = before + _LEGEND_LINE * -(-len(widths) // columns) + 0.05
    figure.set_figheight(after)
    for panel in panels:
        panel.set_position(panel.get_position().bounds * np.array([1, before / after] * 2))
    figure.legend(
        entries.values(),
        entries,
        loc="upper center",
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE,
        borderaxespad=0.1,
        columnspacing=1.4,
        handletextpad=0.5,
    )
    return figure
