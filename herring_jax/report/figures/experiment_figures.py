"""Notched box plots of the deviations (Fu et al. 2004, Figures 2–7)."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.report.figures import canvas
from herring_jax.simulation.estimation import QUANTITIES


def box_plots(deviations: pd.DataFrame, scenario: str, description: str) -> Figure:
    """MAD beside MD, with a row for each quantity and a box for each model."""
    rows = deviations[deviations["scenario"] == scenario]
    height = 0.22 * rows["model"].nunique() + 0.2
    panels = canvas.sheet(2 * len(QUANTITIES), height=height, left=1.5)
    for left, right, quantity in zip(panels[::2], panels[1::2], QUANTITIES, strict=True):
        own = rows[rows["quantity"] == quantity]
        _boxes(left, own, "mad")
        _boxes(right, own, "md")
        left.set_xlim(left=0)
        right.axvline(0, color=canvas.GREY, linewidth=0.7, zorder=0)
        for panel, x in ((left, "MAD: mean |log₂ ratio|"), (right, "MD: mean log₂ ratio")):
            canvas.label(panel, QUANTITIES[quantity], "", x, from_zero=False)
    return canvas.finish(panels, f"Scenario {scenario}: {description}".rstrip(": "))


def _boxes(panel: Axes, rows: pd.DataFrame, measure: str) -> None:
    """The converged fits of each model. Its label counts the rest."""
    samples, names = [], {}
    for place, (model, own) in enumerate(rows.groupby("model", sort=False)):
        failed = (~own["converged"]).sum()
        samples.append(own.loc[own["converged"], measure].dropna().to_numpy())
        note = f" ({failed} failed)" if failed else ""
        names[place + 1] = canvas.short(str(model), 21 - len(note)) + note
    drawn = panel.boxplot(
        samples,
        notch=True,
        orientation="horizontal",
        widths=0.65,
        patch_artist=True,
        manage_ticks=False,
        medianprops={"color": "black"},
        flierprops={"markersize": 3, "markeredgecolor": canvas.GREY},
    )
    for place, box in enumerate(drawn["boxes"]):
        box.set_facecolor(canvas.look(place)["color"])
    canvas.name_rows(panel, names)
    panel.set_ylim(len(names) + 0.6, 0.4)
    panel.locator_params(axis="x", integer=False, nbins=5)
