"""The likelihood integrated over the seven extrinsic parameters, with a draw of all seven.

`orientation.integrate` gives an unbiased estimate of the integral of an approximate score, and one
point drawn by its weight. That point is then given a distance and a phase, and its weight is
corrected by the exact likelihood over the score. So single precision, interpolation in time and the
form of the score can cost efficiency, and cannot bias a posterior or an evidence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import beta, i0e

from labrador.arrays import Array, Batch, evenly_spread
from labrador.likelihood.filters import Filters, Waveforms
from labrador.likelihood.integrals import Integrals
from labrador.likelihood.quadrupole import orientation
from labrador.likelihood.sky import SkyProposal
from labrador.physics.detectors import Network, inclined_response
from labrador.physics.prior import FAINTEST_SNR, Prior
from labrador.physics.source import Binary

_ROWS_AT_ONCE = 256  # Keeps the series in cache.
_DILUTION_STEPS = 256  # Of the table of the distance prior.
_SNR_FREEDOM = 12  # Of the Student distribution that the optimal SNR is drawn from.


@dataclass(frozen=True)
class Visits(Batch):
    """Where on the sky each integral was sampled. Each field is (binaries, points)."""

    height: Array
    azimuth: Array
    log_weight: Array


def _draw_snr(matched: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Optimal SNRs near those that the `matched` ones imply, and their log density."""
    # The target is snr^(-9/2) exp(-(snr - matched)^2 / 2): the prior in volume gives a power of -4,
    # and the integral over phase one of -1/2. `centre` is its mode, and 1 - 4.5 / centre^2 its
    # curvature there. A Student distribution has that curvature at sqrt(13 / 12) times the width,
    # and that variance at sqrt(10 / 12); 0.96 lies between.
    centre = np.maximum((matched + np.sqrt(np.maximum(matched**2 - 18, 0))) / 2, FAINTEST_SNR + 0.7)
    scale = 0.96 / np.sqrt(1 - 4.5 / np.maximum(centre**2, 16))
    offset = rng.standard_t(_SNR_FREEDOM, len(matched))
    log_density = -(_SNR_FREEDOM + 1) / 2 * np.log1p(offset**2 / _SNR_FREEDOM)
    norm = np.sqrt(_SNR_FREEDOM) * beta(0.5, _SNR_FREEDOM / 2)
    return centre + scale * offset, log_density - np.log(norm * scale)


@dataclass(frozen=True)
class ExtrinsicIntegral:
    filters: Filters
    network: Network
    prior: Prior
    sky: SkyProposal
    n_blocks: int  # Of points for each waveform.

    @property
    def n_points(self) -> int:
        """Each point of the lattice is given two polarization states."""
        return 2 * self.n_blocks * orientation.BLOCK

    @cached_property
    def _lattice(self) -> Array:
        count = self.n_blocks * orientation.BLOCK
        points = np.column_stack(
            [np.arange(count) / count, evenly_spread(count, orientation.DIMENSIONS - 1)]
        )
        return np.ascontiguousarray(points.reshape(self.n_blocks, orientation.BLOCK, -1).mT)

    @cached_property
    def _dilution(self) -> Array:
        """Out to twice the prior's limit, past which it fades: noise blurs the distance."""
        reach = np.linspace(0, 2, _DILUTION_STEPS + 1)
        dilution = self.prior.dilution(np.minimum(reach, 1) * self.prior.distance_max)
        return dilution / (1 + reach**12)

    def __call__(self, binaries: Binary, rng: np.random.Generator) -> Integrals:
        return self._evaluate(binaries, rng, False)[0]

    def with_visits(self, binaries: Binary, rng: np.random.Generator) -> tuple[Integrals, Visits]:
        return self._evaluate(binaries, rng, True)

    def _evaluate(
        self, binaries: Binary, rng: np.random.Generator, record: bool
    ) -> tuple[Integrals, Visits]:
        parts, visits = [], []
        for start in range(0, len(binaries), _ROWS_AT_ONCE):
            rows = binaries[start : start + _ROWS_AT_ONCE]
            waveforms = self.filters.align(rows)
            visited = np.empty((3, len(rows), self.n_points * record))
            log_score, chosen = self._integrate(waveforms, rng, visited)
            parts.append(self._complete(rows, waveforms, log_score, chosen, rng))
            visits.append(Visits(*visited))
        return Integrals.concatenate(parts), Visits.concatenate(visits)

    def _integrate(
        self, waveforms: Waveforms, rng: np.random.Generator, visits: Array
    ) -> tuple[Array, Array]:
        filters, window = self.filters, self.prior.time_window
        total = waveforms.norms.sum(axis=1)
        return orientation.integrate(
            filters.series(waveforms),
            waveforms.norms / total[:, None],
            np.sqrt(total) / (2 * self.prior.distance_max) * _DILUTION_STEPS,
            np.add.outer(waveforms.offset - filters.start, (-window, window)) / filters.step,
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
        snr, log_density = _draw_snr(matched, rng)
        distance = norm / np.maximum(snr, FAINTEST_SNR)
        is_allowed = (snr > FAINTEST_SNR) & (distance <= self.prior.distance_max)
        is_allowed &= ~waveforms.has_failed
        snr, distance = np.maximum(snr, FAINTEST_SNR), np.minimum(distance, self.prior.distance_max)
        miss = rng.vonmises(0, matched * snr)
        phase = ((np.angle(output) + miss) / 2 + np.pi * half) % (2 * np.pi)
        log_exact = np.log(i0e(matched * snr) * distance / snr) + snr * (matched - snr / 2)
        log_exact += self.prior.log_distance_density(distance) - log_density
        log_integral = log_score - own_score + log_exact
        log_integral += np.log(self.filters.step / (2 * self.prior.time_window))
        source = binaries.placed(
            distance=distance,
            cos_inclination=cos_inclination,
            longitude=longitude % (2 * np.pi),
            sin_latitude=sin_latitude,
            polarization=polarization,
            phase=phase,
            time=time,
        )
        return Integrals(
            source,
            snr * (matched * np.cos(miss) - snr / 2),
            np.where(is_allowed, log_integral, -np.inf),
            waveforms.has_failed,
        )
