"""`--trigger FILE`: the time, detectors, chirp mass and noise curves of a search's `coinc.xml`.

The file is LIGO_LW, whose tables are delimited text within XML. igwn-ligolw would refuse those from
before O4 for their kind of row identifier, so the few cells that are needed are read here.
"""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from labrador.errors import InputError
from labrador.model.limits import WIDE_RANGES
from labrador.strain.loading import by_detector, chosen_detectors, parse_gps
from labrador.text import read_text

Row = dict[str, str]


@dataclass(frozen=True)
class Candidate:
    path: Path
    gps: float
    detectors: list[str]  # All that were observing, even if they did not trigger.
    chirp_mass: float | None  # Of the best template, in the detector frame.
    with_curves: set[str]  # The detectors whose PSD the file holds.

    def arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of `labrador.infer`. Local data that are `given` say which detectors there are."""
        found: dict[str, Any] = {"gps": self.gps}
        if self.chirp_mass:
            lightest, heaviest = WIDE_RANGES.chirp_mass
            found["chirp_mass"] = min(max(self.chirp_mass, lightest), heaviest)
        if given.keys() & {"event_data", "injection"}:  # They have their own curves too.
            return found
        if not (detectors := [*by_detector(given.get("strain"))]):
            found["detectors"] = detectors = self.detectors
        used = self.with_curves.intersection(chosen_detectors(given.get("detectors")) or detectors)
        return found | ({"psd": dict.fromkeys(sorted(used), str(self.path))} if used else {})


def _name(element: ElementTree.Element) -> str:
    """Without the prefixes and the suffix that some writers add."""
    return element.get("Name", "").removesuffix(":table").removesuffix(":param").split(":")[-1]


def _rows(document: ElementTree.Element, name: str) -> list[Row]:
    rows = []
    for table in document.iter("Table"):
        if _name(table) != name or (stream := table.find("Stream")) is None:
            continue
        columns = [_name(column) for column in table.findall("Column")]
        line = "".join(part.strip() for part in (stream.text or "").splitlines())
        delimiter = stream.get("Delimiter", ",")
        (cells,) = csv.reader([line], delimiter=delimiter, escapechar="\\", skipinitialspace=True)
        if not columns or cells[len(cells) - len(cells) % len(columns) :] not in ([], [""]):
            raise ValueError(f"the rows of its {name} table do not fit the columns")
        starts = range(0, len(cells) - len(columns) + 1, len(columns))
        rows += [dict(zip(columns, cells[at : at + len(columns)], strict=True)) for at in starts]
    return rows


def _candidate(document: ElementTree.Element, path: Path) -> Candidate:
    if len(found := _rows(document, "coinc_inspiral")) != 1:
        raise ValueError(f"it has {len(found)} rows of coinc_inspiral, and one is needed")
    (coincidence,) = found
    identifier = coincidence.get("coinc_event_id")
    events = _rows(document, "coinc_event")
    event = next((row for row in events if row.get("coinc_event_id") == identifier), {})
    slides = _rows(document, "time_slide")
    offsets = {
        float(s["offset"]) for s in slides if s["time_slide_id"] == event.get("time_slide_id")
    }
    if len(offsets) > 1:
        raise ValueError("it is a time slide, whose detectors were shifted against each other")

    singles = _rows(document, "sngl_inspiral")
    names = [
        coincidence.get("ifos", ""),
        event.get("instruments", ""),
        *(s["ifo"] for s in singles),
    ]
    if not (detectors := chosen_detectors(names)):
        raise ValueError("it names no detector")
    masses = (float(row.get("mchirp") or 0) for row in (coincidence, *singles))
    with_curves = {
        (item.text or "").strip()
        for series in document.iter("LIGO_LW")
        if series.get("Name", "").endswith("FrequencySeries")
        for item in series.findall("Param")
        if _name(item) == "instrument"
    }
    gps = parse_gps(f"{int(coincidence['end_time'])}.{int(coincidence['end_time_ns']):09d}")
    chirp_mass = next((mass for mass in masses if 0 < mass < math.inf), None)
    return Candidate(path, gps, detectors, chirp_mass, with_curves)


def read_trigger(path: Path) -> Candidate:
    text = read_text(path)
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines XML entities")
        return _candidate(ElementTree.fromstring(text.lstrip()), path)
    except KeyError as error:
        raise InputError(f"{path} is no usable coinc.xml: it lacks the column {error}") from error
    except (ElementTree.ParseError, csv.Error, ValueError, TypeError, InputError) as error:
        raise InputError(f"{path} is no usable coinc.xml: {error!s:.200}") from error
