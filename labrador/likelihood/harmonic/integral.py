"""The likelihood integrated over time, sky, polarization, phase and distance, with a draw of each.

As for the quadrupole, `orientation.integrate` estimates the integral of a score and chooses one
point, whose weight is then corrected by the likelihood over that score. In a draw that may be
reported, a waveform that is too rough for the filters' nodes has that likelihood from `grids`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import i0e

from labrador.arrays import Array
from labrador.likelihood.calibration import EXACT, CalibrationProposal
from labrador.likelihood.distance import DILUTION_STEPS, DrawnSnr, dilution_table
from labrador.likelihood.harmonic import orientation
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import FinerGrids
from labrador.likelihood.harmonic.phase import matched_snr
from labrador.likelihood.pointing import BLOCK, Visits, lattice_of
from labrador.likelihood.sky import SkyProposal
from labrador.model.detectors import Network
from labrador.model.prior import Prior
from labrador.model.source import Viewed
from labrador.weighted import Integrals
from labrador.workers import each, in_chunks, with_streams

_ROWS_AT_ONCE = 128  # On one core.
# Of points: the blocks of the first stage, and the points of the second, for each of `n_blocks`.
_JUDGED, _KEPT = 3, 32
_PHASE_STEP = 0.1  # Radians between the draws of a phase that has a prior of its own.
_PHASE_WIDENING = 0.9  # Of the curvature, in the proposal for the phase.


@dataclass(frozen=True)
class HarmonicIntegral:
    filters: HarmonicFilters
    network: Network
    prior: Prior
    sky: SkyProposal
    n_blocks: int
    calibration: CalibrationProposal = EXACT
    snr: float = 10.0  # Roughly that of the signal. See `dilution_table`.
    finer: FinerGrids | None = None  # For rough waveforms. Without them they stay on the nodes.

    @property
    def n_points(self) -> int:
        return _JUDGED * self.n_blocks * BLOCK

    @cached_property
    def _lattice(self) -> Array:
        return lattice_of(_JUDGED * self.n_blocks, orientation.DIMENSIONS)

    @cached_property
    def _dilution(self) -> tuple[Array, float]:
        table = dilution_table(self.prior, self.snr)
        return table, DILUTION_STEPS / (2 * self.prior.distance_max)

    def __call__(self, viewed: Viewed, rng: np.random.Generator) -> Integrals:
        return self.with_visits(viewed, rng)[0]

    def with_visits(self, viewed: Viewed, rng: np.random.Generator) -> tuple[Integrals, Visits]:
        items = with_streams(in_chunks(_ROWS_AT_ONCE, viewed), rng)
        parts, visits = zip(*each(self._evaluate, items), strict=True)
        return Integrals.concatenate(parts), Visits.concatenate(visits)

    @property
    def _has_given_phases(self) -> bool:
        """The images trade the phase against psi, which takes both to be uniform."""
        return bool(self.prior.marginals.keys() & {"psi", "phase"})

    def _given(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Of psi and the phase: see `orientation.integrate`."""

        def evenly(name: str, size: int) -> Array:
            return self.prior.angle_at(
                name, (np.arange(size) + rng.random((count, size))) / max(size, 1)
            )

        span = np.ptp(self.prior.angle_at("phase", np.array([0, 1])))
        n_phases = int(span / _PHASE_STEP + 1) * self._has_given_phases
        polarizations = evenly("psi", BLOCK * ("psi" in self.prior.marginals))
        return rng.permuted(polarizations, axis=1), evenly("phase", n_phases)

    def _evaluate(self, viewed: Viewed, rng: np.random.Generator) -> tuple[Integrals, Visits]:
        filters, window = self.filters, self.prior.time_range
        errors, log_ratio = self.calibration.draw(len(viewed), rng)
        harmonics, visits = (
            filters(viewed, errors),
            np.empty((3, len(viewed), _KEPT * self.n_blocks)),
        )
        zero = filters.span[0] - harmonics.offset  # The time of each series' first sample.
        orders = np.array(filters.waveform.approximant.harmonics)
        log_score, chosen, sums = orientation.integrate(
            harmonics.series,
            harmonics.norms,
            orders,
            np.add.outer(-zero, window) / filters.step,
            (self.network.locations / filters.step, self.network.tensors),
            (self.sky.frame, self.sky.cells, self.sky.slots),
            self._dilution,
            self._lattice,
            rng.random((len(viewed), orientation.DIMENSIONS + 2)),
            self._given(len(viewed), rng),
            visits,
        )
        source = viewed.binary.placed(
            distance=np.ones(len(viewed)),
            cos_inclination=viewed.cos_inclination,
            longitude=chosen[:, orientation.LONGITUDE] % (2 * np.pi),
            sin_latitude=chosen[:, orientation.SIN_LATITUDE],
            polarization=chosen[:, orientation.POLARIZATION] % np.pi,
            phase=np.zeros(len(viewed)),
            time=zero + chosen[:, orientation.TIME] * filters.step,
            calibration=errors,
        )
        sums[:, 0, orders] = filters.outputs(harmonics, self.network, source)
        phase, distance, log_likelihood, log_exact = self._complete(chosen, sums, rng)
        source = replace(source, distance=distance, phase=phase % (2 * np.pi))
        log_integral = log_score + log_ratio + log_exact - chosen[:, orientation.LOG_SCORE]
        log_integral += np.log(filters.step / np.ptp(window))
        log_integral += self.prior.log_correction(source) + self.sky.log_correction(source)
        log_integral[harmonics.has_failed] = -np.inf
        if self.finer and len(rows := np.flatnonzero(np.isfinite(log_integral))):
            roughness = filters.roughness(harmonics, self.network, source)
            roughness[filters.depends_on_phase(harmonics, source)] = np.inf
            finer = self.finer.log_likelihood(source[rows], log_likelihood[rows], roughness[rows])
            log_integral[rows] += finer - log_likelihood[rows]
            log_likelihood[rows] = finer
        integrals = Integrals(source, log_likelihood, log_integral, harmonics.has_failed)
        return integrals, Visits(*visits)

    def _complete(
        self, chosen: Array, sums: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Draw the phase and distance. Give them, ln L, and ln(L prior / proposal).

        For an optimal SNR rho, ln L = rho x(phase) - rho^2 / 2. Each image owns the half turn of
        phase around it, and twice the phase is drawn there from the von Mises distribution that
        the quadrupole alone would have.
        """
        image, peak = chosen[:, orientation.IMAGE], chosen[:, orientation.PEAK]
        if self._has_given_phases:
            phase, log_narrowing = peak, np.zeros(len(peak))
            drawn = DrawnSnr.near(np.maximum(matched_snr(sums, phase)[0], 0), rng)
        else:
            drawn = DrawnSnr.near(chosen[:, orientation.MATCHED], rng)
            concentration = _PHASE_WIDENING * drawn.value * chosen[:, orientation.CURVATURE] / 4
            miss = rng.vonmises(0, concentration)
            phase = image + (peak + miss / 2 - image + np.pi / 2) % np.pi - np.pi / 2
            log_narrowing = np.log(i0e(concentration)) + concentration * (1 - np.cos(miss))
        matched, reach = matched_snr(sums, phase)
        snr, distance, log_ratio = drawn.placed(reach, matched, self.prior, rng)
        log_ratio += log_narrowing
        log_likelihood = snr * (matched - snr / 2)
        return phase, distance, log_likelihood, log_likelihood + log_ratio
