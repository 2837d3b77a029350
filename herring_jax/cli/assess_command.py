"""`herring assess`, `herring models` and `herring procedures`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from herring_jax.cli import options, summaries, terminal
from herring_jax.notices import held_back


def assess(
    data: options.Data = None,
    out: options.Out = None,
    model: options.Models = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    seed: options.Seed = 0,
    harvest_rate: options.HarvestRate = None,
    cutoff: options.Cutoff = None,
    recruitment: options.Recruitment = None,
    backtest: summaries.Backtest = True,
    procedure: Annotated[
        str,
        typer.Option(metavar="NAME_OR_FILE", help="What sets the quota. See `herring procedures`."),
    ] = "cutoff-20",
    since: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="An earlier run: say why the quota has changed."),
    ] = None,
    reference_years: options.ReferenceYears = None,
) -> None:
    """Fit the models, forecast next year's run, advise a quota.

    A folder of new rows may follow older data or a saved run: herring assess RUN NEW_ROWS
    """
    from herring_jax.api import assess as advising
    from herring_jax.files.folder import default_folder

    stocks = advising.with_earlier_data(
        data or None, since, stocks=stock, first_year=first_year, last_year=last_year
    )
    chosen = options.advice(stocks, harvest_rate, cutoff, recruitment, reference_years)
    with held_back():
        result = advising.assess(
            stocks,
            model or None,
            procedure=procedure,
            since=since,
            harvest_rate=harvest_rate,
            cutoff_t=chosen.cutoff_t,
            recruitment=chosen.recruitment,
            reference_years=chosen.reference_years,
            backtest=backtest,
            seed=seed,
            progress=True,
        )
    try:
        summaries.show_decision(result)
        summaries.show_fits(result)
        if recruitment or result.procedure.rule.table.get("kind") == "cutoff":
            summaries.show_advice(result)  # Its harvests are by the cutoff rule.
        summaries.show_status_table(result)
        summaries.show_findings(result)
    finally:  # A closed pipe must not cost the results.
        folder = result.save(out or default_folder("assess"))
    terminal.finish(folder, result.converged)


def models(
    name: Annotated[str | None, typer.Argument(help="The model to print.")] = None,
) -> None:
    """List the named models, or print one to edit.

    For example: herring models nasm-3 > mine.toml
    """
    from herring_jax.files.raw_rows import read_toml
    from herring_jax.model.library import named_files, whole_file

    if name is not None:
        sys.stdout.write(whole_file(name))
        return
    for known, path in named_files().items():
        terminal.say(f"{known:<16} {read_toml(path)['description']}")


def procedures(
    name: Annotated[str | None, typer.Argument(help="The procedure to print.")] = None,
) -> None:
    """List the named procedures, or print one to edit.

    For example: herring procedures dfo-2024 > mine.toml
    """
    from herring_jax.advice.procedure import load_procedure, named_procedures
    from herring_jax.files.raw_rows import read_toml

    if name is not None:
        sys.stdout.write(load_procedure(name).to_toml())
        return
    for known, path in named_procedures().items():
        terminal.say(f"{known:<16} {read_toml(path)['description']}")
