"""The look and the layout that all figures share: `sheet`, then `label`, then `finish`.

A report has some hundred panels. Matplotlib's automatic layout would double the time that they
take, so margins here are fixed, in inches. Figures are made without pyplot, so they need no
display and no closing.
"""

import io
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike
from PIL import Image

from herring_jax.files.text import plot_label

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#555555"
LINE_STYLES = ("-", "--", "-.", ":")
KILOTONNES = "Thousand tonnes"
FONT_SIZE = 9
TICK_LENGTH = 3
MOST_LOOKS = len(COLOURS) * len(LINE_STYLES)

_WIDTH = 9.0
_LEFT, _RIGHT, _ABOVE, _BELOW = 0.75, 0.2, 0.3, 0.5
_LINE = 0.2
_DOTS_PER_INCH = 110
_CHARACTERS_PER_INCH = 13.3


class Sheet(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def png(figure: Figure) -> tuple[bytes, int, int]:
    """The image with its width and height. In 256 colours it takes a quarter of the room."""
    figure.set_dpi(_DOTS_PER_INCH)
    canvas, image = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    pixels = pixels.quantize(method=Image.Quantize.FASTOCTREE)
    # Quantising averages white with the palest edges, which would tint the background.
    pixels.putpalette([255 if level > 250 else level for level in pixels.getpalette() or ()])
    pixels.save(image, "png", compress_level=4)
    return image.getvalue(), *pixels.size


def sheet(count: int, *, columns: int = 2, height: float = 2.0, left: float = _LEFT) -> list[Axes]:
    """Panels `height` inches high, in a new figure that `finish` returns.

    A full row of `columns` is as wide as the page. `left` is each panel's room for its y axis.
    """
    cell_width, cell_height = _WIDTH / columns, _ABOVE + height + _BELOW
    width, rows = cell_width * min(columns, count), -(-count // columns)
    figure = Sheet(figsize=(width, rows * cell_height))
    panels = []
    for place in range(count):
        row, column = divmod(place, columns)
        box = (
            (column * cell_width + left) / width,
            ((rows - 1 - row) * cell_height + _BELOW) / (rows * cell_height),
            (cell_width - left - _RIGHT) / width,
            height / (rows * cell_height),
        )
        panel = figure.add_axes(box)
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=FONT_SIZE, length=TICK_LENGTH)
        across = {1: 8, 2: 6}.get(columns, 4)
        panel.xaxis.set_major_locator(MaxNLocator(across, steps=[1, 2, 5, 10], integer=True))
        panel.yaxis.set_major_locator(MaxNLocator(7 if height > 1.5 else 4, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_formatter(FuncFormatter(_tick))
        panel.xaxis.set_major_formatter(FuncFormatter(_tick))
        panel.xaxis.set_label_coords(0.5, -0.25 / height)
        panel.yaxis.set_label_coords(-(left - 0.25) / (cell_width - left - _RIGHT), 0.5)
        panels.append(panel)
    return panels


def _tick(value: float, _: int) -> str:
    return f"{round(value, 10) + 0.0:g}".replace("-", "−")


def short(name: str, most: int = 28) -> str:
    """A user's name, safe for a label. A long one loses its middle, as names often differ last."""
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    # A legend leaves out labels that begin with an underscore.
    return " " * name.startswith("_") + plot_label(name)


def look(number: int) -> dict[str, Any]:
    """A colour and a line style, which together differ for the first `MOST_LOOKS` numbers."""
    turn, place = divmod(number, len(COLOURS))
    return {"color": COLOURS[place], "linestyle": LINE_STYLES[(place + turn) % len(LINE_STYLES)]}


def marks(number: int, size: float = 3.5) -> dict[str, Any]:
    """As `look`, for points."""
    return look(number) | {"linestyle": "", "marker": "os^Dv"[number % 5], "markersize": size}


def label(panel: Axes, title: str, y: str, x: str = "Year", *, from_zero: bool = True) -> None:
    """Name a panel and its axes, once it is drawn."""
    room = _CHARACTERS_PER_INCH * FONT_SIZE * panel.bbox.width / panel.figure.dpi
    size = np.clip(room / max(len(title), 1), 6, FONT_SIZE + 1)
    panel.set_title(title, loc="left", y=1.0, fontsize=size)
    if not np.isfinite(panel.dataLim.intervalx).all():
        panel.text(0.5, 0.5, "Nothing to draw", ha="center", color=GREY, transform=panel.transAxes)
        panel.xaxis.set_major_locator(FixedLocator([]))
    panel.set_xlabel(x, fontsize=FONT_SIZE)
    panel.set_ylabel(y, fontsize=FONT_SIZE)
    if from_zero:
        panel.set_ylim(bottom=0)


def share(panels: Iterable[Axes], axes: Literal["x", "y", "xy"] = "xy") -> None:
    """Give panels that invite comparison the same scales, once they are drawn."""
    panels = list(panels)
    for axis in axes:
        limits = np.array([getattr(panel, f"get_{axis}lim")() for panel in panels])
        for panel in panels:
            getattr(panel, f"set_{axis}lim")(limits.min(), limits.max())


def name_rows(panel: Axes, names: Mapping[Any, str]) -> None:
    """Put these ticks on the y axis. `set_yticks` would make them at once, which is slow."""
    panel.yaxis.set_major_locator(FixedLocator(list(names)))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: names.get(value, "")))


def bars(
    panel: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, name: str
) -> None:
    """Bars as one collection, which draws many times faster than `Axes.bar`."""
    x, low, high = np.broadcast_arrays(x, low, high)
    left, right = x - 0.4, x + 0.4
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    panel.add_collection(PolyCollection(list(corners), facecolors=colour, linewidths=0, label=name))
    panel.autoscale_view()


def whiskers(panel: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, **look: Any) -> None:
    """Upright error bars, as one line with gaps."""
    x, low, high = np.broadcast_arrays(*np.atleast_1d(x, low, high))
    ends = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
    look.setdefault("linewidth", 0.8)
    panel.plot(np.repeat(x, 3), ends, solid_capstyle="butt", **look)


def crosses(panel: Axes, places: Collection[Any]) -> None:
    """Mark failures along the bottom, since their own values mean nothing."""
    if len(places):
        on_axis: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "scaley": False}
        panel.plot(list(places), [0.04] * len(places), "kx", label="failed", **on_axis)


def zero_line(panel: Axes, level: float = 0.0) -> None:
    panel.axhline(level, color=GREY, linewidth=0.7, zorder=0)


def finish(panels: Sequence[Axes], title: str = "") -> Figure:
    """The panels' figure, under its title and one legend for all that they label."""
    figure = panels[0].get_figure()
    assert isinstance(figure, Figure)
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, names = panel.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    room = int(_CHARACTERS_PER_INCH * figure.get_figwidth())
    lines = textwrap.wrap(title, int(0.85 * room))
    columns = _legend_columns([len(name) + 7 for name in entries], room)
    before, for_title = figure.get_figheight(), (_LINE + 0.05) * len(lines)
    after = before + for_title + _LINE * -(-len(entries) // columns) + 0.05
    figure.set_figheight(after)
    for panel in panels:
        panel.set_position(panel.get_position().bounds * np.array([1, before / after] * 2))
    if lines:
        figure.suptitle(plot_label("\n".join(lines)), y=1 - 0.05 / after, fontsize=FONT_SIZE + 2)
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="upper center",
            bbox_to_anchor=(0.5, 1 - for_title / after),
            ncols=columns,
            frameon=False,
            fontsize=FONT_SIZE,
            borderaxespad=0.1,
            columnspacing=1.4,
            handletextpad=0.5,
        )
    return figure


def _legend_columns(widths: list[int], room: int) -> int:
    """The most columns that fit. Each is as wide as its longest entry, in characters."""
    for columns in range(len(widths), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1
