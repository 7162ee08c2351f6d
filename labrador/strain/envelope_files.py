"""The forms that calibration envelopes are stored in. Each gives rows of the `COLUMNS`."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.number_table import read_table
from labrador.strain import labels
from labrador.strain.forms import opened
from labrador.text import read_text

_BOUNDS = ("median", "-1 sigma", "+1 sigma")
COLUMNS = (
    "frequency",
    *(f"{bound} {part}" for bound in _BOUNDS for part in ("magnitude", "phase")),
)
MOST_ROWS = 1_000_000

_WHAT = "calibration envelope"
_VIRGO_SERIES = [
    f"_{part}_{bound}"
    for bound in ("bias", "minus1sigma", "plus1sigma")
    for part in ("mag", "phase")
]
# In the LVK's header a single space may be all that parts one heading from the next.
_SPACED_HEADING = re.compile(r".*?(?:freq|mag|amp|phase)\w*(?:\s*[(\[].*?[)\]])?|.+", re.I)
_OTHER_LEVEL = re.compile(r"[2-9][\s_]*sigma|(?<!\d)(0?5|10|90|95)(th|\s*%)", re.I)


def _column_of(heading: str) -> str:
    """The one of the `COLUMNS` that it names, if any."""
    text = heading.lower().replace("\N{MINUS SIGN}", "-")
    if not re.search("mag|amp|pha", text):
        return "frequency" if re.search(r"freq|\b(f|hz)\b", text) else ""
    is_lower = re.search(r"-\s*1|minus|low|(?<!\d)16(?!\d)", text)
    is_upper = re.search(r"\+\s*1|plus|upp|high|(?<!\d)84(?!\d)", text)
    bound = _BOUNDS[1 if is_lower else 2 if is_upper else 0]
    return f"{bound} {'phase' if 'pha' in text else 'magnitude'}"


def _of_text(path: Path, detector: str | None) -> Array:
    """In the order of its header, if that names every column, and otherwise in the LVK's."""
    table = read_table(path)
    labels.check_heading(table.titles, detector, path, "take that name out of the header")
    spaced = (_SPACED_HEADING.findall(line) for line in table.titles[::-1][:2])
    for headings in [*table.headers(), *spaced]:
        named = [*map(_column_of, headings)]
        if len(named) != table.values.shape[1] or "frequency" not in named:
            continue
        if all(named.count(column) == 1 for column in COLUMNS):
            order = [named.index(column) for column in COLUMNS]
            units = [np.pi / 180 if "deg" in headings[i].lower() else 1 for i in order]
            return np.asarray(table.values[:, order] * units)
        if len(others := [*filter(_OTHER_LEVEL.search, headings)]) >= 4:
            raise InputError(f"{path} has a column {others[0].strip()!r}: give bounds at 1 sigma")
    return table.values


def _of_pesummary(
    file: Mapping[str, Any], path: Path, detector: str | None, label: str | None
) -> Array:
    """The envelope that an analysis was given. Its `calibration_envelope` is the posterior."""
    raw = labels.pesummary_groups(file, "priors", "calibration_raw")
    analyses = labels.pesummary_groups(file, "priors", "calibration") | raw
    label = labels.labelled(analyses, label, path, _WHAT)
    stored = analyses[label][labels.own([*analyses[label]], detector, path, _WHAT)]
    stored = stored if isinstance(stored, h5py.Dataset) else np.array(stored)
    if stored.shape[1:] != (7,) or stored.dtype.kind not in "fiu" or len(stored) > MOST_ROWS:
        raise InputError(f"{path} has no {_WHAT} of 7 columns and up to {MOST_ROWS} rows")
    table = np.array(stored, dtype=np.float64)
    # PESummary may have inverted a correction of the data, which swaps its bounds.
    if label not in raw and np.all(table[:, 3] > table[:, 5]) and np.all(table[:, 5] > 0):
        table[:, 1::2], table[:, 2::2] = 1 / table[:, 1::2], -table[:, 2::2]
    return table


def _of_frames(path: Path, detector: str | None, label: str | None) -> Array:
    """Virgo's six frequency series: a bias about zero, and offsets from it. They are in only some
    of a file's frames, and each set is labelled PREFIX@GPS."""
    import lalframe
    from lalframe.utils.frtools import get_channels

    read, first = lalframe.FrFileReadREAL8FrequencySeries, _VIRGO_SERIES[0]
    prefixes = [
        name.removesuffix(first) for name in get_channels(str(path)) if name.endswith(first)
    ]
    file, found = lalframe.FrFileOpenURL(str(path)), {}
    if prefixes:
        detector = labels.own(sorted({name[:2] for name in prefixes}), detector, path, _WHAT)
    for prefix in (name for name in prefixes if name[:2] == detector):
        for frame in range(lalframe.FrFileQueryNFrame(file)):
            with suppress(RuntimeError):
                found[f"{prefix}@{int(read(file, prefix + first, frame).epoch)}"] = prefix, frame
    prefix, frame = found[labels.labelled(found, label, path, _WHAT)]
    series = [read(file, prefix + ending, frame) for ending in _VIRGO_SERIES]
    if len({(item.deltaF, item.data.length) for item in series}) > 1:
        raise InputError(f"the series of {prefix} in {path} differ in their frequencies")
    # LAL's reader gives every series an f0 of zero, whatever the file says.
    stored = lalframe.FrameUFrFileOpen(str(path), "r")
    channel = lalframe.FrameUFrChanRead(stored, prefix + first, frame)
    start = lalframe.FrameUFrChanVectorQueryStartX(channel, 0)
    values = np.array([item.data.data for item in series]).reshape(3, 2, -1)
    values[0, 0] += 1
    values[1:] += values[0]
    frequencies = start + series[0].deltaF * np.arange(values.shape[-1])
    return np.column_stack([frequencies, *values.reshape(6, -1)])


def read_envelope_rows(source: Path, detector: str | None) -> Array:
    """The form is told by the content, and anything wrong with it is an `InputError`."""
    path, label = labels.split_label(source)
    with opened(path, _WHAT) as (form, content):
        if form == "frames":
            return _of_frames(path, detector, label)
        if form == "hdf5":
            return _of_pesummary(content, path, detector, label)
        if form == "json":
            return _of_pesummary(json.loads(read_text(path)), path, detector, label)
        if label is not None:
            raise InputError(f"{path} has no labels: leave out :{label}")
        return _of_text(path, detector)
