"""An experiment's report: the ranking and the failures, then each scenario's box plots."""

from collections.abc import Iterator

import pandas as pd

from herring_jax.report.figures.experiment_figures import box_plots
from herring_jax.report.parts import Page, PageFigure, PageSection, PageTable
from herring_jax.report.records import ExperimentRecord

_MOST_FAILURES = 100
_METHOD = (
    "Each model was fitted to data simulated from a known stock, as in Fu et al. (2004). A bias "
    "ratio is log₂(estimate / truth): 1 is twice the truth, and −1 is half. MD is its mean over "
    "the years, and MAD the mean of its absolute value."
)


def experiment_page(experiment: ExperimentRecord, *, full: bool = False) -> Page:
    """The full page adds each scenario's means, and the models."""
    return Page("Simulation-estimation experiment", _sections(experiment, full), numbered=full)


def _sections(experiment: ExperimentRecord, full: bool) -> Iterator[PageSection]:
    ranks = experiment.overview.add_prefix("scenario ").reset_index()
    caption = "Mean MAD in spawning biomass. A + is significantly better than the next model."
    heading, tables = experiment.heading, [PageTable(ranks, caption)]
    if experiment.failures.empty:
        yield PageSection("Ranking", f"{heading}\n\n{_METHOD}", tables)
    else:
        yield PageSection("Ranking", _METHOD, tables, warnings=[heading])
        caption = "The fits that failed. The run's failures.csv lists them all."
        failures = PageTable(experiment.failures.head(_MOST_FAILURES), caption)
        yield PageSection("Failed fits", tables=[failures])
    for name, description in experiment.scenarios.items():
        caption = (
            f"MAD and MD over the replicates of scenario {name}. Boxes whose notches do not "
            "overlap differ."
        )
        figure = PageFigure(box_plots(experiment.deviations, name, description), caption)
        means = experiment.summary[experiment.summary["scenario"] == name].drop(columns="scenario")
        caption = f"Mean MD and MAD in scenario {name}. The notches are those of MAD."
        formats = dict.fromkeys(("md", "mad", "notch_lower", "notch_upper"), "z.3f")
        table = PageTable(means, caption, formats)
        yield PageSection(f"Scenario {name}", "", [table] * full, [figure])
    if full:
        models = pd.DataFrame(experiment.models.items(), columns=["model", "description"])
        text = f"The seed of the random numbers was {experiment.seed}."
        yield PageSection("Models", text, [PageTable(models, "The models that were fitted.")])
