"""Notched box plots of the deviations (Fu et al. 2004, Figures 2–7)."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.files.text import plot_label
from herring_jax.report.figures import style
from herring_jax.simulation.estimation import QUANTITIES
from herring_jax.simulation.scenario import Scenario


def box_plots(deviations: pd.DataFrame, scenario: Scenario) -> Figure:
    """MAD above and MD below, with a column for each quantity and a box for each model."""
    rows = deviations[deviations["scenario"] == scenario.name]
    columns = len(QUANTITIES)
    figure, axes = style.panels(2 * columns, columns=columns, width=12.0, height=3.0)
    for top, bottom, quantity in zip(axes[:columns], axes[columns:], QUANTITIES, strict=True):
        own = rows[rows["quantity"] == quantity]
        labels = _boxes(top, own, "mad")
        _boxes(bottom, own, "md")
        top.set_title(QUANTITIES[quantity], fontsize="medium")
        top.set_ylim(bottom=0)
        top.tick_params(labelbottom=False)
        bottom.axhline(0, color=style.GREY, linewidth=1)
        bottom.set_xticks(range(1, len(labels) + 1), labels, rotation=90)
    axes[0].set_ylabel("MAD: mean |log₂ ratio|")
    axes[columns].set_ylabel("MD: mean log₂ ratio")
    title = f"Scenario {scenario.name}: {scenario.description}".rstrip(": ")
    figure.suptitle(plot_label(title), wrap=True)
    return figure


def _boxes(panel: Axes, rows: pd.DataFrame, measure: str) -> list[str]:
    """Draw the converged fits, and give each model's label."""
    samples, labels = [], []
    for model, own in rows.groupby("model", sort=False):
        failed = (~own["converged"]).sum()
        samples.append(own.loc[own["converged"], measure].dropna().to_numpy())
        labels.append(plot_label(model) + (f"\n({failed} failed)" if failed else ""))
    drawn = panel.boxplot(
        samples,
        notch=True,
        widths=0.65,
        patch_artist=True,
        medianprops={"color": "black"},
        flierprops={"markersize": 3, "markeredgecolor": style.GREY},
    )
    for place, box in enumerate(drawn["boxes"]):
        box.set_facecolor(style.COLOURS[place % len(style.COLOURS)])
    panel.grid(False, axis="x")
    return labels
