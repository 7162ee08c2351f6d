"""Coordinates for a binary and its inclination.

The first are those of a `RidgeChart`. The rest are the normal quantiles of five levels, all of them
uniform under the prior. Without precession there is only the last.

    the sizes of the two in-plane spins, given the aligned ones;
    phi_12;
    phi_jl, as it is in the mean over the signal;
    cos theta_jn.

A light binary precesses many times between the reference frequency and the middle of the band, so
its phi_jl at the first is wound tightly around its other parameters. The model's angles unwind it.
Each azimuth is counted from where the posterior has the least weight, so nothing is periodic.
An azimuth with a prior of its own is simply that prior's level.

Seen from the other side of J a binary gives nearly the same signal, if phi_jl is half a turn on.
The chart adds that half turn, which leaves the two as mirror images in the last coordinate.

Precession also adds to the phase, which the chirp mass and chi_eff must then take back. So the
first two coordinates are sheared by a polynomial in that phase. No step changes a volume.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from labrador.arrays import Array
from labrador.coordinates.ridge import RidgeChart
from labrador.model.phasors import cos_and_sin
from labrador.model.polarizations import precession_angles
from labrador.model.source import Binary, Source, Viewed
from labrador.model.spins import SpinAngles, angles_of, with_angles
from labrador.runtime import compiled

_EDGE = 1e-12  # Keeps the normal quantile of a level finite.
_AZIMUTH_BINS, _AZIMUTH_BLUR = 64, 7  # The blur is in bins.
_LINEAR_PHASE = 3.0  # Radians. Where more is gained, another harmonic may be the loudest.
_SHEAR_PRIOR = 30.0  # The size that a coefficient of the shear is expected to have.


def _emptiest(turns: Array, weight: Array) -> float:
    histogram = np.histogram(turns % 1, _AZIMUTH_BINS, (0, 1), weights=weight)[0]
    blurred = gaussian_filter1d(histogram, _AZIMUTH_BLUR, mode="wrap", truncate=5)
    return float((blurred.argmin() + 0.5) / _AZIMUTH_BINS)


@compiled
def _precession_features(levels: Array, angles: Array) -> Array:
    """For the last five coordinates' levels, and those of `precession_angles`.

    The in-plane spins are vectors, on disks whose area is their prior's level. Then, in each band:
    the second precession harmonic's complex amplitude, and the phase gained since the band before.
    """
    n_bands = angles.shape[2]
    features = np.empty((len(levels), 9 + 3 * n_bands))
    for row in range(len(levels)):
        level, own, alpha = levels[row], features[row], angles[0, row]
        first, second = np.sqrt(level[0]), np.sqrt(level[1])
        own[0], own[1], sine = first, second, 2 * np.sqrt(level[4] * (1 - level[4]))
        cos_12, sin_12 = cos_and_sin(2 * np.pi * level[2])
        cos, sin = cos_and_sin(2 * np.pi * level[3])
        cone, other = first * complex(cos, sin), second * complex(cos_12, sin_12)
        vectors, turn = (cone, cone * sine, other, other * complex(cos, sin)), 2 * np.pi * level[3]
        for k in range(4):
            own[2 + k], own[6 + k] = vectors[k].real, vectors[k].imag
        turn -= alpha.mean()
        for band in range(n_bands):
            cos, sin = cos_and_sin(turn + alpha[band])
            size = sine * np.sqrt((1 - angles[2, row, band]) / 2)
            own[10 + band], own[10 + n_bands + band] = size * cos, size * sin
        for band in range(1, n_bands):
            step = alpha[band] - alpha[band - 1] - angles[1, row, band] + angles[1, row, band - 1]
            own[9 + 2 * n_bands + band] = step / np.sqrt(1 + abs(step) / _LINEAR_PHASE)
    return features


def _regress(terms: Array, values: Array, weight: Array) -> Array:
    """With a Gaussian prior on the coefficients, so that few draws give a shear of nearly zero."""
    variance = weight @ (values - weight @ values) ** 2
    penalty = variance * (weight @ weight) / _SHEAR_PRIOR**2 + 1e-12
    gram = terms * weight @ terms.T + penalty * np.eye(len(terms))
    return np.asarray(np.linalg.solve(gram, terms @ (weight * values)))


@dataclass(frozen=True)
class LiftedChart:
    """An `adaptive.target.Chart`."""

    ridge: RidgeChart
    # Hz: the reference frequency, and then some that divide the signal's squared SNR evenly. None
    # without precession.
    frequencies: tuple[float, ...] | None
    cuts: tuple[float, float] = (0.0, 0.0)  # Where phi_12 and phi_jl are counted from, in turns.
    shear: tuple[Array, Array] | None = None  # Of the chirp mass, and of chi_eff.

    @property
    def n_dimensions(self) -> int:
        return self.ridge.n_dimensions + (5 if self.frequencies else 1)

    @property
    def is_mirrored(self) -> bool:
        return True

    def contains(self, parameters: Viewed | Source) -> Array:
        return self.ridge.contains(parameters.binary)

    def log_reference(self, points: Array) -> Array:
        return np.asarray(-np.sum(points[:, 2:] ** 2, axis=1) / 2)

    def features(self, points: Array) -> Array:
        """The two spins make the angles wobble, by too many turns for the coordinates to follow."""
        size = self.ridge.n_dimensions
        levels = ndtr(points[:, size:])
        columns = [self.ridge.features(points[:, :size]), np.abs(2 * levels[:, -1:] - 1)]
        if self.frequencies:
            binary = self._on_ridge(self._unsheared(points))
            angles = self._angles(binary, self._sizes(binary, points), self._phi_12(points))
            columns.append(_precession_features(np.ascontiguousarray(levels), angles))
        return np.hstack(columns)

    def log_prior(self, points: Array, parameters: Viewed) -> Array:
        size = self.ridge.n_dimensions
        log_normal = -np.sum(points[:, size:] ** 2 + np.log(2 * np.pi), axis=1) / 2
        return self.ridge.log_prior(points[:, :size], parameters.binary) + log_normal

    def _sizes(self, binary: Binary, points: Array) -> tuple[Array, Array]:
        return self.ridge.prior.in_plane_sizes(binary, ndtr(points[:, -5]), ndtr(points[:, -4]))

    def _on_ridge(self, points: Array) -> Binary:
        """Beyond the prior the spins are clipped, where precession would have no meaning."""
        binary, limit = self.ridge.parameters(points), self.ridge.prior.spin_max
        spins = {name: np.clip(getattr(binary, name), -limit, limit) for name in ("chi_1", "chi_2")}
        return replace(binary, chirp_mass=np.clip(binary.chirp_mass, 0.1, 1e4), **spins)

    def _phi_12(self, points: Array) -> Array:
        return self.ridge.prior.angle_at("phi_12", ndtr(points[:, -3]) + self.cuts[0])

    def _angles(self, binary: Binary, sizes: tuple[Array, Array], phi_12: Array) -> Array:
        return precession_angles(binary, sizes, phi_12, np.array(self.frequencies))

    def _precession(
        self, binary: Binary, sizes: tuple[Array, Array], phi_12: Array
    ) -> tuple[Array, Array]:
        """How far phi_jl has turned, in the mean over the signal; and the phase gained across it,
        of shape (steps between the frequencies, binaries)."""
        alpha, epsilon, _ = self._angles(binary, sizes, phi_12)
        return alpha.mean(axis=1), np.diff(alpha - epsilon).T

    def _spin_terms(self, points: Array) -> Array:
        """Of the shear of chi_eff, as rows. They depend on neither of the first two coordinates."""
        ratio, split = 2 * ndtr(points[:, 2:4].T) - 1
        other, steps = 2 * ndtr(np.abs(points[:, -1])) - 1, np.empty((0, len(points)))
        if self.frequencies:
            central = self._on_ridge(
                np.pad(points[:, 2 : self.ridge.n_dimensions], ((0, 0), (2, 0)))
            )
            steps = self._precession(central, self._sizes(central, points), self._phi_12(points))[1]
            other = np.log1p(np.maximum(steps.sum(axis=0), 0))
            steps = _LINEAR_PHASE * np.arcsinh(steps / _LINEAR_PHASE)
        powers = [ratio**i * other**j for i in range(3) for j in range(4 - i)]
        return np.array([*powers, split, split * ratio, *steps])

    @staticmethod
    def _mass_terms(spin_terms: Array, spin: Array) -> Array:
        """`spin` is the second coordinate, after its shear."""
        return np.vstack([spin_terms, spin_terms[[0, 1, 4]] * spin / 4])

    def _unsheared_points(self, parameters: Viewed | Source) -> Array:
        binary, prior = parameters.binary, self.ridge.prior
        levels = [prior.angle_level("cos_theta_jn", parameters.cos_inclination)]
        if self.frequencies:
            angles = angles_of(parameters, self.frequencies[0])
            if "phi_jl" in prior.marginals:
                turns = prior.angle_level("phi_jl", angles.phi_jl)
            else:
                sizes = angles.size_1, angles.size_2
                phi_jl = angles.phi_jl + self._precession(binary.aligned, sizes, angles.phi_12)[0]
                turns = phi_jl / (2 * np.pi) + (angles.cos_theta_jn < 0) / 2
            levels = [
                prior.in_plane_level(binary.chi_1, angles.size_1),
                prior.in_plane_level(binary.chi_2, angles.size_2, 1),
                (prior.angle_level("phi_12", angles.phi_12) - self.cuts[0]) % 1,
                (turns - self.cuts[1]) % 1,
                prior.angle_level("cos_theta_jn", angles.cos_theta_jn),
            ]
        return np.column_stack(
            [self.ridge.points(binary), *ndtri(np.clip(levels, _EDGE, 1 - _EDGE))]
        )

    def points(self, parameters: Viewed | Source) -> Array:
        points = self._unsheared_points(parameters)
        if self.shear:
            terms = self._spin_terms(points)
            points[:, 1] -= self.shear[1] @ terms
            points[:, 0] -= self.shear[0] @ self._mass_terms(terms, points[:, 1])
        return points

    def _unsheared(self, points: Array) -> Array:
        """The coordinates of the `ridge`."""
        first = points[:, : self.ridge.n_dimensions].copy()
        if self.shear:
            terms = self._spin_terms(points)
            first[:, 0] += self.shear[0] @ self._mass_terms(terms, points[:, 1])
            first[:, 1] += self.shear[1] @ terms
        return first

    def parameters(self, points: Array) -> Viewed:
        first, prior = self._unsheared(points), self.ridge.prior
        cosine = prior.angle_at("cos_theta_jn", ndtr(points[:, -1]))
        if not self.frequencies:
            return Viewed(self.ridge.parameters(first), cosine)
        binary = self._on_ridge(first)  # A clipped spin is still outside the prior.
        sizes, phi_12 = self._sizes(binary, points), self._phi_12(points)
        phi_jl = prior.angle_at("phi_jl", ndtr(points[:, -2]) + self.cuts[1])
        if "phi_jl" not in prior.marginals:
            phi_jl = phi_jl - np.pi * (cosine < 0) - self._precession(binary, sizes, phi_12)[0]
        return with_angles(binary, SpinAngles(*sizes, phi_12, phi_jl, cosine), self.frequencies[0])

    def refitted(self, source: Source, weight: Array) -> Self:
        """To draws whose weights add up to one."""
        rows = np.flatnonzero(weight > 1e-6 / len(weight))
        points, weight, cuts = self._unsheared_points(source[rows]), weight[rows], self.cuts
        if self.frequencies:
            turns = ndtr(points[:, -3:-1]) + self.cuts
            first, second = (
                0.0 if name in self.ridge.prior.marginals else _emptiest(column, weight)
                for name, column in zip(("phi_12", "phi_jl"), turns.T, strict=True)
            )
            cuts = first, second
        terms = self._spin_terms(points)
        spin = _regress(terms, points[:, 1], weight)
        mass = _regress(self._mass_terms(terms, points[:, 1] - spin @ terms), points[:, 0], weight)
        return replace(self, cuts=cuts, shear=(mass, spin))
