"""The `labrador` command. Commands import the library only once they run, so `--help` is quick."""

import gc
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import labrador
from labrador.cli import catalogue, compare, fetch, infer, inject, mix, stage, train, validate
from labrador.errors import InputError

FAILURE, BAD_INPUT = 1, 2

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(infer.infer)
app.command()(fetch.fetch)
app.command()(compare.compare)
app.command()(mix.mix)
app.command()(catalogue.catalogue)
app.command()(inject.inject)
app.command()(train.train)
app.command()(validate.validate)
app.add_typer(stage.app, name="stage")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Masses, spins and position of a compact binary, from gravitational-wave strain."""
    if version:
        typer.echo(f"labrador {labrador.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


def run(arguments: Sequence[str], commands: typer.Typer = app, program: str = "labrador") -> int:
    """Run a command and give its exit status. An error that a user can mend is one line."""
    try:
        return int(commands(list(arguments), prog_name=program, standalone_mode=False) or 0)
    except InputError as error:
        message, status = str(error), BAD_INPUT
    except typer.TyperException as error:
        message, status = error.format_message(), BAD_INPUT
    except OSError as error:  # A full disk, say, or a worker that was killed.
        message, status = str(error), FAILURE
    typer.echo(f"{program}: error: {' '.join(message.split())}", err=True)
    return status


def main() -> None:
    progress = logging.getLogger("labrador")
    progress.addHandler(logging.StreamHandler())
    progress.setLevel(logging.INFO)
    progress.propagate = False
    # The imports make some 10^5 objects that are never garbage. To search them again and again, and
    # once more at the exit, would take a tenth of a run.
    gc.set_threshold(50_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
