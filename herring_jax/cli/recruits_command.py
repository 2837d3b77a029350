"""`herring recruits`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from herring_jax.cli import options, terminal

_EXAMPLE = "This is the example of Schweigert (2004)."


def recruits(
    tables: Annotated[
        Path | None,
        Argument(
            metavar="TABLES",
            help="A folder of CSV files or a workbook, with the table history and, as needed, "
            "tows, lengths and aged. Default: the forecast for 2005 of Schweigert (2004).",
        ),
    ] = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    last_year: Annotated[
        int | None, Option(help="Forecast this year, and leave out later ones.")
    ] = None,
    student: Annotated[
        bool, Option("--student", help="Limits from Student's t, not from 2 standard errors.")
    ] = False,
    min_proportion: Annotated[
        float | None, Option(help="Leave out tows with this proportion at age 2+, or less.")
    ] = None,
) -> None:
    """Forecast recruitment from the summer trawl survey.

    Writes recruitment.csv, which `herring assess --recruitment` reads, and surveys.csv, which
    lets the forecasts enter a fit as an index of recruits.
    """
    from herring_jax import surveys
    from herring_jax.api.survey_runs import EXAMPLE_WORKBOOK, write_survey_run
    from herring_jax.files.faults import findings
    from herring_jax.files.folder import default_folder
    from herring_jax.report.parts import Page
    from herring_jax.report.recruit_sections import recruit_sections

    example = surveys.example("recruits") if tables is None else None
    with findings() as found:
        result = surveys.recruit_forecast(
            tables or example,
            stocks=stock,
            last_year=last_year,
            student=student,
            min_proportion=min_proportion,
        )
    forecast, trawl = result.forecast, result.trawl
    written = {
        "recruitment": forecast[["stock", "year", "recruitment"]],
        "surveys": result.surveys,
        "recruit_forecast": forecast,
        "regression_pairs": result.pairs,
        "recruit_retrospective": result.retrospective,
        "slope_stability": result.stability,
        "residual_trends": result.residual_trends,
    }
    if len(trawl.by_tow):
        written |= {"trawl_by_year": trawl.by_year, "trawl_by_tow": trawl.by_tow}
    if len(trawl.key):
        written["age_length_key"] = trawl.key
    notices = [_EXAMPLE] * bool(example)
    page = Page("Recruitment from the trawl survey", recruit_sections(result), notices=notices)
    folder = out or default_folder("recruits")
    write_survey_run(folder, written, page, found, example)

    line = ["pairs", "gmr_slope", "gmr_intercept", "ols_slope_p", "adjusted_r_squared"]
    terminal.show_table(forecast[["stock", *line]], "Geometric mean regression on logits")
    if len(result.retrospective):
        record = result.record.drop(columns=["two_se_of_residual", "mean_absolute_error_pct"])
        terminal.show_table(record, "Earlier years, each forecast from those before it")
    shares = {
        "trawl_prop_age_2plus": "trawled",
        "forecast_prop_age_3": "at age 3",
        "lower_prop": "lower",
        "upper_prop": "upper",
    }
    fish = {
        "forecast_recruits_n": "recruits",
        "poor_below_n": "poor below",
        "good_above_n": "good above",
    }
    shown = forecast[["stock", "year", *shares, *fish, "recruitment"]].copy()
    shown[list(fish)] /= 1e6
    terminal.show_table(
        shown.rename(columns=shares | fish),
        "Forecast: proportions, and millions of fish",
        dict.fromkeys(shares.values(), ".2f") | dict.fromkeys(fish.values(), ",.1f"),
    )
    if example:
        terminal.say(f"{_EXAMPLE} Its input is {folder / EXAMPLE_WORKBOOK}.")
    years = " and ".join(str(year - 1) for year in forecast["year"].unique())
    terminal.finish(folder)
    terminal.say(f"To select the advice from data that end in {years}:")
    path = shlex.quote((folder / "recruitment.csv").as_posix())
    terminal.say(f"  herring assess DATA --recruitment {path}")
