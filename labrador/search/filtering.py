"""Matched filtering of many templates over a short window of time.

    z(t) = sum over f of data(f) profile(f) exp(-i phase(f)) exp(2 pi i f t)

Neighbouring templates share one dechirping. After it a few hundred bins hold the data, which are
summed into cells of 1 Hz, so each template costs one small FFT per detector however long its signal
lasts.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import constant, kernel
from labrador.model import post_newtonian
from labrador.search.bank import Bank
from labrador.search.basis import CUTOFF_STEEPNESS, PhaseBasis
from labrador.search.bins import sum_between
from labrador.search.slice_data import SliceData, divided_cells

HIGHEST_FREQUENCY = 512.0
_RATE = 1024  # Samples per second of the output, and so the length of the FFT of 1 Hz cells.
_MAX_TURNS_PER_BIN = 0.2
_GROUP_SIZE = 256  # Templates that share a dechirping.
_LANES: int = constant("LANES")  # Templates that are filtered together.
_KEPT_POWER = 0.6  # Of the highest squared SNR so far. Fainter coincidences are not looked for.

_ROOTS = np.exp(2j * np.pi * np.arange(_RATE) / _RATE).astype(np.complex64)
_DIGIT_REVERSED = np.arange(_RATE).reshape((4,) * 5).T.ravel()

_loudest_coincidences = kernel("loudest_coincidences")


@dataclass(frozen=True)
class Coincidences(Batch):
    templates: Bank
    snr: Array  # The root of the detectors' summed squares.
    times: Array  # (n, detectors): of the merger, in seconds after the event's.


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
            *(data, sums[:-2, filled] + 1e-20, _DIGIT_REVERSED[cells]),
            post_newtonian.powers(frequencies).T,
            (frequencies / HIGHEST_FREQUENCY) ** CUTOFF_STEEPNESS,
        )
        lanes = _in_lanes(offsets / (2 * np.pi)), _in_lanes(scales[group])
        found = _loudest_coincidences(
            *bins, *lanes, _ROOTS, max_lag, _KEPT_POWER, highest, n_times=n_times
        )
        power[group], samples[group] = (values[: len(offsets)] for values in found)
        highest = max(highest, power[group].max())
    kept = power >= _KEPT_POWER * highest
    return Coincidences(bank[kept], np.sqrt(power[kept]), samples[kept] / _RATE - window)
