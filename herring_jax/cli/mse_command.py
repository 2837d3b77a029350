"""`herring mse`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from herring_jax.cli import batch_command, options, risk_command, terminal
from herring_jax.errors import InputError
from herring_jax.notices import held_back

if TYPE_CHECKING:
    from herring_jax.api.closed_loop_result import ClosedLoop


def mse(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="Folders of `herring sample` runs.")
    ],
    rules: Annotated[
        Path | None,
        Option(
            metavar="RULES.toml",
            help="Default: no fishing, the cutoff rule at 20%, and hockey sticks at 10% and 20%.",
        ),
    ] = None,
    replicates: Annotated[
        int, Option(min=1, max=100_000, metavar="N", help="For each rule.")
    ] = 100,
    years: Annotated[int, Option(min=1, metavar="N", help="Years in a replicate.")] = 15,
    quick: Annotated[
        bool, Option("--quick", help="Simulate forecast error in place of refits.")
    ] = False,
    forecast_sd: Annotated[
        float | None,
        Option(metavar="SD", help="With --quick: of the log forecast. Default: 0.3."),
    ] = None,
    forecast_correlation: Annotated[
        float | None,
        Option(metavar="R", help="With --quick: between years. Default: 0.4."),
    ] = None,
    estimation_model: Annotated[
        str | None,
        Option(metavar="NAME_OR_FILE", help="The model to refit. Default: the operating model."),
    ] = None,
    weight: Annotated[
        list[str] | None,
        Option(metavar="MODEL=W", help="Mix the models into one operating model; repeatable."),
    ] = None,
    future: Annotated[
        str,
        Option(metavar="recent|average", help="Weights and M of recent years, or of all years."),
    ] = "recent",
    upper: risk_command.Upper = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    model: risk_command.SavedModels = None,
    seed: Annotated[int | None, Option(min=0, help="Default: the first run's.")] = None,
    workers: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Local processes. Default: threads on every core."),
    ] = None,
    scheduler: batch_command.Scheduler = None,
    code: options.Code = None,
) -> None:
    """Test harvest rules in closed loop, with a refit in every simulated year.

    Finished replicates are kept: give the same --out again to resume. A rules file:

    \b
        [rules.hockey-stick]
        kind = "hockey-stick"   # or cutoff, minimum-escapement, constant-catch
        rate = [0.05, 0.1, 0.2]
        lower = "0.3 SB0"
        upper = "0.6 SB0"
        cap_t = 10000           # optional
    """
    given = {"forecast_sd": forecast_sd, "forecast_correlation": forecast_correlation}
    error: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if error and not quick:
        raise InputError("--forecast-sd and --forecast-correlation apply to --quick only. Add it.")
    weights = options.once_each("--weight", map(_weight, weight)) if weight else None

    from herring_jax.api import mse as library
    from herring_jax.api.selection import as_posterior, check_spares_runs, members_of
    from herring_jax.files.folder import default_folder

    folder = out or default_folder("mse")
    check_spares_runs(folder, "mse")
    options.import_code(code)
    posteriors = [as_posterior(run) for run in runs]
    stocks = [each.assessment.stock.name for each in members_of(posteriors, stock, model)]
    try:
        with held_back():
            result = library.mse(
                posteriors,
                rules,
                replicates=replicates,
                years=years,
                stocks=stock,
                models=model,
                weights=weights,
                estimation_model=estimation_model,
                quick=quick,
                future=future,  # type: ignore[arg-type]
                upper=options.by_stock("--upper", upper, stocks),
                seed=seed,
                resume=folder / "jobs",
                workers=workers,
                scheduler=scheduler,
                progress=True,
                **error,
            )
    except KeyboardInterrupt:
        terminal.warn(f"Stopped. To resume, give the same command with --out {folder}")
        raise
    result.save(folder)
    _show(result)
    terminal.say(f"Results are in {folder}; open {folder / 'report.html'}")
    if not result.converged:
        raise typer.Exit(terminal.FAILED_CHECKS)


def _weight(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise InputError(f"--weight {text!r} has no number. Write --weight nasm-ddm=2.") from None


def _show(result: "ClosedLoop") -> None:
    from herring_jax.report.advice_sections import OBJECTIVES_NOTE, readable_decisions

    table, rates = result.table, result.largest_rate
    terminal.say(f"{result._heading()}\n")
    for (stock, model), rows in table.groupby(["stock", "model"], sort=False):
        title = f"{stock} {model}; upper stock reference {rows['upper_reference'].iloc[0]}"
        terminal.show_table(readable_decisions(rows), title)
    terminal.say(f"{OBJECTIVES_NOTE}\n")
    if len(rates):
        names = {"tested_rate": "tested", "interpolated_rate": "interpolated"}
        shown = rates[["stock", "model", "family", *names, "note"]].rename(columns=names)
        title = "Largest harvest rate that meets the first objective"
        terminal.show_table(shown, title, dict.fromkeys(names.values(), ".3f"))
    if refits := table["refits"].sum():
        terminal.say(f"{refits - table['failed_refits'].sum():,} of {refits:,} refits converged.")
    for finding in result._findings():
        terminal.warn(finding)
