"""`labrador fetch`."""

from pathlib import Path
from typing import Annotated

import typer

from labrador.cli.pairs import CacheOption, CatalogOption, DetectorOption
from labrador.errors import InputError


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
    catalog: CatalogOption = None,
    detector: DetectorOption = None,
    cache: CacheOption = None,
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

    folder, detectors, failures = (
        cache_folder(cache, must_last=True),
        chosen_detectors(detector),
        [],
    )
    for item in wanted:
        try:
            if item.error:
                raise InputError(item.error)
            arguments = item.arguments
            target = (
                identifier_of(arguments["event"], arguments.get("catalog", catalog))
                if "event" in arguments
                else parse_gps(arguments["gps"])
            )
            found = fetch_open_data(target, folder, arguments.get("detectors", detectors))
        except InputError as error:
            failures.append(error)
            if len(wanted) > 1:
                typer.echo(f"{item.name}: {error}", err=True)
        else:
            size = sum(path.stat().st_size for paths in found.files.values() for path in paths)
            typer.echo(f"{item.name}: {' + '.join(found.files)}, {size / 1e6:.0f} MB in {folder}")
    if failures:
        raise (
            failures[0]
            if len(wanted) == 1
            else InputError(f"{len(failures)} of {len(wanted)} events were not fetched")
        )
