"""`herring spawn-index`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from herring_jax.cli import options, terminal

MADE_UP = "Made-up example records: not for assessment"


def spawn_index(
    records: Annotated[
        Path | None,
        Argument(
            metavar="RECORDS",
            help="A folder of CSV files or a workbook, with the table beds and, as needed, "
            "transects, quadrats, widths and fecundity. Default: a made-up example.",
        ),
    ] = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    calibration: Annotated[
        int, Option(metavar="1992|2004", help="The report whose equations convert surface surveys.")
    ] = 2004,
    eggs_per_gram: Annotated[
        float, Option(help="Eggs per gram of spawners, where there is no fecundity table.")
    ] = 100.0,
) -> None:
    """Turn spawn survey records into the spawn index.

    Writes spawn.csv, which `herring assess` reads, with eggs and tonnes by bed and by year.
    """
    from herring_jax import surveys
    from herring_jax.files.folder import default_folder
    from herring_jax.survey_methods.output import EXAMPLE_WORKBOOK, write

    example = surveys.example("spawn-index") if records is None else None
    index = surveys.spawn_index(
        records or example,
        stocks=stock,
        first_year=first_year,
        last_year=last_year,
        calibration=calibration,
        eggs_per_gram=eggs_per_gram,
    )
    note = {"note": MADE_UP} if example else {}
    folder = out or default_folder("spawn-index")
    write(
        folder,
        {
            "spawn.csv": index.spawn.assign(**note),
            "eggs_by_year.csv": index.by_year.assign(**note),
            "eggs_by_bed.csv": index.by_bed.assign(**note),
            "eggs_by_transect.csv": index.by_transect.assign(**note),
            "spawn_index.png": index.plot(**note),
            EXAMPLE_WORKBOOK: example,
        },
    )
    tonnes = ["surface_t", "dive_t", "dive_se_t", "kelp_t", "index_t"]
    terminal.show_table(
        index.by_year[["stock", "year", "survey", "beds", *tonnes]],
        f"Spawn index, with the {calibration} surface calibration",
        dict.fromkeys(tonnes, ",.0f"),
    )
    if example:
        terminal.say(f"{MADE_UP}. They are in {folder / EXAMPLE_WORKBOOK}, as a template.")
    terminal.say(f"Wrote {folder / 'spawn.csv'}, with tables by year, bed and transect and a plot.")
    terminal.say("Put spawn.csv in the folder of your other tables, and run: herring assess FOLDER")
