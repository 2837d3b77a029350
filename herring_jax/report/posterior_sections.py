"""MCMC profiles, as in Schweigert (2004), Figures 4.13 to 4.18, and their part of the report."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.advice.rules import CATEGORIES
from herring_jax.assessment.record import Assessment
from herring_jax.files.text import plot_label
from herring_jax.report.figures import style
from herring_jax.report.sections import Plot, Section, Table

if TYPE_CHECKING:
    from herring_jax.api.posterior_result import Posterior

_PROBABILITIES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_MARKS = {"poor": ("v", style.ORANGE), "average": ("o", style.GREY), "good": ("^", style.GREEN)}


def _profiled(tree: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws of each profiled quantity. Forecasts take the model's own incoming cohort."""
    group = tree["posterior"].to_dataset()
    if "forecast_t" not in group:  # No chain ever moved.
        return {}
    return {
        "prefishery_biomass_t": group["prefishery_biomass_t"].isel(year=-1).values.ravel(),
        "forecast_t": group["forecast_t"].sel(recruitment="model").values.ravel(),
        "forecast_recruits": group["forecast_recruits"].sel(recruitment="model").values.ravel(),
    }


def profile_table(assessment: Assessment, tree: xr.DataTree) -> pd.DataFrame:
    """The mean and quantiles of each profiled quantity."""
    last_year = int(assessment.stock.years[-1])
    rows = [
        {"quantity": name, "year": last_year + name.startswith("forecast"), "mean": draws.mean()}
        | {f"q{100 * p:g}": np.quantile(draws, p) for p in _PROBABILITIES}
        for name, draws in _profiled(tree).items()
    ]
    return pd.DataFrame(rows).assign(converged=assessment.converged)


def mcmc_profiles(posterior: "Posterior", stock: str | None = None) -> Figure:
    """Current and forecast pre-fishery biomass, and forecast recruitment; a row for each model.

    The cutoff and the point forecasts under poor, average and good recruitment are marked.
    """
    chosen = [posterior.get(stock, name) for name in dict.fromkeys(a.model.name for a in posterior)]
    figure, panels = style.panels(2 * len(chosen), columns=2, width=9.0, height=2.7)
    for assessment, run, recruits in zip(chosen, panels[::2], panels[1::2], strict=True):
        draws, year = _profiled(posterior._tree(assessment)), assessment.stock.years[-1]
        curves = {
            "prefishery_biomass_t": (run, 1e3, style.SKY, f"Current ({year})"),
            "forecast_t": (run, 1e3, style.BLUE, f"Forecast ({year + 1})"),
            "forecast_recruits": (recruits, 1e6, style.BLUE, None),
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
        cutoff_t, _ = cutoff_of(assessment, posterior.options)
        run.axvline(cutoff_t / 1e3, color=style.VERMILION, ls="--", label="Cutoff")

        state = "" if assessment.converged else ": NOT CONVERGED"
        run.set_title(plot_label(assessment.label + state), loc="left")
        run.set(xlabel="Pre-fishery biomass, thousand tonnes", ylabel="Posterior density")
        age = assessment.model.forecast.recruit_age
        recruits.set_xlabel(f"Recruits at age {age} in {year + 1}, million fish")
        for panel in (run, recruits):
            panel.set(xlim=(0, None), yticks=[])
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=6, frameon=False, fontsize=8.5)
    return figure


def sections(posterior: "Posterior") -> list[Section]:
    """The report's parts on sampling, LOO and the profiles."""
    whole = dict.fromkeys(("min_bulk_ess", "min_tail_ess", "seconds"), ",.0f")
    tenths = dict.fromkeys(("elpd_loo", "se", "p_loo", "elpd_diff", "diff_se"), ",.1f")
    loo = posterior._loo
    caption = (
        "Pre-fishery biomass in the last year and in the next, and the recruits that the model "
        "expects from their numbers a year younger. Marks are the point forecasts."
    )
    return [
        Section(
            "Sampling",
            "A posterior passes with R-hat of at most 1.01, bulk and tail effective sample size of "
            "at least 400, and under 0.5% divergences, over every parameter and reported quantity.",
            [Table(posterior.sampling, "Chains", whole | {"max_rhat": ".3f"})],
        ),
        Section(
            "Leave-one-out comparison",
            "A higher elpd is better. Differences are from the stock's best model. A value is "
            "unreliable where observations have a Pareto k over 0.7, and no difference is given "
            "for models that weight the ages differently.",
            [
                Table(loo.drop(columns="warning"), "Expected log predictive density", tenths),
                Table(loo[["stock", "model", "data", "warning"]], "Warnings", folded=True),
            ],
        ),
        *(
            Section(
                "MCMC profiles", figures=[Plot(mcmc_profiles(posterior, name), caption)], stock=name
            )
            for name in dict.fromkeys(each.stock.name for each in posterior)
        ),
    ]
