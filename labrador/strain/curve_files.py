"""The forms that noise curves are stored in. Each gives two rows: frequencies in Hz, and values."""

import base64
import json
import os
import re
from collections.abc import Collection
from pathlib import Path
from tokenize import TokenError
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.number_table import read_table
from labrador.strain.hdf5 import datasets, gwpy_datasets
from labrador.text import open_text, read_text

MOST_ROWS = 10_000_000

_XML_TYPES = {"real_8": "f8", "real_4": "f4"}
_SITES = {"HANFORD": "H1", "LHO": "H1", "LIVINGSTON": "L1", "LLO": "L1", "VIRGO": "V1"}
_SITES |= {"KAGRA": "K1", "GEO": "G1"} | {name: name for name in ("H1", "L1", "V1", "K1", "G1")}
_SITE = re.compile(rf"(?<![A-Z0-9])(?:{'|'.join(_SITES)})(?![A-Z0-9])")


def split_label(path: Path) -> tuple[Path, str | None]:
    """A file and what follows it in `FILE:LABEL`. The LVK's labels have colons themselves."""
    text = str(path)
    if not os.path.exists(text):  # noqa: PTH110, as pathlib raises for a name that is too long.
        for colon in re.finditer(":", text):
            if os.path.isfile(text[: colon.start()]):  # noqa: PTH113
                return Path(text[: colon.start()]), text[colon.end() :]
    return path, None


def _sites_in(text: str) -> list[str]:
    """The detectors that it names, in order and once each."""
    return list(dict.fromkeys(_SITES[name] for name in _SITE.findall(text.upper())))


def _own(detectors: Collection[str], detector: str | None, path: Path) -> str:
    if detector in detectors or (detector is None and len(detectors) == 1):
        return detector or next(iter(detectors))
    raise InputError(
        f"{path} has noise curves of {', '.join(detectors) or 'no detector'}"
        + (f", and none of {detector}" if detector else ", and one is needed")
    )


def _labelled(labels: Collection[str], label: str | None, path: Path) -> str:
    if label in labels or (label is None and len(labels) == 1):
        return label or next(iter(labels))
    if not labels:
        raise InputError(f"{path} holds no noise curve")
    problem = "has several noise curves" if label is None else f"has no noise curve {label}"
    raise InputError(f"{path} {problem}: write {path.name}:LABEL, with one of {', '.join(labels)}")


def _two_rows(table: Any, path: Path) -> Array:
    """From an array or a dataset, which is read only once its size is known."""
    if table.ndim != 2 or 2 not in table.shape:
        raise InputError(f"{path} has shape {table.shape}; a noise curve has two columns")
    if table.dtype.kind not in "fiu" or table.size > 2 * MOST_ROWS:
        raise InputError(f"{path} is not a noise curve of up to {MOST_ROWS} real values")
    values = np.array(table, dtype=np.float64)
    return values if len(values) == 2 else values.T


def _of_hdf5(file: h5py.File, path: Path, detector: str | None, label: str | None) -> Array:
    """PESummary's `LABEL/psds/H1`, or a frequency series of gwpy or PyCBC in any group."""
    analyses = {
        name: curves
        for name, group in file.items()
        if isinstance(group, h5py.Group) and isinstance(curves := group.get("psds"), h5py.Group)
        if len(curves)
    }
    if analyses:
        curves = analyses[_labelled(analyses, label, path)]
        return _two_rows(curves[_own([*curves], detector, path)], path)

    found = datasets(file)
    names = gwpy_datasets(found, "Hz") + [n for n, item in found.items() if "delta_f" in item.attrs]
    if label is None and detector and names and all(map(_sites_in, names)):
        _own([site for name in names for site in _sites_in(name)], detector, path)
        names = [name for name in names if detector in _sites_in(name)]
    series = found[_labelled(names, label, path)]
    if series.ndim != 1 or series.dtype.kind != "f" or len(series) > MOST_ROWS:
        raise InputError(f"{path} is not a noise curve of up to {MOST_ROWS} real values")
    step = series.attrs["dx" if "dx" in series.attrs else "delta_f"]
    frequencies = series.attrs.get("x0", 0) + step * np.arange(len(series))
    return np.array([frequencies, series[:]], dtype=np.float64)


def _of_json(path: Path, detector: str | None, label: str | None) -> Array:
    """PESummary's, which has the layout of its HDF5."""
    analyses = {
        name: group["psds"]
        for name, group in json.loads(read_text(path)).items()
        if isinstance(group, dict) and group.get("psds")
    }
    curves = analyses[_labelled(analyses, label, path)]
    return _two_rows(np.array(curves[_own([*curves], detector, path)]), path)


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
    series, start = curves[_own(curves, detector, path)]
    axis, array = series.find("Array/Dim"), series.find("Array")
    if axis is None or array is None:
        raise InputError(f"{path} has a frequency series without values")
    psd = _xml_columns(array, int(axis.text or 0))[1]
    return np.array([start + float(axis.attrib["Scale"]) * np.arange(len(psd)), psd])


def _of_text(path: Path, detector: str | None) -> Array:
    """Two columns, or one for each detector under a header that names them."""
    table = read_table(path)
    columns = table.values.T
    # A row of units may come between the header and the values.
    header = next(filter(_sites_in, table.titles[::-1][:2]), "")
    named, cells = _sites_in(header), re.split("[,;|\t]", header)
    others = " ".join(cell for cell in cells if not _sites_in(cell))
    if len(cells) > len(named) >= len(columns) and re.search(r"\b(f|freq\w*|hz)\b", others, re.I):
        raise InputError(f"{path} has headings for {', '.join(named)}, but a column is empty")
    if len(columns) == 2:
        return columns
    if len(named) != len(columns) - 1:
        raise InputError(
            f"{path} has {len(columns)} columns, and no header that names a detector for each "
            "beside the frequency. If its commas are decimal marks too, save it with semicolons"
        )
    axis = np.median(np.nan_to_num(columns), axis=1).argmax()  # No noise comes near a frequency.
    own = np.delete(columns, axis, axis=0)[named.index(_own(named, detector, path))]
    return np.array([columns[axis], own])


def read_curve_columns(source: Path, detector: str | None) -> Array:
    """(2, rows). The form is told by the content, and anything wrong with it is an `InputError`."""
    path, label = split_label(source)
    try:
        with path.open("rb") as file:
            is_numpy = file.read(6) == b"\x93NUMPY"
        if h5py.is_hdf5(path):
            with h5py.File(path) as hdf5:
                return _of_hdf5(hdf5, path, detector, label)
        with open_text(path) as stream:
            opening = stream.read(256).lstrip()
        if opening.startswith("{"):
            return _of_json(path, detector, label)
        if label is not None:
            raise InputError(f"{path} has no labels: leave out :{label}")
        if is_numpy:
            return _two_rows(np.load(path, mmap_mode="r", allow_pickle=False), path)
        if opening.startswith(("<?xml", "<LIGO_LW", "<!DOCTYPE LIGO_LW")):
            return _of_xml(path, detector)
        return _of_text(path, detector)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        RuntimeError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        SyntaxError,
        TokenError,
    ) as error:
        reason = error.strerror if isinstance(error, OSError) and error.filename else error
        raise InputError(f"cannot read {path} as a noise curve: {reason!s:.200}") from error
