"""The angles that shape a waveform, beside the masses, aligned spins and deformabilities."""

import numpy as np

from labrador.arrays import Array
from labrador.model.prior import Prior
from labrador.model.source import Binary, Viewed
from labrador.model.spins import SpinAngles, with_angles
from labrador.model.waveform import Waveform

AZIMUTHS = "phi_jl", "phi_12"


def viewed(aligned: Binary, angles: SpinAngles, model: Waveform) -> Viewed:
    """Binaries of the kind that the model takes."""
    if model.approximant.precesses:
        return with_angles(aligned, angles, model.reference_frequency)
    return Viewed(aligned, angles.cos_theta_jn)


def viewed_at_levels(aligned: Binary, levels: Array, prior: Prior, model: Waveform) -> Viewed:
    """The prior is uniform in `levels`, which has a column for each of its `shaping_angles`."""
    cosine = np.full(len(aligned), np.nan) if model.is_plain else 2 * levels[:, 0] - 1
    if not model.approximant.precesses:
        return Viewed(aligned, cosine)
    cone, relative, first, second = levels[:, 1:].T
    sizes = prior.in_plane_sizes(aligned, first, second)
    # With this half turn, a source and its mirror image differ in one coordinate.
    angles = SpinAngles(*sizes, 2 * np.pi * relative, np.pi * (2 * cone + (cosine < 0)), cosine)
    return viewed(aligned, angles, model)
