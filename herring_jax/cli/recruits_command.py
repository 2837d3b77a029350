"""`herring recruits`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from herring_jax.cli import options, terminal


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

    Writes recruitment.csv, which `herring assess --recruitment` reads.
    """
    from herring_jax import surveys
    from herring_jax.files.folder import default_folder
    from herring_jax.survey_methods.output import EXAMPLE_WORKBOOK, write

    example = surveys.example("recruits") if tables is None else None
    result = surveys.recruit_forecast(
        tables or example,
        stocks=stock,
        last_year=last_year,
        student=student,
        min_proportion=min_proportion,
    )
    forecast, trawl = result.forecast, result.trawl
    folder = out or default_folder("recruits")
    write(
        folder,
        {
            "recruitment.csv": forecast[["stock", "year", "recruitment"]],
            "recruit_forecast.csv": forecast,
            "regression_pairs.csv": result.pairs,
            "recruit_retrospective.csv": result.retrospective,
            "trawl_by_year.csv": trawl.by_year if len(trawl.by_tow) else None,
            "trawl_by_tow.csv": trawl.by_tow if len(trawl.by_tow) else None,
            "age_length_key.csv": trawl.key if len(trawl.key) else None,
            "recruits.png": result.plot(),
            EXAMPLE_WORKBOOK: example,
        },
    )

    line = ["pairs", "gmr_slope", "gmr_intercept", "ols_slope_p", "adjusted_r_squared"]
    terminal.show_table(forecast[["stock", *line]], "Geometric mean regression on logits")
    if len(result.retrospective):
        terminal.show_table(result.record, "Earlier years, each forecast from those before it")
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
        terminal.say(
            f"This is the example of Schweigert (2004). Its input is {folder / EXAMPLE_WORKBOOK}."
        )
    years = " and ".join(str(year - 1) for year in forecast["year"].unique())
    terminal.say(f"Wrote {folder}. To select the advice from data that end in {years}:")
    path = shlex.quote((folder / "recruitment.csv").as_posix())
    terminal.say(f"  herring assess DATA --recruitment {path}")
