"""The harmonics of a batch of binaries, each from LAL's modes and our own twist."""

from collections.abc import Sequence
from typing import Any

import lal
import numpy as np

from labrador.arrays import Array
from labrador.model import lal_calls
from labrador.model.approximants import Approximant
from labrador.model.twist import modes, rotation
from labrador.model.twist.angles import fill_angles, system_of, unit_velocity
from labrador.runtime import compiled

# The total mass in kg, times where the model ends in Hz.
_CUTOFF = 0.3 * lal.MSUN_SI / lal.MTSUN_SI


@compiled
def _fill(
    binaries: Array,
    cos_inclinations: Array,
    model: tuple[bool, Array],
    band: tuple[float, float, float],
    table: Array,
    speeds: Array,
    scratch: tuple[Array, Array],
    strain: Array,
) -> Array:
    """Fill `strain` with one harmonic after another, and give the rows for which that holds.

    model     Whether it has the (3, 2) mode, and LAL's dictionary for each binary.
    band      The reference, the lowest and the highest frequency.
    table     For each harmonic: m, its first place in `speeds`, its number of frequencies, and
              LAL's sequence of them.
    speeds    (2 f / m)^(1/3): of the reference, and then of each harmonic's frequencies.
    scratch   LAL's structures, and a place for the address of a series.
    """
    (has_32, dictionaries), (structures, series), count = model, scratch, len(binaries)
    angles, is_made = np.empty((3, len(speeds))), np.zeros(count, np.bool_)
    a, b = np.empty(len(speeds), np.complex128), np.empty(len(speeds), np.complex128)
    own = np.zeros((2, len(speeds)), np.complex128)
    for row in range(count):
        binary, unit, extras = binaries[row], unit_velocity(binaries[row]), dictionaries[row]
        system, is_regular = system_of(binary, unit * speeds[0])
        if not (is_regular and (binary[0] + binary[1]) * band[1] < _CUTOFF):
            continue
        fill_angles(system, unit, speeds, angles[0], angles[1], angles[2])
        sight, epsilon = rotation.about_j(system, binary, unit * speeds[0], cos_inclinations[row])
        rotation.fill_spinors(sight, angles, epsilon, a, b)
        is_well = modes.set_up(structures, binary, band, extras)
        for k in range(len(table)):
            order, start, size, sequence = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
            for extra in range(1 + (has_32 and order == 2)):
                mode = max(order, 2) + extra, order
                out = own[extra, :size]
                is_well = is_well and modes.fill_mode(
                    structures, mode, sequence, extras, series, out
                )
            place = 2 * (count * (start - 1) + row * size)
            out = strain[place : place + 2 * size]
            rotation.fill_harmonic(order, own, a[start:], b[start:], out.reshape(2, size))
            is_well = is_well and np.isfinite(out[:size].sum())
        is_made[row] = is_well
    return is_made


def twisted(
    approximant: Approximant,
    reference_frequency: float,
    extras: Sequence[Any],
    frequencies: Sequence[Array],
    binaries: Array,
    cos_inclinations: Array,
) -> tuple[list[Array], Array]:
    """Those of `Waveform.harmonics`, and which rows were made. The rest are for LAL to make whole.

    `binaries` are as in `lal_calls`, and each has LAL's dictionary in `extras`.
    """
    orders, sizes = approximant.harmonics[: len(frequencies)], [*map(len, frequencies)]
    sequences, starts = [*map(lal_calls.sequence_of, frequencies)], np.cumsum([0, *sizes])
    table = np.column_stack([orders, starts[:-1] + 1, sizes, [*map(lal_calls.address, sequences)]])
    orbital = (2 * own / m for m, own in zip(orders, frequencies, strict=True))
    band = reference_frequency, min(f[0] for f in frequencies), max(f[-1] for f in frequencies)
    strain = np.empty(2 * len(binaries) * starts[-1], np.complex128)
    with lal_calls.quiet():
        is_made = _fill(
            binaries,
            np.array(cos_inclinations, np.float64),
            ((3, 2) in approximant.modes, np.array([*map(lal_calls.address, extras)], np.intp)),
            (float(band[0]), float(band[1]), float(band[2])),
            table,
            np.cbrt(np.concatenate([[reference_frequency], *orbital])),
            (np.zeros((2, modes.STRUCTURE_BYTES), np.uint8), np.zeros(1, np.intp)),
            strain,
        )
    parts = np.split(strain, 2 * len(binaries) * starts[1:-1])
    return [x.reshape(len(binaries), 2, n) for x, n in zip(parts, sizes, strict=True)], is_made
