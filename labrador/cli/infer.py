"""`labrador infer`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import labrador
from labrador.analysis.inputs import Request
from labrador.cli.declared import as_arguments, as_in_infer, with_options
from labrador.cli.tables import print_result, print_row, read_truth
from labrador.errors import InputError
from labrador.options import declared

if TYPE_CHECKING:
    from labrador.analysis.result import Result

UNTRUSTED = 3  # The exit status.


@with_options(*(as_in_infer(name, True) for name in declared(Request) if name != "out"))
def infer(
    out: Annotated[Path, typer.Option(metavar="DIR", help=declared(Request)["out"].option.help)],
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of events, to infer them all.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An injection.json to show alongside.")
    ] = None,
    **typed: Any,
) -> None:
    """Infer the source of one signal, or of each in a list.

    Exit status: 0 good, 2 bad input, 3 results written but not to be trusted.
    """
    arguments = as_arguments(typed)
    if events is None:
        _infer_one(arguments, out, truth)
    elif truth or arguments.keys() & {"event", "strain", "gps", "event_data"}:
        raise InputError("with --events, the list names the data: see docs/commands.md")
    else:
        _infer_list(events, arguments, out)


def _infer_one(arguments: dict[str, Any], out: Path, truth: Path | None) -> None:
    from labrador.analysis.request import analyse_request
    from labrador.cli.inference_bar import inference_bar
    from labrador.report.files import write_result
    from labrador.storage import claimed

    plots, cores = arguments.pop("plots", True), arguments.pop("cores", None)
    injected = read_truth(truth) if truth else None
    with claimed(out):
        with inference_bar() as progress:
            result = analyse_request(arguments, out, cores=cores, progress=progress)
        kept = write_result(result, out, plots, injected)
    conclude(result, out, kept, injected)


def conclude(
    result: "Result", out: Path, kept: Path | None, truth: dict[str, float] | None = None
) -> None:
    """Print a result that was written, and end with its exit status."""
    from labrador.report.files import FILES

    print_result(result, truth)
    typer.echo(f"\nIn {out}: {', '.join(name for name in FILES if (out / name).exists())}")
    if kept:
        typer.echo(f"The earlier, trusted result moved to {kept}")
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if not result.trusted:
        typer.echo("This result is not to be trusted.", err=True)
        raise typer.Exit(UNTRUSTED)


def _infer_list(events: Path, shared: dict[str, Any], out: Path) -> None:
    rows = labrador.infer_many(events, out=out, on_finish=print_row, **shared)
    counts = Counter(row["status"] for row in rows)
    if counts["refused"] == len(rows):
        raise InputError(f"none of the events in {events} could be analysed")
    typer.echo(f"{', '.join(f'{n} {status}' for status, n in counts.items())}; see {out}")
    if counts["good"] < len(rows):
        raise typer.Exit(UNTRUSTED)
