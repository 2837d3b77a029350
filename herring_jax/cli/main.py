"""The entry point. Commands import the library inside their functions, to keep `--help` quick."""

import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from herring_jax import __version__
from herring_jax.cli import (
    assess_command,
    batch_command,
    data_command,
    diagnose_command,
    escapement_command,
    experiment_command,
    mse_command,
    recruits_command,
    report_command,
    risk_command,
    sample_command,
    spawn_index_command,
    terminal,
    tune_command,
)
from herring_jax.cli.options import Command
from herring_jax.errors import InputError
from herring_jax.files import provenance
from herring_jax.files.folder import check_writable

INTERRUPTED = 130
"""The exit status after Ctrl-C."""

app = typer.Typer(
    name="herring",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
app.command()(assess_command.assess)
app.command()(sample_command.sample)
app.command(cls=risk_command.SeveralCatches)(risk_command.risk)
app.command()(diagnose_command.diagnose)
app.command()(mse_command.mse)
app.command()(tune_command.tune)
app.command()(report_command.report)
app.command()(experiment_command.experiment)
app.command()(batch_command.batch)
app.command()(spawn_index_command.spawn_index)
app.command()(escapement_command.escapement)
app.command()(recruits_command.recruits)
app.command()(assess_command.models)
app.command()(assess_command.procedures)
app.add_typer(data_command.app, name="data")


def _recorded(command: Callable[..., Any], name: str) -> Callable[..., Any]:
    """The command, with its name and options noted for its record, and its folder tried first."""

    @wraps(command)
    def run(**options: Any) -> Any:
        if undertaking := provenance.current():
            undertaking.name, undertaking.options = name, options
        if "out" in options and not options.get("dry_run"):
            check_writable(options["out"] or "runs")
        return command(**options)

    return run


def _record_all(group: typer.Typer, prefix: str = "") -> None:
    for each in group.registered_commands:
        assert each.callback
        name = each.name or each.callback.__name__.replace("_", "-")
        if each.cls in (None, TyperCommand):
            each.cls = Command
        each.callback = _recorded(each.callback, prefix + name)
    for inner in group.registered_groups:
        assert inner.typer_instance
        _record_all(inner.typer_instance, f"{inner.name}-")


_record_all(app)


def _print_version(asked: bool) -> None:
    if asked:
        terminal.say(f"herring-jax {__version__}")
        raise typer.Exit


@app.callback()
def _herring(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Stock assessment and risk analysis for Pacific herring.

    Exit status: 0 done; 2 bad input or usage; 3 finished and written, but a fit or a chain
    failed its checks.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Always ends in `SystemExit`."""
    for stream in (sys.stdout, sys.stderr):
        if arguments is None and isinstance(stream, io.TextIOWrapper):  # The process is ours.
            stream.reconfigure(errors="replace")
    words = ["herring", *(sys.argv[1:] if arguments is None else arguments)]
    try:
        with (
            _no_lost_interrupts(),
            terminal.plain_warnings(),
            provenance.recording(provenance.Undertaking(words=words)),
        ):
            typer.main.get_command(app)(arguments, prog_name="herring")
    except (InputError, OSError) as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("Memory ran out. Ask for fewer stocks, models or draws, or set HERRING_CORES=1.")


@contextmanager
def _no_lost_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that lands in a callback of the garbage collector. Send it again."""
    usual = sys.unraisablehook
    resent: list[threading.Timer] = []

    def hook(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            resent.append(threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]))
            resent[-1].start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        sys.unraisablehook = usual
        for timer in resent:
            timer.cancel()
        if resent:
            sys.exit(INTERRUPTED)


def _refuse(message: str) -> NoReturn:
    with suppress(OSError):
        print(f"Error: {message}", file=sys.stderr, flush=True)
    try:
        sys.stdout.flush()
    except OSError:  # It is on the full disk. Python would try again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(2)
