"""The whitened SVD of heterodyned data, cut by its Wiener-filtered power (section II D)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array


@dataclass(frozen=True)
class Compression:
    """d_SVD = ((data - mean) / noise_scale) @ vectors, for rows of `Representation.heterodyne`."""

    mean: Array  # (columns,): of the signals.
    noise_scale: Array  # (columns,): the standard deviation of the noise.
    vectors: Array  # (columns, components kept): the paper's V.
    signal_spectrum: Array  # (all components,): the signals' variance along each, largest first.
    noise_spectrum: Array  # (all components,): that of the noise.

    @classmethod
    def fit(cls, data: Array, signals: Array, power: float, max_components: int) -> Self:
        """`signals` are the rows of `data` without noise, heterodyned by the same references.

        Both are (n, columns). `power` is the share of the Wiener-filtered power to keep.
        """
        mean = signals.mean(axis=0)
        noise = data - signals
        noise_scale = noise.std(axis=0)
        whitened = (signals - mean) / noise_scale
        signal_spectrum, vectors = np.linalg.eigh(whitened.T @ whitened / len(whitened))
        signal_spectrum, vectors = np.maximum(signal_spectrum[::-1], 0), vectors[:, ::-1]
        # An eigenvector's sign is the library's choice, so it is fixed here.
        vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(vectors))])
        noise_spectrum = ((noise / noise_scale) @ vectors).var(axis=0)
        lost = lost_power(signal_spectrum, noise_spectrum)
        count = min(int(np.argmax(lost <= 1 - power)), max_components)
        return cls(mean, noise_scale, vectors[:, :count], signal_spectrum, noise_spectrum)

    def __call__(self, data: Array) -> Array:
        return ((data - self.mean) / self.noise_scale) @ self.vectors


def lost_power(signal_spectrum: Array, noise_spectrum: Array) -> Array:
    """The share of the Wiener-filtered signal power lost by keeping 0, 1, ... components.

    A component's power is W^2 S_signal, with the filter W = S_signal / (S_signal + S_noise).
    """
    wiener = signal_spectrum / (signal_spectrum + noise_spectrum)
    tail = np.cumsum((wiener**2 * signal_spectrum)[::-1])[::-1]
    return np.append(tail, 0) / tail[0]
