"""Matched filtering of many templates over a short window of time.

    z(t) = sum over f of data(f) profile(f) exp(-i phase(f)) exp(2 pi i f t)

Neighbouring templates share one dechirping. After it a few hundred bins hold the data, which are
summed into cells of 1 Hz, so each template costs one small FFT per detector however long its signal
lasts. The kernels work on `_LANES` templates at once, along the last axis of every array, in single
precision: that is what vectorizes, and it makes this FFT several times faster than a library's.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.model import post_newtonian
from labrador.runtime import compiled
from labrador.search.bank import Bank
from labrador.search.basis import CUTOFF_STEEPNESS, PhaseBasis
from labrador.search.bins import sum_between
from labrador.search.slice_data import SliceData, divided_cells

HIGHEST_FREQUENCY = 512.0
_RATE = 1024  # Samples per second of the output, and so the length of the FFT of 1 Hz cells.
_MAX_TURNS_PER_BIN = 0.2
_GROUP_SIZE = 256  # Templates that share a dechirping.
_LANES = 32
_KEPT_POWER = 0.6  # Of the highest squared SNR so far. Fainter coincidences are not looked for.

_ONE, _TWO = np.float32(1), np.float32(2)
# Least-squares fits of sin(pi x) / x and cos(pi x) in x^2, good to 1e-4 for |x| < 1/2.
_SINE = np.float32(3.14063), np.float32(-5.13679), np.float32(2.29918)
_COSINE = np.float32(0.99999), np.float32(-4.93393), np.float32(4.04124), np.float32(-1.22200)
_ROOTS = np.exp(2j * np.pi * np.arange(_RATE) / _RATE).astype(np.complex64)
_DIGIT_REVERSED = np.arange(_RATE).reshape((4,) * 5).T.ravel()


@dataclass(frozen=True)
class Coincidences(Batch):
    templates: Bank
    snr: Array  # The root of the detectors' summed squares.
    times: Array  # (n, detectors): of the merger, in seconds after the event's.


@compiled
def _fill_filters(turns: Array, scales: Array, powers: Array, steep: Array, filters: Array) -> None:
    """Fill `filters` (bins, 3, lanes) with profile cos(phase), profile sin(phase) and profile^2.

    The phase is 2 pi `powers @ turns`, and the profile 1 / (1 + scales steep).
    """
    for j in range(len(powers)):
        a, b, c, d, e = powers[j, 0], powers[j, 1], powers[j, 2], powers[j, 3], powers[j, 4]
        for lane in range(len(scales)):
            x = a * turns[0, lane] + b * turns[1, lane] + c * turns[2, lane]
            filters[j, 0, lane] = x + d * turns[3, lane] + e * turns[4, lane]
    flat, second = filters.ravel(), np.uint64(_LANES)
    for j in range(len(powers)):
        steepness = steep[j]
        for lane in range(len(scales)):
            first = np.uint64(3 * _LANES * j + lane)
            x = flat[first] - np.rint(flat[first])
            square = x * x
            sin = x * (_SINE[0] + square * (_SINE[1] + square * _SINE[2]))  # Of half the phase.
            cos = _COSINE[0] + square * (_COSINE[1] + square * (_COSINE[2] + square * _COSINE[3]))
            profile = _ONE / (_ONE + scales[lane] * steepness)
            flat[first] = profile * (_ONE - _TWO * sin * sin)
            flat[first + second] = profile * _TWO * sin * cos
            flat[first + second + second] = profile * profile


@compiled
def _fill_spectrum(
    data: Array, weights: Array, rows: Array, filters: Array, spectrum: Array, norms: Array
) -> None:
    """Sum one detector's filtered bins into those `rows` of `spectrum` (cells, 2, lanes)."""
    spectrum.ravel()[:] = 0
    norms[:] = 0
    for j in range(len(rows)):
        real, imag, weight = data[j].real, data[j].imag, weights[j]
        cell, own = spectrum[rows[j]], filters[j]
        for lane in range(len(norms)):
            cell[0, lane] += real * own[0, lane] + imag * own[1, lane]
        for lane in range(len(norms)):
            cell[1, lane] += imag * own[0, lane] - real * own[1, lane]
        for lane in range(len(norms)):
            norms[lane] += weight * own[2, lane]


@compiled
def _inverse_fft(values: Array) -> None:
    """Cooley and Tukey's in radix 4, in place, on (cells, 2, lanes) in `_DIGIT_REVERSED` order."""
    flat, size, imag = values.ravel(), 1, np.uint64(_LANES)
    while size < _RATE:
        stride = np.uint64(2 * _LANES * size)  # Unsigned indices need no test for wrapping.
        for start in range(0, _RATE, 4 * size):
            for k in range(size):
                turn, first = k * (_RATE // 4 // size), np.uint64(2 * _LANES * (start + k))
                u, v, w = _ROOTS[turn], _ROOTS[2 * turn], _ROOTS[3 * turn]
                for lane in range(values.shape[2]):
                    a = first + np.uint64(lane)
                    b, c, d = a + stride, a + stride + stride, a + stride + stride + stride
                    b_real = u.real * flat[b] - u.imag * flat[b + imag]
                    b_imag = u.real * flat[b + imag] + u.imag * flat[b]
                    c_real = v.real * flat[c] - v.imag * flat[c + imag]
                    c_imag = v.real * flat[c + imag] + v.imag * flat[c]
                    d_real = w.real * flat[d] - w.imag * flat[d + imag]
                    d_imag = w.real * flat[d + imag] + w.imag * flat[d]
                    a_real, a_imag = flat[a], flat[a + imag]
                    flat[a] = (a_real + c_real) + (b_real + d_real)
                    flat[a + imag] = (a_imag + c_imag) + (b_imag + d_imag)
                    flat[b] = (a_real - c_real) - (b_imag - d_imag)
                    flat[b + imag] = (a_imag - c_imag) + (b_real - d_real)
                    flat[c] = (a_real + c_real) - (b_real + d_real)
                    flat[c + imag] = (a_imag + c_imag) - (b_imag + d_imag)
                    flat[d] = (a_real - c_real) + (b_imag - d_imag)
                    flat[d + imag] = (a_imag - c_imag) - (b_real - d_real)
        size *= 4


@compiled
def _fill_powers(series: Array, norms: Array, powers: Array, peaks: Array) -> None:
    """The squared SNRs (times, lanes), and the highest of each lane."""
    peaks[:] = 0
    # Non-negative floats order as their bits do, and an integer maximum vectorizes.
    bits, highest = powers.view(np.int32), peaks.view(np.int32)
    for i in range(len(powers)):
        for lane in range(len(norms)):
            real, imag = series[i, 0, lane], series[i, 1, lane]
            powers[i, lane] = (real * real + imag * imag) / norms[lane]
        for lane in range(len(norms)):
            highest[lane] = max(highest[lane], bits[i, lane])


@compiled
def _coincide(powers: Array, others: float, floor: float, max_lag: int, samples: Array) -> float:
    """The largest sum of `powers` (detectors, times), each within `max_lag` of the first's.

    Gives zero unless that beats `floor`. `others` bounds the sum of all detectors but the first.
    """
    best, trial = floor, np.empty_like(samples)
    for i in range(powers.shape[1]):
        if powers[0, i] + others > best:
            total, trial[0], start = powers[0, i], i, max(i - max_lag, 0)
            for k in range(1, len(powers)):
                trial[k] = start + powers[k, start : i + max_lag + 1].argmax()
                total += powers[k, trial[k]]
            if total > best:
                best, samples[:] = total, trial
    return best if best > floor else 0.0


@compiled
def _filter(
    bins: tuple[Array, Array, Array, Array, Array],
    turns: Array,
    scales: Array,
    n_times: int,
    max_lag: int,
    highest: float,
) -> tuple[Array, Array]:
    """Each template's best coincidence, if it is near the `highest`: its power, and its samples.

    `turns` is (blocks, 5, lanes) and `scales` (blocks, lanes).
    """
    data, weights, rows, frequency_powers, steep = bins
    found, samples = np.zeros(scales.size), np.zeros((scales.size, len(data)), np.int64)
    filters = np.empty((len(rows), 3, _LANES), np.float32)
    series, norms = np.empty((_RATE, 2, _LANES), np.float32), np.empty(scales.shape[1], np.float32)
    powers = np.empty((len(data), n_times, _LANES), np.float32)
    peaks = np.empty((len(data), _LANES), np.float32)
    for block in range(len(turns)):
        _fill_filters(turns[block], scales[block], frequency_powers, steep, filters)
        for k in range(len(data)):
            _fill_spectrum(data[k], weights[k], rows, filters, series, norms)
            _inverse_fft(series)
            _fill_powers(series, norms, powers[k], peaks[k])
        for lane in range(_LANES):
            floor, others, row = _KEPT_POWER * highest, peaks[1:, lane].sum(), block * _LANES + lane
            if peaks[0, lane] + others > floor:
                found[row] = _coincide(powers[:, :, lane], others, floor, max_lag, samples[row])
                highest = max(highest, found[row])
    return found, samples


def _in_lanes(values: Array) -> Array:
    """From (templates, ...) to (blocks, ..., lanes). The last template fills the last block."""
    rows = np.minimum(np.arange(-(-len(values) // _LANES) * _LANES), len(values) - 1)
    blocks = values[rows].reshape(-1, _LANES, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), np.float32)


def loud_templates(
    heard: SliceData, basis: PhaseBasis, bank: Bank, window: float, longest_delay: float
) -> Coincidences:
    """Those whose best coincidence within `window` of time zero is near the bank's best."""
    n_times, max_lag = int(2 * window * _RATE), int(np.ceil(longest_delay * _RATE)) + 1
    expansions = basis.expansions(bank.coefficients, bank.time[:, None])[:, 0]
    scales = np.exp(-CUTOFF_STEEPNESS * (bank.log_cutoff - np.log(HIGHEST_FREQUENCY)))
    power, samples = np.zeros(len(bank)), np.zeros((len(bank), len(heard.data)))
    summed = np.vstack([heard.weights, heard.frequencies, np.ones(len(heard.frequencies))])
    highest = 0.0
    for first in range(0, len(bank), _GROUP_SIZE):
        group = slice(first, first + _GROUP_SIZE)
        centre = expansions[group].mean(axis=0)
        offsets = expansions[group] - centre
        low, high = heard.frequencies[[0, -1]]
        edges = divided_cells(low, high, offsets[::8], _MAX_TURNS_PER_BIN)
        sums = sum_between(edges, summed, heard.frequencies)
        filled = sums[-1] > 0
        frequencies, cells = sums[-2, filled] / sums[-1, filled], edges[:-1][filled].astype(int)
        # Summing into cells blurs times far from zero. The output then starts a window earlier.
        data = heard.dechirped(edges, centre)[:, filled] * np.exp(-2j * np.pi * window * cells)
        bins = (
            np.ascontiguousarray(data, np.complex64),
            np.ascontiguousarray(sums[:-2, filled] + 1e-20, np.float32),
            _DIGIT_REVERSED[cells],
            np.ascontiguousarray(post_newtonian.powers(frequencies).T, np.float32),
            ((frequencies / HIGHEST_FREQUENCY) ** CUTOFF_STEEPNESS).astype(np.float32),
        )
        lanes = _in_lanes(offsets / (2 * np.pi)), _in_lanes(scales[group])
        found = _filter(bins, *lanes, n_times, max_lag, highest)
        power[group], samples[group] = (values[: len(offsets)] for values in found)
        highest = max(highest, power[group].max())
    kept = power >= _KEPT_POWER * highest
    return Coincidences(bank[kept], np.sqrt(power[kept]), samples[kept] / _RATE - window)
