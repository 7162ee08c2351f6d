"""A proposal for the sky position: a histogram whose cells shrink where the posterior lies.

Its polar axis joins the two loudest sites, so that the ring of their delay follows the cells. For
one site it is the vertical there, about which the antenna patterns repeat.
A position is a point of the unit square: cos(polar angle) and azimuth, each scaled to (0, 1).

If the sky has a prior of its own, the axis is the Earth's, and each side of the square is that
prior's CDF. The cells then cover only what it allows.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from scipy.ndimage import convolve1d

from labrador.arrays import Array
from labrador.kernels import constant
from labrador.model.detectors import Network, line_of_sight, sidereal_angle
from labrador.model.marginal import Marginal
from labrador.model.prior import ANGLES, Prior
from labrador.model.source import Source
from labrador.workers import each

# Probabilities are multiples of 1 / SLOTS, so that drawing a cell is one look-up.
SLOTS: int = constant("SLOTS")
_CELLS = 40  # Along each axis.
_FINE = 8192  # Edges fall on multiples of 1 / _FINE.
_ISOTROPIC_SHARE = 0.02  # Of the draws. It bounds the weight of a position that was not learnt.
_BLUR = np.array([0.02, 0.2, 0.56, 0.2, 0.02])  # Over neighbouring cells, for sampling noise.
_SAME_SITE = 1e-4  # Light seconds, or 30 km.

Axes = tuple[Marginal, ...]  # The priors of the height and the azimuth, unless they are uniform.


def sky_frame(network: Network, loudness: Array) -> Array:
    """Three orthonormal rows, of which the last is the polar axis."""
    loudest, *others = network.locations[np.argsort(-loudness)]
    baselines = (loudest - other for other in others)
    return _frame_about(next((b for b in baselines if np.linalg.norm(b) > _SAME_SITE), loudest))


def _frame_about(axis: Array) -> Array:
    first = np.cross(axis, [0.0, 0.0, 1.0])
    frame = np.array([first, np.cross(axis, first), axis])
    return frame / np.linalg.norm(frame, axis=1, keepdims=True)


def _edges(fine: Array, weight: Array) -> Array:
    """Edges, in fine steps, that resolve the peaks of a marginal and widen steadily beyond them."""
    histogram = np.bincount(fine, weight, _FINE)
    # The marginal's effective width in steps, less what each point adds by meeting itself.
    width = 1 / max(histogram @ histogram - weight @ weight, 1 / _FINE)
    lags = np.minimum(np.arange(2 * _FINE), np.arange(2 * _FINE, 0, -1))
    kernel = 1 / (lags**2 + (width / 24) ** 2)
    spectrum = scipy.fft.rfft(histogram, 2 * _FINE) * scipy.fft.rfft(kernel)
    cumulative = np.cumsum(np.sqrt(np.maximum(scipy.fft.irfft(spectrum)[:_FINE], 0)))
    inner = np.searchsorted(cumulative, np.arange(1, _CELLS) / _CELLS * cumulative[-1]) + 1
    return np.unique([0, *inner, _FINE])


@dataclass(frozen=True)
class SkyProposal:
    frame: Array  # (3, 3): see `sky_frame`.
    cells: Array  # (cells, 5): the corner, the size, and the prior over the proposal.
    slots: Array  # (SLOTS,) indices of cells.
    axes: Axes = ()
    steps: Axes = ()  # Those priors as the cells have them: constant in each.

    @classmethod
    def isotropic(cls, frame: Array, axes: Axes = ()) -> Self:
        edges = np.linspace(0, 1, _CELLS + 1)
        return cls._of(frame, edges, edges, np.full((_CELLS, _CELLS), 1 / _CELLS**2), axes)

    @classmethod
    def of_prior(cls, prior: Prior, gps: float, frame: Array) -> Self:
        """`frame` is for an isotropic one."""
        if position := prior.known_position(gps):
            return cls.at(*position)
        if not prior.marginals.keys() & {"sin_dec", "ra"}:
            return cls.isotropic(frame)
        height, ra = (
            prior.marginals.get(k) or Marginal.uniform(*ANGLES[k]) for k in ("sin_dec", "ra")
        )
        turn = sidereal_angle(gps, np.zeros(1)) % (2 * np.pi)
        axes = height.mapped(lambda x: (1 + x) / 2), ra.mapped(lambda x: (x - turn) / (2 * np.pi))
        return cls.isotropic(np.eye(3), axes)

    @classmethod
    def at(cls, longitude: float, sin_latitude: float) -> Self:
        """For a known position: one cell of no size at the pole, which holds the whole prior."""
        frame = _frame_about(line_of_sight(np.array([longitude]), np.array([sin_latitude]))[0])
        return cls(frame, np.array([[1.0, 0, 0, 0, 1]]), np.zeros(SLOTS, np.uint16))

    @classmethod
    def _of(
        cls, frame: Array, heights: Array, azimuths: Array, probability: Array, axes: Axes
    ) -> Self:
        shares = np.diff(heights), np.diff(azimuths)
        area = np.outer(*shares)
        if axes:
            heights, azimuths = axes[0].quantile(heights), axes[1].quantile(azimuths)
        corners = np.meshgrid(heights[:-1], azimuths[:-1], indexing="ij")
        sizes = np.meshgrid(np.diff(heights), np.diff(azimuths), indexing="ij")
        steps = (Marginal(heights, shares[0]), Marginal(azimuths, shares[1])) if axes else ()
        mixed = (1 - _ISOTROPIC_SHARE) * probability + _ISOTROPIC_SHARE * area
        # Every cell has a slot, and with it a share of the draws whatever was learnt.
        ends = np.rint(np.cumsum(mixed) / mixed.sum() * (SLOTS - area.size)).astype(np.int64)
        counts = np.diff(ends, prepend=0) + 1
        columns = [*corners, *sizes, area * SLOTS / counts.reshape(area.shape)]
        cells = np.stack(columns, axis=-1).reshape(-1, len(columns))
        slots = np.repeat(np.arange(area.size, dtype=np.uint16), counts)
        return cls(frame, cells, slots, axes, steps)

    def log_correction(self, source: Source) -> Array:
        """The prior over its `steps`."""
        if not self.axes:
            return np.zeros(len(source))
        place = (
            (1 + source.sin_latitude) / 2,
            self.axes[1].on_branch(source.longitude / (2 * np.pi), 1),
        )
        parts = zip(self.axes, self.steps, place, strict=True)
        return np.sum(
            [own.log_density(x) - np.log(step.density(x) + 1e-300) for own, step, x in parts],
            axis=0,
        )

    def refitted(self, positions: Array, weight: Array) -> Self:
        """For `positions` of shape (2, n), and weights that add up to one."""
        if len(self.cells) == 1:  # A known position has nothing to learn.
            return self
        if self.axes:
            positions = np.array(
                [own.level(x) for own, x in zip(self.axes, positions, strict=True)]
            )
        fine = np.minimum((positions * _FINE).astype(np.int64), _FINE - 1)
        edges = each(_edges, [(row, weight) for row in fine])
        shape = [len(axis) - 1 for axis in edges]
        rows, columns = (
            np.repeat(np.arange(len(axis) - 1), np.diff(axis))[row]
            for axis, row in zip(edges, fine, strict=True)
        )
        histogram = np.bincount(rows * shape[1] + columns, weight, shape[0] * shape[1])
        blurred = convolve1d(histogram.reshape(shape), _BLUR, axis=0, mode="reflect")
        blurred = convolve1d(blurred, _BLUR, axis=1, mode="wrap")
        return self._of(self.frame, edges[0] / _FINE, edges[1] / _FINE, blurred, self.axes)
