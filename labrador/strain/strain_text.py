"""Strain in rows: GWOSC's text, with one sample in each, or gwpy's and PyCBC's, with a time too."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.number_table import LONGEST_LINE, bad_row, is_damaged, numbers_in, rows_of
from labrador.strain.series import Series
from labrador.text import open_text

MOST_SAMPLES = 2**27  # Twice those of 4096 s at 16 kHz.

_LONGEST_HEADER = 4096  # Characters.
_PROBED = 2**16  # Rows whose times give the sample rate. Times near 1e9 s are good to 1e-7 s.
_OFF_GRID = 0.25  # Of the spacing: how far a rounded time may be from its sample's.


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as stream:
        for count, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE + 1), "")):
            if count > MOST_SAMPLES:
                raise InputError(f"{path} has over {MOST_SAMPLES} lines, which is the limit")
            yield line


def _sample(line: str) -> float | None:
    """None for a line with no cells. A comma within a number can only be a decimal mark here."""
    try:
        return float(line)
    except ValueError:
        values = numbers_in(re.sub(r"(?<=\d),(?=\d)", ".", line))
        if values is None or len(values) > 1:
            raise
        return values[0] if values else None


def _of_gwosc(path: Path, header: str, rate: int, start: float, duration: int) -> Series:
    length = duration * rate
    if length > MOST_SAMPLES:
        raise InputError(f"{path} has over {MOST_SAMPLES} samples, which is the limit")

    def samples() -> Iterator[float]:
        has_begun = False
        for number, line in enumerate(_lines(path), start=1):
            try:
                if (value := _sample(line)) is not None:
                    has_begun = True
                    yield value
            except ValueError:
                if has_begun or is_damaged(line, 1):
                    raise bad_row(path, number, line, "one sample") from None

    def read(first: int, stop: int) -> Array:
        every = samples()
        wanted = np.fromiter(itertools.islice(every, first, stop), np.float64)
        # A line that is missing or doubled anywhere before would shift the time of all these.
        surplus = sum(1 for _ in every) - (length - stop)
        if len(wanted) < stop - first or surplus:
            raise InputError(f"{path} does not hold the {length} samples that its header promises")
        return wanted

    named = re.search(r"\bfor\W+([HLVK]1)\b", header, re.I)
    return Series(start, 1 / rate, length, named[1].upper() if named else "", read)


def _grid(times: Array, path: Path) -> tuple[float, int]:
    """The GPS start, and the sample rate in Hz."""
    if not (np.isfinite(times).all() and times[-1] > times[0]):
        raise InputError(f"{path}: the GPS times of its rows do not increase")
    return float(times[0]), max(round((len(times) - 1) / (times[-1] - times[0])), 1)


def _out_of_step(where: str, time: float, rate: int) -> InputError:
    return InputError(
        f"{where}: time {time!r} is out of step at {rate} Hz. A row is missing, or the times were "
        "saved with too few digits"
    )


def _of_rows(path: Path) -> Series:
    """Every row's time is checked, since a row that was lost or rounded would shift the signal."""
    titles: list[str] = []
    rows = rows_of(_lines(path), path, titles)
    probed = list(itertools.islice(rows, _PROBED))
    if probed and len(probed[0][2]) != 2:
        raise bad_row(path, *probed[0][:2], "a GPS time and a strain")
    if len(probed) < 2:
        raise InputError(
            f"{path} is not HDF5, a frame file, a cache of frames, GWOSC's text, or two "
            "columns of GPS time and strain"
        )
    columns = np.array([values for _, _, values in probed]).T
    clock = int(abs(columns[1, -1]) > 1 > abs(columns[0, -1]))  # The column of the times.
    start, rate = _grid(columns[clock], path)

    def samples() -> Iterator[float]:
        for index, (number, _, values) in enumerate(itertools.chain(probed, rows)):
            if not abs((values[clock] - start) * rate - index) < _OFF_GRID:
                raise _out_of_step(f"{path}, line {number}", values[clock], rate)
            yield values[1 - clock]

    strain = np.fromiter(samples(), np.float64)
    named = set(re.findall(r"\b[HLVK]1(?![A-Z0-9])", titles[-1].upper() if titles else ""))
    label = named.pop() if len(named) == 1 else ""
    return Series(start, 1 / rate, len(strain), label, lambda i, j: strain[i:j].copy())


def of_numpy(table: Array, path: Path) -> Series:
    """The same two columns, as PyCBC saves them in a `.npy` file."""
    if table.shape[1:] != (2,) or len(table) < 2 or table.dtype != np.float64:
        raise InputError(f"{path} is not two columns of float64, of GPS time and strain")
    start, rate = _grid(table[:_PROBED, 0], path)

    def read(first: int, stop: int) -> Array:
        times, strain = np.array(table[first:stop]).T
        is_on_grid = np.abs((times - start) * rate - np.arange(first, stop)) < _OFF_GRID
        if not is_on_grid.all():
            raise _out_of_step(str(path), float(times[is_on_grid.argmin()]), rate)
        return strain

    return Series(start, 1 / rate, len(table), "", read)


def of_text(path: Path) -> Series:
    with open_text(path) as stream:
        header = stream.read(_LONGEST_HEADER)
    rate = re.search(r"(\d+)\W+samples\W+per\W+second", header, re.I)
    span = re.search(r"starting\W+GPS\W+(\d+(?:[.,]\d+)?)\W+duration\W+(\d+)", header, re.I)
    if rate and span and int(rate[1]):
        return _of_gwosc(path, header, int(rate[1]), float(span[1].replace(",", ".")), int(span[2]))
    return _of_rows(path)
