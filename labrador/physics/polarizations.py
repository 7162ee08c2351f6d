"""The calls of LAL for a model with precession or higher modes.

With the spins counted from the line of sight, the orbital phase enters a waveform only as

    h(f) = sum over m of exp(i m phase) h_m(f),

where m is the azimuthal number in the frame of the orbit (Roulet et al. 2024, arXiv:2404.02435).
Each *harmonic* h_m takes one call of LAL, with the modes of that m alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.physics.approximants import QUADRUPOLE, Approximant
from labrador.physics.source import IN_PLANE, Binary, Source, Viewed
from labrador.physics.spins import cartesian_spins

Modes = Sequence[tuple[int, int]]

MEGAPARSEC = 1e6 * lal.PC_SI


@dataclass(frozen=True)
class LalModel:
    name: str
    approximant: Approximant
    reference_frequency: float

    def parameters(self, modes: Modes | None = None, tides: Sequence[float] = ()) -> Any:
        """LAL's dictionary, for these modes or for all."""
        extras = lal.CreateDict()
        for name, value in self.approximant.options:
            getattr(lalsimulation, f"SimInspiralWaveformParamsInsert{name}")(extras, value)
        for body, deformability in enumerate(tides, start=1):
            getattr(lalsimulation, f"SimInspiralWaveformParamsInsertTidalLambda{body}")(
                extras, deformability
            )
        if modes and self.approximant.modes != QUADRUPOLE:
            array = lalsimulation.SimInspiralCreateModeArray()
            for degree, order in modes:
                # A precessing model adds the modes of negative m by itself.
                for sign in (1,) if self.approximant.precesses else (1, -1):
                    lalsimulation.SimInspiralModeArrayActivateMode(array, degree, sign * order)
            lalsimulation.SimInspiralWaveformParamsInsertModeArray(extras, array)
        return extras


@contextmanager
def _quiet() -> Iterator[None]:
    """LAL would print of each waveform that fails, and of each whose precession angles fall back to
    a simpler form. The first are counted, and the second are part of the model."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def _arguments(binary: Binary, in_plane: Sequence[Array]) -> list[list[float]]:
    """For each binary, LAL's two masses and six spin components."""
    mass_1 = binary.mass_1 * lal.MSUN_SI
    spins = *in_plane[:2], binary.chi_1, *in_plane[2:], binary.chi_2
    rows: list[list[float]] = np.column_stack([mass_1, mass_1 * binary.mass_ratio, *spins]).tolist()
    return rows


def _on_sequence(
    model: LalModel,
    modes: Modes | None,
    frequencies: Array,
    rows: list[list[float]],
    viewed: Viewed,
    phases: Array,
) -> Array:
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    call, number = (
        lalsimulation.SimInspiralChooseFDWaveformSequence,
        getattr(lalsimulation, model.name),
    )
    tides, extras = [*viewed.binary.deformabilities.values()], model.parameters(modes)
    strain = np.zeros((len(rows), 2, len(frequencies)), np.complex128)
    angles = zip(phases.tolist(), np.arccos(viewed.cos_inclination).tolist(), strict=True)
    with _quiet():
        for index, (row, (phase, iota)) in enumerate(zip(rows, angles, strict=True)):
            if tides:  # LAL adds the spin-induced quadrupoles to it, so it cannot be used twice.
                extras = model.parameters(modes, [float(values[index]) for values in tides])
            try:
                plus, cross = call(
                    phase,
                    *row,
                    model.reference_frequency,
                    MEGAPARSEC,
                    iota,
                    extras,
                    number,
                    sequence,
                )
            except RuntimeError:
                continue
            strain[index, 0], strain[index, 1] = plus.data.data, cross.data.data
    strain[~np.isfinite(strain.sum(axis=(1, 2)))] = 0
    return strain


def harmonics(model: LalModel, frequencies: Sequence[Array], viewed: Viewed) -> list[Array]:
    """See `Waveform.harmonics`."""
    zeros, approximant = np.zeros(len(viewed)), model.approximant
    rows = _arguments(viewed.binary, [viewed.binary.in_plane_spins.get(n, zeros) for n in IN_PLANE])

    def of(modes: Modes, nodes: Array) -> Array:
        return _on_sequence(model, modes, nodes, rows, viewed, zeros)

    parts = []
    for harmonic, nodes in zip(approximant.harmonics, frequencies, strict=False):
        modes = [mode for mode in approximant.modes if mode[1] == harmonic]
        if harmonic == 1 and approximant.stand_in:  # SpinTaylor cannot make (2, 1) alone.
            parts.append(of([*modes, *QUADRUPOLE], nodes) - of(QUADRUPOLE, nodes))
        else:
            parts.append(of(modes, nodes))
    has_failed = ~parts[0].any(axis=(1, 2))
    for part in parts:
        part[has_failed] = 0
    return parts


def precession_angles(aligned: Binary, in_plane: Array, frequencies: Array) -> tuple[Array, Array]:
    """How far IMRPhenomXP precesses from the first of `frequencies`, at which the spins are given.

    `in_plane` has LAL's four such components as columns. It gives the turn alpha of L about J, and
    the integral of (1 - cos beta) d alpha, which that adds to the orbital phase. Both are
    (binaries, the other frequencies), and zero if LAL fails.
    """
    sequence, extras = lal.CreateREAL8Sequence(len(frequencies)), lal.CreateDict()
    sequence.data, angles = frequencies, np.zeros((len(aligned), 2, len(frequencies)))
    rest = 0.5, float(frequencies[0]), 2, extras  # Any inclination, and the quadrupole.
    with _quiet():
        for index, row in enumerate(_arguments(aligned, [*in_plane.T])):
            try:
                alpha, gamma, _ = lalsimulation.SimIMRPhenomXPMSAAngles(sequence, *row, *rest)
            except RuntimeError:
                continue
            angles[index, 0], angles[index, 1] = alpha.data, gamma.data
    angles[~np.isfinite(angles).all(axis=(1, 2))] = 0
    alpha, gamma = (angles[..., 1:] - angles[..., :1]).swapaxes(0, 1)
    return alpha, alpha + gamma


def _multibanded(model: LalModel, frequencies: Array, row: list[float], source: Source) -> Array:
    step = frequencies[1] - frequencies[0]
    geometry = MEGAPARSEC, float(np.arccos(source.cos_inclination[0])), float(source.phase[0])
    band = step, frequencies[0], frequencies[-1] + step, model.reference_frequency
    with _quiet():
        both = lalsimulation.SimInspiralChooseFDWaveform(
            *row, *geometry, 0, 0, 0, *band, model.parameters(), getattr(lalsimulation, model.name)
        )
    return np.array([part.data.data[np.rint(frequencies / step).astype(int)] for part in both])


def whole(model: LalModel, frequencies: Array, source: Source, roughly: bool) -> Array:
    """h_plus and h_cross at 1 Mpc, shape (sources, 2, frequencies), with one call of LAL each.

    `roughly` lets LAL interpolate the higher modes, which is many times faster and off by a few
    parts in a thousand. The frequencies must then be consecutive multiples of one step.
    """
    in_plane = [np.zeros(len(source))] * len(IN_PLANE)
    if source.in_plane_spins:
        in_plane = [values for name, values in cartesian_spins(source).items() if name[-1] != "z"]
    rows = _arguments(source, in_plane)
    if roughly and model.approximant.modes != QUADRUPOLE:
        each = (_multibanded(model, frequencies, x, source[k : k + 1]) for k, x in enumerate(rows))
        return np.array([*each])
    return _on_sequence(model, None, frequencies, rows, source.viewed, source.phase)
