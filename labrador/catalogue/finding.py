"""Which events a catalogue has: those that a list names, and every result in its folder."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from labrador import storage
from labrador.analysis.event_list import check_names
from labrador.errors import InputError
from labrador.report.files import SAMPLES, SUMMARY

_TABLE = re.compile(r"events(?:-(\d+)-of-(\d+))?\.json")  # Of a whole list, or of a shard.
_WITH_RESULT = "good", "untrusted"

_log = logging.getLogger("labrador")


@dataclass(frozen=True)
class Found:
    name: str
    folder: Path
    status: str = ""  # The list's, if it has no result to read: refused, failed or waiting.
    reasons: tuple[str, ...] = ()


def _is_result(folder: Path) -> bool:
    """Or what is left of one."""
    return (folder / SUMMARY).exists() or (folder / SAMPLES).exists()


def _listed(table: Path) -> dict[str, Found]:
    """An event that the list did not finish may have the result of other settings in its folder.
    Only one that was written after the list's word on it is taken."""
    events, written = {}, table.stat().st_mtime
    with storage.reading(table, "list of events"):
        rows = storage.read_json(table, "batch")["events"]
        if rows:
            check_names([row["name"] for row in rows], str(table))
        for row in rows:
            name, status, folder = row["name"], str(row["status"]), table.parent / row["name"]
            summary = folder / SUMMARY
            if status in _WITH_RESULT or (summary.exists() and summary.stat().st_mtime > written):
                events[name] = Found(name, folder)
            else:
                reasons = (*map(str, row["messages"]),) or ("the list has not finished it",)
                events[name] = Found(name, folder, status, reasons)
    return events


def _check_shards(tables: list[Path]) -> None:
    """Of the latest division of the list."""
    shards = [match.groups() for table in tables if (match := _TABLE.fullmatch(table.name))]
    if total := shards[-1][1]:
        present = sum(count == total for _, count in shards)
        if present < int(total):
            folder = tables[0].parent
            _log.warning("warning: %s has only %d of %s shards", folder, present, total)


def _within(runs: Path) -> list[Found]:
    if not runs.is_dir():
        raise InputError(f"{runs} is not a folder of results")
    if _is_result(runs):
        return [Found(runs.resolve().name, runs)]
    paths = sorted(path for path in runs.iterdir() if not path.name.startswith("."))
    tables = [path for path in paths if _TABLE.fullmatch(path.name)]
    tables.sort(key=lambda path: path.stat().st_mtime)
    events: dict[str, Found] = {}
    for table in tables:
        events |= _listed(table)
    others = [Found(p.name, p) for p in paths if p.name not in events and _is_result(p)]
    if tables:
        _check_shards(tables)
    if tables and others:
        message = "warning: %s has results that its list does not name, and they are included: %s"
        _log.warning(message, runs, ", ".join(event.name for event in others))
    if not (events or others):
        raise InputError(f"{runs} holds no results: give the --out of `labrador infer`")
    return [*events.values(), *others]


def find_events(runs: Sequence[Path]) -> list[Found]:
    """In the order of their names, which are those of their folders."""
    events = [event for folder in runs for event in _within(folder)]
    check_names([event.name for event in events], "the catalogue")
    return sorted(events, key=lambda event: event.name)
