"""The likelihood ratio against Gaussian noise with no approximation, at milliseconds a source.

ln L = <d|h> - <h|h> / 2,    <a|b> = 4 Re sum over detectors and frequencies of a b* df / S(f)
"""

from dataclasses import replace

import numpy as np

from labrador.arrays import Array
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.weighted import Weighted
from labrador.workers import by_rows

_COARSE_BINS = 64
_CHECKED_DRAWS = 8  # Each costs up to 30 ms.


def full_grid_log_likelihood(event: Event, waveform: Waveform, source: Source) -> Array:
    def of(one: Source) -> Array:
        signals = waveform.detector_strain(event.frequencies, event.network, one)
        return np.array([np.vdot(event.measure * h, event.strain - h / 2).real for h in signals])

    return by_rows(of, 1, source)


def likelihood_error(event: Event, waveform: Waveform, weighted: Weighted) -> float:
    """The largest error of a few draws' log likelihood."""
    few = weighted.representatives(_CHECKED_DRAWS)
    exact = full_grid_log_likelihood(event, waveform, few.source)
    return float(np.abs(exact - few.log_likelihood).max())


def harmonic_errors(event: Event, waveform: Waveform, source: Source) -> Array:
    """The SNR of LAL's whole waveform less the sum of its harmonics, from a few frequencies.

    A log likelihood that is made from the harmonics is off by about that much, or more.
    """
    grid, network, orders = event.frequencies, event.network, waveform.orders
    rows = np.unique(np.searchsorted(grid, np.geomspace(grid[0], grid[-2], _COARSE_BINS)))
    nodes, weights = grid[rows], np.add.reduceat(event.measure, rows, axis=1)
    turns = np.exp(1j * np.outer(orders, source.phase)) / source.distance
    both = np.einsum("mn,mnpf->npf", turns, waveform.harmonics([nodes] * len(orders), source))
    delays = np.exp(-2j * np.pi * network.arrival_times(source)[..., None] * nodes)
    whole = waveform.detector_strain(nodes, network, replace(source, calibration=None))
    missed = whole - delays * (network.antenna_patterns(source) @ both)
    return np.sqrt(np.sum(weights * np.abs(missed) ** 2, axis=(1, 2)))


def signal_snrs(event: Event, signal: Array) -> tuple[Array, Array]:
    """The matched-filter SNR in each detector, at the best phase, and the optimal SNR, of a
    `signal` of shape (detectors, frequencies)."""
    weighted = event.measure * signal.conj()
    optimal = np.sqrt(np.sum(weighted * signal, axis=1).real)
    return np.abs(np.sum(weighted * event.strain, axis=1)) / optimal, optimal
