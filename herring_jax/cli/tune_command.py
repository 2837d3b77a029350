"""`herring tune`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from herring_jax.cli import batch_command, mse_command, options, risk_command, terminal
from herring_jax.notices import held_back


def tune(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="Folders of `herring sample` runs.")
    ],
    procedure: Annotated[
        str | None,
        Option(
            metavar="START",
            help="Its estimator and kind of rule are kept. Default: DFO's hockey stick.",
        ),
    ] = None,
    p_above_limit: Annotated[
        float, Option(metavar="P", help="The least share of years at or above 0.3 SB0.")
    ] = 0.75,
    p_above_upper: Annotated[
        float | None,
        Option(metavar="P", help="The same for the upper reference. Default: only reported."),
    ] = None,
    aav: Annotated[
        float, Option(metavar="SHARE", help="The largest average annual variability of catch.")
    ] = 0.25,
    any_aav: Annotated[bool, Option("--any-aav", help="Only report the variability.")] = False,
    replicates: Annotated[int, Option(metavar="N", help="In the final test.")] = 500,
    years: Annotated[int, Option(metavar="N", help="Years in a replicate.")] = 15,
    weight: mse_command.Weights = None,
    future: mse_command.Future = "recent",
    covariates: mse_command.Covariates = None,
    upper: risk_command.Upper = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    model: risk_command.SavedModels = None,
    seed: Annotated[int | None, Option(min=0, help="Default: the first run's.")] = None,
    workers: mse_command.Workers = None,
    scheduler: batch_command.Scheduler = None,
    code: options.Code = None,
) -> None:
    """Find the rule with the largest mean catch that meets the objectives.

    A gradient search finds it, real refits adjust it, and fresh draws test it. The result is
    procedure.toml, for `herring assess --procedure`. Give the same --out again to resume.
    """
    from herring_jax.api import tune as library

    folder, posteriors, stocks = mse_command.opened("tune", runs, out, stock, model, code)
    with mse_command.resumable(folder), held_back():
        result = library.tune(
            posteriors,
            procedure,
            p_above_limit=p_above_limit,
            p_above_upper=p_above_upper,
            aav=None if any_aav else aav,
            replicates=replicates,
            years=years,
            stock=stock,  # type: ignore[arg-type]
            models=model,
            weights=mse_command.read_weights(weight),
            future=future,  # type: ignore[arg-type]
            upper=options.by_stock("--upper", upper, stocks),
            covariates=covariates,
            seed=seed,
            resume=folder / "jobs",
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    result.save(folder)
    mse_command.show(result, largest_rates=False)
    terminal.say("\n".join(["", *result.verdict, ""]))
    terminal.say(f"To use it: herring assess DATA --procedure {folder / 'procedure.toml'}")
    terminal.say(f"Results are in {folder}; open {folder / 'report.html'}")
    if not (result.converged and result.met):
        raise typer.Exit(terminal.FAILED_CHECKS)
