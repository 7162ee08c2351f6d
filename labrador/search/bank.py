"""Template banks for the trigger search, built on the spot for the event's own noise and band.

A bank covers one slice of chirp mass. IMRPhenomXAS waveforms across the slice are fitted in an
orthonormal phase basis, and each lattice cell that they pass through becomes a template.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from labrador.arrays import Array, Batch, evenly_spread
from labrador.physics import post_newtonian
from labrador.physics.limits import CHIRP_MASS_RANGE
from labrador.physics.prior import Prior
from labrador.physics.source import Binary
from labrador.physics.waveform import PAPER_WAVEFORM
from labrador.search.basis import PhaseBasis, unwrapped_phase
from labrador.search.bins import Bins

_CHI_EFF_MAX = 0.99
# In radians of RMS phase. A cubic cell in three coefficients then loses 4.5% of the SNR on average.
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


def _lines(count: int, chirp_masses: Array) -> Binary:
    """The same `count` mass ratios and spins at each chirp mass in turn."""
    cube = np.tile(evenly_spread(count, 3), (len(chirp_masses), 1))
    chi_eff = _CHI_EFF_MAX * (2 * cube[:, 1] - 1)
    return Prior(CHIRP_MASS_RANGE).binary_at(np.repeat(chirp_masses, count), chi_eff, cube[:, ::2])


def build_bank(low: float, high: float, bins: Bins, weights: Array) -> tuple[Bank, PhaseBasis]:
    """The bank for chirp masses from `low` to `high`; `weights` is (detectors, bins)."""
    # Lighter binaries have more cells across the slice, and need more lines to visit them all.
    n_lines = int(np.clip(2000 / low, 100, 1000))
    knots = np.geomspace(low, high, _KNOTS)
    binaries = _lines(n_lines, knots)
    expansions = post_newtonian.expansion(*binaries.masses_and_spins)
    basis = PhaseBasis.fit(bins, weights, expansions, 3)

    strain = PAPER_WAVEFORM.face_on(bins.centres, binaries)
    envelope = np.abs(strain) * bins.centres ** (7 / 6)
    coefficients, time = basis.project(
        bins, unwrapped_phase(strain, expansions, bins), weights.sum(axis=0) * envelope**2
    )
    audible = np.sum(envelope > 0.4 * envelope[:, :1], axis=1)
    cutoff = np.where(audible < bins.count, bins.edges[audible], 2 * bins.high)
    fits = np.column_stack([coefficients, time, np.log(cutoff), binaries.chirp_mass])
    fits = fits.reshape(_KNOTS, n_lines, -1)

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
