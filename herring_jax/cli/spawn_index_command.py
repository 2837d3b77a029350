"""`herring spawn-index`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from herring_jax.cli import options, terminal

MADE_UP = "Made-up example records: not for assessment"
_MOST_ROWS, _RECENT_YEARS = 40, 5


def spawn_index(
    records: Annotated[
        Path | None,
        Argument(
            metavar="RECORDS",
            help="DFO's open file of tonnes by spawn; or a folder of CSV files or a workbook, with "
            "the tables of DFO's database, or with the table beds and those that go with it. "
            "Default: a made-up example.",
        ),
    ] = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    method: Annotated[
        str | None,
        Option(
            metavar="dfo|reports",
            help="DFO's present method, or that of the reports. Default: dfo for DFO's tables, "
            "and reports for a table of beds.",
        ),
    ] = None,
    calibration: Annotated[
        int, Option(metavar="1992|2004", help="The report whose equations convert surface surveys.")
    ] = 2004,
    eggs_per_gram: Annotated[
        float, Option(help="Eggs per gram of spawners, where there is no fecundity table.")
    ] = 100.0,
    first_dive_year: Annotated[
        int, Option(help="The survey of this year and later ones is called dive in spawn.csv.")
    ] = 1988,
) -> None:
    """Turn spawn survey records into the spawn index.

    Writes spawn.csv, which `herring assess` reads, with tonnes by bed, section and year.
    """
    from herring_jax import surveys
    from herring_jax.api.survey_runs import EXAMPLE_WORKBOOK, write_survey_run
    from herring_jax.files.faults import findings
    from herring_jax.files.folder import REPORT, default_folder
    from herring_jax.report.parts import Page
    from herring_jax.report.spawn_sections import coverage_note, spawn_sections

    example = surveys.example("spawn-index") if records is None else None
    with findings() as found:
        index = surveys.spawn_index(
            records or example,
            stocks=stock,
            first_year=first_year,
            last_year=last_year,
            calibration=calibration,
            eggs_per_gram=eggs_per_gram,
            method=method,
            first_dive_year=first_dive_year,
        )
    note = MADE_UP if example else ""
    tables = {
        "spawn": index.spawn.assign(index_method=index.method),
        "eggs_by_year": index.by_year,
        "eggs_by_bed": index.by_bed,
        "eggs_by_transect": index.by_transect,
        "biomass_by_section": index.by_section,
    } | ({"kelp_harvest": index.spawn_on_kelp} if len(index.spawn_on_kelp) else {})
    if example:
        tables = {name: table.assign(note=note) for name, table in tables.items()}
    page = Page(index.title, spawn_sections(index, note), notices=[f"{note}."] * bool(note))
    folder = out or default_folder("spawn-index")
    write_survey_run(folder, tables, page, found, example, index_method=index.method)

    tonnes = ["surface_t", "dive_t", "dive_se_t", "kelp_t", "index_t"]
    shown, title = index.by_year[["stock", "year", "survey", "beds", *tonnes]], index.title
    if len(shown) > _MOST_ROWS:
        shown = shown.groupby("stock").tail(_RECENT_YEARS)
        title += f": each stock's last {_RECENT_YEARS} years"
    terminal.show_table(shown.dropna(axis=1, how="all"), title, dict.fromkeys(tonnes, ",.0f"))
    terminal.say(coverage_note(index.by_bed))
    if example:
        terminal.say(f"{MADE_UP}. They are in {folder / EXAMPLE_WORKBOOK}, as a template.")
    terminal.say(f"Wrote {folder / 'spawn.csv'} and further tables; open {folder / REPORT}")
    terminal.say("Put spawn.csv in the folder of your other tables, and run: herring assess FOLDER")
