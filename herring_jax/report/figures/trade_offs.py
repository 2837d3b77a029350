"""Figures of a closed loop, for one stock and operating model."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from herring_jax.advice.objectives import LEAST_ABOVE_LIMIT, MOST_AAV
from herring_jax.files.text import plot_label
from herring_jax.report.figures import style

_EXAMPLES = 3
_COLUMNS = 4


def trade_off(table: pd.DataFrame, title: str) -> Figure:
    """Each rule's objectives, with bars of two Monte Carlo standard errors."""
    figure, panels = style.panels(2, columns=2, width=9.0, height=4.0)
    looks = zip(cycle(style.COLOURS), cycle("osD^vPX"))
    for row, (colour, marker) in zip(table.to_dict("records"), looks, strict=False):
        for panel, name in zip(panels, ("p_above_limit", "aav"), strict=True):
            panel.errorbar(
                row["mean_catch_t"] / 1000,
                row[name],
                xerr=2 * row["mean_catch_t_se"] / 1000,
                yerr=2 * row[f"{name}_se"],
                fmt=marker,
                color=colour,
                label=plot_label(row["rule"]),
            )
    aims = {"P(SB ≥ limit)": LEAST_ABOVE_LIMIT, "Annual variability of catch": MOST_AAV}
    for panel, (label, aim) in zip(panels, aims.items(), strict=True):
        panel.axhline(aim, color=style.GREY, ls="--", lw=1, label="Objective")
        panel.set(xlabel="Mean catch, thousand tonnes", ylabel=label)
        panel.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    figure.suptitle(plot_label(title))
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def projected(paths: pd.DataFrame, title: str) -> Figure:
    """For each rule, biomass over catch: the median, the middle 90% and a few replicates."""
    rules = list(paths.groupby("rule", sort=False))
    columns = min(len(rules), _COLUMNS)
    count = 2 * columns * -(-len(rules) // columns)
    figure, panels = style.panels(count, columns=columns, width=10.0, height=2.3, sharex=True)
    unused = set(panels)
    for place, (rule, rows) in enumerate(rules):
        top = 2 * columns * (place // columns) + place % columns
        for offset, name in ((0, "spawning_biomass_t"), (columns, "catch_t")):
            panel, colour = panels[top + offset], style.GREEN if offset else style.BLUE
            unused.remove(panel)
            series = rows.pivot(index="year", columns="replicate", values=name) / 1000
            lower, median, upper = series.quantile([0.05, 0.5, 0.95], axis=1).to_numpy()
            panel.fill_between(series.index, lower, upper, color=colour, alpha=0.2, lw=0)
            panel.plot(series.iloc[:, :_EXAMPLES], color=style.GREY, lw=0.5)
            panel.plot(series.index, median, color=colour, lw=2)
            panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            if top:
                panel.sharey(panels[offset])
            if top % columns == 0:
                panel.set_ylabel("Catch, kt" if offset else "Spawning biomass, kt")
        limit, upper = rows[["limit_t", "upper_reference_t"]].median() / 1000
        panels[top].axhline(limit, color=style.VERMILION, ls="--", label="Limit")
        panels[top].axhline(upper, color=style.ORANGE, ls=":", label="Upper stock reference")
        panels[top].set_title(plot_label(rule), loc="left")
    for panel in unused:
        panel.set_visible(False)
    for panel in (panels[0], panels[columns]):
        panel.set_ylim(bottom=0)
    figure.suptitle(plot_label(title))
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False)
    return figure
