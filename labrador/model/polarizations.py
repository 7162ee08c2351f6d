"""The calls of LAL for a model with precession or higher modes.

With the spins counted from the line of sight, the orbital phase enters a waveform only as

    h(f) = sum over m of exp(i m phase) h_m(f),

where m is the azimuthal number in the frame of the orbit (Roulet et al. 2024, arXiv:2404.02435).
LAL makes a *harmonic* h_m when it is given the modes of that m alone. For the models that have one,
`twist` makes them all at once, and faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, cast

import lal
import lalsimulation
import numpy as np

from labrador.arrays import Array
from labrador.model import lal_calls
from labrador.model.approximants import QUADRUPOLE, Approximant
from labrador.model.source import Binary, Source, Viewed
from labrador.model.spins import cartesian_spins
from labrador.model.twist.harmonics import IS_AVAILABLE, euler_angles, twisted
from labrador.workers import each

Modes = Sequence[tuple[int, int]]

# Two masses, six spin components and cos(inclination), on which the twist is first held to LAL.
_TRIALS = np.array(
    [[31, 9, 0.5, -0.4, 0.3, -0.2, 0.6, -0.5, 0.4], [9, 7, -0.3, 0.2, -0.6, 0.7, 0.1, 0.4, -0.7]]
)
# With tides they are this much lighter, and have these deformabilities.
_TRIAL_STARS, _TRIAL_TIDES = 1 / 12, [np.array([30.0, 400.0]), np.array([900.0, 700.0])]
_NRTIDAL_VERSION = 3
_SIMPLEST_ANGLES = 102
# Of the largest value of a harmonic: with closed-form angles, and with evolved ones.
_TRIAL_ERRORS = 1e-6, 3e-3
_LONG_GRID, _CHECKED = 2048, 48  # Frequencies: of a grid that is worth twisting, and of its check.
_WHOLE_ERROR = 1e-6  # Of the largest value of a waveform.
# Hz: how far below a waveform's first frequency LAL starts to evolve the spins. On a uniform grid,
# as bilby calls it, that is three steps, here those of a segment of 32 s.
_SEQUENCE_MARGIN, _GRID_MARGIN = 0.5, 3 / 32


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

    def dictionaries(self, modes: Modes | None, count: int, tides: Sequence[Array]) -> list[Any]:
        """For each of so many binaries, whose two deformabilities may be in `tides`. LAL adds the
        spin-induced quadrupoles of stars to its dictionary, so each of those needs its own."""
        own = [self.parameters(modes, pair) for pair in np.transpose(tides).tolist()]
        return own or [self.parameters(modes)] * count

    def start(self, frequencies: Array) -> float:
        """LAL's `f_min`. It can evolve spins only if they are given within the waveform."""
        first = float(frequencies[0])
        return min(first, self.reference_frequency) if self.approximant.evolves_spins else first

    def padded(self, frequencies: Array, modes: Modes | None) -> Array:
        """The sequence on which LAL gives these modes the angles of the whole waveform.

        It evolves the spins from 2 (f - margin) / m, for the first frequency f and the highest m
        that it is asked for. If that is not well below the reference frequency, it takes its MSA
        angles and reports success. So one more frequency leads, to start every call at one place.
        """
        if not self.approximant.evolves_spins:
            return frequencies
        share = max(m for _, m in modes or self.approximant.modes) / max(self.approximant.harmonics)
        first = share * (self.start(frequencies) - _GRID_MARGIN) + _SEQUENCE_MARGIN
        return np.append(first, frequencies)


def lal_binaries(binary: Binary, in_plane: Sequence[Array] = ()) -> Array:
    """For each, LAL's two masses and six spin components. By default the spins are aligned."""
    mass_1, in_plane = binary.mass_1 * lal.MSUN_SI, in_plane or [np.zeros(len(binary))] * 4
    spins = *in_plane[:2], binary.chi_1, *in_plane[2:], binary.chi_2
    return np.column_stack([mass_1, mass_1 * binary.mass_ratio, *spins])


def _lal_sources(source: Source) -> tuple[Array, Array]:
    """Their `lal_binaries`, and their phases and inclinations."""
    spins = cartesian_spins(source) if source.in_plane_spins else {}
    binaries = lal_binaries(source, [values for name, values in spins.items() if name[-1] != "z"])
    return binaries, np.column_stack([source.phase, np.arccos(source.cos_inclination)])


def on_sequence(
    model: LalModel,
    modes: Modes | None,
    frequencies: Array,
    binaries: Array,
    angles: Array,
    tides: Sequence[Array] = (),
) -> Array:
    """See `lal_calls.polarizations`."""
    strain = lal_calls.polarizations(
        model.name,
        model.reference_frequency,
        model.padded(frequencies, modes),
        binaries,
        angles,
        model.dictionaries(modes, len(binaries), tides),
    )
    return np.ascontiguousarray(strain[..., -len(frequencies) :])


def _from_lal(
    model: LalModel,
    frequencies: Sequence[Array],
    binaries: Array,
    cos_inclinations: Array,
    tides: Sequence[Array] = (),
    phases: Array | float = 0.0,
) -> list[Array]:
    """`phases` are those that the spins of the `binaries` are for. The harmonics are at zero."""
    approximant, parts = model.approximant, []
    angles = np.column_stack(np.broadcast_arrays(phases, np.arccos(cos_inclinations)))
    for harmonic, nodes in zip(approximant.harmonics, frequencies, strict=False):
        modes = [mode for mode in approximant.modes if mode[1] == harmonic]
        part = on_sequence(model, modes, nodes, binaries, angles, tides)
        # For a high m alone LAL's angles can end before the inspiral does, and it then fails.
        if approximant.evolves_spins and harmonic > 2 and (rows := ~part.any(axis=(1, 2))).any():
            own = nodes, binaries[rows], angles[rows]
            part[rows] = on_sequence(model, [*modes, *QUADRUPOLE], *own)
            part[rows] -= on_sequence(model, QUADRUPOLE, *own)
        parts.append(part * np.exp(-1j * harmonic * angles[:, :1, None]))
    has_failed = ~parts[0].any(axis=(1, 2))
    for part in parts:
        part[has_failed] = 0
    return parts


def _from_twist(
    model: LalModel,
    frequencies: Sequence[Array],
    binaries: Array,
    cos_inclinations: Array,
    tides: Sequence[Array],
    only_sure: bool = False,
) -> tuple[list[Array], Array]:
    approximant, reference = model.approximant, model.reference_frequency
    if approximant.evolves_spins:  # Or LAL would evolve them too, as it sets the modes up.
        options = dict(approximant.options) | {"PhenomXPrecVersion": _SIMPLEST_ANGLES}
        model = replace(model, approximant=replace(approximant, options=tuple(options.items())))
    extras = model.dictionaries(approximant.modes, len(binaries), tides)
    for own in extras if tides else ():  # As LAL's own entry to a tidal model does.
        lalsimulation.SimInspiralSetQuadMonParamsFromLambdas(own)
        lalsimulation.SimInspiralWaveformParamsInsertPhenomXTidalFlag(own, _NRTIDAL_VERSION)
    return twisted(
        approximant, reference, extras, frequencies, binaries, cos_inclinations, only_sure
    )


@cache
def can_twist(model: LalModel) -> bool:
    """Only if it gives two trial binaries the harmonics that the installed LAL gives them."""
    if not (model.approximant.has_twist and IS_AVAILABLE):
        return False
    has_tides = model.name == model.approximant.tidal_name
    nodes = [np.geomspace(12, 1200, 16)] * len(model.approximant.harmonics)
    unit = lal.MSUN_SI * (_TRIAL_STARS if has_tides else 1)
    trials = _TRIALS[:, :-1] * ([unit] * 2 + [1] * 6), _TRIALS[:, -1], _TRIAL_TIDES * has_tides
    # LAL's own call comes first, since it also sets constants that its modes then read.
    theirs = _from_lal(model, nodes, *trials)
    ours, is_made = _from_twist(model, nodes, *trials)
    if model.approximant.evolves_spins:  # LAL's angles for one harmonic are not quite its whole's.
        angles = np.column_stack([0 * trials[1], np.arccos(trials[1])])
        ours, theirs = (
            [np.sum(ours, axis=0)],
            [on_sequence(model, None, nodes[0], trials[0], angles)],
        )
    errors = [np.abs(x - y).max() / np.abs(y).max() for x, y in zip(ours, theirs, strict=True)]
    return bool(is_made.all() and np.max(errors) < _TRIAL_ERRORS[model.approximant.evolves_spins])


def harmonics(
    model: LalModel, frequencies: Sequence[Array], viewed: Viewed | Source
) -> list[Array]:
    """See `Waveform.harmonics`.

    LAL's evolution of the spins errs for about one binary in ten, by up to some per cent, in a way
    that depends on the axes and so on the phase. A source's harmonics are LAL's even then. Those
    of a `Viewed` one need not be.
    """
    binary, cosines = viewed.binary, viewed.cos_inclination
    binaries = lal_binaries(binary, [*binary.in_plane_spins.values()])
    tides, for_lal, phases = [*binary.deformabilities.values()], binaries, np.zeros(len(binary))
    if is_phased := model.approximant.evolves_spins and isinstance(viewed, Source):
        for_lal, angles = _lal_sources(cast(Source, viewed))
        phases = angles[:, 0]
    if not can_twist(model):
        return _from_lal(model, frequencies, for_lal, cosines, tides, phases)
    parts, is_made = _from_twist(model, frequencies, binaries, cosines, tides, is_phased)
    if len(rest := np.flatnonzero(~is_made)):
        own = for_lal[rest], cosines[rest], [x[rest] for x in tides], phases[rest]
        others = _from_lal(model, frequencies, *own)
        for part, other in zip(parts, others, strict=True):
            part[rest] = other
    return parts


def precession_angles(
    aligned: Binary, sizes: tuple[Array, Array], phi_12: Array, frequencies: Array
) -> Array:
    """IMRPhenomXP's alpha, epsilon and cos beta, shape (3, binaries, frequencies but the first).

    See `twist/angles.c`. The in-plane spins have these `sizes`, and the angle `phi_12` between
    them, at the first frequency. Alpha and epsilon are counted from there. All are zero where the
    model has no angles.
    """
    in_plane = sizes[0], 0 * phi_12, sizes[1] * np.cos(phi_12), sizes[1] * np.sin(phi_12)
    binaries = lal_binaries(aligned, in_plane)
    angles, is_regular = euler_angles(binaries, frequencies)
    if len(rest := np.flatnonzero(~is_regular)):
        angles[rest] = _angles_from_lal(binaries[rest], frequencies)
    return np.ascontiguousarray(angles[..., 1:].swapaxes(0, 1))


def _angles_from_lal(binaries: Array, frequencies: Array) -> Array:
    """Those of `euler_angles`."""
    sequence, extras = lal_calls.sequence_of(frequencies), lal.CreateDict()
    angles = np.zeros((len(binaries), 3, len(frequencies)))
    rest = 0.5, float(frequencies[0]), 2, extras  # Any inclination, and the quadrupole.
    with lal_calls.quiet():
        for index, row in enumerate(binaries.tolist()):
            try:
                alpha, gamma, cosine = lalsimulation.SimIMRPhenomXPMSAAngles(sequence, *row, *rest)
            except RuntimeError:
                continue
            angles[index] = alpha.data, -gamma.data, cosine.data
    angles[~np.isfinite(angles).all(axis=(1, 2))] = 0
    angles[:, :2] -= angles[:, :2, :1]
    return angles


def whole(model: LalModel, frequencies: Array, source: Source) -> Array:
    """h_plus and h_cross at 1 Mpc, shape (sources, 2, frequencies)."""
    binaries, angles = _lal_sources(source)
    tides = [*source.deformabilities.values()]
    is_short = len(frequencies) < _LONG_GRID
    if tides or is_short or model.approximant.evolves_spins or not can_twist(model):
        return on_sequence(model, None, frequencies, binaries, angles, tides)
    # The sum of its harmonics is three times faster, and is LAL's if it is so at some frequencies.
    # None of those depends on another, so the cores can share one waveform.
    orders, strain = (
        model.approximant.harmonics,
        np.empty((len(source), 2, len(frequencies)), complex),
    )
    turns = np.exp(1j * np.outer(orders, source.phase))[..., None, None]

    def fill(columns: slice) -> None:
        parts = harmonics(model, [frequencies[columns]] * len(orders), source)
        strain[..., columns] = sum(turn * part for turn, part in zip(turns, parts, strict=True))

    each(fill, [(slice(first, None, 2),) for first in range(2)])
    some = np.unique(np.geomspace(1, len(frequencies), _CHECKED).astype(int)) - 1
    theirs = on_sequence(model, None, frequencies[some], binaries, angles)
    errors, sizes = (np.abs(x).max(axis=(1, 2)) for x in (strain[..., some] - theirs, theirs))
    if len(rest := np.flatnonzero(errors > _WHOLE_ERROR * sizes)):
        strain[rest] = on_sequence(model, None, frequencies, binaries[rest], angles[rest])
    return strain
