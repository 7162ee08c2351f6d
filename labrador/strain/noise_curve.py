"""Noise curves that the user gives: reading them, checking them, and putting them on a grid."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.schema import BUILTIN_CURVE_PREFIX
from labrador.strain.curve_files import read_curve_columns
from labrador.strain.labels import split_label

Kind = Literal["asd", "psd"]

# The sensitivity of any ground-based detector, built or planned, is well inside this range.
_PLAUSIBLE_ASD = (1e-27, 1e-18)
_PLACEHOLDER = 1e-30  # A PSD above this only fills a table: LALInference writes 0.25 or 0.5.
_USUAL_BAND = (20.0, 896.0)  # Hz: the LVK's for black holes, which its released curves cover.

DESIGN_PREFIX = "design:"  # Before a detector's name, it stands for that one's design curve.
# Among bilby's files: ET-D, Cosmic Explorer's of LIGO-P1600143, and A+.
_DESIGNS = dict.fromkeys(("E1", "E2", "E3", "ET"), "ET_D_psd.txt")
_DESIGNS |= {"C1": "CE_psd.txt", "CE": "CE_psd.txt", "A1": "Aplus_asd.txt", "A+": "Aplus_asd.txt"}
_DESIGN_STEPS = 8  # Into which each interval of those tables is cut.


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

    def within(self, low: float, high: float) -> tuple[float, float]:
        """The part of a band that the curve covers."""
        covered = self.frequencies[self.psd < _PLACEHOLDER]
        reaches = self.inverse_psd(np.array([low, high])) > 1 / _PLACEHOLDER
        return (
            low if reaches[0] else max(low, float(covered[0])),
            high if reaches[1] else min(high, float(covered[-1])),
        )

    def shortcomings(self, detector: str, low: float, high: float) -> list[str]:
        """What `inverse_psd` leaves out of a band, as warnings. The LVK's usual ends need none."""
        warnings, (first, last) = [], self.within(low, high)
        if first > max(low, _USUAL_BAND[0]) or last < min(high, _USUAL_BAND[1]):
            warnings.append(
                f"the {detector} noise curve covers only {first:g}-{last:g} Hz, "
                "which narrows the band"
            )
        low, high = first, last
        in_band = (self.frequencies > low) & (self.frequencies < high)
        if count := np.isinf(self.psd[in_band]).sum():
            warnings.append(
                f"the {detector} noise curve has {count} values in the band that are not positive "
                "numbers; those frequencies were left out"
            )
        return warnings


def noise_curve(frequencies: Array, values: Array, kind: Kind, origin: str) -> NoiseCurve:
    """Check a tabulated ASD or PSD; `origin` names it in messages."""
    if len(frequencies) < 4:
        raise InputError(f"{origin} holds no noise curve: expected rows of frequency and value")
    if np.median(np.abs(frequencies)) < _PLAUSIBLE_ASD[1] < np.median(values):
        frequencies, values = values, frequencies  # No frequency is so small: they are swapped.
    order = np.argsort(frequencies, kind="stable")
    frequencies, values = frequencies[order], values[order]
    if not (np.isfinite(frequencies).all() and (np.diff(frequencies) > 0).all()):
        raise InputError(f"{origin}: the frequencies in the first column must be distinct numbers")
    usable = np.isfinite(values) & (values > 0)
    central = values[usable & (frequencies > 20) & (frequencies < 500)]
    if not len(central):
        raise InputError(
            f"{origin} has no positive value between 20 and 500 Hz: its frequencies run from "
            f"{frequencies[0]:g} to {frequencies[-1]:g}"
        )

    low, high = _PLAUSIBLE_ASD
    real = central[central < np.sqrt(_PLACEHOLDER)]
    typical = np.median(real if len(real) else central)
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


def _design_folder() -> Path:
    """Found without importing bilby, which takes seconds."""
    package = find_spec("bilby")
    assert package and package.origin
    return Path(package.origin).parent / "gw" / "detector" / "noise_curves"


def design_curve(detector: str) -> NoiseCurve:
    """Of one of the `PLANNED_DETECTORS`."""
    return read_noise_curve(locate_curve(Path(DESIGN_PREFIX + detector)), "asd")


def locate_curve(path: Path) -> Path:
    """The file of a curve named `cogwheel:NAME` or `design:NAME`; any other path as it is."""
    if path.name.startswith(DESIGN_PREFIX):  # An event list puts its own folder before it.
        if (name := path.name.removeprefix(DESIGN_PREFIX).upper()) not in _DESIGNS:
            raise InputError(f"there is no design curve of {name}, only of {', '.join(_DESIGNS)}")
        return _design_folder() / _DESIGNS[name]
    if not str(path).startswith(BUILTIN_CURVE_PREFIX):
        return path
    from cogwheel.data import ASDS

    name = str(path).removeprefix(BUILTIN_CURVE_PREFIX)
    if name not in ASDS:
        raise InputError(f"cogwheel has no noise curve {name}, only {', '.join(sorted(ASDS))}")
    return Path(ASDS[name])


def curve_file(path: Path) -> Path:
    """The file that a curve is read from, even if it is named `cogwheel:NAME` or `FILE:LABEL`."""
    return split_label(locate_curve(path))[0]


def read_noise_curve(path: Path, kind: Kind, detector: str | None = None) -> NoiseCurve:
    """`detector` chooses among the curves of a file that has several."""
    frequencies, values = read_curve_columns(path, detector)
    if path.name in _DESIGNS.values() and path.parent == _design_folder():
        # Either option may name it. bilby joins its points by straight lines, and not as we would
        # in the logarithm: beside ET-D's narrow lines that has up to 16 times the power.
        psd, rows = values if path.stem.endswith("psd") else values**2, np.arange(len(values))
        fine = np.linspace(0, rows[-1], _DESIGN_STEPS * rows[-1] + 1)
        return NoiseCurve(np.interp(fine, rows, frequencies), np.interp(fine, rows, psd))
    return noise_curve(frequencies, values, kind, str(path))
