"""The prior of one body's spin, as its aligned part chi and then the size of the rest.

With a magnitude a and a tilt, the rest is fixed by t = ln(a / |chi|) = -ln |cos tilt|. Its level is
the place of t in the interval that the bounds of a and of the tilt leave at this chi, and

    p(chi, level) = p(a) p(cos tilt) (t_max - t_min).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.model.marginal import Marginal

LARGEST = 1 - 1e-9  # LAL refuses a spin that rounds to above one.

_CELLS, _LEVELS = 4096, 64  # On which the density of chi alone is integrated.
_TINY = 1e-150
_UNTILTED = 1e-9  # The size that an aligned spin may have, so that its azimuth is defined.


@dataclass(frozen=True, eq=False)
class AlignedSpin:
    chi: Marginal

    def size(self, chi: Array, level: Array) -> Array:
        return _UNTILTED * level

    def level(self, chi: Array, size: Array) -> Array:
        return size / _UNTILTED

    def log_level_density(self, chi: Array, size: Array) -> Array:
        return np.zeros(len(chi))


@dataclass(frozen=True, eq=False)
class TiltedSpin:
    magnitude: Marginal
    cos_tilt: Marginal

    def _interval(self, chi: Array) -> tuple[Array, Array, Array]:
        """|chi|, t_min and t_max - t_min. Beyond the prior they are finite, and mean nothing."""
        aligned, a, cosine = np.maximum(np.abs(chi), _TINY), self.magnitude, self.cos_tilt
        nearest, farthest = np.maximum(
            np.where(chi > 0, [[cosine.high], [cosine.low]], [[-cosine.low], [-cosine.high]]), _TINY
        )
        least = np.log(np.maximum(a.low / aligned, 1 / nearest))
        most = np.log(np.minimum(a.high / aligned, 1 / farthest))
        least = np.clip(least, 0, np.log(np.maximum(a.high / aligned, 1)))
        return aligned, least, np.maximum(most - least, 1e-30)

    def size(self, chi: Array, level: Array) -> Array:
        aligned, least, length = self._interval(chi)
        return np.asarray(aligned * np.sqrt(np.expm1(2 * (least + level * length))))

    def level(self, chi: Array, size: Array) -> Array:
        aligned, least, length = self._interval(chi)
        return np.asarray((np.log1p((size / aligned) ** 2) / 2 - least) / length)

    def _density(self, chi: Array, size: Array) -> Array:
        a = np.hypot(chi, size) + _TINY
        return self.magnitude.density(a) * self.cos_tilt.density(chi / a) * self._interval(chi)[2]

    @cached_property
    def chi(self) -> Marginal:
        """The prior of an aligned waveform. It is nowhere zero, so as to cut nothing from one that
        precesses."""
        a, cosine = self.magnitude, self.cos_tilt
        corners = np.outer([a.low, a.high], [cosine.low, cosine.high])
        edges = np.linspace(corners.min(), corners.max(), _CELLS + 1)
        # Each level is taken at another place in the cell.
        levels = (np.arange(_LEVELS) + 0.5) / _LEVELS
        chi = (edges[:-1, None] + np.diff(edges)[:, None] * (levels * 27 % 1)).ravel()
        density = self._density(chi, self.size(chi, np.tile(levels, _CELLS)))
        weight = density.reshape(_CELLS, _LEVELS).sum(axis=1)
        return Marginal.of(edges, weight + 1e-9 * weight.mean())

    def log_level_density(self, chi: Array, size: Array) -> Array:
        """Given `chi`."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self._density(chi, size) / (self.chi.density(chi) + _TINY)))
