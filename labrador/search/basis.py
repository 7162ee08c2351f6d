"""The orthonormal basis of phase profiles, and the amplitude of the reference (appendix A).

Two signals whose phases differ by small c_alpha in this basis have a mismatch of |c|^2 / 2, once
their times and overall phases are fitted. So each coefficient is measured to about 1 / SNR, and one
step size suits a search in all of them. Phases are in radians, and frequencies in Hz.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import constant
from labrador.model import post_newtonian
from labrador.model.phasors import unwind
from labrador.search.bins import Bins

# Well above its cutoff, a profile falls as f to minus this. It is ours: the paper's reference never
# ends. Trained models depend on the value.
CUTOFF_STEEPNESS = float(constant("CUTOFF_STEEPNESS"))


def amplitude_profile(frequencies: Array, log_cutoff: Array | float) -> Array:
    """The factor on f^(-7/6) that ends a signal near its ringdown. An infinite cutoff gives 1.

    It is 1 / (1 + (f / cutoff)^CUTOFF_STEEPNESS), with the axes of `log_cutoff` and then frequency.
    """
    scale = np.exp(-CUTOFF_STEEPNESS * np.asarray(log_cutoff))
    return 1 / (1 + scale[..., None] * frequencies**CUTOFF_STEEPNESS)


def unwrapped_phase(strain: Array, expansions: Array, bins: Bins) -> Array:
    """The continuous phase of waveforms at the bin centres.

    It can change by many turns from bin to bin, but its difference from the 1.5PN `expansions`
    does not. `strain` and the result are (n, bins), and `expansions` is (n, 5).
    """
    estimate = expansions @ bins.powers
    residual = np.angle(unwind(strain, estimate))
    turns = np.rint(np.diff(residual, prepend=0.0) / (2 * np.pi))
    return estimate + residual - 2 * np.pi * np.cumsum(turns, axis=-1)


@dataclass(frozen=True)
class PhaseBasis:
    """Phase profiles `mean + sum_alpha c_alpha e_alpha`, all held as expansions.

    The paper's e_(k alpha) differ between detectors only by a phase and a time shift, which are
    fitted anyway. Working with their average over detectors leaves the c_alpha as they are, and
    makes the difference between two detectors' times the physical delay.
    """

    mean: Array  # (5,): that of the examples.
    vectors: Array  # (detectors, coefficients, 5): the paper's e_(k alpha).

    @classmethod
    def fit(cls, bins: Bins, weights: Array, examples: Array, n_coefficients: int) -> Self:
        """`weights` is the squared SNR, (detectors, bins); `examples` are expansions, (n, 5).

        A QR decomposition makes the three post-Newtonian terms orthonormal, and orthogonal to each
        detector's phase and time. An SVD then keeps the directions in which the examples vary most.
        """
        n_detectors = len(weights)
        n_extrinsic = 2 * n_detectors
        # Columns: a phase in each detector, a time in each detector, three shared PN terms.
        columns = np.zeros((n_detectors, 5, n_extrinsic + 3))
        for detector in range(n_detectors):
            columns[detector, 0, detector] = columns[detector, 1, n_detectors + detector] = 1
            columns[detector, 2:, n_extrinsic:] = np.eye(3)
        profiles = np.sqrt(weights / weights.sum())[..., None] * (bins.powers.T @ columns)
        triangle = np.linalg.qr(profiles.reshape(-1, n_extrinsic + 3), mode="r")
        triangle *= np.sign(np.diag(triangle))[:, None]

        mean = examples.mean(axis=0)
        residuals = (examples - mean)[:, 2:] @ triangle[n_extrinsic:, n_extrinsic:].T
        axes = np.linalg.svd(residuals, full_matrices=False)[2][:n_coefficients]
        axes *= np.where(np.diag(axes) < 0, -1, 1)[:, None]
        combinations = np.linalg.solve(triangle, np.pad(axes.T, ((n_extrinsic, 0), (0, 0))))
        return cls(mean, np.swapaxes(columns @ combinations, 1, 2))

    @cached_property
    def directions(self) -> Array:
        """(coefficients + 1, 5): what a unit of each coefficient adds, then a second of delay."""
        delay = post_newtonian.RADIANS_PER_SECOND * np.eye(5)[1]
        return np.vstack([self.vectors.mean(axis=0), delay])

    def offsets(self, coefficients: Array, times: Array) -> Array:
        """The expansions (n, detectors, 5) that these add to a phase.

        `coefficients` is (n, coefficients), and `times` is (n, detectors), in seconds.
        """
        intrinsic = coefficients @ self.directions[:-1]
        return intrinsic[:, None] + times[..., None] * self.directions[-1]

    def expansions(self, coefficients: Array, times: Array) -> Array:
        """The whole phase. Each e_alpha holds a time shift too, so `times` are not the merger's."""
        return self.mean + self.offsets(coefficients, times)

    def project(self, bins: Bins, phase: Array, weights: Array) -> tuple[Array, Array]:
        """The coefficients and time nearest to each row of `phase`, by weighted least squares.

        `phase` and `weights` are (n, bins). The results are (n, coefficients) and (n,), in seconds.
        """
        functions = np.vstack([self.directions @ bins.powers, np.ones(bins.count)])
        size = len(functions)
        gram = weights @ (functions[:, None] * functions).reshape(-1, bins.count).T
        moments = (weights * (phase - self.mean @ bins.powers)) @ functions.T
        solution = np.linalg.solve(gram.reshape(-1, size, size), moments[..., None])[..., 0]
        return solution[:, :-2], solution[:, -2]
