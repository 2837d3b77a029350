"""The escapement model's report."""

from collections.abc import Iterator, Mapping

import pandas as pd

from herring_jax.report.figures import survey_figures
from herring_jax.report.parts import PageFigure, PageSection, PageTable

Tables = Mapping[str, pd.DataFrame]
"""By the name of each one's file, without `.csv`."""

_HEADINGS = {
    "forecast_t": "run_t",
    "cutoff_group": "cutoff shared by",
    "escapement_weight": "weight of escapement",
    "sd_year_effect": "SD of years",
    "sd_residual": "SD of residuals",
    "index_t": "spawners_t",
    "p_by_year": "p-value by year",
    "adjusted_r_squared": "adjusted R²",
}


def escapement_sections(tables: Tables) -> Iterator[PageSection]:
    """The sections for which there are tables."""
    if "weighted_run" in tables:
        yield _weighted_run(tables["weighted_run"])
    if "escapement_forecast" in tables:
        yield from _forecast(tables)
        yield from _survival(tables)
    if "minor_harvest" in tables:
        figure = survey_figures.minor_stocks(tables["minor_biomass"])
        yield PageSection(
            "Minor stocks",
            "A stock with too few data for a model may yield 10% of its last spawners plus catch.",
            [_table(tables["minor_harvest"], "The harvest in the year after the last survey.")],
            [PageFigure(figure, "Spawners and catch in each surveyed year.", "minor_harvest")],
        )


def _table(frame: pd.DataFrame, caption: str, *hidden: str) -> PageTable:
    shown = frame.drop(columns=list(hidden), errors="ignore").dropna(axis=1, how="all")
    return PageTable(shown.rename(columns=_HEADINGS), caption)


def _weighted_run(run: pd.DataFrame) -> PageSection:
    failed = run[~run["converged"].fillna(True)].drop_duplicates(["stock", "model"])
    return PageSection(
        "Weighted run",
        "The run is the fish that will return to spawn next year, before the fishery. The weighted "
        "run is a mean of the forecasts of the escapement model and an age-structured model.",
        [_table(run, "Both forecasts, their mean and its harvest.", "year", "converged")],
        warnings=[
            f"The {row.model} fit to {row.stock} did not converge. Do not use its weighted run."
            for row in failed.itertuples()
        ],
    )


def _forecast(tables: Tables) -> Iterator[PageSection]:
    forecast = tables["escapement_forecast"]
    figure = survey_figures.escapement_forecast(forecast, tables["adult_draws"])
    caption = "The run, with 95% limits that allow for the variation in survival alone."
    yield PageSection(
        "Escapement model",
        "The escapement model forecasts next year's run as the survivors of this year's spawners, "
        "plus poor, average or good recruitment. No harvest may take the run below its cutoff.",
        [_table(forecast, caption, "recruits_t", "median_t")],
        [PageFigure(figure, "The distribution of next year's run.", "escapement_forecast")],
    )
    if "coast_totals" in tables:
        caption = "The sums over the stocks. A harvest is blank if any stock has no cutoff."
        yield PageSection("Coast totals", tables=[_table(tables["coast_totals"], caption)])


def _survival(tables: Tables) -> Iterator[PageSection]:
    figures = []
    if len(apparent := tables["apparent_survival"].dropna(subset="all_ages")):
        figure = survey_figures.apparent_survival(apparent)
        caption = "Apparent survival by year, on a log scale."
        figures.append(PageFigure(figure, caption))
    caption = (
        "Each line follows one year class. A line that rises after age 3 shows late recruitment, "
        "an error in the index, or samples that favour large fish."
    )
    curves = survey_figures.year_classes(tables["year_classes"])
    yield PageSection(
        "Apparent survival",
        "Apparent survival is this year's spawners plus catch, over last year's spawners one age "
        "younger. It includes late recruitment and survey error, so it can exceed 1.",
        [_table(tables["survival_rates"], "The rates that the forecast used.", "year")],
        [*figures, PageFigure(curves, caption)],
    )
    if (past := tables.get("survival_retrospective")) is not None:
        caption = "The ratio is forecast over observed, and the residual observed minus forecast."
        yield PageSection(
            "Earlier forecasts",
            "Each method forecast each past year's fish of age 4 and older from the years before.",
            [_table(tables["survival_comparison"], caption)],
            [
                PageFigure(survey_figures.survival_retrospective(past, residuals=shown), *words)
                for shown, *words in (
                    (False, "Returning adults, observed and forecast.", "survival_retrospective"),
                    (True, "Observed minus forecast.", ""),
                )
            ],
        )
    if (steps := tables.get("survival_stepwise")) is not None:
        last = steps[steps["last_year"] == steps.groupby("stock")["last_year"].transform("max")]
        yield PageSection(
            "Survival and the environment",
            "A stepwise regression chose these terms to explain survival, in percent. Its p-value "
            "counts each age as an observation. The p-value by year counts each year once, and "
            "should be under 0.05 divided by the number of candidates.",
            [_table(last, "The terms that were chosen from all years.")],
        )
