"""What differs by age: numbers, weight, availability and selectivity."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.data.stock import Floats, Stock
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.records import FitLike

_LARGEST_AREA, _SMALLEST_AREA = 220.0, 4.0


def numbers_at_age(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Fish at the start of each season, by age and year. Areas have one scale for each stock.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, model)
    height = 0.2 * max(len(each.stock.ages) for each in assessments) + 0.2
    panels = canvas.sheet(len(assessments), columns=1, height=height)
    for panel, each in zip(panels, assessments, strict=True):
        peers = [a for a in assessments if a.stock.name == each.stock.name and a.converged]
        numbers = [a.estimates["numbers"].values for a in (peers if each.converged else [each])]
        most = max(np.max(n, where=np.isfinite(n), initial=1.0) for n in numbers)
        years, ages = np.meshgrid(each.stock.years, each.stock.ages)
        fish = np.nan_to_num(each.estimates["numbers"].values, posinf=0)
        areas = np.maximum(_LARGEST_AREA * fish / most, _SMALLEST_AREA * (fish > 0))
        is_strong = fish > np.median(fish, axis=1, keepdims=True)
        for at, colour, name in ((is_strong, canvas.BLUE, "above"), (~is_strong, "0.6", "below")):
            panel.scatter(years[at], ages[at], areas[at], colour, alpha=0.75, linewidths=0)
            panel.plot([], [], "o", color=colour, label=f"{name} that age's median")
        canvas.name_rows(panel, {age: _age(each.stock, age) for age in each.stock.ages})
        panel.set_ylim(ages.min() - 1, ages.max() + 0.5)
        scale = f"; a full-sized circle is {most / 1e6:,.4g} million fish"
        canvas.label(panel, fit_panels.named(each) + scale, "Age", from_zero=False)
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def weight_at_age(fit: FitLike, stock: str | None = None) -> Figure:
    """The mean weight of each age by year, as the models took it from the data.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, None)
    groups = fit_panels.by_data(assessments, lambda each: [each.stock.weight_g])
    panels = canvas.sheet(len(groups), columns=1)
    for panel, group in zip(panels, groups, strict=True):
        _lines_by_age(panel, group[0].stock, group[0].stock.weight_g.T)
        canvas.label(panel, fit_panels.data_title(group, groups), "Weight, g")
    canvas.share(panels, "y")
    return canvas.finish(panels)


def availability_at_age(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """The share of each age that is available by year, or mature in a model without that.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments))
    for panel, each in zip(panels, assessments, strict=True):
        name = "availability" if each.model.availability else "maturity"
        _lines_by_age(panel, each.stock, each.estimates[name].values)
        panel.set_ylim(0, 1.05)
        canvas.label(panel, fit_panels.named(each), name.capitalize())
    return canvas.finish(panels)


def _age(stock: Stock, age: int) -> str:
    return f"{age}{'+' * (age == stock.ages[-1]).item()}"


def _lines_by_age(panel: Axes, stock: Stock, values: Floats) -> None:
    for place, (age, series) in enumerate(zip(stock.ages, values, strict=True)):
        colour = colormaps["viridis"](0.9 * place / len(stock.ages))
        dashes = canvas.LINE_STYLES[place % 3]
        panel.plot(stock.years, series, dashes, color=colour, label=f"age {_age(stock, age)}")


def selectivity(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each fleet's selectivity at age, and availability: the median and the range over years.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments))
    for panel, each in zip(panels, assessments, strict=True):
        estimates, curves = each.estimates, []
        used = np.isfinite(estimates["sample_size"].values) | (estimates["catch_t"].values > 0)
        for name, curve, years in zip(
            estimates["fleet"].values, estimates["selectivity"].values, used, strict=True
        ):
            if years.any():
                look = canvas.look(fit_panels.fleet_number(record, name))
                curves.append((canvas.short(str(name)), curve[:, years], look))
        if each.model.availability:
            look = {"color": "black", "marker": "o", "markersize": 3, "linewidth": 1}
            curves.append(("availability", estimates["availability"].values, look))
        for name, curve, look in curves:
            low, middle, high = np.quantile(curve, [0, 0.5, 1], axis=1)
            panel.plot(each.stock.ages, middle, label=name, **look)
            panel.fill_between(each.stock.ages, low, high, color=look["color"], alpha=0.12, lw=0)
        canvas.label(panel, fit_panels.named(each), "Share selected or available", "Age")
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)
