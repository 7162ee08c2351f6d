"""A list of events: a table as a spreadsheet saves it, GWOSC's own, or bare names."""

import csv
import logging
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from labrador.analysis.inputs import Request
from labrador.analysis.settings_file import (
    NAMING_DATA,
    input_in_file,
    overridden,
    setting_in_file,
    with_settings_file,
)
from labrador.errors import InputError
from labrador.model.limits import DETECTORS
from labrador.options import declared
from labrador.settings import Settings
from labrador.storage import user_path
from labrador.strain.catalogue import Version
from labrador.strain.loading import chosen_detectors
from labrador.strain.recording import detector_name
from labrador.text import UNREADABLE, read_text

TRUTH = "truth"  # The column of each event's injection.json.

_DELIMITERS = ",;\t|"
_MASS_RANGE = ("chirp_mass_min", "chirp_mass_max")  # Another way to give chirp_mass_range.
# A row's name is its `event`, and its output is the list's to place.
_OPTIONS = {
    name: item
    for name, item in declared(Request).items()
    if name not in ("event", "out", "plots", "cores")
}
# An option with a value for each detector has a column for each, such as strain_H1.
_BY_DETECTOR = {
    f"{name}_{detector.lower()}": (name, detector)
    for name, item in _OPTIONS.items()
    if item.option.form == "by detector"
    or (item.option.form == "list" and name in declared(Settings))
    for detector in DETECTORS
}
_WHOLE = {name for name, item in _OPTIONS.items() if item.option.form != "by detector"}
_NOTES = {"notes", "note", "remarks", "comments", "comment"}  # These are ignored.
_COLUMNS = {"name", TRUTH, *_NOTES, *_MASS_RANGE, *_WHOLE, *_BY_DETECTOR}
_NAMING_FILES = ("strain", "event_data", "injection", "trigger", "settings")
_LONGEST_NAME = 200  # Bytes.
LONGEST_LIST = 20_000_000  # Characters. GWOSC's table of every event has under 200,000.

# GWOSC's tables have these columns, and call the name `commonName` in the older layout.
_GWOSC_MARKS = {"version", "mass_1_source"}
_NAME_HEADINGS = {"name", "commonname"}
_GWOSC_NAME = re.compile(r"((GW|LVT)?\d{6}(_\d{6}|\.\d)?|S\d{6}[a-z]+)(-v\d+|@[\w.-]+)?", re.I)

_MARKDOWN = re.compile(r'[\s|:,;"]*+((```|~~~)[`~\w\s,;"]*|---[-\s|:,;"]*)')  # A fence, or a rule.
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|average|mean|count)([\s:]+\d*( events?)?)?", re.I)
_SERIAL_DATES = (36526, 73051)  # The years 2000 to 2099, in a spreadsheet's count of days.

_log = logging.getLogger("labrador")


@dataclass(frozen=True)
class ListedEvent:
    name: str  # Also that of its folder.
    arguments: dict[str, Any] = field(default_factory=dict)  # Of `labrador.infer`, and `TRUTH`.
    error: str | None = None  # Why its row cannot be used.


def _heading(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lstrip("#").strip().lower())


def _find_header(lines: list[str]) -> tuple[int, str] | None:
    """Its index and delimiter. Titles and comments may come before it."""
    for index, line in enumerate(lines):
        delimiter = max(_DELIMITERS, key=line.count)
        if _NAME_HEADINGS & {_heading(cell.strip().strip('"')) for cell in line.split(delimiter)}:
            return index, delimiter
    return None


def _bare_names(path: Path, lines: list[str]) -> list[str]:
    """GWOSC's names, one or more to a line. Titles may come before them."""
    names: list[str] = []
    for number, line in enumerate(lines, start=1):
        words = re.findall(r"""[^\s,;|"'\ufeff]+""", line.partition("#")[0])
        others = [word for word in words if not _GWOSC_NAME.fullmatch(word)]
        if _TOTAL.fullmatch(" ".join(words)):
            continue
        if not others:
            names += words
        # A title may mention an event, but a line that starts as one does is a slip.
        elif names or re.match(r"(GW|S)\d", words[0], re.I):
            raise InputError(
                f"{path}, line {number}: {others[0][:40]!r} is not a GWOSC name, and there is no "
                "header row with a column called name"
            )
    if not names:
        raise InputError(f"{path} has no header row with a column called name, nor GWOSC's names")
    return names


def _check_unambiguous(name: str, text: str) -> None:
    """Where a comma may be a decimal mark, 2.000 and 2,000 can each be two or two thousand."""
    if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        return
    small, large = text.replace(",", "."), re.sub("[.,]", "", text)
    try:
        for reading in (small, large):
            _OPTIONS[name].checked(reading)
    except InputError:
        return
    raise InputError(
        f"{name} {text} may be {float(small):g} or {large}: save it without separators of "
        "thousands, and with other than three decimals"
    )


def _value(name: str, text: str, folder: Path, has_decimal_commas: bool) -> Any:
    """One cell, as the argument of this name or as one detector's part of it."""
    if name == TRUTH:
        return str(folder / user_path(text))
    if name == "detectors":
        return chosen_detectors(text) or [detector_name(text)]
    is_setting = name in declared(Settings)
    if name in ("gps", *_MASS_RANGE) or (
        is_setting and name not in ("prior", "waveform_arguments")
    ):
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        if has_decimal_commas and is_setting:
            _check_unambiguous(name, text)
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if has_decimal_commas else text
    if name in _MASS_RANGE:
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{name} is not a number: {text!r}") from None
    is_short_time = name == "gps" and re.fullmatch(r"\d{5}(\.\d*)?", text)
    if is_short_time and _SERIAL_DATES[0] <= float(text) < _SERIAL_DATES[1]:
        raise InputError(
            f"gps {text} looks like a spreadsheet's serial date: give the GPS time, or an ISO "
            "date in UTC as text"
        )
    return (setting_in_file if is_setting else input_in_file)(name, text, folder)


def _arguments(cells: dict[str, str], folder: Path, has_decimal_commas: bool) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    by_detector: dict[str, dict[str, Any]] = {}
    for column, text in cells.items():
        if UNREADABLE in text and column not in _NOTES:
            raise InputError(f"{column} is not UTF-8: save the list as UTF-8")
        if column in _BY_DETECTOR:
            name, detector = _BY_DETECTOR[column]
            value = _value(name, text, folder, has_decimal_commas)
            by_detector.setdefault(name, {})[detector] = value
        elif column not in ("name", *_NOTES):
            arguments[column] = _value(column, text, folder, has_decimal_commas)
    arguments |= overridden(arguments, by_detector)  # Two sources of data stay, to be refused.
    span = [arguments.pop(key) for key in _MASS_RANGE if key in arguments]
    if len(span) == 1 or (span and "chirp_mass_range" in arguments):
        raise InputError("give both chirp_mass_min and chirp_mass_max, or chirp_mass_range alone")
    if not with_settings_file(arguments).keys() & {*NAMING_DATA, "injection", "trigger"}:
        arguments["event"] = cells["name"]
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


def _preferred(versions: list[tuple[Version, ListedEvent]]) -> list[ListedEvent]:
    """GWOSC can export every version of each event. One is kept, so that no event counts twice."""
    best: dict[str, tuple[Version, ListedEvent]] = {}
    for version, event in versions:
        name = version.name.upper().removeprefix("GW")  # A marginal version has no prefix.
        if name not in best or version.rank > best[name][0].rank:
            best[name] = version, event
    return [event for _, event in best.values()]


def _read_table(path: Path, lines: list[str], start: int, delimiter: str) -> list[ListedEvent]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        (_, header), *rows = [(reader.line_num, [*map(str.strip, row)]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a valid table: {error}") from error
    columns = [_heading(cell) for cell in header]
    if is_gwoscs := set(columns) >= _GWOSC_MARKS:
        columns = ["name" if column in _NAME_HEADINGS else column for column in columns]
    for column in filter(None, [] if is_gwoscs else columns):
        if column not in _COLUMNS:
            problem = "that labrador does not know (remarks go under notes)"
            raise InputError(f"{path} has a column {column!r} {problem}")
        if columns.count(column) > 1:
            raise InputError(f"{path} has a column {column!r} twice")

    events, versions = [], []
    for number, row in rows:
        if not any(row) or row[0].startswith("#") or row == header:
            continue
        cells = {column: cell for column, cell in zip(columns, row, strict=False) if cell}
        where = f"{path}, line {start + number}"
        has_files = any(column.startswith(_NAMING_FILES) for column in cells)
        if not has_files and _TOTAL.fullmatch(cells.get("name", next(filter(None, row)))):
            _log.warning("%s is skipped, since it sums up the other rows", where)
            continue
        if "name" not in cells:
            raise InputError(f"{where} has no name")
        try:
            if "" in cells or any(row[len(columns) :]):
                raise InputError("it has a value under no heading")
            if is_gwoscs:  # The rest is what GWOSC knows of that version, and no option.
                if not (version := re.fullmatch(r"(\d+)([.,]0*)?", cells.get("version", ""))):
                    raise InputError("its version is not a whole number")
                catalog = cells.get("catalog", cells.get("catalog.shortname", ""))
                listed = Version(cells["name"], "", int(version[1]), catalog, 0, frozenset())
                versions.append((listed, ListedEvent(listed.name, {"event": listed.key})))
            else:
                arguments = _arguments(cells, path.parent, delimiter != ",")
                events.append(ListedEvent(cells["name"], arguments))
        except InputError as error:
            events.append(ListedEvent(cells["name"], error=f"{where}: {error}"))
    return _preferred(versions) + events


def read_event_list(path: Path) -> list[ListedEvent]:
    """A fault in one row is that event's alone. Paths are relative to the list."""
    lines = read_text(path, LONGEST_LIST).splitlines(keepends=True)
    lines = ["\n" if _MARKDOWN.fullmatch(line) else line for line in lines]
    if header := _find_header(lines):
        events = _read_table(path, lines, *header)
    else:
        events = [ListedEvent(name, {"event": name}) for name in _bare_names(path, lines)]
    check_names([event.name for event in events], str(path))
    return events
