"""Running a list, or a shard of it, wherever it is asked for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from labrador import storage
from labrador.analysis.event_list import ListedEvent, check_names, read_event_list
from labrador.analysis.inputs import PathLike, Request
from labrador.batch.local import run_here
from labrador.batch.rows import TABLE_NAME, Ending, Row, row_of, table
from labrador.batch.task import Shared
from labrador.errors import InputError
from labrador.options import declared
from labrador.runtime import allocated_cores

Events = PathLike | Mapping[str, Mapping[str, Any]]
Runner = Callable[[list[ListedEvent], Shared, Path, Callable[[Ending], None]], None]


def _shard(text: str) -> tuple[int, int]:
    parts = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", str(text))
    if not parts or not 1 <= int(parts[1]) <= int(parts[2]):
        raise InputError(f"--shard takes I/N with I from 1 to N, such as 2/8, not {text!r:.40}")
    return int(parts[1]), int(parts[2])


def _listed(events: Events) -> list[ListedEvent]:
    if isinstance(events, Mapping):
        check_names(list(events), "events")
        listed = [ListedEvent(name, dict(arguments)) for name, arguments in events.items()]
    else:
        listed = read_event_list(Path(events))
    for event in listed:
        if TABLE_NAME.fullmatch(event.name.casefold()):
            raise InputError(f"an event cannot be called {event.name}")
    return listed


def _runner(name: str, site: PathLike | None, cores: int | None) -> Runner:
    cores = declared(Request)["cores"].checked(allocated_cores() if cores is None else cores)
    if name == "condor":
        from labrador.batch.condor import run_on_pool, usable_site

        return partial(run_on_pool, site=usable_site(site))
    if name != "local":
        raise InputError(f"--runner should be local or condor, not {name!r:.40}")
    if site is not None:
        raise InputError("--site needs --runner condor")
    return partial(run_here, cores=cores)


@dataclass(frozen=True)
class Batch:
    events: list[ListedEvent]  # Of a shard, only its own.
    shared: Shared
    runner: Runner
    shard: tuple[int, int] | None

    @classmethod
    def checked(
        cls,
        events: Events,
        *,
        cores: int | None = None,
        plots: bool = True,
        shard: str | None = None,
        runner: str = "local",
        site: PathLike | None = None,
        **shared: Any,
    ) -> Self:
        """From the arguments of `infer_many`. A shard takes every Nth event, since neighbours in a
        list tend to cost alike."""
        index, count = share = (1, 1) if shard is None else _shard(shard)
        if shard is not None and runner == "condor":
            raise InputError(
                "--shard is for other schedulers: --runner condor takes the whole list"
            )
        listed, chosen = _listed(events)[index - 1 :: count], _runner(runner, site, cores)
        return cls(listed, Shared.checked(shared, plots), chosen, None if shard is None else share)

    def run(self, folder: Path, on_finish: Callable[[Ending], None]) -> list[Row]:
        rows = {event.name: row_of(event.name, "waiting") for event in self.events}
        name = "events-{}-of-{}".format(*self.shard) if self.shard else "events"
        storage.check_writable(folder)
        folder.mkdir(parents=True, exist_ok=True)
        # The other shards write here too, so a shard keeps out only a second run of itself.
        with (
            storage.claimed(folder / f".{name}" if self.shard else folder),
            table(folder / f"{name}.json", rows) as enter,
        ):
            if not self.shard:  # Its table stands for theirs.
                for path in folder.glob("events-*-of-*.json"):
                    if TABLE_NAME.fullmatch(path.name):
                        path.unlink()

            def finish(ending: Ending) -> None:
                enter(ending.row)
                on_finish(ending)

            self.runner(self.events, self.shared, folder, finish)
        return list(rows.values())
