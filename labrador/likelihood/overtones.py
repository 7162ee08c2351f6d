"""How well a precessing binary may fit, if one of its harmonics is what an aligned fit has found.

With the angles of `twist/angles.c`, the quadrupole is a sum of five *precession harmonics*
(Fairhurst et al. 2020, arXiv:1908.05707). Harmonic k is the aligned waveform times

    g_k = sqrt(C(4, k)) cos^(4 - k)(beta / 2) sin^k(beta / 2) exp(i (2 - k) alpha - 2 i epsilon),

with a complex amplitude that depends on the orientation, and whose mean square is the same for all.
Each detector is given its own five amplitudes, with a Gaussian prior of variance s. For the outputs
z_k = <d|h_k> and the Gram matrix G of those templates, it then has

    ln B = z^H (G + 1 / s)^-1 z / 2 - ln det(1 + s G).

That needs no orientation or position, and so far fewer binaries can cover the prior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.model.phasors import unwind
from labrador.model.source import Source
from labrador.model.splines import Spline
from labrador.model.waveform import Waveform
from labrador.search.bins import Bins
from labrador.strain.event import Event

BINOMIALS = np.array([1.0, 4, 6, 4, 1])
N_HARMONICS = len(BINOMIALS)

_FINER = 4  # Bins for each of a track's.
_UNHEARD = 10.0  # The squared SNR that a signal may have where the aligned fit has next to none.

_sums = kernel("overtone_sums")


def shares(cos_beta: Array) -> Array:
    """|g_k|^2, on a new last axis. They add up to one."""
    orders, low = np.arange(N_HARMONICS), (1 - cos_beta[..., None]) / 2
    return np.asarray(BINOMIALS * (1 - low) ** orders[::-1] * low**orders)


@dataclass(frozen=True)
class Overtones:
    """The data, binned against one aligned fit of unit norm in each detector."""

    data: Array  # (detectors, bins)
    power: Array  # (bins,): shares of the squared SNR.
    refinement: Array  # (coarse bins, bins): it interpolates.

    @classmethod
    def of(cls, event: Event, plain: Waveform, fit: Source, coarse: Bins) -> Self:
        bins, grid = (
            Bins(coarse.edges[0], coarse.edges[-1], _FINER * coarse.count),
            event.frequencies,
        )
        is_heard = (grid >= bins.edges[0]) & (grid < bins.edges[-1])
        grid, measure = grid[is_heard], event.measure[:, is_heard]
        delays = event.network.arrival_times(fit).T
        signal = unwind(plain.face_on(grid, fit), 2 * np.pi * delays * grid)
        power = bins.sum(measure * np.abs(signal) ** 2, grid)
        data = bins.sum(measure * signal.conj() * event.strain[:, is_heard], grid)
        data /= np.sqrt(np.maximum(power.sum(axis=1, keepdims=True), 1e-300))
        spline = Spline.through(np.log(coarse.centres), np.eye(coarse.count))
        return cls(data, power.sum(axis=0) / power.sum(), spline(np.log(bins.centres)))

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.data.sum(axis=1)))

    @property
    def log_bayes_factor_of_fit(self) -> float:
        """Of the aligned fit itself."""
        zeros = np.zeros((1, len(self.refinement)))
        return float(self.log_bayes_factor(zeros, zeros, zeros + 1)[0])

    def log_bayes_factor(self, phase: Array, alpha: Array, cos_beta: Array) -> Array:
        """Each is (n, coarse bins). `phase` is that of harmonic 0, less the aligned fit's."""
        curves = np.stack([phase, alpha, cos_beta], axis=1)
        fine = curves.reshape(3 * len(phase), -1) @ self.refinement
        outputs, gram = _sums(fine.reshape(len(phase), 3, -1), self.data, self.power)
        variance = self.snr**2 / len(self.data) + _UNHEARD
        gram += np.eye(N_HARMONICS) / variance
        fitted = np.sum(outputs.conj() * np.linalg.solve(gram, outputs), axis=(1, 2)).real
        return np.asarray(fitted / 2 - len(self.data) * np.linalg.slogdet(variance * gram)[1])
