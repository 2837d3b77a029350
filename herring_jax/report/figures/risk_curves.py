"""The figure of a risk table."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from herring_jax.files.text import plot_label
from herring_jax.report.figures import style

_CURVES = {
    "p_below_cutoff": "Below the cutoff",
    "p_below_limit": "Below the limit",
    "p_decline": "Decline",
    "p_over_harvest_rate": "Over the harvest rate",
}


def risk_curves(table: pd.DataFrame) -> Figure:
    """Each chance against next year's catch, with a panel for each stock and model."""
    groups = list(table.groupby(["stock", "model"], sort=False))
    figure, panels = style.panels(len(groups), columns=2, width=9.0, height=3.2)
    for panel, ((stock, model), rows) in zip(panels, groups, strict=True):
        rows = rows[rows["year"] == rows["year"].min()].sort_values("catch_t")
        looks = zip(_CURVES.items(), style.COLOURS, style.LINE_STYLES, strict=False)
        for (name, label), colour, line in looks:
            panel.plot(rows["catch_t"] / 1000, rows[name], line, color=colour, label=label)
        state = "" if rows["converged"].all() else ": NOT CONVERGED"
        panel.set_title(plot_label(f"{stock} {model}{state}"), loc="left")
        panel.set(xlabel=f"Catch in {rows['year'].min()}, thousand tonnes", ylabel="Chance")
        panel.set_ylim(-0.02, 1.02)
        panel.yaxis.set_major_formatter(PercentFormatter(1.0))
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
    return figure
