"""The entry point. Commands import the library inside their functions, to keep `--help` quick."""

import io
import sys
from typing import Annotated

import typer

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
    risk_command,
    sample_command,
    spawn_index_command,
    terminal,
)
from herring_jax.errors import InputError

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
app.command()(experiment_command.experiment)
app.command()(batch_command.batch)
app.command()(spawn_index_command.spawn_index)
app.command()(escapement_command.escapement)
app.command()(recruits_command.recruits)
app.command()(assess_command.models)
app.add_typer(data_command.app, name="data")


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
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with terminal.plain_warnings():
            app(arguments, prog_name="herring")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
