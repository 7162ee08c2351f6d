"""Calls of LAL's waveforms from compiled loops.

LAL's Python wrapper holds Python's lock, so no two threads could be inside it. These loops call the
same C functions without it. Addresses are passed as integers. A *binary* is a row of LAL's two
masses in kg and its six spin components.
"""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.runtime import c_function, compiled

MEGAPARSEC = 1e6 * lal.PC_SI

# A search of this library takes in those that it links to.
LIBRARY = ctypes.CDLL(lalsimulation._lalsimulation.__file__)


class _Sequence(ctypes.Structure):
    """COMPLEX16Sequence, of LALDatatypes.h."""

    _fields_ = (("length", ctypes.c_uint32), ("data", ctypes.c_void_p))


class _Series(ctypes.Structure):
    """COMPLEX16FrequencySeries."""

    _fields_ = (
        ("name", ctypes.c_char * 64),
        ("epoch", ctypes.c_int32 * 2),
        ("f0", ctypes.c_double),
        ("deltaF", ctypes.c_double),
        ("sampleUnits", ctypes.c_int16 * 15),
        ("data", ctypes.c_void_p),
    )


_TO_SEQUENCE, _TO_VALUES = _Series.data.offset, _Sequence.data.offset

_copy = c_function(ctypes.CDLL(None), "memcpy", "ppp", "p")
_destroy = c_function(LIBRARY, "XLALDestroyCOMPLEX16FrequencySeries", "p", "")
clear_error = c_function(LIBRARY, "XLALClearErrno", "")
_any_model = c_function(LIBRARY, "XLALSimInspiralChooseFDWaveformSequence", "pp" + 12 * "d" + "pip")
_phenom_xas = c_function(LIBRARY, "XLALSimIMRPhenomXASFrequencySequence", "pp" + 7 * "d" + "p")

_lock = threading.Lock()
_levels: list[int] = []  # Of LAL's messages, as each open `quiet` block found it.


@contextmanager
def quiet() -> Iterator[None]:
    """LAL would print of each waveform that fails, and of each whose precession angles fall back to
    a simpler form. The first are counted, and the second are part of the model."""
    with _lock:
        _levels.append(lal.GetDebugLevel())
        lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        with _lock:
            lal.ClobberDebugLevel(_levels.pop())


def sequence_of(frequencies: Array) -> Any:
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    return sequence


def address(wrapped: Any) -> int:
    """Of one of LAL's objects, which the caller must keep alive."""
    return int(wrapped.this)


@compiled
def collect(series: Array, status: int, values: Array) -> None:
    """Move to `values` the frequency series whose address LAL wrote to `series[0]`, and free it.

    They are left as they were if the call's `status` was a failure.
    """
    made = series[0]
    if made != 0:
        if status >= 0:
            _copy(series.ctypes.data, made + _TO_SEQUENCE, series.itemsize)
            _copy(series.ctypes.data, series[0] + _TO_VALUES, series.itemsize)
            _copy(values.ctypes.data, series[0], len(values) * values.itemsize)
        _destroy(made)
        series[0] = 0


@compiled
def _call_any_model(
    model: tuple[int, float, int],
    binaries: Array,
    angles: Array,
    extras: Array,
    series: Array,
    strain: Array,
) -> None:
    number, reference, frequencies = model
    for row in range(len(binaries)):
        b, phase, iota = binaries[row], angles[row, 0], angles[row, 1]
        clear_error()
        status = _any_model(
            series[0].ctypes.data, series[1].ctypes.data, phase, b[0], b[1], b[2], b[3], b[4], b[5],
            b[6], b[7], reference, MEGAPARSEC, iota, extras[row], number, frequencies,
        )  # fmt: skip
        collect(series[0], status, strain[row, 0])
        collect(series[1], status, strain[row, 1])


def polarizations(
    name: str,
    reference_frequency: float,
    frequencies: Array,
    binaries: Array,
    angles: Array,
    extras: Sequence[Any],
) -> Array:
    """h_plus and h_cross at 1 Mpc, shape (binaries, 2, frequencies). One that fails is zero.

    Each binary has its phase and inclination in `angles`, and LAL's dictionary in `extras`.
    """
    sequence, series = sequence_of(frequencies), np.zeros((2, 1), np.intp)
    model = getattr(lalsimulation, name), float(reference_frequency), address(sequence)
    strain = np.zeros((len(binaries), 2, len(frequencies)), np.complex128)
    with quiet():
        addresses = np.array([*map(address, extras)], np.intp)
        _call_any_model(model, binaries, np.ascontiguousarray(angles), addresses, series, strain)
    strain[~np.isfinite(strain.sum(axis=(1, 2)))] = 0
    return strain


@compiled
def _call_phenom_xas(
    reference: float, frequencies: int, binaries: Array, series: Array, strain: Array
) -> None:
    for row in range(len(binaries)):
        b = binaries[row]
        clear_error()
        status = _phenom_xas(
            series.ctypes.data, frequencies, b[0], b[1], b[4], b[7], MEGAPARSEC, 0.0, reference, 0
        )
        collect(series, status, strain[row])


def phenom_xas_mode(reference_frequency: float, frequencies: Array, binaries: Array) -> Array:
    """The (2, -2) mode of IMRPhenomXAS at 1 Mpc, shape (binaries, frequencies), at half the cost of
    `polarizations`. One that fails is zero."""
    sequence, series = sequence_of(frequencies), np.zeros(1, np.intp)
    strain = np.zeros((len(binaries), len(frequencies)), np.complex128)
    with quiet():
        _call_phenom_xas(float(reference_frequency), address(sequence), binaries, series, strain)
    return strain
