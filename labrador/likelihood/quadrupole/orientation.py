"""The compiled integral over sky position, time, inclination and polarization.

Each waveform gets points of its own, from a randomly shifted lattice:

- The sky position is from a `SkyProposal`.
- The time is around the peak of the loudest detector.
- Each of those gets two polarization states. One follows the prior, which suits a signal whose
  polarization is barely measured. The other follows the likelihood, which is a von Mises-Fisher
  distribution on the Poincare sphere once the plus and cross amplitudes are whitened. The two are
  weighted as one mixture, so the worse of them does no harm.

The integrand, a score, is the likelihood integrated over distance and phase, to leading order in
the SNR. Points are worked on in blocks, a step at a time, so that the loops vectorize.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.sky import SLOTS
from labrador.physics.phasors import cos_sin
from labrador.runtime import compiled

BLOCK = 64
DIMENSIONS = 6
SCORE_SOFTENING = 4.0  # Added to the squared SNR, where the leading order diverges.

# Columns of the chosen point.
LONGITUDE, SIN_LATITUDE, TIME, COS_INCLINATION, POLARIZATION, LOG_SCORE = range(6)

_UNIFORM_TIMES = 1 / 32  # The share of times that ignore the peak.
_TIME_SCALE = 0.8  # Of the Student distribution, over the standard deviation of the peak.
_FACE_ON = 1.8  # From 1, for none, to 2: how much the draws of the prior favour face-on sources.
_SHARPNESS = 0.4  # Matches an algebraic tail to the exponential of von Mises-Fisher.
_NEGLIGIBLE = -40.0

# Rows of the work array. A name for several rows is that of the first.
_UNIFORM = 0  # DIMENSIONS rows.
_HEIGHT, _AZIMUTH, _RATIO, _ANGLE, _COS, _SIN, _ALIGNED, _PLACE, _REAL, _IMAG = range(6, 16)
_DIRECTION, _PLUS, _CROSS, _GRAM, _DATA, _WHITE, _BEST = 16, 19, 25, 31, 34, 38, 41
_RATE = 45
_AMPLITUDES, _COSINE, _SNR_SQUARED, _NORM, _MIXTURE = 46, 50, 51, 52, 53
_ROWS = 54


@compiled
def loudest_peak(series: Array, fractions: Array) -> tuple[int, float, float, float]:
    """The detector, place, width and squared SNR of the highest peak, in samples of `series`."""
    best, detector, index = -1.0, 0, 2
    for k in range(len(series)):
        row, scale = series[k], 1 / fractions[k]
        for j in range(2, len(row) - 2):
            power = (row[j].real ** 2 + row[j].imag ** 2) * scale
            if power > best:
                best, detector, index = power, k, j
    row, scale = series[detector], 1 / (36 * fractions[detector])
    left = abs(row[index - 2] + 4 * row[index - 1] + row[index]) ** 2 * scale
    middle = abs(row[index - 1] + 4 * row[index] + row[index + 1]) ** 2 * scale
    right = abs(row[index] + 4 * row[index + 1] + row[index + 2]) ** 2 * scale
    curvature = max(middle - (left + right) / 2, 1 / len(row) ** 2)
    shift = min(max((right - left) / (4 * curvature), -1.0), 1.0)
    return detector, index + shift, 1 / np.sqrt(curvature), middle + shift * (right - left) / 4


@compiled
def _draw_sky(work: Array, frame: Array, cells: Array, slots: Array) -> None:
    """Directions, with the plus and cross tensors at zero polarization angle."""
    for j in range(BLOCK):
        cell = slots[np.uint64(work[_UNIFORM, j] * SLOTS)]
        work[_HEIGHT, j] = cells[cell, 0] + cells[cell, 2] * work[_UNIFORM + 1, j]
        work[_AZIMUTH, j] = cells[cell, 1] + cells[cell, 3] * work[_UNIFORM + 2, j]
        work[_ANGLE, j] = 2 * np.pi * work[_AZIMUTH, j]
        work[_RATIO, j] = cells[cell, 4]
    cos_sin(work[_ANGLE], work[_COS], work[_SIN])
    for axis in range(3):
        a, b, c = frame[0, axis], frame[1, axis], frame[2, axis]
        for j in range(BLOCK):
            height = 2 * work[_HEIGHT, j] - 1
            radius = np.sqrt(max(1 - height * height, 0.0))
            work[_DIRECTION + axis, j] = (
                radius * (a * work[_COS, j] + b * work[_SIN, j]) + c * height
            )
    for j in range(BLOCK):
        x, y, z = work[_DIRECTION, j], work[_DIRECTION + 1, j], work[_DIRECTION + 2, j]
        up = np.sqrt(x * x + y * y + 1e-300)
        west_x, west_y = y / up, -x / up
        north_x, north_y = z * west_y, -z * west_x
        work[_PLUS, j] = west_x * west_x - north_x * north_x
        work[_PLUS + 1, j] = west_y * west_y - north_y * north_y
        work[_PLUS + 2, j] = -up * up
        work[_PLUS + 3, j] = 2 * (west_x * west_y - north_x * north_y)
        work[_PLUS + 4, j] = -2 * north_x * up
        work[_PLUS + 5, j] = -2 * north_y * up
        work[_CROSS, j] = 2 * west_x * north_x
        work[_CROSS + 1, j] = 2 * west_y * north_y
        work[_CROSS + 3, j] = 2 * (west_x * north_y + west_y * north_x)
        work[_CROSS + 4, j] = 2 * west_x * up
        work[_CROSS + 5, j] = 2 * west_y * up


@compiled
def _draw_times(
    work: Array, location: Array, peak: float, width: float, n_times: int, first: float, last: float
) -> None:
    """Aligned geocentre times in samples, which the prior allows from `first` to `last`."""
    scale = _TIME_SCALE * width
    x, y, z = location[0], location[1], location[2]
    for j in range(BLOCK):
        uniform = work[_UNIFORM + 3, j]
        level = max((uniform - _UNIFORM_TIMES) / (1 - _UNIFORM_TIMES), 1e-12)
        near = peak + scale * (2 * level - 1) / np.sqrt(2 * level * (1 - level))
        time = uniform * (n_times / _UNIFORM_TIMES) if uniform < _UNIFORM_TIMES else near
        square = 2 + ((time - peak) / scale) ** 2
        density = _UNIFORM_TIMES / n_times + (1 - _UNIFORM_TIMES) / (
            scale * square * np.sqrt(square)
        )
        time += x * work[_DIRECTION, j] + y * work[_DIRECTION + 1, j] + z * work[_DIRECTION + 2, j]
        work[_ALIGNED, j] = time
        work[_RATIO, j] *= 1 / density if (time >= first) & (time <= last) else 0.0


@compiled
def _add_detector(work: Array, series: Array, location: Array, tensor: Array, norm: float) -> None:
    """Add to the Gram matrix of the plus and cross waveforms, and to their filter outputs."""
    x, y, z, last = location[0], location[1], location[2], len(series) - 2.001
    for j in range(BLOCK):
        place = work[_ALIGNED, j] - x * work[_DIRECTION, j]
        place -= y * work[_DIRECTION + 1, j] + z * work[_DIRECTION + 2, j]
        work[_RATIO, j] *= 1.0 if (place >= 1) & (place <= last) else 0.0
        work[_PLACE, j] = min(max(place, 1.0), last)
    for j in range(BLOCK):
        index = np.uint32(work[_PLACE, j])
        u = work[_PLACE, j] - index
        v = 1 - u
        before, after = v * v * v / 6, u * u * u / 6
        left, right = 2 / 3 - u * u + 3 * after, 2 / 3 - v * v + 3 * before
        a, b = series[np.uint32(index - 1)], series[index]
        c, d = series[np.uint32(index + 1)], series[np.uint32(index + 2)]
        work[_REAL, j] = before * a.real + left * b.real + right * c.real + after * d.real
        work[_IMAG, j] = before * a.imag + left * b.imag + right * c.imag + after * d.imag
    xx, yy, zz = tensor[0, 0], tensor[1, 1], tensor[2, 2]
    xy, xz, yz = tensor[0, 1], tensor[0, 2], tensor[1, 2]
    for j in range(BLOCK):
        plus = xx * work[_PLUS, j] + yy * work[_PLUS + 1, j] + zz * work[_PLUS + 2, j]
        plus += xy * work[_PLUS + 3, j] + xz * work[_PLUS + 4, j] + yz * work[_PLUS + 5, j]
        cross = xx * work[_CROSS, j] + yy * work[_CROSS + 1, j]
        cross += xy * work[_CROSS + 3, j] + xz * work[_CROSS + 4, j] + yz * work[_CROSS + 5, j]
        work[_GRAM, j] += norm * plus * plus
        work[_GRAM + 1, j] += norm * plus * cross
        work[_GRAM + 2, j] += norm * cross * cross
        work[_DATA, j] += plus * work[_REAL, j]
        work[_DATA + 1, j] += plus * work[_IMAG, j]
        work[_DATA + 2, j] += cross * work[_REAL, j]
        work[_DATA + 3, j] += cross * work[_IMAG, j]


@compiled
def _whiten(work: Array) -> None:
    """The Gram matrix's Cholesky factor, the best whitened state, and how sharply it is best."""
    for j in range(BLOCK):
        # One detector sees one polarization; the floor keeps the factor invertible.
        floor = 1e-6 * (work[_GRAM, j] + work[_GRAM + 2, j]) + 1e-30
        first = np.sqrt(work[_GRAM, j] + floor)
        mixed = work[_GRAM + 1, j] / first
        second = np.sqrt(work[_GRAM + 2, j] + floor - mixed * mixed)
        a, b = work[_DATA, j] / first, work[_DATA + 1, j] / first
        c, d = (work[_DATA + 2, j] - mixed * a) / second, (work[_DATA + 3, j] - mixed * b) / second
        a += 1e-10
        square = a * a + b * b + c * c + d * d
        unit = 1 / np.sqrt(square)
        work[_WHITE, j], work[_WHITE + 1, j], work[_WHITE + 2, j] = first, mixed, second
        work[_BEST, j], work[_BEST + 1, j] = a * unit, b * unit
        work[_BEST + 2, j], work[_BEST + 3, j] = c * unit, d * unit
        work[_RATE, j] = _SHARPNESS * square / 2 + 1e-3
        work[_ANGLE, j] = 2 * np.pi * work[_UNIFORM + 5, j]
    cos_sin(work[_ANGLE], work[_COS], work[_SIN])


@compiled
def _state_from_prior(work: Array) -> None:
    for j in range(BLOCK):
        signed = 2 * work[_UNIFORM + 4, j] - 1
        cosine = signed * (_FACE_ON - (_FACE_ON - 1) * abs(signed))
        plus, cos, sin = (1 + cosine * cosine) / 2, work[_COS, j], work[_SIN, j]
        work[_COSINE, j] = cosine
        work[_AMPLITUDES, j], work[_AMPLITUDES + 1, j] = plus * cos, cosine * sin
        work[_AMPLITUDES + 2, j], work[_AMPLITUDES + 3, j] = plus * sin, -cosine * cos


@compiled
def _state_from_likelihood(work: Array) -> None:
    for j in range(BLOCK):
        rate = work[_RATE, j]
        level = work[_UNIFORM + 4, j] * (1 - 1 / (1 + rate) ** 2)
        miss = min((1 / np.sqrt(1 - level) - 1) / rate, 1.0)
        along, across = np.sqrt(1 - miss), np.sqrt(max(miss, 0.0))
        cos, sin = across * work[_COS, j], across * work[_SIN, j]
        a, b, c, d = work[_BEST, j], work[_BEST + 1, j], work[_BEST + 2, j], work[_BEST + 3, j]
        # The whitened state, times the inverse of the transposed factor and its determinant.
        first, mixed, second = work[_WHITE, j], work[_WHITE + 1, j], work[_WHITE + 2, j]
        lower_real, lower_imag = along * c + cos * a + sin * b, along * d + sin * a - cos * b
        plus_real = second * (along * a - cos * c - sin * d) - mixed * lower_real
        plus_imag = second * (along * b - sin * c + cos * d) - mixed * lower_imag
        cross_real, cross_imag = first * lower_real, first * lower_imag
        # The circular amplitudes are (1 -+ cos)^2 / 4, times a common factor.
        minus = np.sqrt(np.sqrt((plus_real + cross_imag) ** 2 + (plus_imag - cross_real) ** 2))
        plus = np.sqrt(np.sqrt((plus_real - cross_imag) ** 2 + (plus_imag + cross_real) ** 2))
        inverse = 1 / (plus + minus)
        scale = 2 * inverse * inverse
        work[_COSINE, j] = (plus - minus) * inverse
        work[_AMPLITUDES, j], work[_AMPLITUDES + 1, j] = scale * plus_real, scale * plus_imag
        work[_AMPLITUDES + 2, j], work[_AMPLITUDES + 3, j] = scale * cross_real, scale * cross_imag


@compiled
def _judge_state(work: Array) -> None:
    """The squared SNR and norm of each state, and the prior over the sum of both proposals."""
    for j in range(BLOCK):
        p, q = work[_AMPLITUDES, j], work[_AMPLITUDES + 1, j]
        r, s = work[_AMPLITUDES + 2, j], work[_AMPLITUDES + 3, j]
        first, mixed, second = work[_WHITE, j], work[_WHITE + 1, j], work[_WHITE + 2, j]
        e, f, g, h = first * p + mixed * r, first * q + mixed * s, second * r, second * s
        a, b, c, d = work[_BEST, j], work[_BEST + 1, j], work[_BEST + 2, j], work[_BEST + 3, j]
        inverse = 1 / (e * e + f * f + g * g + h * h)
        miss = (a * g - b * h - c * e + d * f) ** 2 + (a * h + b * g - c * f - d * e) ** 2
        rate, cosine = work[_RATE, j], work[_COSINE, j]
        on_sphere = 2 * (1 + rate) ** 2 / ((2 + rate) * (1 + rate * miss * inverse) ** 3)
        jacobian = (first * second * inverse) ** 2 * (1 - cosine * cosine) ** 3 / 4
        favoured = 1 / np.sqrt(_FACE_ON**2 - 4 * (_FACE_ON - 1) * abs(cosine))
        work[_MIXTURE, j] = work[_RATIO, j] / (on_sphere * jacobian + favoured)

        norm = work[_GRAM, j] * (p * p + q * q) + work[_GRAM + 2, j] * (r * r + s * s)
        norm = max(norm + 2 * work[_GRAM + 1, j] * (p * r + q * s), 1e-30)
        a, b, c, d = work[_DATA, j], work[_DATA + 1, j], work[_DATA + 2, j], work[_DATA + 3, j]
        output = (p * a + q * b + r * c + s * d) ** 2 + (p * b - q * a + r * d - s * c) ** 2
        work[_SNR_SQUARED, j], work[_NORM, j] = output / norm, norm


@compiled
def _score(work: Array, reach: float, dilution: Array, peak_power: float) -> None:
    """Replace the squared SNRs with the scores over exp(`peak_power` / 2), and the norms with
    the rest of the score."""
    last = len(dilution) - 1.0
    for j in range(BLOCK):
        inverse = 1 / (work[_SNR_SQUARED, j] + SCORE_SOFTENING)
        distance = np.sqrt(work[_NORM, j] * inverse)
        work[_NORM, j] = distance * distance * distance * inverse
        work[_PLACE, j] = min(distance * reach, last)
    for j in range(BLOCK):
        work[_NORM, j] *= dilution[np.uint32(work[_PLACE, j])]
        excess = (work[_SNR_SQUARED, j] - peak_power) / 2
        work[_SNR_SQUARED, j] = work[_NORM, j] * np.exp(excess) if excess > _NEGLIGIBLE else 0.0


@compiled
def _highest_power(work: Array) -> float:
    highest = -1.0
    for j in range(BLOCK):
        if work[_SNR_SQUARED, j] > highest and work[_MIXTURE, j] > 0:
            highest = work[_SNR_SQUARED, j]
    return highest


@compiled
def _record(work: Array, j: int, peak_power: float, chosen: Array) -> None:
    plus = complex(work[_AMPLITUDES, j], work[_AMPLITUDES + 1, j])
    cross = complex(work[_AMPLITUDES + 2, j], work[_AMPLITUDES + 3, j])
    turn = (plus + 1j * cross) * (plus - 1j * cross).conjugate()
    chosen[LONGITUDE] = np.arctan2(work[_DIRECTION + 1, j], work[_DIRECTION, j])
    chosen[SIN_LATITUDE] = min(max(work[_DIRECTION + 2, j], -1.0), 1.0)
    chosen[TIME] = work[_ALIGNED, j]
    chosen[COS_INCLINATION] = work[_COSINE, j]
    chosen[POLARIZATION] = np.arctan2(turn.imag, turn.real) / 4
    chosen[LOG_SCORE] = np.log(work[_SNR_SQUARED, j]) + peak_power / 2


@compiled
def integrate(
    series: Array,
    fractions: Array,
    reaches: Array,
    allowed: Array,
    geometry: tuple[Array, Array],
    sky: tuple[Array, Array, Array],
    dilution: Array,
    lattice: Array,
    randoms: Array,
    visits: Array,
) -> tuple[Array, Array]:
    """For each waveform: the log of the score's integral, and one point drawn by its weight.

    Times are in samples of `series`, and so are the locations in `geometry`. `fractions` are the
    detectors' shares of the squared norm, `allowed` is the prior's range of times, and `reaches`
    the distance of SNR 1 in steps of `dilution`. `lattice` is (blocks, DIMENSIONS, BLOCK), and each
    row of `randoms` holds its shift and then two numbers for each block. Unless it is empty,
    `visits` gets the sky positions and log weights, as (3, waveforms, points).
    """
    locations, tensors = geometry
    log_integrals, chosen = np.full(len(series), -np.inf), np.zeros((len(series), LOG_SCORE + 1))
    work = np.zeros((_ROWS, BLOCK))
    for row in range(len(series)):
        loudest, peak, width, _ = loudest_peak(series[row], fractions[row])
        total = peak_power = 0.0
        for block in range(len(lattice)):
            for axis in range(DIMENSIONS):
                for j in range(BLOCK):
                    shifted = lattice[block, axis, j] + randoms[row, axis]
                    work[_UNIFORM + axis, j] = shifted - 1 if shifted >= 1 else shifted
            _draw_sky(work, *sky)
            first, last = allowed[row]
            _draw_times(work, locations[loudest], peak, width, series.shape[2], first, last)
            work[_GRAM : _DATA + 4] = 0
            for k in range(len(locations)):
                _add_detector(work, series[row, k], locations[k], tensors[k], fractions[row, k])
            _whiten(work)
            for kind in range(2):
                if kind:
                    _state_from_likelihood(work)
                else:
                    _state_from_prior(work)
                _judge_state(work)
                if visits.size:
                    for j in range(BLOCK):
                        place = (2 * block + kind) * BLOCK + j
                        visits[0, row, place] = work[_HEIGHT, j]
                        visits[1, row, place] = work[_AZIMUTH, j]
                        visits[2, row, place] = work[_SNR_SQUARED, j] / 2
                highest = _highest_power(work)
                if highest > peak_power:
                    total *= np.exp((peak_power - highest) / 2)
                    peak_power = highest
                for j in range(BLOCK):
                    work[_SNR_SQUARED, j] = min(work[_SNR_SQUARED, j], peak_power)
                _score(work, reaches[row], dilution, peak_power)
                added = 0.0
                for j in range(BLOCK):
                    added += work[_SNR_SQUARED, j] * work[_MIXTURE, j]
                if visits.size:
                    for j in range(BLOCK):
                        place = (2 * block + kind) * BLOCK + j
                        visits[2, row, place] += np.log(work[_NORM, j] * work[_MIXTURE, j])
                # Reservoir sampling: this block holds the chosen point by its share so far.
                total += added
                remaining = randoms[row, DIMENSIONS + 2 * block + kind] * total
                if remaining < added:
                    for j in range(BLOCK):
                        remaining -= work[_SNR_SQUARED, j] * work[_MIXTURE, j]
                        if remaining < 0:
                            _record(work, j, peak_power, chosen[row])
                            break
        if total > 0:
            log_integrals[row] = np.log(total / (len(lattice) * BLOCK)) + peak_power / 2
    return log_integrals, chosen
