"""The levels that a richer model adds to the rows of an aligned `Space`.

An extrinsic integral that does not cover the inclination adds that of cos theta_jn, as the last.
Precession adds four before that:

    the sizes of the two in-plane spins, given the aligned ones;
    phi_12;
    phi_jl, as it is in the mean over the signal.

A light binary precesses many times between the reference frequency and the middle of the band, so
its phi_jl at the first is wound tightly around its other parameters. The model's angles unwind it.
Seen from the other side of J a binary gives nearly the same signal, if phi_jl is half a turn on.
That half turn is added too, which leaves the two as mirror images in the last level. A phi_jl with
a prior of its own is simply that prior's level.
"""

from dataclasses import dataclass, replace

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.aligned import Space
from labrador.kernels import kernel
from labrador.model.polarizations import precession_angles
from labrador.model.source import Binary, Source, Viewed
from labrador.model.spins import SpinAngles, angles_of, with_angles

_precession_features = kernel("precession_features")


class Inclined(Space):
    """With the inclination. Its parameters are `Viewed`."""

    n_added, is_mirrored = 1, True

    def binary_of(self, parameters: Viewed | Source) -> Binary:
        return parameters.binary

    def parameters(self, rows: Array) -> Viewed:
        return Viewed(self.binary(rows), self.prior.angle_at("cos_theta_jn", rows[:, -1]))

    def rows(self, parameters: Viewed | Source) -> Array:
        level = self.prior.angle_level("cos_theta_jn", parameters.cos_inclination)
        return np.column_stack([super().rows(parameters), level])

    def features(self, rows: Array) -> Array:
        return np.column_stack([super().features(rows), np.abs(2 * rows[:, -1] - 1)])


@dataclass(frozen=True)
class Precessing(Inclined):
    """With in-plane spins too."""

    # Hz: the reference frequency, and then some that divide the signal's squared SNR evenly.
    frequencies: tuple[float, ...]

    n_added = 5

    @property
    def azimuths(self) -> list[int]:
        columns = {"phi_12": -3, "phi_jl": -2}
        return [column for name, column in columns.items() if name not in self.prior.marginals]

    def _spins(self, rows: Array) -> tuple[Binary, tuple[Array, Array], Array]:
        """The aligned binary, the sizes of its in-plane spins, and phi_12.

        Precession has no meaning beyond the prior's spins. Those are clipped, and are still beyond.
        """
        binary, limit = self.binary(rows), self.prior.spin_max
        spins = {name: np.clip(getattr(binary, name), -limit, limit) for name in ("chi_1", "chi_2")}
        binary = replace(binary, chirp_mass=np.clip(binary.chirp_mass, 0.1, 1e4), **spins)
        sizes = self.prior.in_plane_sizes(binary, rows[:, -5], rows[:, -4])
        return binary, sizes, self.prior.angle_at("phi_12", rows[:, -3])

    def _angles(self, binary: Binary, sizes: tuple[Array, Array], phi_12: Array) -> Array:
        return precession_angles(binary, sizes, phi_12, np.array(self.frequencies))

    def _winding(
        self, binary: Binary, sizes: tuple[Array, Array], phi_12: Array, cos_theta_jn: Array
    ) -> Array | float:
        """What is added to phi_jl."""
        if "phi_jl" in self.prior.marginals:
            return 0.0
        alpha = self._angles(binary, sizes, phi_12)[0]
        return np.asarray(alpha.mean(axis=1) + np.pi * (cos_theta_jn < 0))

    def parameters(self, rows: Array) -> Viewed:
        binary, sizes, phi_12 = self._spins(rows)
        cosine = self.prior.angle_at("cos_theta_jn", rows[:, -1])
        phi_jl = self.prior.angle_at("phi_jl", rows[:, -2])
        phi_jl = phi_jl - self._winding(binary, sizes, phi_12, cosine)
        return with_angles(binary, SpinAngles(*sizes, phi_12, phi_jl, cosine), self.frequencies[0])

    def rows(self, parameters: Viewed | Source) -> Array:
        binary, prior = parameters.binary, self.prior
        angles = angles_of(parameters, self.frequencies[0])
        sizes = angles.size_1, angles.size_2
        winding = self._winding(binary.aligned, sizes, angles.phi_12, angles.cos_theta_jn)
        levels = [
            prior.in_plane_level(binary.chi_1, angles.size_1),
            prior.in_plane_level(binary.chi_2, angles.size_2, 1),
            prior.angle_level("phi_12", angles.phi_12 % (2 * np.pi)),
            prior.angle_level("phi_jl", (angles.phi_jl + winding) % (2 * np.pi)),
            prior.angle_level("cos_theta_jn", angles.cos_theta_jn),
        ]
        return np.column_stack([Space.rows(self, parameters), *levels])

    def features(self, rows: Array) -> Array:
        """The two spins make the angles wobble, by too many turns for a chart to follow."""
        levels, angles = rows[:, -5:], self._angles(*self._spins(rows))
        return np.hstack([super().features(rows), _precession_features(levels, angles)])

    def added_phase(self, rows: Array) -> Array:
        """Between each two of the frequencies."""
        alpha, epsilon, _ = self._angles(*self._spins(rows))
        return np.asarray(np.diff(alpha - epsilon).T)
