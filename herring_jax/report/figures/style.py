"""The look that all figures share."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


class ShownFigure(Figure):
    """A figure that a notebook shows even though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def panels(
    count: int = 1,
    *,
    columns: int = 1,
    width: float = 8.0,
    height: float = 3.0,
    sharex: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure `width` inches wide with `count` panels, each `height` inches high.

    The figure is made without pyplot, so it needs no display and no closing.
    """
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = ShownFigure(figsize=(width, height * rows), layout="constrained")
    axes: list[Axes] = []
    for place in range(count):
        shared = axes[0] if sharex and axes else None
        panel = figure.add_subplot(rows, columns, place + 1, sharex=shared)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6", linewidth=0.6)
        panel.set_axisbelow(True)
        axes.append(panel)
    return figure, axes
