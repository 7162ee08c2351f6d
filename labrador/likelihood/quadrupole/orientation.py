"""The compiled integral over sky position, time, inclination and polarization.

Each waveform gets points of its own, from a randomly shifted lattice:

- The sky position is from a `SkyProposal`.
- The time is around the peak of the loudest detector.
- Each of those gets two polarization states. One follows the prior, which suits a signal whose
  polarization is barely measured. The other follows the likelihood, which is a von Mises-Fisher
  distribution on the Poincare sphere once the plus and cross amplitudes are whitened. The two are
  weighted as one mixture, so the worse of them does no harm.

A *state* is the pair of complex amplitudes A = (A_plus, A_cross) that an inclination and a
polarization angle give, so that detector k has the response F_k . A, with F_k its two antenna
patterns. If z_k is its filter output and n_k its share of the waveform's squared norm, then

    gram = sum_k n_k F_k F_k^T,    data = sum_k z_k F_k,
    norm = A^H gram A,             snr^2 = |A^H data|^2 / norm.

The integrand, a *score*, is the likelihood integrated over phase and over distance with its prior,
to leading order in the SNR and up to a constant:

    score = distance^3 dilution(distance) exp(snr^2 / 2) / snr^2,    distance = sqrt(norm) / snr.

`integral.py` corrects each weight by the exact likelihood. So the constants here set only how
efficiently the points are placed, and cannot bias a result.

Points are worked on in blocks, a step at a time, so that the loops vectorize. In every kernel `j`
counts the points of a block, and `k` the detectors. Times are in samples of the filter outputs.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.sky import SLOTS
from labrador.physics.phasors import cos_sin
from labrador.runtime import compiled

BLOCK = 64  # Points. The work array then takes 29 kB, and stays in the first-level cache.
DIMENSIONS = 6  # Uniform numbers for each point: three for the sky, one for time, two for a state.
SCORE_SOFTENING = 4.0  # Added to the squared SNR, where the leading order diverges.

# Columns of the chosen point.
LONGITUDE, SIN_LATITUDE, TIME, COS_INCLINATION, POLARIZATION, LOG_SCORE = range(6)

# The share of times that ignore the peak, so that other peaks are seen: the least, and the most.
# It rises from one to the other as the peak's squared SNR falls from a signal's to that of noise.
_FEWEST_BLIND, _MOST_BLIND, _SIGNAL_POWER, _NOISE_POWER = 1 / 32, 0.7, 32.0, 14.0
# Of the Student distribution, over the standard deviation of the peak. It is below one because
# that distribution's tails are so much the wider.
_TIME_SCALE = 0.8
# From 1, for none, to 2: how much the draws of the prior favour face-on sources, which are heard
# from farther. At 1.8 they are nine times as dense face on as edge on.
_FACE_ON = 1.8
# The proposal (1 + rate miss)^-3 stands in for the likelihood exp(-miss snr^2 / 2). With a rate of
# this times snr^2 / 2, it starts to fall 1.2 times as fast, and then has the longer tail.
_SHARPNESS = 0.4
_NEGLIGIBLE = -40.0  # A log score this far below the highest is lost in the rounding of their sum.

# Rows of the work array, which has a column for each point of a block. A name for several rows is
# that of the first. A complex number takes two rows: its real part, and then its imaginary part.
_UNIFORM = 0  # DIMENSIONS rows, from 0 to 1.
_HEIGHT, _AZIMUTH = 6, 7  # The sky position in the proposal's unit square.
_RATIO = 8  # The prior over the proposal, for position and time. Zero where a time is not allowed.
_ANGLE, _COS, _SIN = 9, 10, 11  # The argument and the results of the latest `cos_sin`.
_GEOCENTRE = 12  # The time there.
_ARRIVAL = 13  # The time at the detector that is being added.
_OUTPUT = 14  # Complex: z_k at that time.
_DIRECTION = 16  # Three rows: the unit vector to the source, fixed to the Earth.
_PLUS, _CROSS = 19, 25  # Six rows each, of a polarization tensor: xx, yy, zz, 2 xy, 2 xz, 2 yz.
_GRAM = 31  # Three rows: plus-plus, plus-cross and cross-cross.
_DATA = 34  # Two complex numbers: plus and cross.
_CHOLESKY = 38  # Three rows, of L = [[first, 0], [mixed, second]], where gram = L L^T.
_BEST = 41  # Two complex numbers, upper and lower: the unit vector along L^-1 data.
_RATE = 45  # See _SHARPNESS.
_STATE = 46  # Two complex numbers: A_plus and A_cross.
_COSINE = 50  # Of the state's inclination.
_SNR_SQUARED, _NORM = 51, 52
_MIXTURE = 53  # _RATIO, times the prior of the state over the sum of its two proposals.
_DISTANCE = 54  # In steps of the table of dilution.
_VOLUME = 55  # The score without its exponential.
_SCORE = 56  # Over exp(peak_power / 2), so that it cannot overflow.
_ROWS = 57


@compiled
def loudest_peak(series: Array, fractions: Array) -> tuple[int, float, float, float]:
    """The detector, place, width and squared SNR of the highest peak, in samples of `series`.

    `series` is (detectors, times), and `fractions` is (detectors,): see `integrate`. A parabola
    through three samples gives snr^2 = peak - curvature (t - place)^2, so exp(snr^2 / 2) has a
    width of curvature^(-1/2).
    """
    best, detector, index = -1.0, 0, 2
    for k in range(len(series)):
        row, scale = series[k], 1 / fractions[k]
        for time in range(2, len(row) - 2):
            power = (row[time].real ** 2 + row[time].imag ** 2) * scale
            if power > best:
                best, detector, index = power, k, time
    # At a sample, a cubic B-spline is (1, 4, 1) / 6 of the nearest coefficients.
    row, scale = series[detector], 1 / (36 * fractions[detector])
    left = abs(row[index - 2] + 4 * row[index - 1] + row[index]) ** 2 * scale
    middle = abs(row[index - 1] + 4 * row[index] + row[index + 1]) ** 2 * scale
    right = abs(row[index] + 4 * row[index + 1] + row[index + 2]) ** 2 * scale
    curvature = max(middle - (left + right) / 2, 1 / len(row) ** 2)
    shift = min(max((right - left) / (4 * curvature), -1.0), 1.0)
    return detector, index + shift, 1 / np.sqrt(curvature), middle + shift * (right - left) / 4


@compiled
def _draw_sky(work: Array, frame: Array, cells: Array, slots: Array) -> None:
    """Directions, from the fields of a `SkyProposal`, and their tensors at zero polarization angle:

    plus = west west^T - north north^T,    cross = west north^T + north west^T.
    """
    for j in range(BLOCK):
        cell = slots[np.uint64(work[_UNIFORM, j] * SLOTS)]
        work[_HEIGHT, j] = cells[cell, 0] + cells[cell, 2] * work[_UNIFORM + 1, j]
        work[_AZIMUTH, j] = cells[cell, 1] + cells[cell, 3] * work[_UNIFORM + 2, j]
        work[_ANGLE, j] = 2 * np.pi * work[_AZIMUTH, j]
        work[_RATIO, j] = cells[cell, 4]
    cos_sin(work[_ANGLE], work[_COS], work[_SIN])
    for axis in range(3):
        first, second, pole = frame[0, axis], frame[1, axis], frame[2, axis]
        for j in range(BLOCK):
            height = 2 * work[_HEIGHT, j] - 1
            radius = np.sqrt(max(1 - height * height, 0.0))
            work[_DIRECTION + axis, j] = (
                radius * (first * work[_COS, j] + second * work[_SIN, j]) + pole * height
            )
    for j in range(BLOCK):
        x, y, z = work[_DIRECTION, j], work[_DIRECTION + 1, j], work[_DIRECTION + 2, j]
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
def _draw_times(
    work: Array,
    location: Array,
    peak: float,
    width: float,
    blind: float,
    n_times: int,
    first: float,
    last: float,
) -> None:
    """Geocentre times, which the prior allows from `first` to `last`.

    They are drawn at the loudest detector, at `location`, from a Student distribution of two
    degrees of freedom around its `peak`. That has the density (2 + t^2)^(-3/2), and its quantile
    at a level p is (2 p - 1) / sqrt(2 p (1 - p)).
    """
    scale = _TIME_SCALE * width
    x, y, z = location[0], location[1], location[2]
    for j in range(BLOCK):
        uniform = work[_UNIFORM + 3, j]
        level = max((uniform - blind) / (1 - blind), 1e-12)
        near = peak + scale * (2 * level - 1) / np.sqrt(2 * level * (1 - level))
        time = uniform * (n_times / blind) if uniform < blind else near
        square = 2 + ((time - peak) / scale) ** 2
        density = blind / n_times + (1 - blind) / (scale * square * np.sqrt(square))
        time += x * work[_DIRECTION, j] + y * work[_DIRECTION + 1, j] + z * work[_DIRECTION + 2, j]
        work[_GEOCENTRE, j] = time
        work[_RATIO, j] *= 1 / density if (time >= first) & (time <= last) else 0.0


@compiled
def _add_detector(work: Array, series: Array, location: Array, tensor: Array, norm: float) -> None:
    """Add one detector's terms to `gram` and `data`. `norm` is n_k, and `series` is (times,)."""
    x, y, z = location[0], location[1], location[2]
    last = len(series) - 2.001  # The spline reads one coefficient before a time, and two after.
    for j in range(BLOCK):
        arrival = work[_GEOCENTRE, j] - x * work[_DIRECTION, j]
        arrival -= y * work[_DIRECTION + 1, j] + z * work[_DIRECTION + 2, j]
        work[_RATIO, j] *= 1.0 if (arrival >= 1) & (arrival <= last) else 0.0
        work[_ARRIVAL, j] = min(max(arrival, 1.0), last)
    for j in range(BLOCK):
        index = np.uint32(work[_ARRIVAL, j])  # Unsigned, which spares numba's test for wrapping.
        past = work[_ARRIVAL, j] - index
        ahead = 1 - past
        # The four weights of a cubic B-spline, and the coefficients that they multiply.
        before, after = ahead * ahead * ahead / 6, past * past * past / 6
        left, right = 2 / 3 - past * past + 3 * after, 2 / 3 - ahead * ahead + 3 * before
        z_0, z_1 = series[np.uint32(index - 1)], series[index]
        z_2, z_3 = series[np.uint32(index + 1)], series[np.uint32(index + 2)]
        real = before * z_0.real + left * z_1.real + right * z_2.real + after * z_3.real
        imag = before * z_0.imag + left * z_1.imag + right * z_2.imag + after * z_3.imag
        work[_OUTPUT, j], work[_OUTPUT + 1, j] = real, imag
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
        work[_DATA, j] += plus * work[_OUTPUT, j]
        work[_DATA + 1, j] += plus * work[_OUTPUT + 1, j]
        work[_DATA + 2, j] += cross * work[_OUTPUT, j]
        work[_DATA + 3, j] += cross * work[_OUTPUT + 1, j]


@compiled
def _whiten(work: Array) -> None:
    """The Gram matrix's Cholesky factor L, the best whitened state, and how sharply it is best.

    A state is whitened as L^T A. Then snr^2 = |L^-1 data|^2 (1 - miss), where the *miss* is the
    squared sine of its angle from the best. Over the Poincare sphere it is uniform from 0 to 1.
    """
    for j in range(BLOCK):
        # One detector sees one polarization; the floor keeps the factor invertible.
        floor = 1e-6 * (work[_GRAM, j] + work[_GRAM + 2, j]) + 1e-30
        first = np.sqrt(work[_GRAM, j] + floor)
        mixed = work[_GRAM + 1, j] / first
        second = np.sqrt(work[_GRAM + 2, j] + floor - mixed * mixed)
        upper_real, upper_imag = work[_DATA, j] / first, work[_DATA + 1, j] / first
        lower_real = (work[_DATA + 2, j] - mixed * upper_real) / second
        lower_imag = (work[_DATA + 3, j] - mixed * upper_imag) / second
        upper_real += 1e-10  # Data of zero have a direction too.
        best_power = upper_real**2 + upper_imag**2 + lower_real**2 + lower_imag**2
        unit = 1 / np.sqrt(best_power)
        work[_CHOLESKY, j], work[_CHOLESKY + 1, j], work[_CHOLESKY + 2, j] = first, mixed, second
        work[_BEST, j], work[_BEST + 1, j] = upper_real * unit, upper_imag * unit
        work[_BEST + 2, j], work[_BEST + 3, j] = lower_real * unit, lower_imag * unit
        work[_RATE, j] = _SHARPNESS * best_power / 2 + 1e-3  # It is divided by.
        work[_ANGLE, j] = 2 * np.pi * work[_UNIFORM + 5, j]  # For both kinds of state.
    cos_sin(work[_ANGLE], work[_COS], work[_SIN])


@compiled
def _state_from_prior(work: Array) -> None:
    """With c the cosine of the inclination, and an angle of twice the polarization:

    A_plus = (1 + c^2) / 2 cos + i c sin,    A_cross = (1 + c^2) / 2 sin - i c cos.
    """
    for j in range(BLOCK):
        signed = 2 * work[_UNIFORM + 4, j] - 1
        cosine = signed * (_FACE_ON - (_FACE_ON - 1) * abs(signed))
        plus, cos, sin = (1 + cosine * cosine) / 2, work[_COS, j], work[_SIN, j]
        work[_COSINE, j] = cosine
        work[_STATE, j], work[_STATE + 1, j] = plus * cos, cosine * sin
        work[_STATE + 2, j], work[_STATE + 3, j] = plus * sin, -cosine * cos


@compiled
def _state_from_likelihood(work: Array) -> None:
    """Draw the miss with a density of (1 + rate miss)^-3. The whitened state is then

    sqrt(1 - miss) best + sqrt(miss) exp(i angle) (-conj(best_lower), conj(best_upper)).
    """
    for j in range(BLOCK):
        rate = work[_RATE, j]
        level = work[_UNIFORM + 4, j] * (1 - 1 / (1 + rate) ** 2)
        miss = min((1 / np.sqrt(1 - level) - 1) / rate, 1.0)
        along, across = np.sqrt(1 - miss), np.sqrt(max(miss, 0.0))
        cos, sin = across * work[_COS, j], across * work[_SIN, j]
        best_upper_real, best_upper_imag = work[_BEST, j], work[_BEST + 1, j]
        best_lower_real, best_lower_imag = work[_BEST + 2, j], work[_BEST + 3, j]
        upper_real = along * best_upper_real - cos * best_lower_real - sin * best_lower_imag
        upper_imag = along * best_upper_imag - sin * best_lower_real + cos * best_lower_imag
        lower_real = along * best_lower_real + cos * best_upper_real + sin * best_upper_imag
        lower_imag = along * best_lower_imag + sin * best_upper_real - cos * best_upper_imag
        # Undo the whitening: L^-T, times a determinant that the scale below takes out again.
        first, mixed, second = work[_CHOLESKY, j], work[_CHOLESKY + 1, j], work[_CHOLESKY + 2, j]
        plus_real = second * upper_real - mixed * lower_real
        plus_imag = second * upper_imag - mixed * lower_imag
        cross_real, cross_imag = first * lower_real, first * lower_imag
        # |A_plus -+ i A_cross| = (1 -+ c)^2 / 2, which gives c and the scale.
        one_minus = np.sqrt(np.sqrt((plus_real + cross_imag) ** 2 + (plus_imag - cross_real) ** 2))
        one_plus = np.sqrt(np.sqrt((plus_real - cross_imag) ** 2 + (plus_imag + cross_real) ** 2))
        inverse = 1 / (one_plus + one_minus)
        scale = 2 * inverse * inverse
        work[_COSINE, j] = (one_plus - one_minus) * inverse
        work[_STATE, j], work[_STATE + 1, j] = scale * plus_real, scale * plus_imag
        work[_STATE + 2, j], work[_STATE + 3, j] = scale * cross_real, scale * cross_imag


@compiled
def _judge_state(work: Array) -> None:
    """The squared SNR and norm of each state, and the prior over the sum of both proposals.

    Over the prior, which is uniform in c and the polarization angle, the proposals' densities are

        from the prior:       (_FACE_ON^2 - 4 (_FACE_ON - 1) |c|)^(-1/2),
        from the likelihood:  2 (1 + rate)^2 / ((2 + rate) (1 + rate miss)^3)
                              times the Jacobian (det L / |L^T A|^2)^2 (1 - c^2)^3 / 4.
    """
    for j in range(BLOCK):
        plus_real, plus_imag = work[_STATE, j], work[_STATE + 1, j]
        cross_real, cross_imag = work[_STATE + 2, j], work[_STATE + 3, j]
        first, mixed, second = work[_CHOLESKY, j], work[_CHOLESKY + 1, j], work[_CHOLESKY + 2, j]
        upper_real = first * plus_real + mixed * cross_real
        upper_imag = first * plus_imag + mixed * cross_imag
        lower_real, lower_imag = second * cross_real, second * cross_imag
        inverse_norm = 1 / (upper_real**2 + upper_imag**2 + lower_real**2 + lower_imag**2)
        # The whitened state's part across the best one: best_upper lower - best_lower upper.
        across_real = work[_BEST, j] * lower_real - work[_BEST + 1, j] * lower_imag
        across_real += work[_BEST + 3, j] * upper_imag - work[_BEST + 2, j] * upper_real
        across_imag = work[_BEST, j] * lower_imag + work[_BEST + 1, j] * lower_real
        across_imag -= work[_BEST + 2, j] * upper_imag + work[_BEST + 3, j] * upper_real
        miss = (across_real**2 + across_imag**2) * inverse_norm
        rate, cosine = work[_RATE, j], work[_COSINE, j]
        on_sphere = 2 * (1 + rate) ** 2 / ((2 + rate) * (1 + rate * miss) ** 3)
        jacobian = (first * second * inverse_norm) ** 2 * (1 - cosine * cosine) ** 3 / 4
        favoured = 1 / np.sqrt(_FACE_ON**2 - 4 * (_FACE_ON - 1) * abs(cosine))
        work[_MIXTURE, j] = work[_RATIO, j] / (on_sphere * jacobian + favoured)

        # From `gram` itself, without the floor that L has.
        norm = work[_GRAM, j] * (plus_real**2 + plus_imag**2)
        norm += work[_GRAM + 2, j] * (cross_real**2 + cross_imag**2)
        norm += 2 * work[_GRAM + 1, j] * (plus_real * cross_real + plus_imag * cross_imag)
        norm = max(norm, 1e-30)
        output_real = plus_real * work[_DATA, j] + plus_imag * work[_DATA + 1, j]
        output_real += cross_real * work[_DATA + 2, j] + cross_imag * work[_DATA + 3, j]
        output_imag = plus_real * work[_DATA + 1, j] - plus_imag * work[_DATA, j]
        output_imag += cross_real * work[_DATA + 3, j] - cross_imag * work[_DATA + 2, j]
        work[_SNR_SQUARED, j], work[_NORM, j] = (output_real**2 + output_imag**2) / norm, norm


@compiled
def _score(work: Array, reach: float, dilution: Array, peak_power: float) -> None:
    """`peak_power` is the highest squared SNR so far, among the points that have any weight."""
    last = len(dilution) - 1.0
    for j in range(BLOCK):
        inverse = 1 / (min(work[_SNR_SQUARED, j], peak_power) + SCORE_SOFTENING)
        distance = np.sqrt(work[_NORM, j] * inverse)
        work[_VOLUME, j] = distance * distance * distance * inverse
        work[_DISTANCE, j] = min(distance * reach, last)
    for j in range(BLOCK):
        work[_VOLUME, j] *= dilution[np.uint32(work[_DISTANCE, j])]
        excess = min(work[_SNR_SQUARED, j] - peak_power, 0.0) / 2
        work[_SCORE, j] = work[_VOLUME, j] * np.exp(excess) if excess > _NEGLIGIBLE else 0.0


@compiled
def _highest_power(work: Array) -> float:
    """The highest squared SNR among the points that have any weight."""
    highest = -1.0
    for j in range(BLOCK):
        if work[_SNR_SQUARED, j] > highest and work[_MIXTURE, j] > 0:
            highest = work[_SNR_SQUARED, j]
    return highest


@compiled
def _record(work: Array, j: int, peak_power: float, chosen: Array) -> None:
    """Write point `j` to `chosen`. The circular amplitudes turn by +-2 times the polarization."""
    plus = complex(work[_STATE, j], work[_STATE + 1, j])
    cross = complex(work[_STATE + 2, j], work[_STATE + 3, j])
    turn = (plus + 1j * cross) * (plus - 1j * cross).conjugate()
    chosen[LONGITUDE] = np.arctan2(work[_DIRECTION + 1, j], work[_DIRECTION, j])
    chosen[SIN_LATITUDE] = min(max(work[_DIRECTION + 2, j], -1.0), 1.0)
    chosen[TIME] = work[_GEOCENTRE, j]
    chosen[COS_INCLINATION] = work[_COSINE, j]
    chosen[POLARIZATION] = np.arctan2(turn.imag, turn.real) / 4
    chosen[LOG_SCORE] = np.log(work[_SCORE, j]) + peak_power / 2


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

    series     (waveforms, detectors, times), complex: z_k, as coefficients of a cubic B-spline, for
               a waveform whose squared norms add up to one over the detectors.
    fractions  (waveforms, detectors): those squared norms, n_k.
    reaches    (waveforms,): the distance at which a response of one gives an SNR of one, in steps
               of `dilution`.
    allowed    (waveforms, 2): the prior's first and last geocentre time.
    geometry   The detectors' locations (detectors, 3), in samples of light travel, and their
               response tensors (detectors, 3, 3).
    sky        The frame, cells and slots of a `SkyProposal`.
    dilution   (steps,): the prior's density of sources at evenly spaced distances from zero.
    lattice    (blocks, DIMENSIONS, BLOCK): points of the unit cube.
    randoms    (waveforms, DIMENSIONS + 2 blocks), uniform: the shift of the lattice, and then one
               number for each block and kind of state, which choose the point.
    visits     (3, waveforms, points), or empty: gets each point's height, azimuth and log weight.

    The results are (waveforms,) and (waveforms, 6), with the columns LONGITUDE to LOG_SCORE. Time
    is integrated in samples, and the angles are averaged.
    """
    locations, tensors = geometry
    log_integrals, chosen = np.full(len(series), -np.inf), np.zeros((len(series), LOG_SCORE + 1))
    work = np.zeros((_ROWS, BLOCK))
    for row in range(len(series)):
        loudest, peak, width, height = loudest_peak(series[row], fractions[row])
        blind = _MOST_BLIND * (_SIGNAL_POWER - height) / (_SIGNAL_POWER - _NOISE_POWER)
        blind = min(max(blind, _FEWEST_BLIND), _MOST_BLIND)
        total = peak_power = 0.0
        for block in range(len(lattice)):
            for axis in range(DIMENSIONS):
                for j in range(BLOCK):
                    shifted = lattice[block, axis, j] + randoms[row, axis]
                    work[_UNIFORM + axis, j] = shifted - 1 if shifted >= 1 else shifted
            _draw_sky(work, *sky)
            first, last = allowed[row]
            _draw_times(work, locations[loudest], peak, width, blind, series.shape[2], first, last)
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
                highest = _highest_power(work)
                if highest > peak_power:
                    total *= np.exp((peak_power - highest) / 2)
                    peak_power = highest
                _score(work, reaches[row], dilution, peak_power)
                added = 0.0
                for j in range(BLOCK):
                    added += work[_SCORE, j] * work[_MIXTURE, j]
                if visits.size:
                    for j in range(BLOCK):
                        place = (2 * block + kind) * BLOCK + j
                        log_rest = np.log(work[_VOLUME, j] * work[_MIXTURE, j])
                        visits[0, row, place] = work[_HEIGHT, j]
                        visits[1, row, place] = work[_AZIMUTH, j]
                        visits[2, row, place] = work[_SNR_SQUARED, j] / 2 + log_rest
                # Reservoir sampling: this block holds the chosen point by its share so far.
                total += added
                remaining = randoms[row, DIMENSIONS + 2 * block + kind] * total
                if remaining < added:
                    for j in range(BLOCK):
                        remaining -= work[_SCORE, j] * work[_MIXTURE, j]
                        if remaining < 0:
                            _record(work, j, peak_power, chosen[row])
                            break
        if total > 0:
            log_integrals[row] = np.log(total / (len(lattice) * BLOCK)) + peak_power / 2
    return log_integrals, chosen
