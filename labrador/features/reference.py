"""The maximum-likelihood reference waveform (section II B).

In each detector it is  amplitude * f^(-7/6) * profile(f) * exp(i (phase + expansion . powers)).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array, Batch
from labrador.features.basis import CUTOFF_STEEPNESS, PhaseBasis, amplitude_profile
from labrador.features.bins import Binned, Bins
from labrador.features.lattice import SPACING, Lattice
from labrador.features.polish import polish
from labrador.physics.phasors import unwind

# Noise can push the measured delay past the light travel time.
_DELAY_MARGIN = 2e-3
_CUTOFF_SPACING = 0.7  # In ln f.


@dataclass(frozen=True)
class Reference(Batch):
    """Fitted waveforms, with the data as each of them sees it."""

    coefficients: Array  # (n, intrinsic coefficients)
    times: Array  # (n, detectors), in the sense of `PhaseBasis.expansions`.
    log_cutoff: Array  # (n,), infinite without an amplitude cutoff.
    amplitudes: Array  # (n, detectors), in the units of the binned data.
    phases: Array  # (n, detectors)
    snrs: Array  # (n, detectors)
    profile: Array  # (n, bins)
    dechirped: Array  # (n, detectors, bins): the data with the fitted phase divided out.

    @property
    def network_snr(self) -> Array:
        return np.linalg.norm(self.snrs, axis=1)


@dataclass(frozen=True)
class ReferenceFitter:
    bins: Bins
    basis: PhaseBasis
    weights: Array  # (bins,): the typical squared SNR, adding up to one.
    light_time: float  # Between the two detectors.
    cutoff_range: tuple[float, float] | None  # Two standard deviations of the penalty, in Hz.

    @property
    def max_delay(self) -> float:
        return self.light_time + _DELAY_MARGIN

    @cached_property
    def cutoff_penalty(self) -> tuple[float, float]:
        if self.cutoff_range is None:
            return np.inf, 0.0
        low, high = np.log(self.cutoff_range)
        return float(low + high) / 2, float(high - low) / 4

    @cached_property
    def lattice(self) -> Lattice:
        mean, width = self.cutoff_penalty
        count = max(round(4 * width / _CUTOFF_SPACING), 1)
        log_cutoffs = mean + _CUTOFF_SPACING * (np.arange(count) - (count - 1) / 2)
        return Lattice(self.bins, self.basis, self.weights, self.max_delay, log_cutoffs)

    def fit(self, binned: Binned) -> Reference:
        """The best waveform for data whose frames come from `lattice.anchor`."""
        return self.polish(binned, *self.lattice.best(binned))

    def polish(
        self, binned: Binned, coefficients: Array, times: Array, log_cutoff: Array
    ) -> Reference:
        """The maximum nearest to these offsets from the frames."""
        time_unit = self.lattice.time_step / SPACING
        functions = self.basis.directions @ self.bins.powers
        functions[-1] *= time_unit
        delays = np.array([-self.max_delay, self.max_delay]) - np.diff(binned.times, axis=1)
        points = polish(
            np.ascontiguousarray(binned.data).view(np.float64),
            np.ascontiguousarray(binned.weights),
            functions,
            self.bins.centres**CUTOFF_STEEPNESS,
            np.column_stack([coefficients, times / time_unit, log_cutoff]),
            delays / time_unit,
            self.cutoff_penalty,
        )
        return self.evaluate(binned, points[:, :-3], points[:, -3:-1] * time_unit, points[:, -1])

    def evaluate(
        self, binned: Binned, coefficients: Array, times: Array, log_cutoff: Array
    ) -> Reference:
        """The waveform at these offsets from the frames, with amplitudes and phases solved."""
        dechirped = unwind(binned.data, self.basis.offsets(coefficients, times) @ self.bins.powers)
        profile = amplitude_profile(self.bins.centres, log_cutoff)
        outputs = np.einsum("nkj,nj->nk", dechirped, profile)
        norms = np.einsum("nkj,nj->nk", binned.weights, profile**2)
        phases = np.angle(outputs)
        dechirped *= np.exp(-1j * phases)[..., None]
        return Reference(
            coefficients=binned.coefficients + coefficients,
            times=binned.times + times,
            log_cutoff=log_cutoff,
            amplitudes=np.abs(outputs) / norms,
            phases=phases,
            snrs=np.abs(outputs) / np.sqrt(norms),
            profile=profile,
            dechirped=dechirped,
        )
