"""Figures of a fit. Each function returns a matplotlib figure."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from herring_jax.advice.table import AdviceOptions, advise
from herring_jax.results import style
from herring_jax.results.assessment import Assessment
from herring_jax.results.text import plot_label


def biomass(assessments: Sequence[Assessment], options: AdviceOptions) -> Figure:
    """Spawning biomass against the index, with the cutoff and the forecasts; a panel each."""
    figure, panels = style.panels(len(assessments), height=2.9, width=9.0, sharex=True)
    for panel, assessment in zip(panels, assessments, strict=True):
        estimates, advice = assessment.estimates, advise(assessment, options)
        years, kilotonnes = estimates["year"], estimates["spawning_biomass_t"] / 1000
        lower, upper = (estimates[f"spawning_biomass_t_{end}"] / 1000 for end in ("lower", "upper"))
        q = estimates["index_predicted_t"] / estimates["spawning_biomass_t"]
        chosen = advice[advice["selected"]]

        panel.plot(years, kilotonnes, color=style.BLUE, label="Spawning biomass")
        panel.fill_between(years, lower, upper, color=style.BLUE, alpha=0.2, lw=0, label="95%")
        index = estimates["index_observed_t"] / q / 1000
        panel.plot(years, index, "o", ms=3.5, color="black", mfc="white", label="Index / q")
        panel.axhline(
            chosen["cutoff_t"].item() / 1000, color=style.VERMILION, ls="--", label="Cutoff"
        )
        forecast = (chosen["year"], chosen["forecast_t"] / 1000)
        panel.plot(*forecast, "D", color=style.GREEN, label="Pre-fishery forecast")
        state = "" if assessment.converged else ": NOT CONVERGED"
        panel.set_title(plot_label(assessment.label + state), loc="left")
        panel.set(ylabel="Thousand tonnes", ylim=(0, None))
    panels[-1].set_xlabel("Year")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return figure
