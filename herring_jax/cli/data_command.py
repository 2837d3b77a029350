"""`herring data check` and `herring data export`."""

import typer

from herring_jax.cli import options, terminal

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Check or export input data.")


@app.command()
def check(
    data: options.Data = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
) -> None:
    """Say what was read and what was filled in, or list every fault."""
    from herring_jax.data.load import load
    from herring_jax.data.plausibility import doubt_about_parts
    from herring_jax.data.stocks import (
        covariate_coverage,
        fleet_coverage,
        remarks,
        survey_coverage,
    )
    from herring_jax.files.faults import findings

    with findings(passed_on=False):
        stocks = load(*data or (), stocks=stock, first_year=first_year, last_year=last_year)
    tonnes = dict.fromkeys(["catch_t", "cutoff_t", "fish_aged"], ",.0f")
    terminal.say(f"Read {stocks.title}.\n")
    terminal.show_table(stocks.summary().drop(columns=["fleets", "survey_names"]), "Stocks", tonnes)
    terminal.show_table(fleet_coverage(stocks), "Catch and ages", tonnes)
    terminal.show_table(survey_coverage(stocks), "Surveys")
    if len(covariates := covariate_coverage(stocks)):
        terminal.show_table(covariates, "Covariates")
    for remark, names in remarks(stocks).items():
        terminal.say(f"{', '.join(names)}: {remark}")
    found = dict.fromkeys(text for each in stocks for text in each.findings)
    found |= dict.fromkeys(filter(None, map(doubt_about_parts, stocks)))
    terminal.say("\nNo faults found" + (", but these deserve a look:" if found else "."))
    for text in found:
        terminal.say(f"  {text}")


@app.command()
def export(
    data: options.Data = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
) -> None:
    """Write the data as a folder of CSV input tables, to edit or to use as a template."""
    from herring_jax.data.export import export as write_tables
    from herring_jax.data.load import load
    from herring_jax.files.folder import default_folder

    stocks = load(*data or (), stocks=stock, first_year=first_year, last_year=last_year)
    folder = out or default_folder("data")
    names = write_tables(stocks, folder)
    terminal.say(f"Wrote {stocks.title} to {folder}: {', '.join(names)}")
