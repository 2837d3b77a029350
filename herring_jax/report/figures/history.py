"""The stock over the years, as the models reconstruct it."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.advice import rules
from herring_jax.advice.harvest_table import advise, cutoff_of
from herring_jax.advice.levels import LIMIT_SHARE
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats
from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.figures.canvas import KILOTONNES
from herring_jax.report.records import FitLike, FitRecord

_THIRDS = {"poor": canvas.VERMILION, "average": "#b0b0b0", "good": canvas.BLUE}
_MOST_BANDS = 3
"""Among more lines than this, only the first has its interval shaded."""
_LIMIT = f"limit, {LIMIT_SHARE:g} SB0"


def stock_status(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass in every model, the cutoff, any limit, and the forecast of the run.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = _with_advice(fit, stock, model)
    groups = fit_panels.by_stock(assessments)
    panels = canvas.sheet(len(groups))
    for panel, group in zip(panels, groups, strict=True):
        _lines(panel, record, group, "spawning_biomass_t", 1000)
        if (base := record.base_case(group[0].stock.name)) is not None:
            cutoffs = {base["cutoff_t"]}
            if np.isfinite(base["harvest_t"]):  # It is withheld if no model converged.
                _forecast(panel, base["year"], base[["median_t", "p05_t", "p95_t"]], "black")
        else:
            cutoffs = {cutoff_of(each, record.options)[0] for each in group}
            for place, (each, _, number) in enumerate(fit_panels.each_model(record, group)):
                advice = advise(each, record.options).query("selected").iloc[0]
                tonnes, colour = advice[["forecast_t", "lower_t", "upper_t"]], canvas.look(number)
                _forecast(panel, advice["year"] + 0.6 * place / len(group), tonnes, colour["color"])
        for cutoff_t in sorted(cutoffs):
            panel.axhline(cutoff_t / 1000, color="black", lw=0.8, ls="--", label="cutoff")
        for limit_t in record.rows("decision", group[0].stock.name).get("limit_t", ()):
            panel.axhline(limit_t / 1000, color="firebrick", lw=1.0, ls=":", label="limit")
        panel.plot([], [], "D", ms=4, color="black", label="forecast run")
        canvas.label(panel, f"{canvas.short(group[0].stock.name)}: spawning biomass", KILOTONNES)
    return canvas.finish(panels)


def _with_advice(
    fit: FitLike, stock: str | None, model: str | None
) -> tuple[FitRecord, fit_panels.Group]:
    record, assessments = fit_panels.chosen(fit, stock, model)
    if not record.has_advice:
        raise InputError(
            "These runs differ in their cutoffs or other options for advice, which this figure "
            "shows. Draw each run alone, or use compare_models."
        )
    return record, assessments


def _forecast(panel: Axes, year: float, tonnes: Floats, colour: str, name: str = "") -> None:
    middle, low, high = np.asarray(tonnes, float) / 1000
    canvas.whiskers(panel, year, low, min(high, 10 * middle), color=colour, linewidth=1.3)
    panel.plot(year, middle, "D", ms=4, color=colour, label=name)


def biomass(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass with its 95% interval, the index over q, the cutoff and the forecast.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = _with_advice(fit, stock, model)
    panels = canvas.sheet(len(assessments), columns=1)
    for panel, each in zip(panels, assessments, strict=True):
        years, advice = each.stock.years, advise(each, record.options).query("selected").iloc[0]
        spawners, observed, predicted = (
            each.estimates[name].values / 1000
            for name in ("spawning_biomass_t", "index_observed_t", "index_predicted_t")
        )
        panel.plot(years, spawners, color=canvas.BLUE, label="Spawning biomass")
        shading = {"color": canvas.BLUE, "label": "95% interval"}
        fit_panels.band(panel, each, "spawning_biomass_t", 1000, **shading)
        with np.errstate(divide="ignore", invalid="ignore"):
            index = observed * spawners / predicted
        panel.plot(years, index, "o", ms=3.5, color="black", mfc="white", label="Index / q")
        panel.axhline(advice["cutoff_t"] / 1000, color=canvas.VERMILION, ls="--", label="Cutoff")
        tonnes = advice[["forecast_t", "lower_t", "upper_t"]]
        _forecast(panel, advice["year"], tonnes, canvas.GREEN, "Run under the selected recruitment")
        canvas.label(panel, fit_panels.named(each), KILOTONNES)
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def recruitment(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Fish at the forecast's recruit age, in their poor, average and good thirds.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments))
    for panel, each in zip(panels, assessments, strict=True):
        age = each.model.forecast.recruit_age
        millions = each.estimates["numbers"].sel(age=age).values / 1e6
        if np.isfinite(millions).all():
            categories = np.array(rules.recruitment_categories(millions))
            for name, colour in _THIRDS.items():
                at = categories == name
                canvas.bars(panel, each.stock.years[at], 0, millions[at], colour, name)
            for lower in rules.CATEGORIES[:-1]:
                edge = millions[categories == lower].max(initial=0)
                panel.axhline(edge, color="black", lw=0.7, ls=":", label="limits of the thirds")
        canvas.label(panel, fit_panels.named(each), f"Million fish at age {age}")
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def recruits(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Fish at the youngest age in every model, with bars for their 95% intervals.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    groups = fit_panels.by_stock(assessments)
    panels = canvas.sheet(len(groups), columns=1)
    for panel, group in zip(panels, groups, strict=True):
        for place, (each, entry, number) in enumerate(fit_panels.each_model(record, group)):
            years = each.stock.years + 0.6 * ((place + 0.5) / len(group) - 0.5)
            points = canvas.marks(number)
            panel.plot(years, each.estimates["recruits"].values / 1e6, label=entry, **points)
            ends = fit_panels.interval(each, "recruits", 1e6)
            canvas.whiskers(panel, years, *ends, color=points["color"])
        ages = " or ".join(dict.fromkeys(str(each.stock.ages[0]) for each in group))
        canvas.label(panel, canvas.short(group[0].stock.name), f"Million fish at age {ages}")
    return canvas.finish(panels)


def mortality(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Natural mortality of mature fish, with its 95% interval; a panel for each stock.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    _, panels = _overlaid(fit, stock, model, "natural_mortality", 1, "M, per year")
    canvas.share(panels, "y")
    return canvas.finish(panels)


def exploitation(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Catch as a percentage of catch plus spawning biomass, against the harvest rate.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, panels = _overlaid(fit, stock, model, "exploitation_rate", 0.01, "Run caught, %")
    for panel in panels if record.has_advice else ():
        _level(panel.axhline, 100 * record.options.harvest_rate, "harvest rate")
    canvas.share(panels, "y")
    return canvas.finish(panels)


def compare_models(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass under every model, with 95% intervals; a panel for each stock.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    return canvas.finish(_overlaid(fit, stock, model, "spawning_biomass_t", 1000, KILOTONNES)[1])


def depletion(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass over SB0, against the limit. SB0 is each fit's `unfished_biomass_t`.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    groups = fit_panels.by_stock(assessments)
    panels = canvas.sheet(len(groups))
    for panel, group in zip(panels, groups, strict=True):
        for each, entry, number in fit_panels.each_model(record, group):
            panel.plot(each.stock.years, _depletion(each), label=entry, **canvas.look(number))
        _level(panel.axhline, LIMIT_SHARE, _LIMIT)
        canvas.label(panel, canvas.short(group[0].stock.name), "Spawning biomass / SB0")
    canvas.share(panels, "y")
    return canvas.finish(panels)


def phase(fit: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each year's share of the run caught against spawning biomass over SB0, joined in order.

    Args:
        fit: The result of `fit`, `sample` or `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(fit, stock, model)
    panels = canvas.sheet(len(assessments), height=2.4)
    for panel, each in zip(panels, assessments, strict=True):
        x, y = _depletion(each), 100 * each.estimates["exploitation_rate"].values
        panel.plot(x, y, color="0.75", lw=0.7, zorder=1)
        by_year(panel, x, y, each.stock.years)
        _level(panel.axvline, LIMIT_SHARE, _LIMIT, "--")
        if record.has_advice:
            _level(panel.axhline, 100 * record.options.harvest_rate, "harvest rate")
        panel.locator_params(axis="x", integer=False)
        panel.set_xlim(left=0)
        canvas.label(panel, fit_panels.named(each), "Run caught, %", "Spawning biomass / SB0")
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def by_year(panel: Axes, x: Floats, y: Floats, years: np.ndarray) -> None:
    """Points that darken with the years, with the first and the last named."""
    if not (at := np.isfinite(x) & np.isfinite(y)).any():
        return
    x, y, years = x[at], y[at], years[at]
    panel.scatter(x, y, 16, years, cmap="viridis_r", linewidths=0, zorder=2)
    for end in (0, -1):
        panel.plot(x[end], y[end], "o", ms=7, color=canvas.VERMILION, mfc="none", zorder=3)
        panel.annotate(
            str(years[end]),
            (x[end], y[end]),
            (4, 5),
            textcoords="offset points",
            size=canvas.FONT_SIZE,
            color=canvas.VERMILION,
            weight="bold",
        )
    panel.margins(0.1)


@np.errstate(divide="ignore", invalid="ignore")
def _depletion(assessment: Assessment) -> Floats:
    estimates = assessment.estimates
    return estimates["spawning_biomass_t"].values / estimates["unfished_biomass_t"].values


def _level(line: Callable[..., object], level: float, name: str, dashes: str = ":") -> None:
    line(level, color="black", lw=0.8, ls=dashes, label=name)


def _overlaid(
    fit: FitLike, stock: str | None, model: str | None, name: str, unit: float, y: str
) -> tuple[FitRecord, list[Axes]]:
    record, assessments = fit_panels.chosen(fit, stock, model)
    groups = fit_panels.by_stock(assessments)
    panels = canvas.sheet(len(groups))
    for panel, group in zip(panels, groups, strict=True):
        _lines(panel, record, group, name, unit)
        canvas.label(panel, canvas.short(group[0].stock.name), y)
    return record, panels


def _lines(panel: Axes, record: FitRecord, group: fit_panels.Group, name: str, unit: float) -> None:
    for each, entry, number in fit_panels.each_model(record, group):
        look = canvas.look(number)
        panel.plot(each.stock.years, each.estimates[name].values / unit, label=entry, **look)
        if f"{name}_lower" in each.estimates and (len(group) <= _MOST_BANDS or each is group[0]):
            fit_panels.band(panel, each, name, unit, color=look["color"])
