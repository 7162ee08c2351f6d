"""The unfolder: boosted trees give the probability of each of the 16 labels (section III B)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, softmax

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.neural.config import UnfolderSettings
from labrador.neural.coordinates.folding import N_IMAGES, N_LABELS, unfold
from labrador.neural.coordinates.transform import COS_INCLINATION, Transform
from labrador.neural.features.pose import Pose, relative_features
from labrador.neural.model.forest import Forest

# Shared equally among the labels, so that a confident mistake costs a bounded importance weight.
_DOUBT = 2e-3
_LOWEST_MARGIN = -8.0  # The analytic estimate rules no image out by more than the trees can undo.


def n_classes(settings: UnfolderSettings) -> int:
    """With `exact_symmetries` the trees only tell apart the four images that can differ."""
    return N_IMAGES if settings.exact_symmetries else N_LABELS


def _image_evidence(transform: Transform, folded: Array, pose: Pose) -> tuple[Array, Array]:
    """A rough log posterior of the four images, and the quantities that it is made of.

    The images agree in the primary detector and in the delay. They differ in the prior volume and
    in the complex amplitude that they predict in the secondary, which the reference has measured.
    With `gain` the SNR that an image predicts there over that in the primary, its score is

        |primary SNR + secondary SNR gain|^2 / (2 (1 + |gain|^2)) + 3 ln |response|,

    a likelihood maximized over amplitude and phase, and the volume in which it would be this loud.
    The results are (n, 4) and (n, 14).
    """
    sensitivity = pose.secondary_snr / (pose.primary_snr * pose.amplitude_ratio)
    scores, parts = [], []
    for image in range(N_IMAGES):
        points = unfold(folded, np.full(len(folded), image))[:, COS_INCLINATION:]
        response, delay = transform.extrinsic.responses(points, pose)
        miss = 2 * np.pi * (delay - pose.delay)
        gain = sensitivity * response[:, 1] / response[:, 0]
        gain *= np.exp(-1j * (pose.phase_lag + miss * pose.mean_frequency))
        heard = pose.secondary_snr * np.exp(-((miss * pose.bandwidth) ** 2) / 2)
        coherent = np.abs(pose.primary_snr + heard * gain) ** 2 / (1 + np.abs(gain) ** 2)
        volume = 3 * np.log(np.abs(response[:, 0]))
        if transform.extrinsic.aligner:  # The images then agree in the network's SNR.
            volume += 1.5 * np.log1p(np.abs(gain) ** 2)
        scores.append(coherent / 2 + volume)
        parts += [np.abs(gain) * pose.primary_snr - heard, np.angle(gain) * heard, volume]
    evidence = np.maximum(log_softmax(np.column_stack(scores), axis=1), _LOWEST_MARGIN)
    return evidence, np.column_stack([*parts, miss * pose.bandwidth, pose.secondary_snr])


def tree_inputs(
    settings: UnfolderSettings,
    transform: Transform,
    folded: Array,
    rescaled: Array,
    features: Array,
    pose: Pose,
) -> tuple[Array, Array]:
    """The table that the trees read, and the margins that they add to.

    The paper's table is theta_R and the features. With `image_features` the trees instead correct
    an analytic estimate, which they could not learn from axis-aligned cuts.

    `folded` and `rescaled` are (n, 11). The results are (n, columns) and (n, classes).
    """
    if settings.image_features:
        evidence, parts = _image_evidence(transform, folded, pose)
        columns = [rescaled, folded, relative_features(pose), pose.primary, evidence, parts]
        margins = np.tile(evidence, n_classes(settings) // N_IMAGES)
    else:
        columns = [rescaled, np.broadcast_to(features, (len(folded), features.shape[1]))]
        margins = np.zeros((len(folded), n_classes(settings)))
    limit = 1e30  # A draw far in the tails can overflow, which XGBoost would refuse.
    table = np.clip(np.column_stack(columns), -limit, limit).astype(np.float32)
    return table, np.nan_to_num(margins).astype(np.float32)


@dataclass(frozen=True)
class Unfolder:
    settings: UnfolderSettings
    transform: Transform
    trees: bytes  # XGBoost's JSON.

    @cached_property
    def _forest(self) -> Forest:
        return Forest.from_json(self.trees)

    def probabilities(self, folded: Array, rescaled: Array, features: Array, pose: Pose) -> Array:
        """p(label | theta_F, d), of shape (n, 16)."""
        table, margins = tree_inputs(
            self.settings, self.transform, folded, rescaled, features, pose
        )
        try:
            scores = self._forest.scores(table, margins)
        except ValueError as error:
            raise InputError(
                f"the model's unfolder.json does not hold its XGBoost trees: {error}"
            ) from error
        copies = N_LABELS // n_classes(self.settings)
        learned = np.tile(softmax(scores.astype(np.float64), axis=1), copies) / copies
        return (1 - _DOUBT) * learned + _DOUBT / N_LABELS
