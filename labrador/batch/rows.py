"""How each event of a list ended, and `events.json`, which has a row for each."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from labrador import storage
from labrador.errors import InputError
from labrador.report.files import SUMMARY

Row = dict[str, Any]

TABLE_NAME = re.compile(r"events(-\d+-of-\d+)?\.json")  # Of the whole list, or of a shard.

_FIGURES = ("n_eff", "log_bayes_factor", "seconds")
# The table is written after each event, or for a longer list this many times in all, since the time
# would else grow as the square of its length.
_MOST_WRITINGS = 200


class Ending(NamedTuple):
    row: Row
    is_kept: bool = False  # From an earlier run.


def row_of(name: str, status: str, *messages: str) -> Row:
    return {"name": name, "status": status, "messages": list(messages)}


def row_of_error(name: str, error: Exception) -> Row:
    if isinstance(error, InputError):
        return row_of(name, "refused", str(error))
    return row_of(name, "failed", f"{type(error).__name__}: {error}")


def row_of_result(name: str, folder: Path) -> Row:
    summary = storage.read_json(folder / SUMMARY, "result")
    row = row_of(name, "good" if summary["trusted"] else "untrusted", *summary["warnings"])
    return row | {key: summary[key] for key in _FIGURES}


@contextmanager
def table(path: Path, rows: dict[str, Row]) -> Iterator[Callable[[Row], None]]:
    """Gives a function that enters a row in `rows`, and keeps the file in step with them."""
    step, entered = math.ceil(len(rows) / _MOST_WRITINGS), count(1)

    def write() -> None:
        storage.write_json(path, "batch", {"events": list(rows.values())})

    def enter(row: Row) -> None:
        rows[row["name"]] = row
        if next(entered) % step == 0:
            write()

    write()
    try:
        yield enter
    finally:
        write()
