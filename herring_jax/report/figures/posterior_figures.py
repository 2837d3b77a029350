"""Figures of a posterior's draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.advice.rules import CATEGORIES
from herring_jax.assessment.profiled_draws import profiled
from herring_jax.data.stock import Floats
from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.plain_words import heading
from herring_jax.report.records import FitLike

_MARKS = {"poor": ("v", canvas.ORANGE), "average": ("o", canvas.GREY), "good": ("^", canvas.GREEN)}
_MOST_ELEMENTS = 4
"""A parameter with more elements is by year or by age, and has figures of its own."""
_DERIVED = ("forecast_t", "forecast_recruits", "mean_natural_mortality", "virgin_biomass_t")
_LONGEST_TRACE = 500
_SHORT = {
    "spawning_biomass_t": "Last spawners, kt",
    "unfished_biomass_t": "SB0, kt",
    "mean_natural_mortality": "Mean M, per year",
    "lp": "Log density",
}


def mcmc_profiles(posterior: FitLike, stock: str | None = None) -> Figure:
    """Current and forecast pre-fishery biomass, and forecast recruitment; a row for each model.

    The cutoff and the point forecasts under poor, average and good recruitment are marked, as in
    Schweigert (2004), Figures 4.13 to 4.18.

    Args:
        posterior: The result of `sample`.
        stock: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(posterior, stock, None)
    panels = canvas.sheet(2 * len(assessments), left=0.5)
    for assessment, run, recruits in zip(assessments, panels[::2], panels[1::2], strict=True):
        draws, year = profiled(record.tree(assessment)), assessment.stock.years[-1]
        curves = {
            "prefishery_biomass_t": (run, 1e3, canvas.SKY, f"Current ({year})"),
            "forecast_t": (run, 1e3, canvas.BLUE, f"Forecast ({year + 1})"),
            "forecast_recruits": (recruits, 1e6, canvas.BLUE, None),
        }
        for name, values in draws.items():
            panel, unit, colour, label = curves[name]
            values = values[np.isfinite(values)] / unit
            shown = tuple(np.quantile(values, [0, 0.995])) if values.size else None
            density, edges = np.histogram(values, 30, shown, density=True)
            is_current = name == "prefishery_biomass_t"
            panel.stairs(density, edges, color=colour, fill=is_current, lw=1.5, label=label)
            for category in () if is_current else CATEGORIES:
                point = assessment.estimates[name].sel(recruitment=category).item() / unit
                marker, colour = _MARKS[category]
                label = f"{category.capitalize()} recruitment"
                panel.plot(
                    point, 0, marker, color=colour, ms=8, clip_on=False, zorder=4, label=label
                )
        cutoff_t, _ = cutoff_of(assessment, record.options)
        run.axvline(cutoff_t / 1e3, color=canvas.VERMILION, ls="--", label="Cutoff")
        for panel in (run, recruits):
            panel.set_xlim(left=0)
            canvas.name_rows(panel, {})
        age = assessment.model.forecast.recruit_age
        canvas.label(run, fit_panels.named(assessment), "Density", "Run, thousand tonnes")
        canvas.label(recruits, "", "Density", f"Recruits at age {age} in {year + 1}, million fish")
    for column in (panels[::2], panels[1::2]):
        fit_panels.share_by_stock(column, assessments)
    return canvas.finish(panels)


def traces(posterior: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each chain's draws of the last spawning biomass, SB0, mean M and the log density, in order.

    Chains that have converged overlap like one band. Divergent draws are marked along the bottom.

    Args:
        posterior: The result of `sample`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(posterior, stock, model)
    panels = canvas.sheet(4 * len(assessments), height=1.2)
    for place, each in enumerate(assessments):
        tree = record.tree(each)
        draws, stats = tree["posterior"].to_dataset(), tree["sample_stats"].to_dataset()
        series = {
            f"Spawning biomass in {each.stock.years[-1]}": (draws, "spawning_biomass_t", 1000),
            "SB0": (draws, "unfished_biomass_t", 1000),
            "Mean natural mortality": (draws, "mean_natural_mortality", 1),
            "Log density": (stats, "lp", 1),
        }
        for panel, (title, (group, name, unit)) in zip(
            panels[4 * place :], series.items(), strict=False
        ):
            if name in group:  # Chains that never moved have no derived quantities.
                values = group[name].isel(year=-1, missing_dims="ignore").values / unit
                values = values - (np.median(values) if name == "lp" else 0)
                at = np.arange(0, values.shape[1], -(-values.shape[1] // _LONGEST_TRACE))
                for chain, own in enumerate(values):
                    colour, entry = canvas.look(chain)["color"], f"chain {chain + 1}"
                    panel.plot(at + 1, own[at], color=colour, lw=0.5, alpha=0.7, label=entry)
            if len(diverged := np.nonzero(stats["diverging"].values)[1]):
                where: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "scaley": False}
                panel.plot(diverged + 1, 0 * diverged + 0.04, "k|", label="divergence", **where)
            y = {"mean_natural_mortality": "Per year", "lp": "Less its median"}.get(
                name, canvas.KILOTONNES
            )
            if len(assessments) > 1:
                title, y = fit_panels.named(each), _SHORT[name]
            canvas.label(panel, title, y, "Draw", from_zero=False)
    return canvas.finish(panels, fit_panels.named(assessments[0]) * (len(assessments) == 1))


def prior_and_posterior(
    posterior: FitLike, stock: str | None = None, model: str | None = None
) -> Figure:
    """SB0 and each parameter that spans the years: its draws, under the density of its prior.

    Where the two look alike, the data say little. A prior that spans more than a factor of 30 is
    shown on a log scale.

    Args:
        posterior: The result of `sample`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    record, assessments = fit_panels.chosen(posterior, stock, model)
    found = [(each, *pair) for each in assessments for pair in _with_priors(record.tree(each))]
    if not found:
        raise InputError(f"{assessments[0].label} has no draws from its priors to compare with.")
    panels = canvas.sheet(len(found), columns=3, height=1.1, left=0.45)
    for panel, (each, name, before, after) in zip(panels, found, strict=True):
        low, high = np.quantile(before, [0.05, 0.95])
        if min(before.min(), after.min()) > 0 and high > 30 * low:
            name, before, after = f"log₁₀ {name}", np.log10(before), np.log10(after)
        density, edges = np.histogram(after, 24, density=True)
        panel.stairs(density, edges, color=canvas.SKY, fill=True, label="posterior")
        # The view takes in the middle of the prior, as far as leaves the posterior its shape.
        reach = 3 * np.ptp(edges)
        ends = np.clip(np.quantile(before, [0.05, 0.95]), edges[0] - reach, edges[-1] + reach)
        x = np.linspace(min(ends[0], edges[0]), max(ends[1], edges[-1]), 100)
        panel.plot(x, _smoothed(before, x), color="black", lw=1.2, label="prior")
        canvas.name_rows(panel, {})
        panel.locator_params(axis="x", integer=False)
        title = fit_panels.named(each) * (len(assessments) > 1)
        canvas.label(panel, title, "Density", canvas.short(name, 36))
    return canvas.finish(panels, fit_panels.named(assessments[0]) * (len(assessments) == 1))


def has_priors(tree: xr.DataTree) -> bool:
    """Whether `prior_and_posterior` has anything to draw."""
    return any(True for _ in _with_priors(tree))


def _with_priors(tree: xr.DataTree) -> Iterator[tuple[str, Floats, Floats]]:
    """Each quantity's name, and its finite draws from the prior and from the posterior."""
    priors = tree["prior"].to_dataset() if "prior" in tree.children else xr.Dataset()
    for name, draws in tree["posterior"].to_dataset().items():
        size = int(np.prod(draws.shape[2:]))
        if name not in priors or name in _DERIVED or size > _MOST_ELEMENTS or draws.ndim > 3:
            continue
        labels = [f", {label}" for label in draws[draws.dims[2]].values] if draws.ndim > 2 else [""]
        columns = (each.values.reshape(-1, size).T for each in (priors[name], draws))
        for label, *both in zip(labels, *columns, strict=True):
            before, after = (values[np.isfinite(values)] for values in both)
            if len(set(before)) > 1 and len(set(after)) > 1:
                yield heading(str(name)) + label, before, after


def _smoothed(draws: Floats, x: Floats) -> Floats:
    """A normal kernel's density, as wide as the middle half of the draws suggests."""
    width = np.ptp(np.quantile(draws, [0.25, 0.75])) * len(draws) ** -0.2 or draws.std()
    return np.exp(-0.5 * ((x[:, None] - draws) / width) ** 2).mean(axis=1) / (width * 2.5066)
