"""Calls of LAL's waveforms from loops in C.

LAL's Python wrapper holds Python's lock, so no two threads could be inside it. These loops call the
same C functions without it. A *binary* is a row of LAL's two masses in kg and its six spin
components.
"""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel

MEGAPARSEC = 1e6 * lal.PC_SI

# A search of this library takes in those that it links to.
LIBRARY = ctypes.CDLL(lalsimulation._lalsimulation.__file__)
FUNCTIONS = (
    "XLALDestroyCOMPLEX16FrequencySeries",
    "XLALClearErrno",
    "XLALSimInspiralChooseFDWaveformSequence",
    "XLALSimIMRPhenomXASFrequencySequence",
)

_any_model, _phenom_xas = kernel("any_model"), kernel("phenom_xas")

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


def addresses(wrapped: Sequence[Any]) -> list[int]:
    """Of LAL's objects, which the caller must keep alive."""
    return [int(one.this) for one in wrapped]


@cache
def addresses_of(functions: tuple[str, ...]) -> Array:
    pointers = (ctypes.cast(getattr(LIBRARY, name), ctypes.c_void_p) for name in functions)
    return np.array([pointer.value for pointer in pointers], np.intp)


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
    model = addresses_of(FUNCTIONS), getattr(lalsimulation, name), reference_frequency
    with quiet():
        strain = _any_model(*model, frequencies, binaries, angles, addresses(extras))
    strain[~np.isfinite(strain.sum(axis=(1, 2)))] = 0
    return np.asarray(strain)


def phenom_xas_mode(reference_frequency: float, frequencies: Array, binaries: Array) -> Array:
    """The (2, -2) mode of IMRPhenomXAS at 1 Mpc, shape (binaries, frequencies), at half the cost of
    `polarizations`. One that fails is zero."""
    with quiet():
        mode = _phenom_xas(addresses_of(FUNCTIONS), reference_frequency, frequencies, binaries)
    return np.asarray(mode)
