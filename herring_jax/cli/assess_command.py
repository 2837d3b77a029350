"""`herring assess` and `herring models`."""

import sys
from dataclasses import replace
from typing import Annotated

import typer

from herring_jax.cli import advice_options, options, summaries, terminal
from herring_jax.notices import held_back


def assess(
    data: options.Data = None,
    out: options.Out = None,
    model: options.Models = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    seed: options.Seed = 0,
    harvest_rate: advice_options.HarvestRate = None,
    cutoff: advice_options.Cutoff = None,
    recruitment: advice_options.Recruitment = None,
    backtest: summaries.Backtest = True,
) -> None:
    """Fit the models, forecast next year's run, advise a harvest."""
    from herring_jax.data.load import load
    from herring_jax.files.folder import check_writable, default_folder
    from herring_jax.model.library import DEFAULT_MODELS, load_models

    models = load_models(model or DEFAULT_MODELS)
    stocks = load(*(data or []), stocks=stock, first_year=first_year, last_year=last_year)
    chosen = advice_options.parse(stocks, harvest_rate, cutoff, recruitment)
    check_writable(out or "runs")

    from herring_jax.api.fitting import fit

    with held_back():
        result = replace(fit(stocks, models, seed=seed, progress=True), options=chosen)
        result = result.with_forecast(backtest=backtest, progress=True)
    try:
        summaries.show_forecast(result)
        summaries.show_fits(result)
        summaries.show_advice(result)
        summaries.show_status_table(result)
        summaries.show_findings(result)
    finally:  # A closed pipe must not cost the results.
        folder = result.save(out or default_folder("assess"))
    terminal.say(f"Results are in {folder}; open {folder / 'report.html'}")
    if not result.converged:
        raise typer.Exit(terminal.FAILED_CHECKS)


def models(
    name: Annotated[str | None, typer.Argument(help="The model to print.")] = None,
) -> None:
    """List the named models, or print one to edit.

    For example: herring models nasm-3 > mine.toml
    """
    from herring_jax.files.settings_files import read_toml
    from herring_jax.model.library import named_models, whole_file

    if name is not None:
        sys.stdout.write(whole_file(name))
        return
    for known, path in named_models().items():
        terminal.say(f"{known:<14} {read_toml(path)['description']}")
