"""The figures of the spawn index."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from herring_jax.data.spawn_file import OUTSIDE
from herring_jax.report.figures import canvas
from herring_jax.report.figures.survey_figures import finish, make_room_for_bars, stock_panels

_TONNES = {
    "surface_t": ("surface", canvas.SKY),
    "dive_t": ("dive: understory", canvas.BLUE),
    "kelp_t": ("dive: giant kelp", canvas.GREEN),
}
_KILOMETRES = {
    "surface_km": ("surface", canvas.SKY),
    "dive_km": ("dive", canvas.BLUE),
    "other_km": ("incomplete or not stated", canvas.ORANGE),
}
_LARGEST_MARK = 260
"""The area of the largest spawn's circle, in square points."""


def spawn_index(by_year: pd.DataFrame, title: str) -> Figure:
    """Stacked bars of tonnes, with the sampling error of the dived part."""
    return _stacked(by_year, _TONNES, 1e3, canvas.KILOTONNES, title)


def kilometres(by_year: pd.DataFrame) -> Figure:
    """The length of spawn by the way in which it was surveyed."""
    return _stacked(by_year, _KILOMETRES, 1, "Kilometres of spawn", "")


def _stacked(
    by_year: pd.DataFrame, parts: dict[str, tuple[str, str]], unit: float, y: str, title: str
) -> Figure:
    panels = stock_panels(by_year)
    for panel, stock, rows in panels:
        below = np.zeros(len(rows))
        for column, (name, colour) in parts.items():
            if by_year[column].any():
                above = below + rows[column].to_numpy() / unit
                canvas.bars(panel, rows["year"], below, above, colour, name)
                below = above
        if parts is _TONNES and rows["dive_se_t"].notna().any():
            half, name = 2 * rows["dive_se_t"] / unit, "± 2 SE of dive sampling"
            canvas.whiskers(panel, rows["year"], below - half, below + half, c="black", label=name)
        make_room_for_bars(panel, rows["year"])
        canvas.label(panel, stock, y)
    return finish(panels, title)


def sections(by_section: pd.DataFrame, title: str) -> Figure:
    """Each section's share of its stock's index, as a circle for each year."""
    known = by_section[(by_section["stock"] != OUTSIDE) & by_section["section"].notna()]
    most = known.groupby("stock")["section"].nunique().max()
    panels = stock_panels(known, height=float(np.clip(0.15 * most, 2.0, 6.0)))
    for panel, stock, rows in panels:
        names = sorted(rows["section"].unique(), key=lambda name: (len(name), name))
        places = rows["section"].map(names.index)
        look: dict[str, Any] = {"color": canvas.BLUE, "alpha": 0.6, "linewidths": 0}
        panel.scatter(rows["year"], places, 90 * rows["share"].fillna(0), **look)
        for share in (0.1, 0.5):
            panel.scatter([], [], 90 * share, **look, label=f"{share:.0%} of the stock's index")
        canvas.name_rows(panel, {at: canvas.short(name, 6) for at, name in enumerate(names)})
        panel.set_ylim(-0.7, len(names) - 0.3)
        make_room_for_bars(panel, rows["year"])
        canvas.label(panel, stock, "Section", from_zero=False)
    return finish(panels, title)


def spawn_map(by_bed: pd.DataFrame, title: str) -> Figure:
    """Where each stock spawned in its last year, over the places of all years."""
    placed = by_bed.dropna(subset=["longitude", "latitude"])
    inside = placed[placed["stock"] != OUTSIDE]
    several = [placed.assign(stock="Whole coast")] * (placed["stock"].nunique() > 1)
    panels = stock_panels(pd.concat([*several, inside]) if len(inside) else placed, height=3.2)
    for panel, stock, rows in panels:
        x, y = rows["longitude"], rows["latitude"]
        panel.plot(
            x, y, ".", color="#b5b5b5", markersize=2.5, label="a spawn in any year", zorder=1
        )
        year = rows["year"].max()
        last = rows[(rows["year"] == year) & (rows["index_t"] > 0)]
        heading = f"{stock}, {year}"
        if len(last):
            areas = 4 + _LARGEST_MARK * last["index_t"] / last["index_t"].max()
            look: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": canvas.VERMILION,
                "linewidths": 0.9,
            }
            panel.scatter(last["longitude"], last["latitude"], areas, **look, zorder=2)
            panel.scatter([], [], 50, **look, label="a spawn in the last year, by tonnes")
            heading += f": largest {last['index_t'].max():,.0f} t"
        panel.margins(0.08)
        panel.set_aspect(1 / np.cos(np.radians(min(abs(y.mean()), 85))), adjustable="datalim")
        panel.locator_params(axis="x", integer=False)
        canvas.label(panel, heading, "Latitude", "Longitude", from_zero=False)
    return finish(panels, title)
