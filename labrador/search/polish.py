"""The local step of the reference fit: damped Newton steps with the exact Hessian.

With its amplitude and phase solved analytically, each detector adds |z|^2 / 2N to the log
likelihood, where z is the complex filter output and N the filter's squared norm. The free
parameters are the intrinsic coefficients, a time for each detector and the ln cutoff, in that
order. With c_p the coefficients and the detector's time, and j counting the bins:

    z = sum_j data_j profile_j exp(-i sum_p c_p functions_pj),    N = sum_j weights_j profile_j^2.

A subscript on z is a derivative. Times are in units that make them as well measured as the
coefficients. The arrays of the small kernels are all (bins,).
"""

import numpy as np

from labrador.arrays import Array
from labrador.model.phasors import combine, cos_sin
from labrador.runtime import compiled
from labrador.search.basis import CUTOFF_STEEPNESS

_MAX_STEPS = 60  # It only ends a climb that does not converge.
_TOLERANCE = 1e-4  # A step that gains less log likelihood than this is the last.
# The curvature of the penalty on a delay longer than the light travel time. That of the log
# likelihood is about the squared SNR, so the wall is as stiff as a signal of SNR 32.
_WALL_STIFFNESS = 1e3
_MAX_MOVE = 0.5  # Under a step of the lattice, so that a climb stays on the peak where it began.
_SAME_PEAK = 0.1  # A climb that comes this near to a known maximum is abandoned.


@compiled
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled
def _fill_profile(steep: Array, log_cutoff: float, profile: Array, rate: Array) -> None:
    """The amplitude profile, and the derivative of its logarithm by the ln cutoff.

    With s = CUTOFF_STEEPNESS: profile = 1 / (1 + (f / cutoff)^s), rate = s (1 - profile), and the
    derivative of the rate is -s profile rate.
    """
    scale = np.exp(-CUTOFF_STEEPNESS * log_cutoff)
    for j in range(len(steep)):
        profile[j] = 1 / (1 + scale * steep[j])
        rate[j] = CUTOFF_STEEPNESS * (1 - profile[j])


@compiled
def _norms(weights: Array, profile: Array, rate: Array) -> tuple[float, float, float]:
    """N, and its first and second derivatives by the ln cutoff."""
    norm = first = second = 0.0
    for j in range(len(weights)):
        power = weights[j] * profile[j] * profile[j]
        norm += power
        first += power * rate[j]
        second += power * rate[j] * (2 * rate[j] - CUTOFF_STEEPNESS * profile[j])
    return norm, 2 * first, 2 * second


@compiled
def _filter(data: Array, profile: Array, real: Array, imag: Array) -> None:
    """Turn the cosines and sines in `real` and `imag` into the terms of z."""
    for j in range(len(profile)):
        cos, sin = profile[j] * real[j], profile[j] * imag[j]
        real[j] = data[2 * j] * cos + data[2 * j + 1] * sin
        imag[j] = data[2 * j + 1] * cos - data[2 * j] * sin


@compiled
def _cutoff_moments(
    real: Array, imag: Array, profile: Array, rate: Array
) -> tuple[complex, complex, complex]:
    """z, and its first and second derivatives by the ln cutoff."""
    real_0 = imag_0 = real_1 = imag_1 = real_2 = imag_2 = 0.0
    for j in range(len(real)):
        bend = rate[j] * (rate[j] - CUTOFF_STEEPNESS * profile[j])
        real_0 += real[j]
        imag_0 += imag[j]
        real_1 += real[j] * rate[j]
        imag_1 += imag[j] * rate[j]
        real_2 += real[j] * bend
        imag_2 += imag[j] * bend
    return complex(real_0, imag_0), complex(real_1, imag_1), complex(real_2, imag_2)


@compiled
def _phase_moments(
    real: Array, imag: Array, function: Array, rate: Array, z: complex, aligned: Array
) -> tuple[complex, float]:
    """For one phase parameter p: z_p, and Re(conj(z) z_pq) where q is the ln cutoff.

    Fills `aligned` so that its product with another phase function gives -Re(conj(z) z_pq).
    """
    on_real = on_imag = mixed = 0.0
    for j in range(len(real)):
        term_real, term_imag = function[j] * real[j], function[j] * imag[j]
        on_real += term_real
        on_imag += term_imag
        mixed += rate[j] * (z.real * term_imag - z.imag * term_real)
        aligned[j] = z.real * term_real + z.imag * term_imag
    return complex(on_imag, -on_real), mixed


@compiled
def _add_detector(
    data: Array,
    weights: Array,
    functions: Array,
    point: Array,
    slots: Array,
    gradient: Array,
    hessian: Array,
    work: Array,
) -> float:
    """One detector's log likelihood; its derivatives are added at the parameters `slots`.

    With L = |z|^2 / 2N, and N depending on the ln cutoff alone:

        L_p  = Re(conj(z) z_p) / N - L N_p / N,
        L_pq = Re(conj(z_p) z_q + conj(z) z_pq) / N - Re(conj(z) (z_p N_q + z_q N_p)) / N^2
               + L (2 N_p N_q / N^2 - N_pq / N).

    `work` is (5, bins). Its first two rows come filled by `_fill_profile`.
    """
    n_phases = len(functions)
    profile, rate, scratch, real, imag = work[0], work[1], work[2], work[3], work[4]
    combine(point[slots[:-1]], functions, scratch)
    cos_sin(scratch, real, imag)
    _filter(data, profile, real, imag)
    norm, norm_1, norm_2 = _norms(weights, profile, rate)

    first = np.empty(n_phases + 1, np.complex128)  # z_p
    second = np.empty((n_phases + 1, n_phases + 1))  # Re(conj(z) z_pq)
    z, first[-1], z_2 = _cutoff_moments(real, imag, profile, rate)
    second[-1, -1] = (z.conjugate() * z_2).real
    for p in range(n_phases):
        first[p], second[p, -1] = _phase_moments(real, imag, functions[p], rate, z, scratch)
        second[-1, p] = second[p, -1]
        for q in range(p + 1):
            second[p, q] = second[q, p] = -_dot(scratch, functions[q])

    value = (z.real**2 + z.imag**2) / (2 * norm)
    for p in range(n_phases + 1):
        slope = (z.conjugate() * first[p]).real / norm
        gradient[slots[p]] += slope
        hessian[slots[p], -1] -= slope * norm_1 / norm
        hessian[-1, slots[p]] -= slope * norm_1 / norm
        for q in range(n_phases + 1):
            curvature = (first[p].conjugate() * first[q]).real + second[p, q]
            hessian[slots[p], slots[q]] += curvature / norm
    gradient[-1] -= value * norm_1 / norm
    hessian[-1, -1] += value * (2 * (norm_1 / norm) ** 2 - norm_2 / norm)
    return value


@compiled
def objective(
    data: Array,
    weights: Array,
    functions: Array,
    steep: Array,
    point: Array,
    delays: Array,
    cutoff: tuple[float, float],
    work: Array,
) -> tuple[float, Array, Array]:
    """The penalized log likelihood at `point`, with its gradient and Hessian.

    The arguments are those of `polish`, for one event and one point.
    """
    size, n_intrinsic = len(point), len(functions) - 1
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    slots = np.arange(n_intrinsic + 2)
    slots[-1] = size - 1
    _fill_profile(steep, point[-1], work[0], work[1])
    value = 0.0
    for detector in range(len(data)):
        slots[n_intrinsic] = n_intrinsic + detector
        value += _add_detector(
            data[detector], weights[detector], functions, point, slots, gradient, hessian, work
        )

    for pair in range(len(delays)):
        first, later = n_intrinsic, n_intrinsic + 1 + pair
        lag = point[later] - point[first]
        excess = lag - min(max(lag, delays[pair, 0]), delays[pair, 1])
        if excess != 0:
            value -= _WALL_STIFFNESS * excess**2 / 2
            for index, sign in ((first, -1), (later, 1)):
                gradient[index] -= sign * _WALL_STIFFNESS * excess
                hessian[index, later] -= sign * _WALL_STIFFNESS
                hessian[index, first] += sign * _WALL_STIFFNESS

    mean, width = cutoff
    if width > 0:
        value -= ((point[-1] - mean) / width) ** 2 / 2
        gradient[-1] -= (point[-1] - mean) / width**2
        hessian[-1, -1] -= 1 / width**2
    else:
        gradient[-1] = hessian[-1, :] = hessian[:, -1] = 0
        hessian[-1, -1] = -1
    return value, gradient, hessian


@compiled
def _ascent_step(gradient: Array, hessian: Array, damping: float, step: Array) -> bool:
    """Solve (damping - hessian) step = gradient; fail unless that matrix is positive definite."""
    size = len(gradient)
    matrix = damping * np.eye(size) - hessian
    step[:] = gradient
    for pivot in range(size):
        if not matrix[pivot, pivot] > 0:
            return False
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            step[row] -= factor * step[pivot]
            for column in range(pivot, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        step[row] = (step[row] - _dot(matrix[row, row + 1 :], step[row + 1 :])) / matrix[row, row]
    return True


@compiled
def polish(
    data: Array,
    weights: Array,
    functions: Array,
    steep: Array,
    events: Array,
    starts: Array,
    delays: Array,
    cutoff: tuple[float, float],
) -> tuple[Array, Array]:
    """Climb from each row of `starts` to a maximum of `objective`, for the event in `events`.

    data       (events, detectors, 2 bins), with real and imaginary parts interleaved.
    weights    (events, detectors, bins).
    functions  (coefficients + 1, bins): the phase per unit of each coefficient and of time. They
               should be of similar norm.
    steep      (bins,): f to the power CUTOFF_STEEPNESS.
    events     (starts,): the event of each start.
    starts     (starts, parameters).
    delays     (events, detectors - 1, 2): the range of each later detector's time less the first's.
    cutoff     The mean and width of a Gaussian penalty on the ln cutoff, which an inspiral leaves
               unmeasured. With a width of zero the cutoff is held fixed.

    Gives each event's highest maximum, (events, parameters), and its value. As in the method of
    Levenberg and Marquardt, the damping grows until a step is short and gains, and then shrinks.
    The factors by which it does decide how many steps that takes.
    """
    points, values = np.zeros((len(data), starts.shape[1])), np.full(len(data), -np.inf)
    work, step = np.empty((5, functions.shape[1])), np.empty(starts.shape[1])
    for index, row in enumerate(events):
        point, delay = starts[index].copy(), delays[row]
        value, gradient, hessian = objective(
            data[row], weights[row], functions, steep, point, delay, cutoff, work
        )
        damping = 0.0
        for _ in range(_MAX_STEPS):
            while damping < 1e12 and not (
                _ascent_step(gradient, hessian, damping, step) and _dot(step, step) < _MAX_MOVE**2
            ):
                damping = 2 * damping + 0.25
            gain = _dot(step, gradient) / 2
            if not gain > _TOLERANCE:
                if gain > 0:
                    point += step
                    value += gain
                break
            if values[row] >= value and np.abs(point + step - points[row]).max() < _SAME_PEAK:
                break
            trial = objective(
                data[row], weights[row], functions, steep, point + step, delay, cutoff, work
            )
            if trial[0] > value:
                point += step
                value, gradient, hessian = trial
                damping = damping / 8 if damping > 1 else 0.0
            else:
                damping = 4 * damping + 0.05 * abs(value) + 1
        if value > values[row]:
            points[row], values[row] = point, value
    return points, values
