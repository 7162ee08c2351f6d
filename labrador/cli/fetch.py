"""`labrador fetch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labrador.cli.declared import as_in_infer, with_options
from labrador.errors import InputError


@with_options(as_in_infer("catalog"), as_in_infer("detectors"), as_in_infer("cache"))
def fetch(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[EVENT]...", help="GWOSC names.")
    ] = None,
    gps: Annotated[
        list[str] | None, typer.Option(metavar="T", help="The data around a time. Repeat.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of events, as for infer.")
    ] = None,
    **typed: Any,
) -> None:
    """Download strain from GWOSC now, so that `labrador infer` later needs no network."""
    from labrador.analysis.event_list import ListedEvent, read_event_list
    from labrador.strain.loading import chosen_detectors, parse_gps
    from labrador.strain.open_data import cache_folder, fetch_open_data, identifier_of

    wanted = [ListedEvent(name, {"event": name}) for name in names or []]
    wanted += [ListedEvent(time, {"gps": time}) for time in gps or []]
    wanted += read_event_list(events) if events else []
    wanted = [item for item in wanted if not item.arguments.keys() & {"strain", "event_data"}]
    if not wanted:
        raise InputError(
            "there is nothing to fetch: name an event, a --gps time or an --events list"
        )

    folder = cache_folder(typed["cache"], must_last=True)
    shared: dict[str, Any] = typed | {"detectors": chosen_detectors(typed["detectors"])}
    failures = 0
    for item in wanted:
        arguments = shared | item.arguments
        try:
            if item.error:
                raise InputError(item.error)
            if "event" in arguments:
                target: str | float = identifier_of(arguments["event"], arguments["catalog"])
            else:
                target = parse_gps(arguments["gps"])
            found = fetch_open_data(target, folder, arguments["detectors"])
        except InputError as error:
            if len(wanted) == 1:
                raise
            failures += 1
            typer.echo(f"{item.name}: {error}", err=True)
        else:
            size = sum(path.stat().st_size for paths in found.files.values() for path in paths)
            typer.echo(f"{item.name}: {' + '.join(found.files)}, {size / 1e6:.0f} MB in {folder}")
    if failures:
        raise InputError(f"{failures} of {len(wanted)} events were not fetched")
