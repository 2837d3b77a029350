"""Recruits against the spawners that they came from."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.dynamics import recruitment
from herring_jax.model.families.iscam.packing import MILLION
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.figures.history import by_year
from herring_jax.report.records import FitLike


def stock_recruitment(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Fish at the youngest age against their parents' biomass, with the model's curve if any.

    Points darken with the year of spawning.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments), height=2.4)
    for panel, each in zip(panels, assessments, strict=True):
        youngest = each.stock.ages[0]
        lag = each.model.recruitment.lag or max(youngest, 1)
        spawners_t = each.estimates["spawning_biomass_t"].values[:-lag]
        recruits = each.estimates["recruits"].values[lag:]
        by_year(panel, spawners_t / 1000, recruits / 1e6, each.stock.years[:-lag])
        across_t = np.linspace(0.001, 1.05, 100) * spawners_t.max(initial=0.0)
        if (expected := _curve(each, across_t)) is not None:
            panel.plot(across_t / 1000, expected / 1e6, color="black", label="fitted curve")
        elif len(recruits):
            panel.axhline(recruits.mean() / 1e6, color="black", lw=0.8, ls=":", label="mean")
        panel.set_xlim(left=0)
        x = "Spawning biomass, thousand tonnes"
        canvas.label(panel, fit_panels.named(each), f"Million fish at age {youngest}", x)
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def _curve(assessment: Assessment, spawners_t: Floats) -> Floats | None:
    """Expected recruits. A user's own curve is not drawn: a report runs none of their code."""
    curves: dict[str, tuple[Any, str]] = {
        "beverton-holt": (recruitment.beverton_holt, "steepness"),
        "ricker": (recruitment.ricker, "ricker_steepness"),
    }
    values = assessment.estimates["parameter_estimate"].to_series()
    if "unfished_recruitment" in assessment.estimates:
        values["unfished_recruitment"] = float(assessment.estimates["unfished_recruitment"])
    elif "log_R0" in values.index:
        values["unfished_recruitment"] = MILLION * np.exp(values["log_R0"])
    curve, steepness = curves.get(str(assessment.model.recruitment.curve), (None, ""))
    if curve is None or not {steepness, "unfished_recruitment"} <= set(values.index):
        return None
    depletion = spawners_t / float(assessment.estimates["unfished_biomass_t"])
    return values["unfished_recruitment"] * np.exp(curve(depletion, values[steepness]))
