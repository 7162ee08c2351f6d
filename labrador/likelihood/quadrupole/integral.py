"""The likelihood integrated over the seven extrinsic parameters, with a draw of all seven.

`orientation.integrate` gives an unbiased estimate of the integral of an approximate score, and one
point drawn by its weight. That point is then given a distance and a phase, and its weight is
corrected by the exact likelihood over the score. So single precision, interpolation in time and the
form of the score can cost efficiency, and cannot bias a posterior or an evidence.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import i0e

from labrador.arrays import Array
from labrador.likelihood.calibration import EXACT, CalibrationProposal
from labrador.likelihood.distance import DILUTION_STEPS, DrawnSnr, dilution_table
from labrador.likelihood.filters import Filters, Waveforms
from labrador.likelihood.pointing import BLOCK, Visits, lattice_of
from labrador.likelihood.quadrupole import orientation
from labrador.likelihood.sky import SkyProposal
from labrador.model.detectors import Network, inclined_response
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.weighted import Integrals
from labrador.workers import each, in_chunks, with_streams

_ROWS_AT_ONCE = 256  # On one core. It keeps the series in cache.


@dataclass(frozen=True)
class ExtrinsicIntegral:
    filters: Filters
    network: Network
    prior: Prior
    sky: SkyProposal
    n_blocks: int  # Of points for each waveform.
    calibration: CalibrationProposal = EXACT
    snr: float = 10.0  # Roughly that of the signal. See `dilution_table`.

    @property
    def n_points(self) -> int:
        """Each point of the lattice is given two polarization states."""
        return 2 * self.n_blocks * BLOCK

    @cached_property
    def _lattice(self) -> Array:
        return lattice_of(self.n_blocks, orientation.DIMENSIONS)

    @cached_property
    def _dilution(self) -> Array:
        return dilution_table(self.prior, self.snr)

    def __call__(self, binaries: Binary, rng: np.random.Generator) -> Integrals:
        return self._evaluate(binaries, rng, False)[0]

    def with_visits(self, binaries: Binary, rng: np.random.Generator) -> tuple[Integrals, Visits]:
        return self._evaluate(binaries, rng, True)

    def _evaluate(
        self, binaries: Binary, rng: np.random.Generator, record: bool
    ) -> tuple[Integrals, Visits]:
        items = with_streams(in_chunks(_ROWS_AT_ONCE, binaries), rng)
        parts, visits = zip(*each(partial(self._of_chunk, record), items), strict=True)
        return Integrals.concatenate(parts), Visits.concatenate(visits)

    def _of_chunk(
        self, record: bool, binaries: Binary, rng: np.random.Generator
    ) -> tuple[Integrals, Visits]:
        errors, log_ratio = self.calibration.draw(len(binaries), rng)
        waveforms = self.filters.align(binaries, errors)
        visited = np.empty((3, len(binaries), self.n_points * record))
        log_score, chosen = self._integrate(waveforms, rng, visited)
        integrals = self._complete(binaries, waveforms, log_score + log_ratio, chosen, rng)
        return integrals, Visits(*visited)

    def _integrate(
        self, waveforms: Waveforms, rng: np.random.Generator, visits: Array
    ) -> tuple[Array, Array]:
        filters = self.filters
        total = waveforms.norms.sum(axis=1)
        return orientation.integrate(
            filters.series(waveforms),
            waveforms.norms / total[:, None],
            np.sqrt(total) / (2 * self.prior.distance_max) * DILUTION_STEPS,
            np.add.outer(waveforms.offset - filters.start, self.prior.time_range) / filters.step,
            (self.network.locations / filters.step, self.network.tensors),
            (self.sky.frame, self.sky.cells, self.sky.slots),
            self._dilution,
            self._lattice,
            rng.random((len(waveforms), orientation.DIMENSIONS + 2 * self.n_blocks)),
            visits,
        )

    def _complete(
        self,
        binaries: Binary,
        waveforms: Waveforms,
        log_score: Array,
        chosen: Array,
        rng: np.random.Generator,
    ) -> Integrals:
        """Draw each chosen point's optimal SNR rho and phase, and correct its weight.

        With z the complex matched-filter SNR, ln L = rho Re(z exp(-2 i phase)) - rho^2 / 2. So the
        phase is von Mises given rho, and its integral is I_0(rho |z|) exp(-rho^2 / 2).
        """
        longitude, sin_latitude, sample, cos_inclination, polarization, own_score = chosen.T
        time = self.filters.start + sample * self.filters.step - waveforms.offset
        # A quarter turn of the polarization and half a turn of the phase leave a quadrupolar
        # signal as it was, but for a sign that the phase takes up.
        quarter, half = rng.integers(2, size=(2, len(binaries)))
        polarization = polarization % (np.pi / 2) + np.pi / 2 * quarter
        patterns = self.network.patterns(longitude, sin_latitude)
        response = inclined_response(patterns, polarization, cos_inclination)
        arrivals = time[:, None] + self.network.delays(longitude, sin_latitude)
        norm = np.sqrt(np.sum((response.real**2 + response.imag**2) * waveforms.norms, axis=1))
        output = np.sum(response.conj() * self.filters.outputs(waveforms, arrivals), axis=1) / norm

        matched = np.abs(output)
        snr, distance, log_ratio = DrawnSnr.near(matched, rng).placed(
            norm, matched, self.prior, rng
        )
        miss = rng.vonmises(0, matched * snr)
        phase = ((np.angle(output) + miss) / 2 + np.pi * half) % (2 * np.pi)
        log_exact = np.log(i0e(matched * snr)) + snr * (matched - snr / 2) + log_ratio
        log_integral = log_score - own_score + log_exact
        log_integral += np.log(self.filters.step / np.ptp(self.prior.time_range))
        source = binaries.placed(
            distance=distance,
            cos_inclination=cos_inclination,
            longitude=longitude % (2 * np.pi),
            sin_latitude=sin_latitude,
            polarization=polarization,
            phase=phase,
            time=time,
            calibration=waveforms.calibration,
        )
        log_integral += self.prior.log_correction(source) + self.sky.log_correction(source)
        return Integrals(
            source,
            snr * (matched * np.cos(miss) - snr / 2),
            np.where(waveforms.has_failed, -np.inf, log_integral),
            waveforms.has_failed,
        )
