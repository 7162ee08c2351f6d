"""Compiled draws of sky position and time, with which every extrinsic integral begins.

Each waveform gets points of its own, from a randomly shifted lattice. The position is from a
`SkyProposal`, and the time is around the peak of the loudest detector.

Points are worked on in blocks, a step at a time, so that the loops vectorize. In every kernel `j`
counts the points of a block, and `k` the detectors. Times are in samples of the filter outputs.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from labrador.arrays import Array, Batch, evenly_spread
from labrador.likelihood.sky import SLOTS
from labrador.likelihood.timing import spline_weights
from labrador.model.phasors import cos_sin
from labrador.runtime import compiled

Peak = tuple[int, float, float, float]  # See `loudest_peak`.

BLOCK = 64  # Points. A work array then takes 30 kB, and stays in the first-level cache.

# The share of times that ignore the peak, so that other peaks are seen: the least, and the most.
# It rises from one to the other as the peak's squared SNR falls from a signal's to that of noise.
_FEWEST_BLIND, _MOST_BLIND, _SIGNAL_POWER, _NOISE_POWER = 1 / 32, 0.7, 32.0, 14.0
# Of the Student distribution, over the standard deviation of the peak. It is below one because
# that distribution's tails are so much the wider.
_TIME_SCALE = 0.8
_NARROW = 6.0  # In that scale. A prior that is narrower is the better proposal.

# Rows of the work array, which has a column for each point of a block. A name for several rows is
# that of the first. A complex number takes two rows: its real part, and then its imaginary part.
UNIFORM = 0  # Six rows, from 0 to 1: three for the sky, one for time, and two for the caller.
HEIGHT, AZIMUTH = 6, 7  # The sky position in the proposal's unit square.
RATIO = 8  # The prior over the proposal, for position and time. Zero where a time is not allowed.
ANGLE, COS, SIN = 9, 10, 11  # The argument and the results of the latest `cos_sin`.
GEOCENTRE = 12  # The time there.
ARRIVAL = 13  # The time at the detector of the latest `arrive`.
PATTERNS = 14  # Two rows: F_plus and F_cross of that detector, at zero polarization angle.
DIRECTION = 16  # Three rows: the unit vector to the source, fixed to the Earth.
_PLUS, _CROSS = 19, 25  # Six rows each, of a polarization tensor: xx, yy, zz, 2 xy, 2 xz, 2 yz.
ROWS = 31

# The first columns of the point that an integral chooses.
LONGITUDE, SIN_LATITUDE, TIME, POLARIZATION, LOG_SCORE, COLUMNS = range(6)


class Scene(NamedTuple):
    """What every compiled integral is given."""

    allowed: Array  # (waveforms, 2): the prior's first and last geocentre time.
    locations: Array  # (detectors, 3), in samples of light travel.
    tensors: Array  # (detectors, 3, 3)
    sky: tuple[Array, Array, Array]  # The frame, cells and slots of a `SkyProposal`.
    dilution: tuple[Array, float]  # The `dilution_table`, and its steps in one Mpc.
    lattice: Array  # See `lattice_of`.


@dataclass(frozen=True)
class Visits(Batch):
    """Where on the sky each integral was sampled. Each field is (binaries, points)."""

    height: Array
    azimuth: Array
    log_weight: Array


@cache
def lattice_of(n_blocks: int, dimensions: int) -> Array:
    """Evenly spread points of the unit cube, shape (blocks, dimensions, BLOCK)."""
    count = n_blocks * BLOCK
    points = np.column_stack([np.arange(count) / count, evenly_spread(count, dimensions - 1)])
    return np.ascontiguousarray(points.reshape(n_blocks, BLOCK, -1).mT)


@compiled
def shift_lattice(work: Array, block: Array, shifts: Array) -> None:
    """Fill UNIFORM from one block of a lattice."""
    for axis in range(len(block)):
        for j in range(BLOCK):
            shifted = block[axis, j] + shifts[axis]
            work[UNIFORM + axis, j] = shifted - 1 if shifted >= 1 else shifted


@compiled
def loudest_peak(series: Array, norms: Array) -> Peak:
    """The detector, place, width and squared SNR of the highest peak, in samples of `series`.

    `series` is (detectors, times), and `norms` are the squared norms of its rows. A parabola
    through three samples gives snr^2 = peak - curvature (t - place)^2, so exp(snr^2 / 2) has a
    width of curvature^(-1/2).
    """
    best, detector, index = -1.0, 0, 2
    for k in range(len(series)):
        row, scale = series[k], 1 / norms[k]
        for time in range(2, len(row) - 2):
            power = (row[time].real ** 2 + row[time].imag ** 2) * scale
            if power > best:
                best, detector, index = power, k, time
    # At a sample, a cubic B-spline is (1, 4, 1) / 6 of the nearest coefficients.
    row, scale = series[detector], 1 / (36 * norms[detector])
    left = abs(row[index - 2] + 4 * row[index - 1] + row[index]) ** 2 * scale
    middle = abs(row[index - 1] + 4 * row[index] + row[index + 1]) ** 2 * scale
    right = abs(row[index] + 4 * row[index + 1] + row[index + 2]) ** 2 * scale
    curvature = max(middle - (left + right) / 2, 1 / len(row) ** 2)
    shift = min(max((right - left) / (4 * curvature), -1.0), 1.0)
    return detector, index + shift, 1 / np.sqrt(curvature), middle + shift * (right - left) / 4


@compiled
def draw_sky(work: Array, frame: Array, cells: Array, slots: Array) -> None:
    """Directions, from the fields of a `SkyProposal`, and their tensors at zero polarization angle:

    plus = west west^T - north north^T,    cross = west north^T + north west^T.
    """
    for j in range(BLOCK):
        cell = slots[np.uint64(work[UNIFORM, j] * SLOTS)]
        work[HEIGHT, j] = cells[cell, 0] + cells[cell, 2] * work[UNIFORM + 1, j]
        work[AZIMUTH, j] = cells[cell, 1] + cells[cell, 3] * work[UNIFORM + 2, j]
        work[ANGLE, j] = 2 * np.pi * work[AZIMUTH, j]
        work[RATIO, j] = cells[cell, 4]
    cos_sin(work[ANGLE], work[COS], work[SIN])
    for axis in range(3):
        first, second, pole = frame[0, axis], frame[1, axis], frame[2, axis]
        for j in range(BLOCK):
            height = 2 * work[HEIGHT, j] - 1
            radius = np.sqrt(max(1 - height * height, 0.0))
            work[DIRECTION + axis, j] = (
                radius * (first * work[COS, j] + second * work[SIN, j]) + pole * height
            )
    for j in range(BLOCK):
        x, y, z = work[DIRECTION, j], work[DIRECTION + 1, j], work[DIRECTION + 2, j]
        north_z = np.sqrt(x * x + y * y + 1e-300)  # cos(latitude), kept from zero at a pole.
        west_x, west_y = y / north_z, -x / north_z
        north_x, north_y = z * west_y, -z * west_x
        work[_PLUS, j] = west_x * west_x - north_x * north_x
        work[_PLUS + 1, j] = west_y * west_y - north_y * north_y
        work[_PLUS + 2, j] = -north_z * north_z
        work[_PLUS + 3, j] = 2 * (west_x * west_y - north_x * north_y)
        work[_PLUS + 4, j] = -2 * north_x * north_z
        work[_PLUS + 5, j] = -2 * north_y * north_z
        work[_CROSS, j] = 2 * west_x * north_x
        work[_CROSS + 1, j] = 2 * west_y * north_y
        work[_CROSS + 3, j] = 2 * (west_x * north_y + west_y * north_x)
        work[_CROSS + 4, j] = 2 * west_x * north_z
        work[_CROSS + 5, j] = 2 * west_y * north_z


@compiled
def draw_times(work: Array, locations: Array, peak: Peak, n_times: int, allowed: Array) -> None:
    """Geocentre times, of which the prior allows those between the two `allowed`.

    They are drawn at the loudest detector, from a Student distribution of two degrees of freedom
    around its `peak`. That has the density (2 + t^2)^(-3/2), and its quantile at a
    level p is (2 p - 1) / sqrt(2 p (1 - p)).
    """
    loudest, place, width, height = peak
    blind = _MOST_BLIND * (_SIGNAL_POWER - height) / (_SIGNAL_POWER - _NOISE_POWER)
    blind = min(max(blind, _FEWEST_BLIND), _MOST_BLIND)
    scale, first, last = _TIME_SCALE * width, allowed[0], allowed[1]
    if last - first < _NARROW * scale and last - first < n_times:
        for j in range(BLOCK):
            work[GEOCENTRE, j] = first + (last - first) * work[UNIFORM + 3, j]
            work[RATIO, j] *= last - first
        return
    x, y, z = locations[loudest, 0], locations[loudest, 1], locations[loudest, 2]
    for j in range(BLOCK):
        uniform = work[UNIFORM + 3, j]
        level = max((uniform - blind) / (1 - blind), 1e-12)
        near = place + scale * (2 * level - 1) / np.sqrt(2 * level * (1 - level))
        time = uniform * (n_times / blind) if uniform < blind else near
        square = 2 + ((time - place) / scale) ** 2
        density = blind / n_times + (1 - blind) / (scale * square * np.sqrt(square))
        time += x * work[DIRECTION, j] + y * work[DIRECTION + 1, j] + z * work[DIRECTION + 2, j]
        work[GEOCENTRE, j] = time
        work[RATIO, j] *= 1 / density if (time >= first) & (time <= last) else 0.0


@compiled
def arrive(work: Array, location: Array, tensor: Array, n_times: int) -> None:
    """The arrival times at one detector, and its antenna patterns."""
    x, y, z = location[0], location[1], location[2]
    last = n_times - 2.001  # The spline reads one coefficient before a time, and two after.
    for j in range(BLOCK):
        arrival = work[GEOCENTRE, j] - x * work[DIRECTION, j]
        arrival -= y * work[DIRECTION + 1, j] + z * work[DIRECTION + 2, j]
        work[RATIO, j] *= 1.0 if (arrival >= 1) & (arrival <= last) else 0.0
        work[ARRIVAL, j] = min(max(arrival, 1.0), last)
    xx, yy, zz = tensor[0, 0], tensor[1, 1], tensor[2, 2]
    xy, xz, yz = tensor[0, 1], tensor[0, 2], tensor[1, 2]
    for j in range(BLOCK):
        plus = xx * work[_PLUS, j] + yy * work[_PLUS + 1, j] + zz * work[_PLUS + 2, j]
        plus += xy * work[_PLUS + 3, j] + xz * work[_PLUS + 4, j] + yz * work[_PLUS + 5, j]
        cross = xx * work[_CROSS, j] + yy * work[_CROSS + 1, j]
        cross += xy * work[_CROSS + 3, j] + xz * work[_CROSS + 4, j] + yz * work[_CROSS + 5, j]
        work[PATTERNS, j], work[PATTERNS + 1, j] = plus, cross


@compiled
def read_series(work: Array, series: Array, output: int) -> None:
    """Interpolate `series`, of shape (times,), at ARRIVAL, into the complex row `output`."""
    for j in range(BLOCK):
        first, weights = spline_weights(work[ARRIVAL, j])
        real = imag = 0.0
        for offset in range(4):
            sample = series[np.uint32(first + offset)]
            real, imag = real + weights[offset] * sample.real, imag + weights[offset] * sample.imag
        work[output, j], work[output + 1, j] = real, imag


@compiled
def record(work: Array, j: int, chosen: Array) -> None:
    """Write the position and time of point `j` to `chosen`."""
    chosen[LONGITUDE] = np.arctan2(work[DIRECTION + 1, j], work[DIRECTION, j])
    chosen[SIN_LATITUDE] = min(max(work[DIRECTION + 2, j], -1.0), 1.0)
    chosen[TIME] = work[GEOCENTRE, j]
