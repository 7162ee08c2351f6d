"""A table of events, as a spreadsheet saves it (`docs/commands.md`)."""

import csv
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labrador.errors import InputError
from labrador.physics.detectors import DETECTORS
from labrador.schema import BUILTIN_CURVE_PREFIX
from labrador.storage import user_path
from labrador.strain.recording import detector_name
from labrador.text import UNREADABLE, read_text

_DELIMITERS = ",;\t|"
_NUMBERS = ("chirp_mass", "chirp_mass_min", "chirp_mass_max")
_BY_DETECTOR = {
    f"{kind}_{detector.lower()}": (kind, detector)
    for kind in ("strain", "asd", "psd", "channel")
    for detector in DETECTORS
}
_COLUMNS = {"name", "gps", "event_data", "catalog", "detectors", "notes", *_NUMBERS, *_BY_DETECTOR}
_LONGEST_NAME = 200  # Bytes.


@dataclass(frozen=True)
class ListedEvent:
    name: str  # Also that of its folder.
    arguments: dict[str, Any] = field(default_factory=dict)  # Of `labrador.infer`.
    error: str | None = None  # Why its row cannot be used.


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lstrip("#").strip().lower())


def _rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The number of each row's last line, and its cells."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]


def _find_header(path: Path, lines: list[str]) -> tuple[int, str]:
    """Its index and delimiter. Titles and comments may come before it."""
    for index, line in enumerate(lines):
        delimiter = max(_DELIMITERS, key=line.count)
        if "name" in (_heading(cell.strip().strip('"')) for cell in line.split(delimiter)):
            return index, delimiter
    raise InputError(f"{path} has no header row with a column called name")


def _number(text: str, column: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{column} is not a number: {text!r}") from None


def _arguments(cells: dict[str, str], folder: Path, has_decimal_commas: bool) -> dict[str, Any]:
    def located(text: str) -> str:
        return text if text.startswith(BUILTIN_CURVE_PREFIX) else str(folder / user_path(text))

    arguments: dict[str, Any] = {}
    for column, text in cells.items():
        if UNREADABLE in text and column != "notes":
            raise InputError(f"{column} is not UTF-8: save the list as UTF-8")
        if column in ("gps", *_NUMBERS):
            text = unicodedata.normalize("NFKC", text)
            text = text.replace(",", ".") if has_decimal_commas else text
            arguments[column] = text if column == "gps" else _number(text, column)
        elif column == "catalog":
            arguments[column] = text
        elif column == "detectors":
            arguments[column] = sorted(set(map(detector_name, re.split(r"[\s,;+]+", text))))
        elif column == "event_data":
            arguments[column] = located(text)
        elif column in _BY_DETECTOR:
            kind, detector = _BY_DETECTOR[column]
            arguments.setdefault(kind, {})[detector] = text if kind == "channel" else located(text)
    if not arguments.keys() & {"strain", "event_data", "gps"}:
        arguments["event"] = cells["name"]
    span = [arguments.pop(key) for key in _NUMBERS[1:] if key in arguments]
    if len(span) == 1:
        raise InputError("give both chirp_mass_min and chirp_mass_max, or neither")
    return arguments | ({"chirp_mass_range": tuple(span)} if span else {})


def check_names(names: list[str], origin: str) -> None:
    """Each must be able to name a folder of its own, where case does not count too."""
    seen = set()
    for name in names:
        is_safe = name.isprintable() and not re.search(r"^\.|[/\\]", name)
        if not (is_safe and 0 < len(name.encode()) <= _LONGEST_NAME) or UNREADABLE in name:
            raise InputError(f"{origin}: {name[:40]!r} cannot name an event's folder")
        if name.casefold() in seen:
            raise InputError(f"{origin} names {name} twice")
        seen.add(name.casefold())
    if not names:
        raise InputError(f"{origin} lists no events")


def read_event_list(path: Path) -> list[ListedEvent]:
    """A fault in one row is that event's alone. Paths are relative to the list."""
    lines = read_text(path).splitlines(keepends=True)
    start, delimiter = _find_header(path, lines)
    try:
        (_, header), *rows = _rows(lines[start:], delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a valid table: {error}") from error
    columns = [_heading(cell) for cell in header]
    for column in filter(None, columns):
        if column not in _COLUMNS or columns.count(column) > 1:
            problem = (
                "twice"
                if column in _COLUMNS
                else "that labrador does not know (remarks go under notes)"
            )
            raise InputError(f"{path} has a column {column!r} {problem}")

    events = []
    for number, row in rows:
        if not any(row) or row[0].startswith("#") or row == header:
            continue
        cells = {column: cell for column, cell in zip(columns, row, strict=False) if cell}
        where = f"{path}, line {start + number}"
        if "name" not in cells:
            raise InputError(f"{where} has no name")
        try:
            if "" in cells or any(row[len(columns) :]):
                raise InputError("it has a value under no heading")
            events.append(
                ListedEvent(cells["name"], _arguments(cells, path.parent, delimiter != ","))
            )
        except InputError as error:
            events.append(ListedEvent(cells["name"], error=f"{where}: {error}"))
    check_names([event.name for event in events], str(path))
    return events
