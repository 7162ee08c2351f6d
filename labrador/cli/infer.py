"""`labrador infer`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from labrador.analysis.inputs import Request
from labrador.cli.declared import as_arguments, as_in_infer, with_options
from labrador.cli.tables import print_result
from labrador.errors import InputError
from labrador.options import declared

if TYPE_CHECKING:
    from labrador.analysis.result import Result

UNTRUSTED = 3  # The exit status.
_NAMING_DATA = {"event", "strain", "gps", "event_data", "injection", "trigger"}


@with_options(*(as_in_infer(name, True) for name in declared(Request) if name != "out"))
def infer(
    out: Annotated[Path, typer.Option(metavar="DIR", help=declared(Request)["out"].option.help)],
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of events, to infer them all.")
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Take only the Ith of N shares of the list.")
    ] = None,
    runner: Annotated[
        Literal["local", "condor"] | None,
        typer.Option(metavar="local|condor", help="Where the list runs. [default: local]"),
    ] = None,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The HTCondor site's file, for condor.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An injection.json to show alongside.")
    ] = None,
    **typed: Any,
) -> None:
    """Infer the source of one signal, or of each in a list, which the same command resumes.

    Exit status: 0 good, 2 bad input, 3 results written but not to be trusted.
    """
    arguments = as_arguments(typed)
    of_list = as_arguments({"shard": shard, "runner": runner, "site": site})
    if events is None and of_list:
        raise InputError(f"--{min(of_list)} needs --events")
    if events is None:
        _infer_one(arguments, out, truth or arguments.get("injection"))
    elif truth or arguments.keys() & _NAMING_DATA:
        raise InputError("with --events, the list names the data: see docs/lists.md")
    else:
        _infer_list(events, arguments | of_list, out)


def _infer_one(arguments: dict[str, Any], out: Path, truth: Path | None) -> None:
    from labrador.analysis.request import analyse_request
    from labrador.analysis.truth import read_truth
    from labrador.cli.inference_bar import inference_bar
    from labrador.report.files import write_result
    from labrador.storage import claimed, user_path

    plots, cores = arguments.pop("plots", True), arguments.pop("cores", None)
    injected = read_truth(user_path(truth)) if truth else None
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
    from labrador.batch.running import Batch
    from labrador.cli.list_progress import ListProgress

    batch = Batch.checked(events, **shared)
    with ListProgress(len(batch.events)) as progress:
        rows = batch.run(out, progress.show)
    counts = Counter(row["status"] for row in rows)
    if rows and counts["refused"] == len(rows):
        raise InputError(f"none of the events in {events} could be analysed")
    tally = ", ".join(f"{n} {status}" for status, n in counts.items()) or "This shard has no events"
    kept = f" ({progress.kept} kept from an earlier run)" * bool(progress.kept)
    typer.echo(f"{tally}{kept}; see {out}")
    if counts["good"] < len(rows):
        raise typer.Exit(UNTRUSTED)
