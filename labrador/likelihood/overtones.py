"""How well a precessing binary may fit, if one of its harmonics is what an aligned fit has found.

With the angles of `twist.angles`, the quadrupole is a sum of five *precession harmonics* (Fairhurst
et al. 2020, arXiv:1908.05707). Harmonic k is the aligned waveform times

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
from scipy.interpolate import CubicSpline

from labrador.arrays import Array
from labrador.model.phasors import cos_and_sin, unwind
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.runtime import compiled
from labrador.search.bins import Bins
from labrador.strain.event import Event

BINOMIALS = np.array([1.0, 4, 6, 4, 1])
N_HARMONICS, _ROOTS = len(BINOMIALS), np.sqrt(BINOMIALS)

_FINER = 4  # Bins for each of a track's.
_UNHEARD = 10.0  # The squared SNR that a signal may have where the aligned fit has next to none.


@compiled
def _fill_shapes(phase: Array, alpha: Array, cos_beta: Array, shapes: Array) -> None:
    """Fill `shapes`, (harmonics, frequencies), with g_k. `phase` is that of the first."""
    for j in range(len(phase)):
        cosine = min(max(cos_beta[j], -0.999), 1.0)
        cos, sin = cos_and_sin(phase[j])
        value = complex(cos, sin) * (1 + cosine) ** 2 / 4
        cos, sin = cos_and_sin(alpha[j])
        step = complex(cos, -sin) * np.sqrt((1 - cosine) / (1 + cosine))
        for k in range(N_HARMONICS):
            shapes[k, j] = _ROOTS[k] * value
            value *= step


def shares(cos_beta: Array) -> Array:
    """|g_k|^2, on a new last axis. They add up to one."""
    orders, low = np.arange(N_HARMONICS), (1 - cos_beta[..., None]) / 2
    return np.asarray(BINOMIALS * (1 - low) ** orders[::-1] * low**orders)


@compiled
def _sums(curves: Array, data: Array, power: Array) -> tuple[Array, Array]:
    """z, shape (n, harmonics, detectors), and G.

    `curves` are (n, 3, bins): the phase of harmonic 0 less the aligned fit's, alpha, and cos beta.
    """
    count, size = len(curves), len(power)
    outputs = np.empty((count, N_HARMONICS, len(data)), np.complex128)
    gram = np.empty((count, N_HARMONICS, N_HARMONICS), np.complex128)
    own = np.empty((N_HARMONICS, size), np.complex128)
    for row in range(count):
        _fill_shapes(curves[row, 0], curves[row, 1], curves[row, 2], own)
        for k in range(N_HARMONICS):
            for detector in range(len(data)):
                total = 0j
                for j in range(size):
                    total += own[k, j].conjugate() * data[detector, j]
                outputs[row, k, detector] = total
            for other in range(k + 1):
                real = imag = 0.0
                for j in range(size):
                    product = own[k, j].conjugate() * own[other, j]
                    real, imag = real + power[j] * product.real, imag + power[j] * product.imag
                gram[row, k, other], gram[row, other, k] = complex(real, imag), complex(real, -imag)
    return outputs, gram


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
        spline = CubicSpline(np.log(coarse.centres), np.eye(coarse.count), axis=1)
        return cls(
            np.ascontiguousarray(data),
            power.sum(axis=0) / power.sum(),
            spline(np.log(bins.centres)),
        )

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
