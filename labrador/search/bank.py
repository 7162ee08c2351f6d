"""Template banks for the trigger search, built on the spot for the event's own noise and band.

A bank covers one slice of chirp mass. IMRPhenomXAS waveforms across the slice are fitted in an
orthonormal phase basis, and each lattice cell that they pass through becomes a template.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch, evenly_spread
from labrador.coordinates.aligned import Space
from labrador.model import post_newtonian
from labrador.model.limits import PAPER_RANGES
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.model.splines import Spline
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.search.basis import PhaseBasis, unwrapped_phase
from labrador.search.bins import Bins

_CHI_EFF_MAX = 0.99
# In radians of RMS phase. A cubic cell in three coefficients then loses 4.5% of the SNR on average.
_SPACING = 0.6
_CUTOFF_SPACING = 0.4  # In ln f.
_CUTOFF_IRRELEVANT = 350.0  # Hz. Templates that end above this need not differ in where.
_FEWEST_BINS = 24  # That a waveform must reach, for its phase to be fitted.
_KNOTS = 4  # Fits along each line of constant mass ratio and spins.
_AUDIBLE = 0.4  # Of the inspiral's amplitude. A template ends where its waveform falls below it.


@dataclass(frozen=True)
class Bank(Batch):
    """Templates in order of their first coefficient."""

    coefficients: Array
    time: Array  # The basis's time for a merger at zero.
    log_cutoff: Array
    chirp_mass: Array  # Of a binary in the template's cell.


def typical_cutoff(chirp_mass: float) -> float:
    """Roughly where a signal ends, in Hz. Of the heaviest, only those with high spins are heard."""
    return float(np.clip(7000 / chirp_mass, 45, 1000))


def _lines(chirp_mass: float, mass_ratio_min: float) -> Binary:
    # Lighter binaries have more cells across the slice, and need more lines to visit them all.
    breadth = np.log(mass_ratio_min) / np.log(PAPER_RANGES.mass_ratio_min)
    count = int(np.clip(2000 / chirp_mass, 100, 1000) * breadth)
    cube, prior = evenly_spread(count, 3), Prior(PAPER_RANGES.chirp_mass, mass_ratio_min)
    measured = np.full(count, np.log(chirp_mass)), _CHI_EFF_MAX * (2 * cube[:, 1] - 1)
    return Space(prior).binary(np.column_stack([*measured, cube[:, ::2]]))


def _fit_lines(
    low: float, high: float, mass_ratio_min: float, bins: Bins, weights: Array
) -> tuple[Array, Array, PhaseBasis]:
    """Chirp masses from `low` to `high` or a little beyond; at each, every line's three
    coefficients, time and ln(cutoff), shape (5, knots, lines); and the basis.

    A waveform depends on mass and frequency only through their product. So one LAL call on bins
    that go on past the band serves every knot of a line.
    """
    binaries = _lines(low, mass_ratio_min)
    width = np.log(bins.high / bins.low) / bins.count
    shifts = np.arange(_KNOTS) * int(np.ceil(np.log(high / low) / width / (_KNOTS - 1)))
    factors = np.exp(shifts * width)
    longer = Bins(bins.low, bins.high * factors[-1], bins.count + shifts[-1])
    strain = PAPER_WAVEFORM.face_on(longer.centres, binaries)
    # A heavy, unequal binary can have rung down before the band starts.
    is_heard = strain[:, shifts[-1] + _FEWEST_BINS] != 0
    binaries, strain = binaries[is_heard], strain[is_heard]
    expansions = post_newtonian.expansion(*binaries.masses_and_spins)
    phases = unwrapped_phase(strain, expansions, longer)
    envelopes = np.abs(strain) * longer.centres ** (7 / 6)

    examples = expansions * factors[:, None, None] ** post_newtonian.EXPONENTS
    basis, fits = PhaseBasis.fit(bins, weights, examples.reshape(-1, 5), 3), []
    for shift in shifts:
        phase, envelope = (rows[:, shift : shift + bins.count] for rows in (phases, envelopes))
        coefficients, time = basis.project(bins, phase, weights.sum(axis=0) * envelope**2)
        audible = np.sum(envelope > _AUDIBLE * envelope[:, :1], axis=1)
        cutoff = np.where(audible < bins.count, bins.edges[audible], 2 * bins.high)
        fits.append([*coefficients.T, time, np.log(cutoff)])
    return low * factors, np.swapaxes(fits, 0, 1), basis


def build_bank(
    low: float, high: float, mass_ratio_min: float, bins: Bins, weights: Array
) -> tuple[Bank, PhaseBasis]:
    """The bank for chirp masses from `low` to `high`; `weights` is (detectors, bins)."""
    knots, fits, basis = _fit_lines(low, high, mass_ratio_min, bins, weights)
    # The leading coefficient is linear in this power of the chirp mass.
    along, ends = -(knots ** (-5 / 3)), -(np.array([low, high]) ** (-5 / 3))
    cardinal = Spline.through(along, np.eye(_KNOTS))
    length = np.abs(np.diff(cardinal(ends).T @ fits[0], axis=0)).max()
    steps = np.linspace(ends[0], ends[1], int(length / _SPACING) + 3)
    between = cardinal(steps).T  # (steps, knots)

    # Number each point's cell, and keep one point of each.
    capped = np.minimum(fits[4], np.log(_CUTOFF_IRRELEVANT))
    numbers = np.zeros((len(steps), fits.shape[-1]), np.int64)
    for coordinate in (*fits[:3] / _SPACING, capped / _CUTOFF_SPACING):
        cell = np.rint(between @ coordinate).astype(np.int64)
        cell -= cell.min()
        numbers = numbers * (cell.max() + 1) + cell
    keys = np.sort(numbers.ravel() * numbers.size + np.arange(numbers.size))
    is_first = np.diff(keys // numbers.size, prepend=-1) > 0
    step, line = np.divmod(keys[is_first] % numbers.size, fits.shape[-1])
    points = np.einsum("tk,ckt->ct", between[step], fits[:, :, line])
    coefficients = np.rint(points[:3].T / _SPACING) * _SPACING
    return Bank(coefficients, points[3], points[4], (-steps[step]) ** (-3 / 5)), basis
