"""The reference waveform as the networks and the coordinates see it (appendix A 3)."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.model.post_newtonian import RADIANS_PER_SECOND
from labrador.model.waveform import NEWTONIAN_AMPLITUDE
from labrador.search.bins import Binned
from labrador.search.reference import Reference, ReferenceFitter

N_RELATIVE_FEATURES = 6  # The columns of `relative_features`.


@dataclass(frozen=True)
class Pose(Batch):
    """The extrinsic part of the reference, in the primary detector and relative to it.

    Each field is (n,).
    """

    primary: Array  # The index of the primary detector.
    time: Array  # Of the merger in the primary detector, in seconds after the event's GPS time.
    phase: Array  # Of the wave at 100 Hz, in the primary detector.
    chirp_distance: Array  # D M^(-5/6) / |R| that gives the primary detector's amplitude.
    delay: Array  # Secondary minus primary, in seconds.
    phase_lag: Array  # Secondary minus primary, without the part that the delay causes.
    amplitude_ratio: Array  # Secondary over primary.
    primary_snr: Array
    secondary_snr: Array
    mean_frequency: Array  # Hz, weighted by the squared SNR.
    bandwidth: Array  # Hz: the standard deviation about that mean.

    @property
    def order(self) -> Array:
        """(n, 2): the indices of the primary and the secondary detector."""
        return detector_order(self.primary)


def detector_order(primary: Array) -> Array:
    return np.column_stack([primary, 1 - primary]).astype(np.int64)


def ordered(values: Array, order: Array) -> Array:
    """Rearrange the detector axis of `values`, its second, with the primary detector first."""
    return values[np.arange(len(order))[:, None], order]


def pose_of(reference: Reference, binned: Binned, fitter: ReferenceFitter, primary: Array) -> Pose:
    """`primary` is (n,): the index of each event's primary detector."""
    order = detector_order(primary)
    expansions = ordered(fitter.basis.expansions(reference.coefficients, reference.times), order)
    times = expansions[..., 1] / RADIANS_PER_SECOND
    phases, amplitudes, snrs = (
        ordered(values, order)
        for values in (reference.phases, reference.amplitudes, reference.snrs)
    )
    power = binned.weights.sum(axis=1) * reference.profile**2
    power /= power.sum(axis=1, keepdims=True)
    mean_frequency = power @ fitter.bins.centres
    return Pose(
        primary=primary.astype(np.float64),
        time=times[:, 0],
        phase=(phases[:, 0] + expansions[:, 0].sum(axis=1)) % (2 * np.pi),
        chirp_distance=NEWTONIAN_AMPLITUDE / (amplitudes[:, 0] * binned.unit),
        delay=times[:, 1] - times[:, 0],
        phase_lag=(phases[:, 1] - phases[:, 0]) % (2 * np.pi),
        amplitude_ratio=amplitudes[:, 1] / amplitudes[:, 0],
        primary_snr=snrs[:, 0],
        secondary_snr=snrs[:, 1],
        mean_frequency=mean_frequency,
        bandwidth=np.sqrt(power @ fitter.bins.centres**2 - mean_frequency**2),
    )


def relative_features(pose: Pose) -> Array:
    """The six extrinsic features. None changes with the overall time or phase of the data."""
    norm = np.hypot(1, pose.amplitude_ratio)
    return np.column_stack(
        [
            np.log(np.hypot(pose.primary_snr, pose.secondary_snr)),
            1 / norm,
            pose.amplitude_ratio / norm,
            np.cos(pose.phase_lag),
            np.sin(pose.phase_lag),
            pose.delay,
        ]
    )
