"""The waveforms by which `orientation` first judges a position, a time and a polarization.

A *guide* is one waveform, whose overall phase is taken as free. Mostly it is the quadrupole, since
the other harmonics are fainter and nearly orthogonal to it. But a heavy binary has so few cycles in
the band that its harmonics overlap, and they can be as loud. The quadrupole alone then fits best
many standard deviations from the right place. So such a waveform is guided by the sum of all its
harmonics, at the orbital phase that suits the detectors one by one.

A guide decides only where the integrand is sampled, so it can bias nothing.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.matched_filters import HIGHEST_ORDER, QUADRUPOLE_NORM
from labrador.runtime import compiled

Symmetric = tuple[float, float, float]  # A 2 x 2 matrix, as (xx, xy, yy).

N_GUIDES = 2  # The second is for a rival phase, if there is one.

# These were tuned on injections. They decide the noise of an integral, and not its expected value.
_MOST_OVERLAP = 0.6  # In SNR: what the other harmonics may add to the quadrupole's filter.
_MOST_SHARE = 0.4  # Of the squared SNR, in those.
_PHASES, _FINER_STEP = 10, 0.1  # Those that are tried, and then the step in radians.
_RIVAL = 16.0  # In squared SNR: how far behind the best a second phase may be.


@compiled
def highest_ratio(top: Symmetric, bottom: Symmetric) -> float:
    """The maximum of (u . top u) / (u . bottom u)."""
    floor = 1e-6 * (bottom[0] + bottom[2]) + 1e-30  # A linear polarization makes it singular.
    xx, xy, yy = bottom[0] + floor, bottom[1], bottom[2] + floor
    mean, determinant = (top[0] * yy + top[2] * xx) / 2 - top[1] * xy, xx * yy - xy * xy
    spread = mean * mean - determinant * (top[0] * top[2] - top[1] * top[1])
    return float((mean + np.sqrt(max(spread, 0.0))) / determinant)


@compiled
def products(x_real: float, x_imag: float, y_real: float, y_imag: float) -> Symmetric:
    """The matrix of |u . (x, y)|^2."""
    return x_real**2 + x_imag**2, x_real * y_real + x_imag * y_imag, y_real**2 + y_imag**2


@compiled
def _best_snrs(guide: Array, norms: Array, snrs: Array) -> float:
    """Fill `snrs`, (detectors, times), with the guide's SNR for the best antenna patterns. Give the
    sum over the detectors of the highest square."""
    total = 0.0
    for k in range(len(snrs)):
        gram, own = (norms[k, 0], norms[k, 1] / 2, norms[k, 2]), snrs[k]
        plus, cross = guide[k, 0], guide[k, 1]
        for time in range(len(own)):
            data = products(
                np.float64(plus[time].real),
                np.float64(plus[time].imag),
                np.float64(cross[time].real),
                np.float64(cross[time].imag),
            )
            own[time] = np.sqrt(max(highest_ratio(data, gram), 0.0))
        # The top of the spline through those coefficients, as that of a parabola.
        top = own[1:-1].argmax() + 1
        slope, bend = (own[top + 1] - own[top - 1]) / 2, 2 * own[top] - own[top - 1] - own[top + 1]
        total += (own[top] - bend / 6 + (slope**2 / (2 * bend) if bend > abs(slope) else 0.0)) ** 2
    return total


@compiled
def _combine(
    waveform: tuple[Array, int, Array, Array], phase: float, guide: Array, own: Array
) -> None:
    """Fill `guide` and its `own` norms with all harmonics at this phase."""
    series, row, norms, orders = waveform
    guide[:] = 0
    for harmonic in range(len(orders)):
        turn = np.complex64(np.exp(-1j * orders[harmonic] * phase))
        for k in range(len(guide)):
            for p in range(2):
                total, part = guide[k, p], series[harmonic, row, p, k]
                for time in range(len(total)):
                    total[time] += turn * part[time]
    own[:] = 0
    for lag in range(HIGHEST_ORDER):
        factor = np.exp(1j * lag * phase) * (2 if lag else 1)
        for k in range(len(guide)):
            for term in range(3):
                own[k, term] += (factor * norms[k, lag, term]).real


@compiled
def _top(left: float, middle: float, right: float) -> tuple[float, float]:
    """The place, within one step of the middle, and the height of a parabola's top."""
    slope, bend = (right - left) / 2, max(2 * middle - left - right, 1e-9)
    place = min(max(slope / bend, -1.0), 1.0)
    return place, middle + place * (slope - bend * place / 2)


@compiled
def _mixing(norms: Array) -> tuple[float, float]:
    """The other harmonics' share of the squared norm, and their overlap with each other's."""
    whole = quadrupole = overlap = 1e-300
    for k in range(len(norms)):
        whole += norms[k, 0, 0].real + norms[k, 0, 2].real
        quadrupole += norms[k, QUADRUPOLE_NORM, 0].real + norms[k, QUADRUPOLE_NORM, 2].real
        for lag in range(1, HIGHEST_ORDER):
            overlap += abs(norms[k, lag, 0] + norms[k, lag, 2])
    return 1 - quadrupole / whole, overlap / whole


@compiled
def fill_guides(
    waveform: tuple[Array, int, Array, Array], guides: Array, norms: Array, snrs: Array
) -> int:
    """Give the number of guides that differ.

    waveform   `Waveforms.series`, a row of those, that row's norms, and each harmonic's m.
    guides     (N_GUIDES, detectors, 2, times): gets their series.
    norms      (N_GUIDES, detectors, 3): gets their norms, as in `Waveforms`.
    snrs       (N_GUIDES, detectors, times): gets those of `_best_snrs`.
    """
    series, row, all_norms, _ = waveform
    for k in range(len(all_norms)):
        for p in range(2):
            guide, quadrupole = guides[0, k, p], series[0, row, p, k]
            for time in range(len(guide)):
                guide[time] = quadrupole[time]
        for term in range(3):
            norms[0, k, term] = all_norms[k, QUADRUPOLE_NORM, term].real
    power, (share, overlap) = _best_snrs(guides[0], norms[0], snrs[0]), _mixing(all_norms)
    if share < _MOST_SHARE and overlap**2 * power < _MOST_OVERLAP**2 * (1 - share):
        return 1

    step, powers, heights = 2 * np.pi / _PHASES, np.empty(_PHASES), np.full(_PHASES, -np.inf)
    for index in range(_PHASES):
        _combine(waveform, index * step, guides[0], norms[0])
        powers[index] = _best_snrs(guides[0], norms[0], snrs[0])
    phases = np.zeros(_PHASES)
    for index in range(_PHASES):
        left, right = powers[index - 1], powers[(index + 1) % _PHASES]
        if powers[index] >= max(left, right):
            place, heights[index] = _top(left, powers[index], right)
            phases[index] = (index + place) * step
    count, best = 0, heights.max()
    while count == 0 or (count < N_GUIDES and heights.max() > best - _RIVAL):
        index = int(heights.argmax())
        phase, heights[index] = phases[index], -np.inf
        for trial in range(4):  # Three about that phase, and then their top.
            place = trial - 1.0 if trial < 3 else _top(powers[0], powers[1], powers[2])[0]
            _combine(waveform, phase + place * _FINER_STEP, guides[count], norms[count])
            powers[trial] = _best_snrs(guides[count], norms[count], snrs[count])
        count += 1
    return count
