"""The forms that noise curves are stored in. Each gives two rows: frequencies in Hz, and values."""

import base64
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.number_table import read_table
from labrador.strain.forms import opened
from labrador.strain.hdf5 import series_in
from labrador.strain.labels import (
    check_heading,
    labelled,
    own,
    pesummary_groups,
    sites_in,
    split_label,
)
from labrador.text import read_text

MOST_ROWS = 10_000_000

_XML_TYPES = {"real_8": "f8", "real_4": "f4"}
_WHAT = "noise curve"


def _frequency_column(columns: Array) -> int:
    """The one of the largest values, as no noise comes near a frequency. It is not a count of the
    rows, such as pandas writes first, unless there is no other."""
    sizes = np.median(np.nan_to_num(columns), axis=1)
    is_counted = (
        sizes[1:].max() > 1 and np.all(np.diff(columns[0]) == 1) and columns[0, 0] in (0, 1)
    )
    return int(1 + sizes[1:].argmax() if is_counted else sizes.argmax())


def _chosen(columns: Array, headers: list[list[str]], path: Path, label: str | None) -> Array:
    """The frequencies, and the column of `FILE:COLUMN`: a heading, or a number from 1."""
    axis = _frequency_column(columns)
    others, wanted = [i for i in range(len(columns)) if i != axis], (label or "").strip().lower()
    # A heading may be given without its unit.
    headed = {
        i
        for row in headers
        for i in others
        if wanted in (row[i].lower(), re.split(r"\s*[(\[]", row[i].lower())[0])
    }
    matches = [*headed] or [i for i in others if wanted == str(i + 1)]
    if wanted and len(matches) == 1:
        return np.array([columns[axis], columns[matches[0]]], dtype=np.float64)
    names = headers[-1] if headers else []
    choices = ", ".join(f"{i + 1} ({names[i]:.30})" if names else str(i + 1) for i in others[:20])
    problem = f"no single curve in column {label}" if label else f"{len(columns)} columns"
    advice = f"write {path.name}:COLUMN, with one of {choices}"
    if not (label or headers):
        advice += ". If its commas are decimal marks too, save it with semicolons"
    raise InputError(f"{path} has {problem}: {advice}")


def _two_rows(table: Any, path: Path, label: str | None = None) -> Array:
    """From an array or a dataset, which is read only once its size is known."""
    if table.ndim != 2 or min(table.shape) < 2:
        raise InputError(f"{path} has shape {table.shape}; a noise curve has two columns")
    if table.dtype.kind not in "fiu" or table.size > 2 * MOST_ROWS:
        raise InputError(f"{path} is not a noise curve of up to {MOST_ROWS} real values")
    values = np.array(table, dtype=np.float64)
    columns = values if len(values) == min(values.shape) else values.T
    return columns if len(columns) == 2 and label is None else _chosen(columns, [], path, label)


def _of_pesummary(
    file: Mapping[str, Any], path: Path, detector: str | None, label: str | None
) -> Array:
    """`LABEL/psds/H1`, in HDF5 or JSON."""
    analyses = pesummary_groups(file, "psds")
    curves = analyses[labelled(analyses, label, path, _WHAT)]
    stored = curves[own([*curves], detector, path, _WHAT)]
    return _two_rows(np.array(stored) if isinstance(stored, list) else stored, path)


def _of_hdf5(file: h5py.File, path: Path, detector: str | None, label: str | None) -> Array:
    """A frequency series of gwpy or PyCBC, in any group."""
    found = series_in(file, "Hz")
    names = [*found]
    if label is None and detector and names and all(map(sites_in, names)):
        own([site for name in names for site in sites_in(name)], detector, path, _WHAT)
        names = [name for name in names if detector in sites_in(name)]
    series, start, step = found[labelled(names, label, path, _WHAT)]
    if series.ndim != 1 or series.dtype.kind != "f" or len(series) > MOST_ROWS:
        raise InputError(f"{path} is not a noise curve of up to {MOST_ROWS} real values")
    return np.array([start + step * np.arange(len(series)), series[:]], dtype=np.float64)


def _xml_columns(array: ElementTree.Element, length: int) -> Array:
    """(2, length). Text runs row by row, and base64 column by column."""
    (stream,) = array.findall("Stream")
    text, encoding = stream.text or "", stream.get("Encoding", "Text")
    if "base64" in encoding:
        kind = (">" if "BigEndian" in encoding else "<") + _XML_TYPES[array.attrib["Type"]]
        return np.frombuffer(base64.b64decode(text), kind).reshape(2, length).astype(np.float64)
    cells = text.replace(stream.get("Delimiter", ","), " ").split()
    return np.array(cells, dtype=np.float64).reshape(length, 2).T


def _of_xml(path: Path, detector: str | None) -> Array:
    """LIGO_LW, as in GraceDB's `psd.xml.gz` and `coinc.xml`. A series starts at its `f0`, and the
    first column of its array holds only offsets from there.

    igwn-ligolw would refuse the older files for their process tables, which are not needed."""
    text = read_text(path)
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which no noise curve needs")
    curves = {}
    for series in ElementTree.fromstring(text.lstrip()).iter("LIGO_LW"):
        if series.get("Name", "").endswith("FrequencySeries"):
            values = {
                item.get("Name", "").removesuffix(":param"): (item.text or "").strip()
                for item in series.findall("Param")
            }
            curves[values["instrument"]] = series, float(values.get("f0", 0))
    series, start = curves[own(curves, detector, path, _WHAT)]
    axis, array = series.find("Array/Dim"), series.find("Array")
    if axis is None or array is None:
        raise InputError(f"{path} has a frequency series without values")
    psd = _xml_columns(array, int(axis.text or 0))[1]
    return np.array([start + float(axis.attrib["Scale"]) * np.arange(len(psd)), psd])


def _of_text(path: Path, detector: str | None, label: str | None) -> Array:
    """Two columns, one for each detector under a header that names them, or the one chosen."""
    table = read_table(path)
    columns = table.values.T
    # A row of units may come between the header and the values.
    header = next(filter(sites_in, table.titles[::-1][:2]), "")
    named, cells = sites_in(header), re.split("[,;|\t]", header)
    others = " ".join(cell for cell in cells if not sites_in(cell))
    if len(cells) > len(named) >= len(columns) and re.search(r"\b(f|freq\w*|hz)\b", others, re.I):
        raise InputError(f"{path} has headings for {', '.join(named)}, but a column is empty")
    if not columns.size:
        return columns
    if label is None and len(columns) == 2:
        number = 2 - _frequency_column(columns)
        check_heading(table.titles, detector, path, f"write {path.name}:{number}")
        return columns
    if label is not None or len(named) != len(columns) - 1:
        return _chosen(columns, table.headers(), path, label)
    axis = _frequency_column(columns)
    values = np.delete(columns, axis, axis=0)[named.index(own(named, detector, path, _WHAT))]
    return np.array([columns[axis], values])


def read_curve_columns(source: Path, detector: str | None) -> Array:
    """(2, rows). The form is told by the content, and anything wrong with it is an `InputError`."""
    path, label = split_label(source)
    with opened(path, _WHAT) as (form, content):
        if form == "numpy":
            return _two_rows(content, path, label)
        if form == "hdf5":
            read = _of_pesummary if pesummary_groups(content, "psds") else _of_hdf5
            return read(content, path, detector, label)
        if form == "json":
            return _of_pesummary(json.loads(read_text(path)), path, detector, label)
        if form != "xml":
            return _of_text(path, detector, label)
        if label is not None:
            raise InputError(f"{path} has no labels: leave out :{label}")
        return _of_xml(path, detector)
