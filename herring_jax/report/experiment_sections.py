"""An experiment's report: the ranking and the failures, then each scenario's box plots."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from herring_jax.report.page import render_sections
from herring_jax.report.sections import Plot, Section, Table

if TYPE_CHECKING:
    from herring_jax.api.experiment_result import Experiment

_MOST_FAILURES = 100
_METHOD = (
    "Each model was fitted to data simulated from a known stock, as in Fu et al. (2004). A bias "
    "ratio is log₂(estimate / truth): 1 is twice the truth, and −1 is half. MD is its mean over "
    "the years, and MAD the mean of its absolute value."
)


def render(experiment: "Experiment") -> str:
    return render_sections("Simulation-estimation experiment", _sections(experiment))


def _sections(experiment: "Experiment") -> Iterator[Section]:
    ranks = experiment._overview().add_prefix("scenario ").reset_index()
    caption = "Mean MAD in spawning biomass. + is significantly better than the next model."
    heading, tables = experiment._heading(), [Table(ranks, caption)]
    if experiment.converged:
        yield Section("Ranking", f"{heading}\n\n{_METHOD}", tables)
    else:
        yield Section("Ranking", _METHOD, tables, warnings=[heading])
        failures = experiment.failures.head(_MOST_FAILURES)
        yield Section("Failed fits", "failures.csv lists them all.", [Table(failures)])
    for scenario in experiment.scenarios:
        caption = "MAD and MD over the replicates. Boxes whose notches do not overlap differ."
        plot = Plot(experiment.plot(scenario.name), caption)
        yield Section(f"Scenario {scenario.name}", figures=[plot])
