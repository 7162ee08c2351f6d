"""A multi-order HEALPix map of the sky position and distance, from weighted samples.

It is a kernel estimate. Each kernel has the shape of its sample's neighbourhood, so a thin ring
stays thin. Their width, and then the contrast of the whole map, are those that best predict each
sample from the others, which is what keeps the credible regions honest.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from labrador.arrays import Array, Batch
from labrador.kernels import kernel
from labrador.model import healpix
from labrador.model.detectors import line_of_sight
from labrador.weights import evenly_weighted_rows

_KERNELS = 2048
_NEIGHBOURS = 48
_WIDTHS = 0.2 * 1.4 ** np.arange(7)  # Of a kernel, over those of its neighbourhood.
_CONTRASTS = np.linspace(0.7, 1.6, 19)
_CALIBRATION_DEGREE = 3
_CROWD = 4 / _KERNELS
_NARROWEST = 2e-5  # Radians.
_FIRST_ORDER, _LAST_ORDER = 4, 12  # HEALPix order k has 12 x 4^k pixels.
_SPLIT = 1024  # The most probable pixels of each order are split in four.
# A map goes no deeper once its 50% region would hold this many of its finest pixels. Tools that
# flatten it take memory for the whole sky at that order: 25 MB at order 8, and 6.4 GB at 12.
_RESOLVED = 1024
_ONE_POSITION = 1e-9  # Radians. Samples that are this close together have a fixed position.
_FIXED_ORDER = 9  # Of the pixel at a fixed position: 7 arcminutes wide, and 100 MB when flattened.

_kernel_sums, _neighbour_spreads = kernel("kernel_sums"), kernel("neighbour_spreads")


def _orders(uniq: Array) -> Array:
    """A pixel's unique index is 4 x 4^order plus its nested one."""
    return np.log2(uniq).astype(np.int64) // 2 - 1


def _areas(uniq: Array) -> Array:
    return np.asarray(np.pi / 3 / 4.0 ** _orders(uniq))


@dataclass(frozen=True)
class SkyMap(Batch):
    """The columns of the LVK's format. Within a pixel the distance r, in Mpc, has the density
    distnorm r^2 Normal(r; distmu, distsigma)."""

    uniq: Array
    probdensity: Array  # Per steradian.
    distmu: Array
    distsigma: Array
    distnorm: Array

    @property
    def orders(self) -> Array:
        return _orders(self.uniq)

    @property
    def areas(self) -> Array:
        """In steradians."""
        return _areas(self.uniq)

    def credible_levels(self) -> Array:
        """The probability of each pixel and all that are denser."""
        order, levels = np.argsort(-self.probdensity), np.empty(len(self))
        levels[order] = np.cumsum((self.probdensity * self.areas)[order])
        return levels

    def credible_area(self, level: float) -> float:
        """In square degrees."""
        order = np.argsort(-self.probdensity)
        probability = np.append(0, np.cumsum((self.probdensity * self.areas)[order]))
        area = np.interp(level, probability, np.append(0, np.cumsum(self.areas[order])))
        return float(area * (180 / np.pi) ** 2)

    def rows_at(self, ra: Array, dec: Array) -> Array:
        starts = (self.uniq - 4 * 4**self.orders) * 4 ** (_LAST_ORDER - self.orders)
        order = np.argsort(starts)
        return order[np.searchsorted(starts[order], _finest_pixels(ra, dec), "right") - 1]


def _finest_pixels(ra: Array, dec: Array) -> Array:
    return healpix.pixels_at(ra, dec, _LAST_ORDER)


def _sums(points: Array, kernels: Array, width: float, leave_out: bool) -> Array:
    """At each point: the density, and it times the first two moments of the distance."""
    return np.asarray(_kernel_sums(points, kernels, [width], leave_out, n_moments=3)[0])


@dataclass(frozen=True)
class _Kernels:
    centres: Array
    weight: Array
    table: Array  # Rows: the centre, two whitening vectors, the height, the distance.

    @classmethod
    def of(cls, centres: Array, distance: Array, weight: Array) -> Self:
        count = min(_NEIGHBOURS, len(centres))
        helper = np.eye(3)[np.abs(centres).argmin(axis=1)]
        first = np.cross(centres, helper)
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        tangents = np.stack([first, np.cross(centres, first)], axis=1)
        # About the kernel's own centre: a stray sample then gets a wide kernel.
        spread = _neighbour_spreads(centres.T, tangents, count) + _NARROWEST**2 * np.eye(2)
        factor = np.linalg.cholesky(spread)
        whitening = np.linalg.solve(factor, tangents).reshape(-1, 6)
        height = weight / (factor[:, 0, 0] * factor[:, 1, 1])
        table = np.column_stack([centres, whitening, height, distance])
        return cls(centres, weight, np.ascontiguousarray(table.T))

    def held_out(self) -> Array:
        """For each width, the mean log density of each centre under all the other kernels."""
        density = _kernel_sums(self.centres, self.table, _WIDTHS, True, n_moments=1)[:, 0]
        return np.asarray(np.log(density + 1e-300) @ self.weight)


def _half_area(uniq: Array, density: Array) -> float:
    """The steradians of the densest pixels that hold half of the probability."""
    areas, order = _areas(uniq), np.argsort(-density)
    probability = np.cumsum((density * areas)[order])
    return float(areas[order[probability <= probability[-1] / 2]].sum())


def _pixels(kernels: _Kernels, width: float, finest: Array) -> tuple[Array, Array, Array]:
    """Unique indices, `_sums` and centres. A pixel is split for its probability or samples."""
    kept: list[Array] = []
    sums: list[Array] = []
    pixels, places = np.arange(12 * 4**_FIRST_ORDER), []
    for order in range(_FIRST_ORDER, _LAST_ORDER + 1):
        centres = healpix.centres_of(pixels, order)
        found = _sums(centres, kernels.table, width, False)
        holders = finest >> 2 * (_LAST_ORDER - order)
        rows = np.minimum(np.searchsorted(pixels, holders), len(pixels) - 1)
        held = np.bincount(rows, kernels.weight * (pixels[rows] == holders), len(pixels))
        # Following single samples would fit the map better to them than to the posterior.
        probability = np.maximum(found[0] * np.pi / 3 / 4**order, held * (held > _CROWD))
        uniq = 4 * 4**order + pixels
        area = _half_area(np.concatenate([*kept, uniq]), np.hstack([*sums, found])[0])
        is_last = order == _LAST_ORDER or area >= _RESOLVED * np.pi / 3 / 4**order
        is_split = np.zeros(len(pixels), dtype=bool)
        is_split[np.argsort(-probability)[: 0 if is_last else _SPLIT]] = True
        kept.append(uniq[~is_split])
        sums.append(found[:, ~is_split])
        places.append(centres[~is_split])
        if is_last:
            break
        pixels = (4 * pixels[is_split, None] + np.arange(4)).ravel()
    return np.concatenate(kept), np.hstack(sums), np.vstack(places)


@cache
def _ansatz_table() -> tuple[Array, Array, Array, Array]:
    """For r^2 Normal(r; z, 1), r > 0: its width over its mean, increasing; z; mean; norm."""
    centre = np.sinh(np.linspace(np.arcsinh(2000), np.arcsinh(-5), 400))[:, None]
    radius = np.maximum(centre - 9, 0) + np.linspace(0, 18, 721)
    density = radius**2 * np.exp(-((radius - centre) ** 2) / 2) / np.sqrt(2 * np.pi)
    norm = np.trapezoid(density, radius)
    mean = np.trapezoid(density * radius, radius) / norm
    variance = np.trapezoid(density * (radius - mean[:, None]) ** 2, radius) / norm
    return np.sqrt(variance) / mean, centre[:, 0], mean, norm


def _ansatz(mean: Array, width: Array) -> tuple[Array, Array, Array]:
    """distmu, distsigma and distnorm for these moments, or the nearest that the form allows."""
    ratios, centres, means, norms = _ansatz_table()
    centre = np.interp(width / mean, ratios, centres)
    sigma = mean / np.interp(centre, centres[::-1], means[::-1])
    norm = np.exp(np.interp(centre, centres[::-1], np.log(norms[::-1])))
    return centre * sigma, sigma, 1 / (norm * sigma**2)


def _calibrated(raw: SkyMap, held_out: Array, weight: Array) -> SkyMap:
    """`held_out` is the log of the density in each sample's pixel, without its own kernel."""
    peak = np.log(raw.probdensity.max())
    own, held_out = np.log(raw.probdensity) - peak, held_out - peak
    totals = np.exp(np.outer(_CONTRASTS, own)) @ raw.areas
    best = np.argmax(_CONTRASTS * (weight @ held_out) - np.log(totals))
    sharpened = replace(raw, probdensity=np.exp(_CONTRASTS[best] * own) / totals[best])

    # The samples' credible levels should be uniform. Their density is the correction.
    levels, order = sharpened.credible_levels(), np.argsort(own)
    found = np.interp(held_out, own[order], levels[order])
    moments = weight @ legendre.legvander(2 * found - 1, _CALIBRATION_DEGREE)
    factor = legendre.legval(2 * levels - 1, moments * (2 * np.arange(len(moments)) + 1))
    density = sharpened.probdensity * np.clip(factor, 0.5, 2)
    return replace(raw, probdensity=density / (density @ raw.areas))


def _one_pixel(ra: Array, dec: Array, distance: Array, weight: Array) -> SkyMap:
    """All the probability in one small pixel at a fixed position. The rest of the sky is tiled by
    the siblings of that pixel and of its parents, with the LVK's values for no distance."""
    (pixel,) = _finest_pixels(ra[:1], dec[:1]) >> 2 * (_LAST_ORDER - _FIXED_ORDER)
    empty = []
    for order in range(_FIXED_ORDER + 1):
        holder = pixel >> 2 * (_FIXED_ORDER - order)
        siblings = holder // 4 * 4 + np.arange(4) if order else np.arange(12)
        empty.append(4 * 4**order + siblings[siblings != holder])
    uniq = np.append(np.concatenate(empty), 4 * 4**_FIXED_ORDER + pixel)

    mean = np.average(distance, weights=weight)
    spread = np.sqrt(np.average((distance - mean) ** 2, weights=weight))
    values = 1 / _areas(uniq)[-1], *_ansatz(np.asarray(mean), spread)
    columns = np.repeat([[0.0], [np.inf], [1.0], [0.0]], len(uniq), axis=1)
    columns[:, -1] = values
    return SkyMap(uniq, *columns)


def make_sky_map(ra: Array, dec: Array, distance: Array, weight: Array) -> SkyMap:
    """From one value of each for every sample. Angles are in radians, and distances in Mpc."""
    if max(np.ptp(ra), np.ptp(dec)) < _ONE_POSITION:
        return _one_pixel(ra, dec, distance, weight)
    rows, counts = np.unique(evenly_weighted_rows(weight, _KERNELS), return_counts=True)
    directions = line_of_sight(ra[rows], np.sin(dec[rows]))
    kernels = _Kernels.of(directions, distance[rows], counts / _KERNELS)
    width = _WIDTHS[kernels.held_out().argmax()]
    uniq, sums, centres = _pixels(kernels, width, _finest_pixels(ra[rows], dec[rows]))

    mean = sums[1] / sums[0]
    spread = np.sqrt(np.maximum(sums[2] / sums[0] - mean**2, (0.05 * mean) ** 2))
    raw = SkyMap(uniq, sums[0], *_ansatz(mean, spread))
    own_pixels = centres[raw.rows_at(ra[rows], dec[rows])]
    held_out = _sums(own_pixels, kernels.table, width, True)[0]
    return _calibrated(raw, np.log(held_out + 1e-300), kernels.weight)
