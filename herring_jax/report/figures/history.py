"""The stock as the models reconstruct it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from herring_jax.advice import rules
from herring_jax.advice.harvest_table import advise
from herring_jax.data.stock import Floats
from herring_jax.report.figures import canvas, style
from herring_jax.report.figures.canvas import KILOTONNES

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

_THIRDS = {"poor": style.VERMILION, "average": "#b0b0b0", "good": style.BLUE}


def biomass(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass with its 95% interval, the index over q, the cutoff and the forecast."""
    assessments = canvas.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments), columns=1)
    for panel, each in zip(panels, assessments, strict=True):
        years, advice = each.stock.years, advise(each, fit.options).query("selected").iloc[0]
        spawners, observed, predicted = (
            each.estimates[name].values / 1000
            for name in ("spawning_biomass_t", "index_observed_t", "index_predicted_t")
        )
        panel.plot(years, spawners, color=style.BLUE, label="Spawning biomass")
        canvas.band(panel, each, "spawning_biomass_t", 1000, color=style.BLUE, label="95% interval")
        with np.errstate(divide="ignore", invalid="ignore"):
            index = observed * spawners / predicted
        panel.plot(years, index, "o", ms=3.5, color="black", mfc="white", label="Index / q")
        panel.axhline(advice["cutoff_t"] / 1000, color=style.VERMILION, ls="--", label="Cutoff")
        middle, *ends = (advice[name] / 1000 for name in ("forecast_t", "lower_t", "upper_t"))
        panel.plot([advice["year"]] * 2, ends, color=style.GREEN)
        panel.plot(
            advice["year"], middle, "D", ms=5, color=style.GREEN, label="Pre-fishery forecast"
        )
        canvas.label(panel, canvas.named(each), KILOTONNES)
    return canvas.finish(panels)


def recruitment(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Fish at the forecast's recruit age, in their poor, average and good thirds."""
    assessments = canvas.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments))
    for panel, each in zip(panels, assessments, strict=True):
        age = each.model.forecast.recruit_age
        millions = each.estimates["numbers"].sel(age=age).values / 1e6
        if np.isfinite(millions).all():
            categories = np.array(rules.recruitment_categories(millions))
            for name, colour in _THIRDS.items():
                at = categories == name
                bars(panel, each.stock.years[at], 0 * millions[at], millions[at], colour, name)
            for edge in np.quantile(millions, [1 / 3, 2 / 3]):
                panel.axhline(edge, color="black", lw=0.7, ls=":", label="limits of the thirds")
        canvas.label(panel, canvas.named(each), f"Million fish at age {age}")
    return canvas.finish(panels)


def bars(panel: Axes, years: np.ndarray, low: Floats, high: Floats, colour: str, name: str) -> None:
    """Bars as one collection, which draws many times faster than `Axes.bar`."""
    left, right = years - 0.4, years + 0.4
    corners = np.array([[left, low], [right, low], [right, high], [left, high]]).transpose(2, 0, 1)
    panel.add_collection(PolyCollection(list(corners), facecolors=colour, linewidths=0, label=name))
    panel.autoscale_view()


def mortality(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Natural mortality of mature fish, with its 95% interval; a panel for each stock."""
    return _overlaid(fit, stock, model, "natural_mortality", 1, "M, per year")


def exploitation(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Catch as a percentage of catch plus spawning biomass, against the harvest rate."""
    level = 100 * fit.options.harvest_rate
    return _overlaid(fit, stock, model, "exploitation_rate", 0.01, "Exploitation, %", level)


def compare_models(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass under every model, with 95% intervals; a panel for each stock."""
    return _overlaid(fit, stock, model, "spawning_biomass_t", 1000, KILOTONNES)


def _overlaid(
    fit: "Fit",
    stock: str | None,
    model: str | None,
    name: str,
    unit: float,
    y: str,
    harvest_rate: float | None = None,
) -> Figure:
    groups = canvas.by_stock(canvas.chosen(fit, stock, model))
    panels = canvas.sheet(len(groups), height=1.7)
    for panel, group in zip(panels, groups, strict=True):
        for each, entry, number in canvas.each_model(fit, group):
            look = canvas.look(number)
            panel.plot(each.stock.years, each.estimates[name].values / unit, label=entry, **look)
            if f"{name}_lower" in each.estimates:
                canvas.band(panel, each, name, unit, color=look["color"])
        if harvest_rate is not None:
            panel.axhline(harvest_rate, color="black", lw=0.7, ls=":", label="harvest rate")
        canvas.label(panel, canvas.short(group[0].stock.name), y)
    return canvas.finish(panels)


def selectivity(fit: "Fit", stock: str | None = None, model: str | None = None) -> Figure:
    """Each fleet's selectivity at age, and availability: the median and the range over years."""
    assessments = canvas.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments))
    for panel, each in zip(panels, assessments, strict=True):
        estimates, curves = each.estimates, []
        used = np.isfinite(estimates["sample_size"].values) | (estimates["catch_t"].values > 0)
        for name, curve, years in zip(
            each.model.fleets, estimates["selectivity"].values, used, strict=True
        ):
            if years.any():
                look = canvas.look(canvas.fleet_number(fit, name))
                curves.append((canvas.short(name), curve[:, years], look))
        if each.model.availability:
            look = {"color": "black", "marker": "o", "markersize": 3, "linewidth": 1}
            curves.append(("availability", estimates["availability"].values, look))
        for name, curve, look in curves:
            low, middle, high = np.quantile(curve, [0, 0.5, 1], axis=1)
            panel.plot(each.stock.ages, middle, label=name, **look)
            panel.fill_between(each.stock.ages, low, high, color=look["color"], alpha=0.12, lw=0)
        canvas.label(panel, canvas.named(each), "Share selected or available", "Age")
    return canvas.finish(panels)
