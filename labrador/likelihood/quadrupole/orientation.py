"""The compiled integral over sky position, time, inclination and polarization.

Each position and time of `pointing` gets two polarization states. One follows the prior, which
suits a signal whose polarization is barely measured. The other follows the likelihood, which is a
von Mises-Fisher distribution on the Poincare sphere once the plus and cross amplitudes are
whitened. The two are weighted as one mixture, so the worse of them does no harm.

A *state* is the pair of complex amplitudes A = (A_plus, A_cross) that an inclination and a
polarization angle give, so that detector k has the response F_k . A, with F_k its two antenna
patterns. If z_k is its filter output and n_k the waveform's squared norm there, then

    gram = sum_k n_k F_k F_k^T,    data = sum_k z_k F_k,
    norm = A^H gram A,             snr^2 = |A^H data|^2 / norm.

The integrand, a *score*, is the likelihood integrated over phase and over distance with its prior,
to leading order in the SNR and up to a constant:

    score = distance^3 dilution(distance) exp(snr^2 / 2) / snr^2,    distance = sqrt(norm) / snr.

`integral.py` corrects each weight by the exact likelihood. So the constants here set only how
efficiently the points are placed, and cannot bias a result.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood import pointing
from labrador.likelihood.distance import SCORE_SOFTENING
from labrador.likelihood.pointing import ANGLE, BLOCK, COS, PATTERNS, RATIO, SIN, UNIFORM, Scene
from labrador.model.phasors import cos_sin
from labrador.runtime import compiled

DIMENSIONS = 6  # Uniform numbers for each point: three for the sky, one for time, two for a state.

COS_INCLINATION = pointing.COLUMNS  # The last column of the chosen point.

# From 1, for none, to 2: how much the draws of the prior favour face-on sources, which are heard
# from farther. At 1.8 they are nine times as dense face on as edge on.
_FACE_ON = 1.8
# The proposal (1 + rate miss)^-3 stands in for the likelihood exp(-miss snr^2 / 2). With a rate of
# this times snr^2 / 2, it starts to fall 1.2 times as fast, and then has the longer tail.
_SHARPNESS = 0.4
_NEGLIGIBLE = -40.0  # A log score this far below the highest is lost in the rounding of their sum.

# Rows of the work array, after those of `pointing`.
_OUTPUT = pointing.ROWS  # Complex: z_k at the arrival time.
_GRAM = _OUTPUT + 2  # Three rows: plus-plus, plus-cross and cross-cross.
_DATA = _GRAM + 3  # Two complex numbers: plus and cross.
_CHOLESKY = _DATA + 4  # Three rows, of L = [[first, 0], [mixed, second]], where gram = L L^T.
_BEST = _CHOLESKY + 3  # Two complex numbers, upper and lower: the unit vector along L^-1 data.
_RATE = _BEST + 4  # See _SHARPNESS.
_STATE = _RATE + 1  # Two complex numbers: A_plus and A_cross.
_COSINE = _STATE + 4  # Of the state's inclination.
_SNR_SQUARED, _NORM = _COSINE + 1, _COSINE + 2
_MIXTURE = _NORM + 1  # RATIO, times the prior of the state over the sum of its two proposals.
_DISTANCE = _MIXTURE + 1  # In steps of the table of dilution.
_VOLUME = _DISTANCE + 1  # The score without its exponential.
_SCORE = _VOLUME + 1  # Over exp(peak_power / 2), so that it cannot overflow.
_ROWS = _SCORE + 1


@compiled
def _add_detector(work: Array, series: Array, norm: float) -> None:
    """Add one detector's terms to `gram` and `data`. `norm` is n_k, and `series` is (times,)."""
    pointing.read_series(work, series, _OUTPUT)
    for j in range(BLOCK):
        plus, cross = work[PATTERNS, j], work[PATTERNS + 1, j]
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
        work[ANGLE, j] = 2 * np.pi * work[UNIFORM + 5, j]  # For both kinds of state.
    cos_sin(work[ANGLE], work[COS], work[SIN])


@compiled
def _state_from_prior(work: Array) -> None:
    """With c the cosine of the inclination, and an angle of twice the polarization:

    A_plus = (1 + c^2) / 2 cos + i c sin,    A_cross = (1 + c^2) / 2 sin - i c cos.
    """
    for j in range(BLOCK):
        signed = 2 * work[UNIFORM + 4, j] - 1
        cosine = signed * (_FACE_ON - (_FACE_ON - 1) * abs(signed))
        plus, cos, sin = (1 + cosine * cosine) / 2, work[COS, j], work[SIN, j]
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
        level = work[UNIFORM + 4, j] * (1 - 1 / (1 + rate) ** 2)
        miss = min((1 / np.sqrt(1 - level) - 1) / rate, 1.0)
        along, across = np.sqrt(1 - miss), np.sqrt(max(miss, 0.0))
        cos, sin = across * work[COS, j], across * work[SIN, j]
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
        work[_MIXTURE, j] = work[RATIO, j] / (on_sphere * jacobian + favoured)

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
def _score(work: Array, dilution: Array, per_mpc: float, peak_power: float) -> None:
    """`peak_power` is the highest squared SNR so far, among the points that have any weight."""
    last = len(dilution) - 1.0
    for j in range(BLOCK):
        inverse = 1 / (min(work[_SNR_SQUARED, j], peak_power) + SCORE_SOFTENING)
        distance = np.sqrt(work[_NORM, j] * inverse)
        work[_VOLUME, j] = distance * distance * distance * inverse
        work[_DISTANCE, j] = min(distance * per_mpc, last)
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
    pointing.record(work, j, chosen)
    chosen[COS_INCLINATION] = work[_COSINE, j]
    chosen[pointing.POLARIZATION] = np.arctan2(turn.imag, turn.real) / 4
    chosen[pointing.LOG_SCORE] = np.log(work[_SCORE, j]) + peak_power / 2


@compiled
def integrate(
    series: Array, norms: Array, scene: Scene, randoms: Array, visits: Array
) -> tuple[Array, Array]:
    """For each waveform: the log of the score's integral, and one point drawn by its weight.

    series     (waveforms, detectors, times), complex: z_k, as coefficients of a cubic B-spline.
    norms      (waveforms, detectors): n_k.
    randoms    (waveforms, DIMENSIONS + 2 blocks), uniform: the shift of the lattice, and then one
               number for each block and kind of state, which choose the point.
    visits     (3, waveforms, points), or empty: gets each point's height, azimuth and log weight.

    Time is integrated in samples, and the angles are averaged.
    """
    allowed, locations, tensors, sky, (dilution, per_mpc), lattice = scene
    log_integrals = np.full(len(series), -np.inf)
    chosen = np.zeros((len(series), COS_INCLINATION + 1))
    work = np.zeros((_ROWS, BLOCK))
    for row in range(len(series)):
        peak, n_times = pointing.loudest_peak(series[row], norms[row]), series.shape[2]
        total = peak_power = 0.0
        for block in range(len(lattice)):
            pointing.shift_lattice(work, lattice[block], randoms[row])
            pointing.draw_sky(work, *sky)
            pointing.draw_times(work, locations, peak, n_times, allowed[row])
            work[_GRAM : _DATA + 4] = 0
            for k in range(len(locations)):
                pointing.arrive(work, locations[k], tensors[k], n_times)
                _add_detector(work, series[row, k], norms[row, k])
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
                _score(work, dilution, per_mpc, peak_power)
                added = 0.0
                for j in range(BLOCK):
                    added += work[_SCORE, j] * work[_MIXTURE, j]
                if visits.size:
                    for j in range(BLOCK):
                        place = (2 * block + kind) * BLOCK + j
                        log_rest = np.log(work[_VOLUME, j] * work[_MIXTURE, j])
                        visits[0, row, place] = work[pointing.HEIGHT, j]
                        visits[1, row, place] = work[pointing.AZIMUTH, j]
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
