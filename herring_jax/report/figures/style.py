"""What survey_figures.py still uses. It goes when that draws with `canvas`."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.report.figures.canvas import (  # noqa: F401
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    LINE_STYLES,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Sheet,
)


def panels(
    count: int = 1, *, columns: int = 1, width: float = 8.0, height: float = 3.0
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Sheet(figsize=(width, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
