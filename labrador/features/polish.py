"""The local step of the reference fit: damped Newton steps with the exact Hessian.

With its amplitude and phase solved analytically, each detector adds |z|^2 / 2N to the log
likelihood, where z is the complex filter output and N the filter's squared norm. The free
parameters are the intrinsic coefficients, a time for each detector and the ln cutoff, in that
order.
"""

import numpy as np

from labrador.arrays import Array
from labrador.features.basis import CUTOFF_STEEPNESS
from labrador.physics.phasors import cos_sin
from labrador.runtime import compiled

_MAX_STEPS = 60
_TOLERANCE = 1e-7  # In log likelihood.
_WALL_STIFFNESS = 1e3  # Against a delay longer than the light travel time.
_MAX_MOVE = 0.5
_SAME_PEAK = 0.1  # A climb that comes this near to a known maximum is abandoned.


@compiled
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@compiled
def _add_detector(
    data: Array,
    weights: Array,
    functions: Array,
    steep: Array,
    point: Array,
    slots: Array,
    gradient: Array,
    hessian: Array,
    work: Array,
) -> float:
    """One detector's log likelihood; its derivatives are added at the parameters `slots`."""
    n_phases, n_bins = functions.shape
    phase, cos, sin, real, imag, rate, left, right = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
    )  # fmt: skip
    phase[:] = 0
    for p in range(n_phases):
        value = point[slots[p]]
        for j in range(n_bins):
            phase[j] += value * functions[p, j]
    cos_sin(phase, cos, sin)

    # `rate` is d ln(profile) / d ln(cutoff). A trailing 1 or 2 counts derivatives by ln(cutoff).
    scale = np.exp(-CUTOFF_STEEPNESS * point[-1])
    norm = norm_1 = norm_2 = z_real = z_imag = z2_real = z2_imag = 0.0
    for j in range(n_bins):
        profile = 1 / (1 + scale * steep[j])
        rate[j] = CUTOFF_STEEPNESS * (1 - profile)
        bend = rate[j] * (rate[j] - CUTOFF_STEEPNESS * profile)
        real[j] = profile * (data[2 * j] * cos[j] + data[2 * j + 1] * sin[j])
        imag[j] = profile * (data[2 * j + 1] * cos[j] - data[2 * j] * sin[j])
        power = weights[j] * profile * profile
        norm += power
        norm_1 += 2 * power * rate[j]
        norm_2 += 2 * power * (rate[j] * rate[j] + bend)
        z_real += real[j]
        z_imag += imag[j]
        z2_real += real[j] * bend
        z2_imag += imag[j] * bend
    z = complex(z_real, z_imag)

    # First and second derivatives of z, and from them those of |z|^2 / 2.
    first = np.empty(n_phases + 1, np.complex128)
    second = np.empty((n_phases + 1, n_phases + 1))  # Re(conj(z) z_pq)
    first[-1] = complex(_dot(real, rate), _dot(imag, rate))
    second[-1, -1] = z_real * z2_real + z_imag * z2_imag
    for p in range(n_phases):
        first[p] = complex(_dot(imag, functions[p]), -_dot(real, functions[p]))
        for j in range(n_bins):
            left[j] = functions[p, j] * (z_real * real[j] + z_imag * imag[j])
            right[j] = functions[p, j] * (z_real * imag[j] - z_imag * real[j])
        second[p, -1] = second[-1, p] = _dot(right, rate)
        for q in range(p + 1):
            second[p, q] = second[q, p] = -_dot(left, functions[q])

    value = (z_real**2 + z_imag**2) / (2 * norm)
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
    delay: tuple[float, float],
    cutoff: tuple[float, float],
    work: Array,
) -> tuple[float, Array, Array]:
    """The penalized log likelihood at `point`, with its gradient and Hessian.

    `data` interleaves real and imaginary parts. `delay` is the range allowed to the second time
    minus the first. `cutoff` is the mean and width of a Gaussian penalty on the ln cutoff, which
    an inspiral leaves unmeasured; with a width of zero the cutoff is held fixed.
    """
    size, n_intrinsic = len(point), len(functions) - 1
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    slots = np.arange(n_intrinsic + 2)
    slots[-1] = size - 1
    value = 0.0
    for detector in range(2):
        slots[n_intrinsic] = n_intrinsic + detector
        value += _add_detector(
            data[detector], weights[detector], functions, steep, point, slots, gradient, hessian,
            work,
        )  # fmt: skip

    lag = point[-2] - point[-3]
    excess = lag - min(max(lag, delay[0]), delay[1])
    if excess != 0:
        value -= _WALL_STIFFNESS * excess**2 / 2
        for index, sign in ((-3, -1), (-2, 1)):
            gradient[index] -= sign * _WALL_STIFFNESS * excess
            hessian[index, -2] -= sign * _WALL_STIFFNESS
            hessian[index, -3] += sign * _WALL_STIFFNESS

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

    Gives each event's highest maximum and its value.

    The rows of `functions` are the phases per unit of each coefficient and of time, and should
    be of similar norm. `steep` is f to the power CUTOFF_STEEPNESS.
    """
    points, values = np.zeros((len(data), starts.shape[1])), np.full(len(data), -np.inf)
    work, step = np.empty((8, functions.shape[1])), np.empty(starts.shape[1])
    for index, row in enumerate(events):
        point, delay = starts[index].copy(), (delays[row, 0], delays[row, 1])
        value, gradient, hessian = objective(
            data[row], weights[row], functions, steep, point, delay, cutoff, work
        )
        damping = 0.0
        for _ in range(_MAX_STEPS):
            while damping < 1e12 and not (
                _ascent_step(gradient, hessian, damping, step) and _dot(step, step) < _MAX_MOVE**2
            ):
                damping = 2 * damping + 0.25
            if not _dot(step, gradient) > _TOLERANCE:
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
