"""The LVK's calibration envelopes, and the prior on a detector's errors that they give.

An envelope has seven columns: the frequency in Hz, and then a magnitude and a phase in radians for
the median, for -1 sigma and for +1 sigma. Two reciprocal conventions are in use, which bilby calls
its `correction_type`. The factor either corrects the *data*, as LIGO's and KAGRA's do, or
miscalibrates the *template*, as Virgo's does.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.calibration import N_NODES, Calibration
from labrador.model.splines import Spline
from labrador.option_values import Convention, for_each_detector
from labrador.strain.envelope_files import COLUMNS, read_envelope_rows
from labrador.strain.event import Event

Conventions = Convention | Mapping[str, Convention] | None  # As --calibration-convention has them.

_USUAL: dict[str, Convention] = {"V1": "template"}  # And data for the rest, as in bilby_pipe.
_COLUMNS = "frequency, and the magnitude and phase of the median, of -1 sigma and of +1 sigma"
_MAGNITUDES = (0.2, 5.0)  # Within a band. Beyond these it is no factor near one, but per cent, say.
_LARGEST_PHASE = 1.5  # Radians, within a band. The spline model holds for small angles only.
_SLACK = 1e-3  # Of a frequency: rounding may leave an envelope this much short of the band.


@dataclass(frozen=True)
class Envelope:
    path: Path  # With its label, if it was given one.
    frequencies: Array  # Hz, rising.
    magnitudes: Array  # (3, frequencies): the median, -1 sigma and +1 sigma.
    phases: Array

    def check_band(self, detector: str, low: float, high: float) -> None:
        first, last = self.frequencies[[0, -1]]
        advice = []
        if first > low * (1 + _SLACK):
            advice.append(f"--minimum-frequency {detector}={np.ceil(first):g}")
        if last < high * (1 - _SLACK):
            advice.append(f"--maximum-frequency {detector}={np.floor(last):g}")
        if advice:
            raise InputError(
                f"{self.path} covers {first:.4g} to {last:.4g} Hz, but the band of {detector} is "
                f"{low:.4g} to {high:.4g} Hz: give {' and '.join(advice)}"
            )
        start, end = np.searchsorted(self.frequencies, (low, high))
        rows = slice(max(start - 1, 0), end + 1)
        magnitudes, phases = self.magnitudes[:, rows], self.phases[:, rows]
        if not _MAGNITUDES[0] < magnitudes.min() <= magnitudes.max() < _MAGNITUDES[1]:
            raise InputError(f"{self.path} has magnitudes far from 1: its columns are {_COLUMNS}")
        if np.abs(phases).max() > _LARGEST_PHASE:
            raise InputError(
                f"{self.path} has phases above {_LARGEST_PHASE:g}: give them in radians"
            )
        for median, lower, upper in (magnitudes, phases):
            if np.any((median - lower) * (upper - median) < -1e-12):
                raise InputError(
                    f"{self.path} has a median outside its bounds: its columns are {_COLUMNS}"
                )

    def prior_at(self, nodes: Array, convention: Convention) -> tuple[Array, Array]:
        """The mean and the deviation of the template's errors, each of shape (2, nodes)."""
        sign = -1 if convention == "data" else 1
        errors = np.array([self.magnitudes**sign - 1, sign * self.phases])
        curves = np.array([errors[:, 0], np.abs(errors[:, 2] - errors[:, 1]) / 2])
        mean, deviation = Spline.through(np.log(self.frequencies), curves)(np.log(nodes))
        return mean, np.abs(deviation)


def read_envelope(path: Path, detector: str | None = None) -> Envelope:
    table = read_envelope_rows(path, detector)
    if not table.size:
        raise InputError(f"{path} has no rows of 7 numbers: {_COLUMNS}")
    if table.shape[1] != 7 or len(table) < 4:
        raise InputError(
            f"{path} has {len(table)} rows of {table.shape[1]} numbers, and a calibration envelope "
            f"has at least 4 rows of 7: {_COLUMNS}"
        )
    table = table[table[:, 0] != 0]  # Some start at 0 Hz, which has no logarithm.
    is_bad = ~np.isfinite(table) | ((table <= 0) & ["phase" not in name for name in COLUMNS])
    for row, column in np.argwhere(is_bad)[:1]:
        raise InputError(
            f"{path} has a {COLUMNS[column]} of {table[row, column]:g} at {table[row, 0]:g} Hz: it "
            "should hold finite numbers, and positive frequencies and magnitudes. Unless a header "
            f"names all seven, its columns are {_COLUMNS}"
        )
    if len(table) < 2 or np.any(np.diff(np.log(table[:, 0])) <= 0):
        raise InputError(f"the frequencies of {path} do not rise")
    return Envelope(path, table[:, 0], table[:, 1::2].T, table[:, 2::2].T)


def convention_of(detector: str, chosen: Conventions) -> Convention:
    return (_USUAL | for_each_detector(chosen)).get(detector, "data")


def conventions_described(detectors: Iterable[str], chosen: Conventions) -> Conventions:
    """For a result's summary: each detector's, or the one word that they all share."""
    each = {name: convention_of(name, chosen) for name in detectors}
    return each.popitem()[1] if len(set(each.values())) == 1 else each


def calibration_of(
    event: Event, envelopes: Mapping[str, Envelope], conventions: Conventions
) -> Calibration:
    """A detector without an envelope is taken to be exact."""
    if extra := envelopes.keys() - set(event.detectors):
        raise InputError(f"--calibration names {min(extra)}, which has no strain")
    bands = event.bands
    nodes = np.array([np.geomspace(low, high, N_NODES) for low, high in bands.values()])
    mean, deviation = np.zeros((2, len(nodes), 2, N_NODES))
    for row, name in enumerate(event.detectors):
        if name in envelopes:
            envelopes[name].check_band(name, *bands[name])
            convention = convention_of(name, conventions)
            mean[row], deviation[row] = envelopes[name].prior_at(nodes[row], convention)
    return Calibration(nodes, mean, deviation)
