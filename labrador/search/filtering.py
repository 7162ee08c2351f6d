"""Matched filtering of many templates over a short window of time.

Neighbouring templates share one dechirping at full resolution. After it a few hundred bins hold
the data, and each template costs one small FFT per detector, however long its signal lasts.
"""

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.physics import post_newtonian
from labrador.physics.phasors import combine, cos_sin
from labrador.runtime import compiled
from labrador.search.bank import Bank
from labrador.search.basis import CUTOFF_STEEPNESS, PhaseBasis
from labrador.search.bins import dechirped, sum_between
from labrador.strain.event import Event

HIGHEST_FREQUENCY = 512.0
_RATE = 1024  # Samples per second of the output, and so the length of the FFT of 1 Hz cells.
_MAX_TURNS_PER_BIN = 0.2


@compiled
def _fill_power(interleaved: Array, scale: float, power: Array) -> float:
    """Fill `power` with `scale` |z|^2 from interleaved real and imaginary parts; give its peak."""
    for index in range(len(power)):
        power[index] = (interleaved[2 * index] ** 2 + interleaved[2 * index + 1] ** 2) * scale
    # Non-negative floats order as their bits do, and an integer maximum vectorizes.
    bits = power.view(np.int32)
    peak = np.int32(0)
    for index in range(len(bits)):
        peak = max(peak, bits[index])
    return float(np.int32(peak).view(np.float32))


@compiled
def _fill_spectra(
    data: Array,
    weights: Array,
    cells: Array,
    powers: Array,
    steep: Array,
    expansions: Array,
    log_cutoffs: Array,
    spectra: Array,
) -> Array:
    """Each template's filter output by 1 Hz cell; gives the inverse squared norms."""
    n_bins = len(cells)
    phase, cos, sin, profile = (
        np.empty(n_bins),
        np.empty(n_bins),
        np.empty(n_bins),
        np.empty(n_bins),
    )
    inverse_norms = np.empty((len(expansions), len(data)), np.float32)
    for template in range(len(expansions)):
        combine(expansions[template], powers, phase)
        cos_sin(phase, cos, sin)
        scale = np.exp(-CUTOFF_STEEPNESS * log_cutoffs[template])
        for j in range(n_bins):
            profile[j] = 1 / (1 + scale * steep[j])
            cos[j] *= profile[j]
            sin[j] *= profile[j]
        for detector in range(len(data)):
            norm = 0.0
            for j in range(n_bins):
                norm += weights[detector, j] * profile[j] ** 2
            inverse_norms[template, detector] = 1 / norm
            spectrum = spectra[template, detector]
            for j in range(n_bins):
                spectrum[cells[j]] += data[detector, j] * complex(cos[j], -sin[j])
    return inverse_norms


@compiled
def _loudest(
    series: Array, inverse_norms: Array, n_times: int, max_lag: int
) -> tuple[float, int, Array]:
    """The largest sum of powers, each within `max_lag` of the first detector's."""
    n_detectors = series.shape[1]
    powers, peaks = np.empty((n_detectors, n_times), np.float32), np.empty(n_detectors)
    samples, best_samples = np.zeros(n_detectors, np.int64), np.zeros(n_detectors, np.int64)
    best, best_template = -1.0, 0
    for template in range(len(series)):
        for k in range(n_detectors):
            peaks[k] = _fill_power(series[template, k], inverse_norms[template, k], powers[k])
        others = peaks[1:].sum()
        if peaks[0] + others <= best:
            continue
        for i in range(n_times):
            if powers[0, i] + others > best:
                total, samples[0], start = powers[0, i], i, max(i - max_lag, 0)
                for k in range(1, n_detectors):
                    samples[k] = start + powers[k, start : i + max_lag + 1].argmax()
                    total += powers[k, samples[k]]
                if total > best:
                    best, best_template, best_samples[:] = total, template, samples
    return best, best_template, best_samples


def _edges(event: Event, offsets: Array) -> Array:
    """Cells of 1 Hz, each divided finely enough for the phases `offsets`."""
    whole = np.arange(np.floor(event.frequencies[0]), np.floor(event.frequencies[-1]) + 2)
    spread = np.abs(post_newtonian.passage_time(offsets[::8], whole[:-1])).max(axis=0)
    parts = np.clip(np.ceil(spread / _MAX_TURNS_PER_BIN), 1, max(1 / event.resolution, 1))
    numbers = np.append(0, np.cumsum(parts.astype(int)))
    return np.interp(np.arange(numbers[-1] + 1), numbers, whole)


def loudest_template(
    event: Event, basis: PhaseBasis, group: Bank, window: float
) -> tuple[float, int, Array]:
    """The best coincidence within `window` of time zero: its SNR, template and merger times."""
    expansions = basis.expansions(group.coefficients, group.time[:, None] - window)[:, 0]
    centre = expansions.mean(axis=0)
    edges = _edges(event, expansions - centre)
    frequencies = (edges[1:] + edges[:-1] - event.resolution) / 2
    # Summing into cells blurs times far from the dechirped one, so that is the window's middle.
    middle = centre + window * basis.directions[-1]
    unit = 1 / np.sqrt(event.inspiral_weights.sum())
    cells = np.floor(edges[:-1]).astype(np.int64)
    data = sum_between(edges, dechirped(event, middle), event.frequencies) * unit
    data *= np.exp(-2j * np.pi * window * cells)

    spectra = np.zeros((len(group), len(data), _RATE), np.complex64)
    inverse_norms = _fill_spectra(
        data,
        sum_between(edges, event.inspiral_weights, event.frequencies) * unit**2,
        cells,
        post_newtonian.powers(frequencies),
        frequencies**CUTOFF_STEEPNESS,
        expansions - centre,
        np.ascontiguousarray(group.log_cutoff),
        spectra,
    )
    series = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True).view(np.float32)
    max_lag = int(np.ceil(event.network.longest_delay * _RATE)) + 1
    power, template, samples = _loudest(series, inverse_norms, int(2 * window * _RATE), max_lag)
    return float(np.sqrt(power)), template, samples / _RATE - window
