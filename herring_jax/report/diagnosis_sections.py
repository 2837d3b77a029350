"""The diagnostics' parts of the report: each has a table for all stocks, then their figures."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from herring_jax.diagnostics.findings import RHO_LIMITS
from herring_jax.report.figures import refit_figures
from herring_jax.report.figures.age_fits import age_residuals
from herring_jax.report.parts import PageFigure, PageSection, PageTable
from herring_jax.report.records import FitRecord

FORMATS = (
    dict.fromkeys(("rho", "mohns_rho", "mase", "index_mase", "mean", "rms", "weight"), "z.2f")
    | dict.fromkeys(("cv", "bootstrap_cv", "coverage"), ".0%")
    | dict.fromkeys(("bias", "self_test_bias"), "+z.0%")
    | dict.fromkeys(("mean_size", "suggested_size"), ",.0f")
    | {"p_value": ".3f", "best_change": "z.2f", "error": ".3f", "naive_error": ".3f"}
)


class _Part(NamedTuple):
    title: str
    text: str
    summaries: dict[str, str]
    """The caption of each table."""
    draw: Callable[..., Figure]
    caption: str


_RESIDUALS = _Part(
    "Residuals",
    "Standardised residuals should have a mean near 0 and a root mean square (RMS) near 1, "
    "and change sign often. "
    "Catch residuals are smaller, because each catch has its own fishing rate. A Francis weight "
    "is the factor on sample sizes that would give mean-age residuals a variance of 1.",
    {"runs_tests": "Runs tests", "francis_weights": "Francis weights"},
    partial(age_residuals, kind="one_step"),
    "One-step-ahead residuals of the ages. Under the model they are independent and normal.",
)
_REFITS = {
    "retrospective": _Part(
        "Retrospective",
        "Each peel refits the model without its last years. Mohn's rho is the mean relative "
        "difference from the full fit in each peel's last year. For spawning biomass it should lie "
        f"between {RHO_LIMITS[0]:.2f} and {RHO_LIMITS[1]:.2f}.",
        {"mohns_rho": "Mohn's rho"},
        refit_figures.retrospective,
        "Spawning biomass in each peel.",
    ),
    "hindcast": _Part(
        "Hindcast",
        "Each recent year is predicted from its catch and the data of the years before. With a "
        "mean absolute scaled error (MASE) under 1, the model does better than repeating the "
        "last observation.",
        {"hindcast_skill": "Skill, from mean absolute log errors"},
        refit_figures.hindcast,
        "The spawn index and its hindcasts.",
    ),
    "jitters": _Part(
        "Jitter",
        "Refits from shaken starts should all reach the same optimum.",
        {"jitter_summary": "Where the jitters ended"},
        refit_figures.jitters,
        "Each jitter's objective, less that of the fit.",
    ),
    "profiles": _Part(
        "Likelihood profiles",
        "One quantity is held at each value while all else is refitted. Sources whose least values "
        "lie far apart are in conflict. The total includes the priors.",
        {"profile_intervals": "95% intervals from the profiles"},
        refit_figures.profiles,
        "Each source's negative log density, above its own least value.",
    ),
    "bootstrap": _Part(
        "Bootstrap",
        "Age samples are resampled, and the index and catch get the errors that the model assumes "
        "(Haist & Schweigert 1992). The ends of a 95% interval need 100 replicates or more.",
        {"bootstrap_summary": "Bias, CV and 95% intervals"},
        refit_figures.bootstrap,
        "Spawning biomass in the replicates, relative to the fit.",
    ),
    "self_test": _Part(
        "Self-test",
        "Data are simulated from the fit and refitted, so the fitted value is the truth. Coverage "
        "is the share of the refits' 95% intervals that hold it.",
        {"self_test_summary": "Bias, CV and coverage"},
        refit_figures.self_test,
        "Errors in spawning biomass.",
    ),
}


def sections(record: FitRecord) -> Iterator[PageSection]:
    """Nothing, unless the record is of a diagnosis."""
    if (overview := record.rows("diagnostics")).empty:
        return
    caption = (
        "The diagnostics at a glance. Rho, CV and bias are for spawning biomass in the last year. "
        "Failed refits are left out."
    )
    yield PageSection("Diagnostics", tables=[PageTable(overview, caption, FORMATS)])
    for name, part in {"runs_tests": _RESIDUALS, **_REFITS}.items():
        if (rows := record.rows(name)).empty:
            continue
        tables = [
            PageTable(record.rows(table), f"{text}.", FORMATS, table)
            for table, text in part.summaries.items()
        ]
        failed = any("failed" in each.frame and each.frame["failed"].any() for each in tables)
        warnings = ["Some refits failed. The table counts them."] if failed else []
        yield PageSection(part.title, part.text, tables, warnings=warnings)
        for stock in rows["stock"].unique():
            figure = PageFigure(part.draw(record, stock), part.caption)
            yield PageSection(part.title, figures=[figure], stock=stock)
