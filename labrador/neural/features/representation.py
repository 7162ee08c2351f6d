"""From binned data and its reference waveform to the row of features that the networks read.

A row holds, in this order, those of these that the configuration has:

    6        the SNR, and how the secondary detector differs from the primary (`relative_features`)
    2 or 3   the reference's intrinsic coefficients
    1        its ln cutoff
    1        the index of the primary detector
    3        `_chirp_features`
    up to 5  the shape of the noise, primary detector first
    the rest the SVD components of the heterodyned data
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network
from labrador.model.phasors import unwind
from labrador.model.splines import BSplines
from labrador.neural.config import Config
from labrador.neural.features.compression import Compression
from labrador.neural.features.noise_family import NoiseFamily
from labrador.neural.features.pose import (
    N_RELATIVE_FEATURES,
    Pose,
    detector_order,
    ordered,
    pose_of,
    relative_features,
)
from labrador.search.basis import PhaseBasis, amplitude_profile
from labrador.search.bins import Binned, Bins
from labrador.search.reference import Reference, ReferenceFitter


def training_frequencies(config: Config) -> Array:
    """The band at the resolution of the training segments."""
    (low, high), duration = config.noise.band, config.noise.duration
    return np.arange(np.ceil(low * duration), np.floor(high * duration) + 1) / duration


def _noise_family(config: Config, asd: Array) -> NoiseFamily:
    """Its weights are sums of 4 df f^(-7/3) / S(f) over each bin."""
    bins = Bins(*config.noise.band, config.features.bins)
    frequencies = training_frequencies(config)
    weights = 4 / config.noise.duration * frequencies ** (-7 / 3) / asd.astype(np.float64) ** 2
    return NoiseFamily(config.noise, bins, bins.sum(weights, frequencies))


def _typical_weights(config: Config, noise: NoiseFamily) -> Array:
    cutoff = config.features.amplitude_cutoff
    log_cutoff = np.inf if cutoff is None else float(np.log(cutoff).mean())
    weights = noise.base_weights * amplitude_profile(noise.bins.centres, log_cutoff) ** 2
    return weights / weights.sum()


def _reordered(shapes: Array, order: Array) -> Array:
    """Noise shapes with the primary detector first. Done twice, this changes nothing."""
    level = shapes[:, :1] * (1 - 2 * order[:, :1])
    return np.hstack([level, ordered(shapes[:, 1:3], order), ordered(shapes[:, 3:], order)])


@dataclass(frozen=True)
class Representation:
    """Everything about the features that is settled before the first simulation."""

    config: Config
    asd: Array  # (2, frequencies), on `training_frequencies`, in Hz^(-1/2).
    basis: PhaseBasis

    @classmethod
    def build(cls, config: Config, asd: Array, examples: Array) -> Self:
        """`examples` are the 1.5PN expansions of sources drawn from the proposal."""
        asd = asd.astype(np.float32)
        noise = _noise_family(config, asd)
        weights, count = _typical_weights(config, noise), config.features.intrinsic_coefficients
        return cls(config, asd, PhaseBasis.fit(noise.bins, weights, examples, count))

    def to_arrays(self) -> dict[str, Array]:
        return {"asd": self.asd, "mean": self.basis.mean, "vectors": self.basis.vectors}

    @classmethod
    def from_arrays(cls, config: Config, arrays: Mapping[str, Array]) -> Self:
        return cls(config, arrays["asd"], PhaseBasis(arrays["mean"], arrays["vectors"]))

    @cached_property
    def network(self) -> Network:
        return Network.of(self.config.detectors)

    @cached_property
    def noise(self) -> NoiseFamily:
        return _noise_family(self.config, self.asd)

    @property
    def bins(self) -> Bins:
        return self.noise.bins

    @cached_property
    def typical_weights(self) -> Array:
        """The paper's W^2, shape (2, bins)."""
        return _typical_weights(self.config, self.noise)

    @cached_property
    def fitter(self) -> ReferenceFitter:
        return ReferenceFitter(
            self.bins,
            self.basis,
            self.typical_weights.sum(axis=0),
            self.network.longest_delay,
            self.config.features.amplitude_cutoff,
            self.config.features.full_band_search,
        )

    @cached_property
    def nodes(self) -> Array:
        """The paper's f_b, in Hz."""
        return np.geomspace(*self.config.noise.band, self.config.features.nodes)

    @cached_property
    def splines(self) -> Array:
        """s_b(f) at the bin centres, shape (bins, nodes)."""
        return BSplines.of(self.bins.centres, self.nodes).project(np.eye(self.bins.count))

    @cached_property
    def inspiral_metric(self) -> Array:
        """The mismatch metric of the three PN coefficients, with time and phase maximized out."""
        gram = (self.bins.powers * self.fitter.weights) @ self.bins.powers.T
        return gram[2:, 2:] - gram[2:, :2] @ np.linalg.solve(gram[:2, :2], gram[:2, 2:])

    def pose(self, binned: Binned, reference: Reference) -> Pose:
        choice = self.config.features.primary
        if choice == "loudest":
            primary = reference.snrs.argmax(axis=1)
        else:
            primary = np.full(len(binned), self.config.detectors.index(choice))
        return pose_of(reference, binned, self.fitter, primary)

    def heterodyne(
        self, binned: Binned, reference: Reference, pose: Pose, signals: Array | None = None
    ) -> Array:
        """The paper's d'_kb as real rows, less the reference's own (section II C).

        d'_kb = 4 integral(df s_b(f) f^(-7/3) d_k(f) / (h_k(f) S_k(f))), with h_k the reference. The
        result is (n, 4 nodes): real and then imaginary parts, the primary detector's first.

        Pass the noiseless `signals` of `binned` to heterodyne those instead. With the paper's
        settings the reference's own d'_kb is one constant, which the SVD would subtract anyway.
        """
        dechirped = reference.dechirped
        if signals is not None:
            offsets = self.basis.offsets(
                reference.coefficients - binned.coefficients, reference.times - binned.times
            )
            dechirped = unwind(signals, offsets @ self.bins.powers + reference.phases[..., None])
        amplitudes = reference.amplitudes[..., None]
        residual = dechirped.real - amplitudes * binned.weights * reference.profile[:, None]
        parts = np.concatenate([residual, dechirped.imag], axis=-1).reshape(-1, self.bins.count)
        at_nodes = (parts @ self.splines).reshape(len(binned), 2, -1)
        if self.config.features.normalization == "amplitude":
            at_nodes /= amplitudes
        return ordered(at_nodes, pose.order).reshape(len(binned), -1)

    def features(
        self, binned: Binned, reference: Reference, shapes: Array, compression: Compression
    ) -> tuple[Array, Pose]:
        """The paper's d, shape (n, features), and the pose that it is relative to."""
        settings, pose = self.config.features, self.pose(binned, reference)
        columns = [relative_features(pose), reference.coefficients]
        if settings.amplitude_cutoff is not None:
            columns.append(reference.log_cutoff)
        if settings.primary == "loudest":
            columns.append(pose.primary)
        if settings.chirp_features:
            columns.append(self._chirp_features(reference))
        columns.append(_reordered(shapes, pose.order)[:, self.noise.varied])
        columns.append(compression(self.heterodyne(binned, reference, pose)))
        return np.column_stack(columns), pose

    def reference_shape(self, features: Array) -> tuple[Array, Array, Array, Array]:
        """What `features` say beyond the pose: the reference's three PN terms and its ln cutoff,
        the shape of the noise, and the order of the detectors. Those are (n, 3), (n,), (n, 5) and
        (n, 2)."""
        settings, count = self.config.features, len(features)
        columns = iter(features.T[N_RELATIVE_FEATURES:].astype(np.float64))

        def take(number: int) -> Array:
            return np.array([next(columns) for _ in range(number)]).reshape(number, count).T

        coefficients = take(settings.intrinsic_coefficients)
        terms = self.basis.expansions(coefficients, np.zeros((count, 1)))[:, 0, 2:]
        log_cutoff = next(columns) if settings.amplitude_cutoff else np.full(count, np.inf)
        if settings.primary == "loudest":
            order = detector_order(next(columns))
        else:
            order = detector_order(np.full(count, self.config.detectors.index(settings.primary)))
        take(3 * settings.chirp_features)
        shapes = np.zeros((count, len(self.noise.varied)))
        shapes[:, self.noise.varied] = take(self.noise.varied.sum())
        return terms, log_cutoff, _reordered(shapes, order), order

    def _chirp_features(self, reference: Reference) -> Array:
        """The coefficients again, on scales that do not span decades with the chirp mass."""
        terms = self.basis.expansions(reference.coefficients, reference.times)[:, 0, 2:]
        orthonormal = -terms @ np.linalg.cholesky(self.inspiral_metric)
        length = np.arcsinh(orthonormal[:, :1])
        return np.hstack([length, orthonormal[:, 1:] / np.sqrt(np.cosh(length))])
