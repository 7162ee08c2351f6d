"""Noise curves that the user gives: reading them, checking them, and putting them on a grid."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Literal

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.schema import BUILTIN_CURVE_PREFIX
from labrador.strain.strain_files import gwpy_datasets
from labrador.text import read_text

Kind = Literal["asd", "psd"]

# The sensitivity of any ground-based detector, built or planned, is well inside this range.
_PLAUSIBLE_ASD = (1e-27, 1e-18)
_MOST_ROWS = 10_000_000
_NOISE_VALUE = re.compile(r"\d[eE]-[2-5]\d\b")
_SEPARATORS = re.compile(r"[\s,;|]+")


@dataclass(frozen=True)
class NoiseCurve:
    frequencies: Array  # Increasing.
    psd: Array  # One-sided. Infinite where the file had no usable value.

    def log_psd(self, frequencies: Array) -> Array:
        """Interpolated across unusable values, and constant beyond the ends of the curve."""
        usable = np.isfinite(self.psd)
        return np.interp(frequencies, self.frequencies[usable], np.log(self.psd[usable]))

    def inverse_psd(self, frequencies: Array) -> Array:
        """1 / PSD, interpolated, and zero more than one step beyond the ends of the curve."""
        first, second, last_but_one, last = self.frequencies[[0, 1, -2, -1]]
        covered = (frequencies >= 2 * first - second) & (frequencies <= 2 * last - last_but_one)
        notched = np.interp(frequencies, self.frequencies, ~np.isfinite(self.psd)) > 0
        return np.exp(-self.log_psd(frequencies)) * (covered & ~notched)

    def shortcomings(self, detector: str, low: float, high: float) -> list[str]:
        """What `inverse_psd` leaves out of a band, as warnings."""
        warnings = []
        if not self.inverse_psd(np.array([low, high])).all():
            covered = self.frequencies[np.isfinite(self.psd)]
            warnings.append(
                f"the {detector} noise curve covers only {covered[0]:g}-{covered[-1]:g} Hz, "
                "which narrows the band"
            )
        in_band = (self.frequencies > low) & (self.frequencies < high)
        if count := np.isinf(self.psd[in_band]).sum():
            warnings.append(
                f"the {detector} noise curve has {count} values in the band that are not positive "
                "numbers; those frequencies were left out"
            )
        return warnings


def _numbers(line: str) -> list[float] | None:
    line = line.partition("#")[0].strip()
    cells = re.split(r"[\s;|]+", line.replace('"', " ").strip())
    if len(cells) > 1 and not any(cell.endswith(",") or cell.startswith(",") for cell in cells):
        line = line.replace(",", ".")  # Something else separates the columns: decimal commas.
    try:
        return [float(cell) for cell in _SEPARATORS.split(line.replace('"', " ")) if cell]
    except ValueError:
        return None


def _read_table(path: Path) -> Array:
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        line = unicodedata.normalize("NFKC", line).replace("\u2212", "-")
        values = _numbers(line)
        if values and len(values) == 2:
            rows.append(values)
        elif values != [] and (rows or _NOISE_VALUE.search(line)):  # Only titles may come first.
            raise InputError(
                f"{path}, line {number}: expected a frequency and one value, "
                f"found {line.strip()[:40]!r}"
            )
    return np.array(rows).reshape(-1, 2)


def _read_gwpy(path: Path) -> Array:
    try:
        with h5py.File(path) as file:
            if len(names := gwpy_datasets(file, "Hz")) != 1:
                raise InputError(f"{path} holds {len(names)} frequency series, and one is needed")
            series = file[names[0]]
            if series.ndim != 1 or series.dtype.kind != "f" or len(series) > _MOST_ROWS:
                raise InputError(f"{path} is not a noise curve of up to {_MOST_ROWS} real values")
            frequencies = series.attrs["x0"] + series.attrs["dx"] * np.arange(len(series))
            return np.array([frequencies, series[:]], dtype=np.float64)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from error


def _read_columns(path: Path) -> Array:
    if path.is_file() and h5py.is_hdf5(path):
        return _read_gwpy(path)
    if path.suffix.lower() != ".npy":
        return _read_table(path).T
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, AttributeError, SyntaxError, TokenError) as error:
        raise InputError(f"cannot read {path} as a NumPy array: {error}") from error
    if table.ndim != 2 or 2 not in table.shape:
        raise InputError(f"{path} has shape {table.shape}; a noise curve has two columns")
    if table.dtype.kind not in "fiu" or table.size > 2 * _MOST_ROWS:
        raise InputError(f"{path} is not a noise curve of up to {_MOST_ROWS} real values")
    return np.array(table if len(table) == 2 else table.T, dtype=np.float64)


def noise_curve(frequencies: Array, values: Array, kind: Kind, origin: str) -> NoiseCurve:
    """Check a tabulated ASD or PSD; `origin` names it in messages."""
    if len(frequencies) < 4:
        raise InputError(f"{origin} holds no noise curve: expected rows of frequency and value")
    order = np.argsort(frequencies, kind="stable")
    frequencies, values = frequencies[order], values[order]
    if not (np.isfinite(frequencies).all() and (np.diff(frequencies) > 0).all()):
        raise InputError(f"{origin}: the frequencies in the first column must be distinct numbers")
    usable = np.isfinite(values) & (values > 0)
    central = values[usable & (frequencies > 20) & (frequencies < 500)]
    if not len(central):
        raise InputError(f"{origin} has no positive value between 20 and 500 Hz")

    low, high = _PLAUSIBLE_ASD
    typical = np.median(central)
    found = "asd" if low < typical < high else "psd" if low**2 < typical < high**2 else None
    if found is None:
        raise InputError(f"{origin} is no strain noise curve: its typical value is {typical:.3g}")
    if found != kind:
        raise InputError(
            f"{origin} was given as {kind.upper()}, but its typical value, {typical:.3g}, "
            f"is that of {'an ASD' if found == 'asd' else 'a PSD'}: use --{found}"
        )
    with np.errstate(over="ignore"):
        psd = values**2 if kind == "asd" else values
    return NoiseCurve(frequencies, np.where(usable, psd, np.inf))


def locate_curve(path: Path) -> Path:
    """The file of a curve named `cogwheel:NAME`; any other path as it is."""
    if not str(path).startswith(BUILTIN_CURVE_PREFIX):
        return path
    from cogwheel.data import ASDS

    name = str(path).removeprefix(BUILTIN_CURVE_PREFIX)
    if name not in ASDS:
        raise InputError(f"cogwheel has no noise curve {name}, only {', '.join(sorted(ASDS))}")
    return Path(ASDS[name])


def read_noise_curve(path: Path, kind: Kind) -> NoiseCurve:
    """Read two columns, frequency and value, from text, `.npy` or gwpy's HDF5."""
    frequencies, values = _read_columns(path)
    return noise_curve(frequencies, values, kind, str(path))
