"""`herring experiment`."""

from pathlib import Path
from typing import Annotated

import typer

from herring_jax.cli import options, terminal
from herring_jax.cli.batch_command import Scheduler, Workers
from herring_jax.errors import InputError
from herring_jax.notices import held_back

_MOST_FAILURES = 10


def experiment(
    data: options.Data = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the results and the finished fits.")
    ] = Path("runs", "experiment"),
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NUMBER_OR_FILE", help="1 to 6, or a TOML file; repeatable. Default: all six."
        ),
    ] = None,
    replicates: Annotated[int, typer.Option(min=1, help="Data sets for each scenario.")] = 50,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="A model to compare; repeatable. Default: nasm-1 to nasm-4, easm-1 and easm-2.",
        ),
    ] = None,
    stock: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="The stock to simulate. Default: the first."),
    ] = None,
    basis_model: Annotated[
        str, typer.Option(metavar="NAME_OR_FILE", help="The EASM that is fitted to that stock.")
    ] = "easm-2",
    first_year: options.FirstYear = None,
    last_year: Annotated[
        int | None,
        typer.Option(help="The last simulated year. Default: 2003, or the data's last if later."),
    ] = None,
    seed: options.Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test the models on simulated data, as Fu et al. (2004) did.

    Finished fits are kept: give the same command again to resume.
    """
    from herring_jax.data.load import load
    from herring_jax.simulation.scenario import NAMED_SCENARIOS, load_scenarios

    scenarios = load_scenarios(scenario or NAMED_SCENARIOS)
    stocks = load(*(data or []), stocks=stock, first_year=first_year, last_year=last_year)
    if stock and len(stocks) > 1:
        raise InputError("An experiment simulates one stock. Run it for each, with its own --out.")

    from herring_jax.api.experiment import REPORT_MODELS, run_experiment

    with held_back():
        result = run_experiment(
            stocks[0],
            scenarios=scenarios,
            models=model or REPORT_MODELS,
            replicates=replicates,
            last_year=last_year,
            basis_model=basis_model,
            seed=seed,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    terminal.say("Errors in spawning biomass, as log2(estimate / truth). MAD is their mean size.")
    terminal.say("+ marks a model that is significantly better than the next.\n")
    for each, (_, rows) in zip(
        scenarios, result.ranking.groupby("scenario", sort=False), strict=True
    ):
        table = rows[["model"]].assign(
            MAD=rows["mad"],
            lead=rows["significant"].map({True: "+", False: ""}),
            MD=rows["md"],
            converged=[f"{row.n_converged}/{row.n_fits}" for row in rows.itertuples()],
        )
        title = f"Scenario {each.name}: {each.description}".rstrip(": ")
        terminal.show_table(table, title, {"MAD": ".3f", "MD": "+.3f"})
    for row in result.failures.head(_MOST_FAILURES).itertuples():
        terminal.warn(
            f"Scenario {row.scenario}, {row.model}, replicate {row.replicate}: {row.failure}"
        )
    terminal.say(result._heading())
    terminal.finish(out, result.converged)
