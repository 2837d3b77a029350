"""Figures of a diagnosis. A refit that failed is marked with a cross, and counted in the title."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from herring_jax.assessment.record import Assessment
from herring_jax.diagnostics import hindcast as hindcasting
from herring_jax.diagnostics.profiles import CRITICAL_CHANGE
from herring_jax.diagnostics.retrospective import mohns_rho
from herring_jax.errors import InputError
from herring_jax.report.figures import canvas, fit_panels
from herring_jax.report.figures.canvas import KILOTONNES
from herring_jax.report.records import FitLike

_YEARS_BEFORE = 10
"""Shown before the first peel or hindcast."""

_Drawn = tuple[Axes, Assessment, pd.DataFrame]


def _rows(
    diagnosis: FitLike, table: str, stock: str | None, model: str | None
) -> list[tuple[Assessment, pd.DataFrame]]:
    record, assessments = fit_panels.chosen(diagnosis, stock, model)
    if record.rows(table).empty:
        raise InputError(
            f"This result has no {table} to draw. Pass what diagnose returns, run with that part "
            "on a fit that converges."
        )
    groups = dict(iter(record.rows(table).groupby(["stock", "model"])))
    found = [
        (a, groups[key]) for a in assessments if (key := (a.stock.name, a.model.name)) in groups
    ]
    if not found:
        raise InputError(f"{assessments[0].label} has no {table}. Its checklist says why.")
    return found


def _panels(diagnosis: FitLike, table: str, stock: str | None, model: str | None) -> list[_Drawn]:
    found = _rows(diagnosis, table, stock, model)
    return [(panel, *pair) for panel, pair in zip(canvas.sheet(len(found)), found, strict=True)]


def _finish(drawn: list[_Drawn]) -> Figure:
    panels, assessments, _ = zip(*drawn, strict=True)
    fit_panels.share_by_stock(panels, assessments)
    return canvas.finish(panels)


def _title(assessment: Assessment, failed: int, figure: str = "", value: float = np.nan) -> str:
    parts = [fit_panels.named(assessment)]
    parts += [f"{figure} {value:z.2f}".replace("-", "−")] if np.isfinite(value) else []
    return ", ".join(parts + ([f"{failed} failed"] if failed else []))


def retrospective(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Recent spawning biomass in each peel, against the full fit and its 95% interval.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    drawn = _panels(diagnosis, "retrospective", stock, model)
    for panel, each, rows in drawn:
        peels = int(rows["peel"].max())
        failed = each.stock.years[-1] - rows.query("peel > 0 and ~converged")["peel"].unique()
        shown = rows[rows["year"] >= each.stock.years[-1] - peels - _YEARS_BEFORE]
        for peel, own in shown.groupby("peel"):
            years, kilotonnes = own["year"].to_numpy(), own["spawning_biomass_t"].to_numpy() / 1000
            if peel == 0:
                ends = (own["lower_t"] / 1000, own["upper_t"] / 1000)
                panel.plot(years, kilotonnes, color="black", lw=2, label="all years", zorder=3)
                panel.fill_between(years, *ends, color="0.88", lw=0, label="95% interval")
            elif own["converged"].all():
                colour = colormaps["viridis"](0.85 * peel / peels)
                line = {"color": colour, "lw": 1, "ms": 4, "markevery": [len(years) - 1]}
                panel.plot(years, kilotonnes, "o-", label="peel, and its last year", **line)
        canvas.crosses(panel, list(failed))
        title = _title(each, len(failed), "Mohn's rho", mohns_rho(rows)["rho"].iloc[0])
        canvas.label(panel, title, KILOTONNES)
    return _finish(drawn)


def hindcast(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """The spawn index, and its prediction from the data of the years before.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    drawn = _panels(diagnosis, "hindcast", stock, model)
    for panel, each, rows in drawn:
        at = each.stock.years >= rows["year"].min() - _YEARS_BEFORE // 2
        observed = each.estimates["index_observed_t"].values[at] / 1000
        panel.plot(
            each.stock.years[at], observed, "ko-", ms=4, mfc="white", lw=0.8, label="observed"
        )
        index = rows[rows["series"] == "index"]
        used, failed = index[index["converged"]], index["year"][~index["converged"]]
        predicted = (used["year"], used["predicted"] / 1000)
        panel.plot(*predicted, "D", ms=5, color=canvas.BLUE, label="predicted a year before")
        canvas.crosses(panel, failed)
        mase = hindcasting.skill(index)["mase"].max() if len(index) else np.nan
        canvas.label(panel, _title(each, len(failed), "MASE", mase), "Index, thousand tonnes")
    return _finish(drawn)


def jitters(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each jitter's objective less that of the fit. A point under the line is a better optimum.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    looks = {
        "same": ("o", canvas.BLUE),
        "worse": ("^", canvas.ORANGE),
        "better": ("v", canvas.VERMILION),
    }
    drawn = _panels(diagnosis, "jitters", stock, model)
    for panel, each, rows in drawn:
        rows = rows[rows["jitter"] > 0]
        for outcome, (marker, colour) in looks.items():
            if len(own := rows[rows["outcome"] == outcome]):
                panel.plot(own["jitter"], own["change"], marker, ms=5, color=colour, label=outcome)
        failed = rows["jitter"][~rows["converged"]]
        canvas.crosses(panel, failed)
        canvas.zero_line(panel)
        low, high = panel.get_ylim()
        panel.set_ylim(min(low, -1), max(high, 1))
        title = _title(each, len(failed))
        canvas.label(panel, title, "Change in objective", "Jitter", from_zero=False)
    return _finish(drawn)


def profiles(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Each source's negative log density above its own least; a panel for each profile.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    found = [
        (each, str(name), own)
        for each, rows in _rows(diagnosis, "profiles", stock, model)
        for name, own in rows.groupby("quantity", sort=False)
    ]
    sources = list(dict.fromkeys(name for *_, rows in found for name in rows["source"]))[1:]
    panels = canvas.sheet(len(found))
    for panel, (each, name, rows) in zip(panels, found, strict=True):
        is_biomass = "biomass" in name
        rows = rows.assign(value=rows["value"] / (1000 if is_biomass else 1)).sort_values(
            "value", kind="stable"
        )
        for source, own in rows[rows["converged"]].groupby("source", sort=False):
            look: dict[str, Any] = {"color": "black", "lw": 2.2, "marker": "o", "ms": 3.5}
            if source != "total":
                look = canvas.look(sources.index(source)) | {"linewidth": 1.3}
            rise = own["change"] - own["change"].min()
            panel.plot(own["value"], rise, label=canvas.short(source), **look)
        panel.axhline(CRITICAL_CHANGE, color=canvas.GREY, lw=0.7, label="95% limit")
        failed = rows["value"][~rows["converged"]].drop_duplicates()
        canvas.crosses(panel, failed)
        panel.locator_params(axis="x", integer=False)
        x = canvas.short(name.replace("_", " "), 50) + (", thousand tonnes" if is_biomass else "")
        x += ", per year" if name.startswith(("natural_mortality", "yearly_mortality")) else ""
        canvas.label(panel, _title(each, len(failed)), "Change in objective", x)
    for key in {(each.stock.name, name) for each, name, _ in found}:
        pairs = zip(panels, found, strict=True)
        canvas.share(panel for panel, (a, name, _) in pairs if (a.stock.name, name) == key)
    return canvas.finish(panels)


def bootstrap(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """Spawning biomass over the bootstrap replicates, as a percentage above that of the fit.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    return _spread(diagnosis, "bootstrap_biomass", stock, model, "Biomass above the fit, %")


def self_test(diagnosis: FitLike, stock: str | None = None, model: str | None = None) -> Figure:
    """The error in spawning biomass when the model is fitted to its own simulated data.

    Args:
        diagnosis: The result of `diagnose`.
        stock, model: Draw only this one. Default: all.

    Returns:
        A matplotlib figure.
    """
    return _spread(diagnosis, "self_test_biomass", stock, model, "Biomass above the truth, %")


def _spread(diagnosis: FitLike, table: str, stock: str | None, model: str | None, y: str) -> Figure:
    drawn = _panels(diagnosis, table, stock, model)
    for panel, each, rows in drawn:
        used = rows["spawning_biomass_t"][rows["converged"]].to_numpy()
        years, fitted = each.stock.years, each.estimates["spawning_biomass_t"].values
        if used.size:
            errors = 100 * (used.reshape(-1, len(years)) / fitted - 1)
            for share, alpha in ((0.95, 0.15), (0.5, 0.3)):
                ends = np.quantile(errors, [0.5 - share / 2, 0.5 + share / 2], axis=0)
                name = f"middle {share:.0%}"
                panel.fill_between(years, *ends, color=canvas.BLUE, alpha=alpha, lw=0, label=name)
            panel.plot(years, np.median(errors, axis=0), color=canvas.BLUE, label="median")
        canvas.zero_line(panel)
        failed = rows["replicate"][~rows["converged"]].nunique()
        canvas.label(panel, _title(each, failed), y, from_zero=False)
    return _finish(drawn)
