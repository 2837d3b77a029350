"""Figures of a closed loop, for one stock and operating model."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from herring_jax.advice.objectives import Aims
from herring_jax.advice.stress import case_name
from herring_jax.report.figures import canvas

_EXAMPLES = 3


def _title(table: pd.DataFrame) -> str:
    first, state = table.iloc[0], "" if table["converged"].all() else ": NOT CONVERGED"
    return f"{first['stock']} {case_name(first)} ({first['assessment']}){state}"


def trade_off(table: pd.DataFrame, aims: Aims) -> Figure:
    """Each rule's objectives, with bars of two Monte Carlo standard errors."""
    panels = canvas.sheet(2, height=2.8)
    for number, row in enumerate(table.to_dict("records")):
        for panel, name in zip(panels, ("p_above_limit", "aav"), strict=True):
            panel.errorbar(
                row["mean_catch_t"] / 1000,
                100 * row[name],
                xerr=2 * row["mean_catch_t_se"] / 1000,
                yerr=200 * row[f"{name}_se"],
                label=canvas.short(row["rule"], 40),
                **canvas.marks(number, 6),
            )
    lines = {
        "Years at or above the limit, %": aims.p_above_limit,
        "Annual variability of catch, %": aims.aav,
    }
    for panel, (y, aim) in zip(panels, lines.items(), strict=True):
        panel.axhline(100 * aim, color=canvas.GREY, ls="--", lw=1, label="Objective")
        panel.locator_params(axis="x", integer=False)
        canvas.label(panel, "", y, "Mean catch, thousand tonnes", from_zero=False)
    return canvas.finish(panels, _title(table))


def frontier(points: pd.DataFrame, table: pd.DataFrame, aims: Aims) -> Figure:
    """Mean catch against risk and against variability, with the rules of the final test."""
    panels = canvas.sheet(2, height=2.8)
    axes = {
        "risk": ("p_above_limit", "Years at or above the limit, %"),
        "variability": ("aav", "Annual variability of catch, %"),
    }
    for panel, (series, (name, words)) in zip(panels, axes.items(), strict=True):
        lines = {series: "Best rule for each aim", "rate-alone": "The start at other rates"}
        for number, (kind, label) in enumerate(lines.items()):
            own = points[points["frontier"] == kind]
            look: dict[str, Any] = canvas.look(number) | {"marker": ".", "label": label}
            panel.plot(100 * own[name], own["mean_catch_t"] / 1000, **look)
        for number, row in enumerate(table.to_dict("records"), 2):
            panel.errorbar(
                100 * row[name],
                row["mean_catch_t"] / 1000,
                xerr=200 * row[f"{name}_se"],
                yerr=2 * row["mean_catch_t_se"] / 1000,
                label=row["rule"],
                **canvas.marks(number, 6),
            )
        panel.axvline(
            100 * getattr(aims, name), color=canvas.GREY, ls="--", lw=1, label="Objective"
        )
        canvas.label(panel, "", "Mean catch, thousand tonnes", words)
    return canvas.finish(panels, _title(table))


def projected(table: pd.DataFrame, paths: pd.DataFrame) -> Figure:
    """For each rule, biomass beside catch: the median, the middle 90% and a few replicates."""
    rules = list(paths.groupby("rule", sort=False))
    panels = canvas.sheet(2 * len(rules), height=1.3)
    for left, right, (rule, rows) in zip(panels[::2], panels[1::2], rules, strict=True):
        limit, upper = rows[["limit_t", "upper_reference_t"]].median() / 1000
        left.axhline(limit, color=canvas.VERMILION, ls="--", label="Limit")
        left.axhline(upper, color=canvas.ORANGE, ls=":", label="Upper stock reference")
        for panel, name, words, colour in (
            (left, "spawning_biomass_t", "spawning biomass", canvas.BLUE),
            (right, "catch_t", "catch", canvas.GREEN),
        ):
            series = rows.pivot(index="year", columns="replicate", values=name) / 1000
            low, median, high = series.quantile([0.05, 0.5, 0.95], axis=1).to_numpy()
            panel.fill_between(series.index, low, high, color=colour, alpha=0.2, lw=0)
            panel.plot(series.iloc[:, :_EXAMPLES], color=canvas.GREY, lw=0.5)
            panel.plot(series.index, median, color=colour, lw=2)
            canvas.label(panel, f"{canvas.short(str(rule))}: {words}", canvas.KILOTONNES)
    for column in (panels[::2], panels[1::2]):
        canvas.share(column)
    return canvas.finish(panels, _title(table))
