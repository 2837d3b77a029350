"""`herring mse`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from herring_jax.cli import batch_command, options, risk_command, terminal
from herring_jax.errors import InputError
from herring_jax.notices import held_back

if TYPE_CHECKING:
    from herring_jax.api.closed_loop_result import ClosedLoop

Weights = Annotated[
    list[str] | None,
    Option(metavar="MODEL=W", help="Mix the models into one operating model; repeatable."),
]
Future = Annotated[
    str, Option(metavar="recent|average", help="Weights and M of recent years, or of all years.")
]
Covariates = Annotated[
    Path | None,
    Option(metavar="FILE", help="Covariates in the years to come, as year, name, value."),
]
Workers = Annotated[
    int | None,
    Option(min=0, metavar="N", help="Local processes. Default: threads on every core."),
]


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
    procedure: Annotated[
        list[str] | None,
        Option(metavar="NAME_OR_FILE", help="A procedure to test, with its estimator; repeatable."),
    ] = None,
    stress: Annotated[
        list[str] | None,
        Option(
            metavar="KIND[=SIZE]",
            help="Also test under q-drift, missed-survey, poor-recruitment, higher-m, over-quota "
            "or all; repeatable. A+B is both at once.",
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
    intervals: Annotated[
        bool, Option("--intervals", help="Test a single model's interval for the run too. Slower.")
    ] = False,
    write_data: Annotated[
        int, Option(min=0, metavar="N", help="Write the data of the first N replicates as tables.")
    ] = 0,
    weight: Weights = None,
    future: Future = "recent",
    covariates: Covariates = None,
    upper: risk_command.Upper = None,
    out: options.Out = None,
    stock: options.Stocks = None,
    model: risk_command.SavedModels = None,
    seed: Annotated[int | None, Option(min=0, help="Default: the first run's.")] = None,
    workers: Workers = None,
    scheduler: batch_command.Scheduler = None,
    code: options.Code = None,
) -> None:
    """Test harvest rules or procedures in closed loop, with a refit in every simulated year.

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
    if write_data and quick:
        raise InputError("Quick mode simulates no data. Leave out --quick or --write-data.")
    weights = read_weights(weight)

    from herring_jax.api import mse as library

    folder, posteriors, stocks = opened("mse", runs, out, stock, model, code)
    with resumable(folder), held_back():
        result = library.mse(
            posteriors,
            rules,
            procedures=procedure,
            stress=stress,
            covariates=covariates,
            intervals=intervals,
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
    result.save(folder)
    _write_data(result, folder / "data", write_data)
    show(result)
    terminal.say(f"Results are in {folder}; open {folder / 'report.html'}")
    if procedure:
        terminal.say("Each procedure's file is there too, with the record of this test.")
    if not result.converged:
        raise typer.Exit(terminal.FAILED_CHECKS)


def opened(
    kind: str, runs: list[Path], out: Path | None, stock: Any, model: Any, code: Any
) -> tuple[Path, list[Any], list[str]]:
    """The output folder, the posteriors, and the names of their chosen stocks."""
    from herring_jax.api.selection import as_posterior, check_spares_runs, members_of
    from herring_jax.files.folder import default_folder

    folder = out or default_folder(kind)
    check_spares_runs(folder, kind)
    options.import_code(code)
    posteriors = [as_posterior(run) for run in runs]
    members = members_of(posteriors, stock, model)
    return folder, posteriors, [each.assessment.stock.name for each in members]


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        terminal.warn(f"Stopped. To resume, give the same command with --out {folder}")
        raise


def read_weights(texts: list[str] | None) -> dict[str, float] | None:
    return options.once_each("--weight", map(_weight, texts)) if texts else None


def _weight(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise InputError(f"--weight {text!r} has no number. Write --weight nasm-ddm=2.") from None


def _write_data(result: "ClosedLoop", folder: Path, count: int) -> None:
    """A folder of input tables for each replicate, under the names that tell it from the others."""
    from herring_jax.data.export import export
    from herring_jax.files.text import file_stem

    keys = [each.key for each in result._simulated]
    named = [at for at in range(4) if at == 2 or len({key[at] for key in keys}) > 1]
    for each in result._simulated:
        stock, model, rule, stress = each.key
        for number in each.replicates[each.replicates <= count].tolist():
            data = result.simulated(rule, number, stock=stock, model=model, stress=stress)
            export([data], Path(folder, *(file_stem(each.key[at]) for at in named), str(number)))


def show(result: "ClosedLoop", *, largest_rates: bool = True) -> None:
    from herring_jax.advice.objectives import CASE
    from herring_jax.advice.stress import case_name
    from herring_jax.report.advice_sections import objectives_note, readable_decisions

    table, rates = result.table, result.largest_rate
    terminal.say(f"{result._heading()}\n")
    for (stock, *_), rows in table.groupby(CASE, sort=False):
        first = rows.iloc[0]
        title = f"{stock} {case_name(first)}; upper stock reference {first['upper_reference']}"
        terminal.show_table(readable_decisions(rows), title)
    terminal.say(f"{objectives_note(result._aims)}\n")
    if largest_rates and len(rates):
        names = {"tested_rate": "tested", "interpolated_rate": "interpolated"}
        rates = rates.assign(model=list(map(case_name, rates.to_dict("records"))))
        shown = rates[["stock", "model", "family", *names, "note"]].rename(columns=names)
        title = "Largest harvest rate that meets the first objective"
        terminal.show_table(shown, title, dict.fromkeys(names.values(), ".3f"))
    if refits := table["refits"].sum():
        terminal.say(f"{refits - table['failed_refits'].sum():,} of {refits:,} refits converged.")
    for finding in result._findings():
        terminal.warn(finding)
