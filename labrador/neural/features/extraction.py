"""The features of a real event: to the binned form of a simulation, then along the same path."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from labrador.arrays import Array
from labrador.neural.features.compression import Compression
from labrador.neural.features.pose import Pose
from labrador.neural.features.representation import Representation
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Binned
from labrador.search.lattice import SPACING
from labrador.search.reference import Reference
from labrador.search.triggers import Trigger
from labrador.strain.event import Event

# Boosting a band boosts its noise. Where the data are this much worse than the training noise,
# or absent, the rest of the band is in effect filled with the reference waveform.
_MAX_CORRECTION = 4.0
_MAX_FRAMES = 4  # A fit that ends far from its frame is begun again there, as the bins blur it.


@dataclass(frozen=True)
class Features:
    """One event as a model sees it; each field has one row."""

    values: Array  # (1, features): the paper's d.
    pose: Pose
    reference: Reference


def psd_correction(representation: Representation, weights: Array, training: Array) -> Array:
    """The smooth factor r_k(f) on 1 / PSD that brings `weights` to `training` (section V C).

    At each node it is the ratio of their integrals against that node's spline. All three arrays
    are (2, bins).
    """
    wanted, actual = training @ representation.splines, weights @ representation.splines
    # The cardinal splines have negative lobes, so beside a notch either integral can be negative.
    usable = (actual > 0) & (wanted > 0)
    ratio = np.divide(wanted, actual, out=np.ones_like(wanted), where=usable)
    spline = CubicSpline(representation.nodes, np.minimum(ratio, _MAX_CORRECTION), axis=-1)
    return np.clip(spline(representation.bins.centres), 0, _MAX_CORRECTION)


def extract_features(
    event: Event,
    trigger: Trigger,
    representation: Representation,
    compression: Compression,
    correct_psd: bool = True,
) -> Features:
    """The trigger is only the guess from which the reference is fitted."""
    bins, basis, fitter = representation.bins, representation.basis, representation.fitter
    weights = bins.sum(event.inspiral_weights, event.frequencies)
    # The prior in distance is a power law, so only the shape of the noise need match training.
    shape, training = representation.noise.nearest(weights)
    correction = psd_correction(representation, weights, training) if correct_psd else 1.0
    weights = weights * correction
    unit = 1 / np.sqrt(training.sum())

    def in_frame(coefficients: Array, times: Array) -> Binned:
        data = bins.dechirp(event, basis.expansions(coefficients, times)[0]) * correction
        return Binned(data[None] * unit, weights[None] * unit**2, unit[None], coefficients, times)

    power = weights.sum(axis=0) * amplitude_profile(bins.centres, trigger.log_cutoff) ** 2
    phase = trigger.expansions[trigger.louder] @ bins.powers
    coefficients, time = basis.project(bins, phase[None], power[None])
    for _ in range(_MAX_FRAMES):
        anchor = fitter.lattice.anchor(coefficients, time)[0]
        # The time is not rounded, so that shifting the data in time changes nothing.
        reference = fitter.fit(in_frame(anchor, np.column_stack([time, time])))
        coefficients, time = reference.coefficients, reference.times[:, reference.snrs[0].argmax()]
        if np.linalg.norm(coefficients - anchor) < 2 * SPACING:
            break
    # In the fit's own frame the bins lose nothing, and no trace of the lattice is left.
    for _ in range(2):
        binned = in_frame(reference.coefficients, reference.times)
        reference = fitter.polish(binned, reference.log_cutoff)
    values, pose = representation.features(binned, reference, shape[None], compression)
    return Features(values, pose, reference)
