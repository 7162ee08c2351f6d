"""The `Integral` of a face-on waveform, over all seven extrinsic parameters."""

from dataclasses import replace

import numpy as np
from scipy.special import i0e

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.distance import DrawnSnr
from labrador.likelihood.filters import Filters, face_on_norms
from labrador.likelihood.integral import Integral
from labrador.likelihood.matched_filters import Waveforms
from labrador.likelihood.pointing import BLOCK, COLUMNS, LOG_SCORE, POLARIZATION
from labrador.model.source import Binary, Source

_DIMENSIONS, _COS_INCLINATION = 6, COLUMNS  # As in `orientation.c`.

_integral = kernel("quadrupole_integral")


class ExtrinsicIntegral(Integral[Filters]):
    rows_at_once = 256

    @property
    def n_points(self) -> int:
        """Each point of the lattice is given two polarization states."""
        return 2 * self.n_blocks * BLOCK

    def _integrate(
        self, binaries: Binary, waveforms: Waveforms, record: bool, rng: np.random.Generator
    ) -> tuple[Source, Array, Array, Array]:
        """With z the chosen point's complex matched-filter SNR and rho its optimal SNR,
        ln L = rho Re(z exp(-2 i phase)) - rho^2 / 2. So the phase is von Mises given rho, and its
        integral is I_0(rho |z|) exp(-rho^2 / 2).
        """
        log_score, chosen, visits = _integral(
            waveforms.series[0, :, 0],
            face_on_norms(waveforms),
            *self._scene(waveforms, self.n_blocks, _DIMENSIONS),
            rng.random((len(binaries), _DIMENSIONS + 2 * self.n_blocks)),
            n_visits=self.n_points * record,
        )
        # A quarter turn of the polarization and half a turn of the phase leave a quadrupolar
        # signal as it was, but for a sign that the phase takes up.
        quarter, half = rng.integers(2, size=(2, len(binaries)))
        chosen[:, POLARIZATION] += np.pi / 2 * quarter
        source = self._placed(binaries, chosen[:, _COS_INCLINATION], waveforms, chosen)
        output, norm = self.filters.inner_products(waveforms, self.network, source)
        reach = np.sqrt(norm)
        matched = np.abs(output) / reach
        drawn = DrawnSnr.near(matched, rng)
        snr, distance, log_ratio = drawn.placed(reach, matched, self.prior, rng)
        miss = rng.vonmises(0, matched * snr)
        phase = ((np.angle(output) + miss) / 2 + np.pi * half) % (2 * np.pi)
        log_exact = np.log(i0e(matched * snr)) + snr * (matched - snr / 2) + log_ratio
        return (
            replace(source, distance=distance, phase=phase),
            snr * (matched * np.cos(miss) - snr / 2),
            log_score - chosen[:, LOG_SCORE] + log_exact,
            visits,
        )
