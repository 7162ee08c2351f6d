"""`labrador catalogue`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

_RUNS_HELP = "The folder of a list's results, or the folders of single results."


def catalogue(
    runs: Annotated[list[Path], typer.Argument(metavar="RUNS...", help=_RUNS_HELP)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the catalogue.")],
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Skip the figures.")] = False,
) -> None:
    """Gather many results into a page, tables, and samples for population inference.

    An untrusted or failed event is listed with its reason, and left out of the samples.
    """
    from labrador.catalogue.files import FILES, POPULATION, write_catalogue
    from labrador.catalogue.truth import p_values

    events, notes = write_catalogue(runs, out, not no_plots)
    left_out = [event for event in events if event.left_out]
    counts = Counter(event.status for event in events)
    typer.echo(", ".join(f"{count} {status}" for status, count in counts.items()))
    typer.echo(f"{POPULATION} has {len(events) - len(left_out)} of {len(events)} events")
    for event in left_out:
        typer.echo(f"{event.name} ({event.status}) is left out of {POPULATION}: {event.left_out}")
    if tests := p_values([event.ranks for event in events]):
        typer.echo("P-P p-values: " + ", ".join(f"{name} {p:.2g}" for name, p in tests.items()))
    typer.echo(f"\nIn {out}: {', '.join(name for name in FILES[::-1] if (out / name).exists())}")
    for note in notes:
        typer.echo(f"warning: {note}", err=True)
