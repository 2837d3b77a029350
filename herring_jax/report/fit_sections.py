"""The report of a fit, a posterior or a diagnosis: the short one, and the full one."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime

import pandas as pd
from matplotlib.figure import Figure

from herring_jax.assessment import tables
from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.record import Assessment, matching
from herring_jax.report import (
    advice_sections,
    decision,
    diagnosis_sections,
    forecast_sections,
    posterior_sections,
    settings_sections,
)
from herring_jax.report.figures import age_fits, age_structure, data_fits, history, stock_recruit
from herring_jax.report.parts import Page, PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import listed, span, tonnes
from herring_jax.report.records import FitRecord

_KEY = ["stock", "model"]
_Captions = dict[Callable[[FitRecord, str], Figure], str]
_HISTORY: _Captions = {
    history.biomass: "Spawning biomass in each model, with the main survey and next year's run.",
    history.depletion: "Depletion, which is spawning biomass as a share of SB0. {sb0}",
    history.mortality: "Natural mortality (M) of mature fish, with 95% intervals.",
    history.phase: "Phase plot of fishing against depletion. Points darken with the years. Those "
    "at the upper left are years of heavy fishing on a small stock. {sb0}",
    history.recruits: "Recruits at the youngest age, with 95% intervals.",
    history.recruitment: "Poor, average and good recruitment. A forecast takes a third's mean.",
    stock_recruit.stock_recruitment: "Stock and recruitment. Points darken with the year of "
    "spawning. A curve is drawn for a model with Ricker or Beverton-Holt recruitment.",
    age_structure.numbers_at_age: "Numbers at age. A strong year class is a blue diagonal.",
    age_structure.weight_at_age: "Weight at age. Years without samples are filled in.",
    age_structure.availability_at_age: "Availability at age. It is the share of the fish that "
    "come inshore, where they can be caught. A model without it has maturity in its place.",
    age_structure.selectivity: "Selectivity at age. Lines are medians, and bands span the years.",
}
_DATA: _Captions = {
    data_fits.data_coverage: "The data by year. Within a row, area follows the amount.",
    data_fits.index_fit: "The fit to the surveys. Bars are 95% intervals under the errors that the "
    "first model assumes.",
    data_fits.catch_fit: "The fit to the catch. Lines are totals, and residuals are by fleet.",
}
_AGES: _Captions = {
    age_fits.age_fit: "The fit to the ages over all years. Points are observed, lines predicted.",
    age_fits.age_residuals: "Residuals of proportions at age. A filled circle is more fish than "
    "predicted.",
}


def fit_page(record: FitRecord, *, full: bool = False) -> Page:
    """The short page has the advice, and what a posterior or a diagnosis adds."""
    data = listed(record.sources) if 0 < len(record.sources) <= 2 else "the sources below"
    subtitle = (
        f"Data to {max(each.stock.years[-1] for each in record)} from {data}. "
        f"Fitted on {(record.created or datetime.now(UTC).isoformat())[:10]}."
    )
    notices = settings_sections.example_notice(record.sources)
    return Page("Herring assessment", _sections(record, full), subtitle, notices, full)


def _sections(record: FitRecord, full: bool) -> Iterator[PageSection]:
    yield from decision.sections(record, full)
    if full:
        yield from forecast_sections.sections(record)
    yield from advice_sections.risk_sections(record)
    if full:
        yield from _by_stock(record, "Stock history", _history)
        yield from _by_stock(record, "Fits to the data", _data_fits)
        yield _models(record)
        yield from settings_sections.priors_and_weights(record)
    yield from posterior_sections.sections(record, full)
    yield from diagnosis_sections.sections(record)
    yield _checklist(record, full)
    yield from settings_sections.sources(record)
    if not full:
        yield PageSection(
            "The full report",
            "For the stock's history, the fits to the data and the priors, run “herring report” "
            "with the name of this file's folder. Nothing is fitted again.",
        )


def _by_stock(
    record: FitRecord, title: str, figures: Callable[[FitRecord, str], list[PageFigure]]
) -> Iterator[PageSection]:
    for stock in record.stocks:
        failed = [each.model.name for each in matching(record, stock, None) if not each.converged]
        warnings = (
            [f"NOT CONVERGED: {listed(failed)}. Do not trust the estimates."] if failed else []
        )
        yield PageSection(title, figures=figures(record, stock), stock=stock, warnings=warnings)


def _drawn(record: FitRecord, stock: str, captions: _Captions, **words: str) -> list[PageFigure]:
    return [
        PageFigure(draw(record, stock), caption.format(**words), draw.__name__)
        for draw, caption in captions.items()
    ]


def _history(record: FitRecord, stock: str) -> list[PageFigure]:
    levels = [
        f"{tonnes(each.estimates['unfished_biomass_t'].item())} in {each.model.name}"
        for each in matching(record, stock, None)
    ]
    sb0 = (
        f"SB0 is the mean spawning biomass without fishing: {listed(levels)}. It is "
        "unfished_biomass_t in the run's fits.csv."
    )
    figures = _drawn(record, stock, _HISTORY, sb0=sb0)
    if record.forecast is not None:  # Otherwise the advice has it.
        captions: _Captions = {
            history.exploitation: "The share of each year's run that was caught."
        }
        figures[3:3] = _drawn(record, stock, captions)
    return figures


def _data_fits(record: FitRecord, stock: str) -> list[PageFigure]:
    group = matching(record, stock, None)
    fleets = dict.fromkeys(own.fleet for each in group for own in age_samples(each.estimates))
    by_year = [
        PageFigure(
            age_fits.age_fit_by_year(record, stock, fleet=fleet),
            f"The fit to each year's ages: {fleet}.",
            f"age_fit_by_year {fleet}",
        )
        for fleet in fleets
    ]
    return [*_drawn(record, stock, _DATA | (_AGES if fleets else {})), *by_year]


def _checklist(record: FitRecord, full: bool) -> PageSection:
    checks = tables.gather(record, tables.checklist)
    failed, warned, passed = (checks[checks["status"] == s] for s in ("fail", "warn", "pass"))
    text = (
        f"Checks passed: {len(passed)}. Warnings: {len(warned)}. Failures: {len(failed)}. Every "
        "warning and failure is given with its stock's advice."
    )
    table = PageTable(pd.concat([failed, warned, passed]), "Every check, with the failures first.")
    return PageSection("Checklist", text, [table] * full)


def _key_results(assessment: Assessment) -> pd.DataFrame:
    last = tables.biomass(assessment).iloc[-1]
    names = ["converged", "n_parameters", "natural_mortality", "q", "unfished_biomass_t"]
    return tables.summary(assessment)[names].assign(
        year=last["year"],
        spawning_biomass_t=last["spawning_biomass_t"],
        **{"95% interval, t": span(last["lower_t"], last["upper_t"])},
    )


def _models(record: FitRecord) -> PageSection:
    terms = tables.gather(record, tables.objective)
    is_prior = terms["term"].str.startswith("prior_") | (terms["term"] == "bounds")
    terms = terms.assign(term=terms["term"].mask(is_prior, "priors"))
    terms = terms.pivot_table("value", _KEY, "term", "sum", sort=False).reset_index()
    results = PageTable(
        tables.gather(record, _key_results),
        "The key results of each fit. Natural mortality is the mean over the years, and q is the "
        "first survey's index over spawning biomass.",
        dict.fromkeys(("natural_mortality", "q"), ".2f"),
        "key results",
    )
    objective = PageTable(
        terms,
        "The objective by term. It is the negative log density, and does not rank models that "
        "differ in their weights or priors.",
        dict.fromkeys(terms.columns[2:], ",.1f"),
        "objective",
    )
    if len(record.assessments) == len(record.stocks):
        return PageSection("Key results", tables=[results, objective])
    caption = "Spawning biomass by model, with 95% intervals."
    figure = PageFigure(history.compare_models(record), caption, "compare_models")
    return PageSection("Models side by side", tables=[results, objective], figures=[figure])
