"""Template banks for the trigger search, built on the spot for the event's own noise and band.

A bank covers one slice of chirp mass. IMRPhenomXAS waveforms across the slice are fitted in an
orthonormal phase basis, and each lattice cell that they pass through becomes a template.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from labrador.arrays import Array, Batch, evenly_spread
from labrador.physics import post_newtonian
from labrador.physics.source import spins_from_mean
from labrador.physics.waveform import face_on_strain
from labrador.search.basis import PhaseBasis, unwrapped_phase
from labrador.search.bins import Bins

_MASS_RATIO_MIN = 0.1
_SPACING = 0.6
_CUTOFF_SPACING = 0.4  # In ln f.
_CUTOFF_IRRELEVANT = 350.0  # Hz. Templates that end above this need not differ in where.
_KNOTS = 4  # Waveforms along each line of constant mass ratio and spins.


@dataclass(frozen=True)
class Bank(Batch):
    """Templates in order of their first coefficient."""

    coefficients: Array
    time: Array  # The basis's time for a merger at zero.
    log_cutoff: Array
    chirp_mass: Array  # Of a binary in the template's cell.


def typical_cutoff(chirp_mass: float) -> float:
    """Roughly where a signal ends, in Hz."""
    return min(7000 / chirp_mass, 1000.0)


def _lines(count: int) -> tuple[Array, Array, Array]:
    """Mass ratios and spins."""
    cube = evenly_spread(count, 3)
    mass_ratio = _MASS_RATIO_MIN ** cube[:, 0]
    return mass_ratio, *spins_from_mean(0.99 * (2 * cube[:, 1] - 1), cube[:, 2], mass_ratio)


def build_bank(low: float, high: float, bins: Bins, weights: Array) -> tuple[Bank, PhaseBasis]:
    """The bank for chirp masses from `low` to `high`; `weights` is (detectors, bins)."""
    # Lighter binaries have more cells across the slice, and need more lines to visit them all.
    lines = _lines(int(np.clip(2000 / low, 100, 1000)))
    knots = np.geomspace(low, high, _KNOTS)
    intrinsic = np.repeat(knots, len(lines[0])), *(np.tile(column, _KNOTS) for column in lines)
    expansions = post_newtonian.expansion(*intrinsic)
    basis = PhaseBasis.fit(bins, weights, expansions, 3)

    strain = face_on_strain(bins.centres, *intrinsic)
    envelope = np.abs(strain) * bins.centres ** (7 / 6)
    coefficients, time = basis.project(
        bins, unwrapped_phase(strain, expansions, bins), weights.sum(axis=0) * envelope**2
    )
    audible = np.sum(envelope > 0.4 * envelope[:, :1], axis=1)
    cutoff = np.where(audible < bins.count, bins.edges[audible], 2 * bins.high)
    fits = np.column_stack([coefficients, time, np.log(cutoff), intrinsic[0]])
    fits = fits.reshape(_KNOTS, len(lines[0]), -1)

    # The leading coefficient is linear in this power of the chirp mass.
    along = -(knots ** (-5 / 3))
    length = np.abs(fits[-1, :, 0] - fits[0, :, 0]).max()
    steps = np.linspace(along[0], along[-1], int(length / _SPACING) + 3)
    points = CubicSpline(along, fits)(steps).reshape(-1, fits.shape[-1])
    capped = np.minimum(points[:, 4], np.log(_CUTOFF_IRRELEVANT))
    cells = np.rint(np.column_stack([points[:, :3] / _SPACING, capped / _CUTOFF_SPACING]))
    shifted = (cells - cells.min(axis=0)).astype(np.int64)
    _, first = np.unique(
        np.ravel_multi_index(tuple(shifted.T), shifted.max(axis=0) + 1), return_index=True
    )
    return Bank(cells[first, :3] * _SPACING, *points[first, 3:].T), basis
