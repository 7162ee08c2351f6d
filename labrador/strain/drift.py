"""Correcting an estimated PSD for the level of the noise around the event.

A PSD averages minutes of data, and the noise changes within seconds. The variance of the matched
filter's output near the event measures what matters of that change (Zackay et al. 2021).
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.model.phasors import unwind
from labrador.strain.event import Event
from labrador.trust.data import NOISE_DRIFT
from labrador.weights import evenly_weighted_rows

_REACH, _OWN = 10.0, 1.0  # Seconds to either side: measured, and left to the signal.
_BLOCK = 0.25  # Seconds.
_FEWEST_BLOCKS = 16
_OUTLIER = 6.0  # Robust standard deviations of a block's power.


def _expected_variance(event: Event, detector: str, delays: Array, times: Array) -> Array:
    """The share of a filter that lies on data, if equal parts of it act at these `delays`."""
    acting = times[:, None] + delays
    is_heard = (acting > -event.lead_time) & (acting < event.trail_time)
    for hole in event.holes:
        if hole.detector == detector:
            is_heard &= (acting < hole.start) | (acting > hole.end)
    return np.asarray(is_heard.mean(axis=1))


def _variance(event: Event, row: int, expansion: Array, profile: Array) -> float:
    """Of one detector's filter output, where the PSD predicts one."""
    power = event.inspiral_weights[row] * profile**2
    terms = unwind(event.inspiral_filtered[row] * profile, expansion @ event.powers)
    length = scipy.fft.next_fast_len(len(terms))
    output = np.abs(scipy.fft.ifft(terms, length, norm="forward")) ** 2 / (2 * power.sum())

    rate = length * event.resolution
    reach = min(_REACH, 0.5 / event.resolution)
    starts = np.arange(-reach, reach - _BLOCK / 2, _BLOCK)
    starts = starts[np.abs(starts + _BLOCK / 2) > _OWN]
    samples = np.rint(starts * rate).astype(int)[:, None] + np.arange(int(_BLOCK * rate))
    parts = event.frequencies[evenly_weighted_rows(power, 64)]
    delays = post_newtonian.passage_time(expansion, parts)
    expected = _expected_variance(event, event.detectors[row], delays, samples.ravel() / rate)
    expected = expected.reshape(samples.shape)
    is_whole = expected.min(axis=1) > 0.8
    if is_whole.sum() < _FEWEST_BLOCKS:
        return 1.0
    blocks = output[samples[is_whole] % length].mean(axis=1) / expected[is_whole].mean(axis=1)
    median = np.median(blocks)
    spread = 1.48 * np.median(np.abs(blocks - median))
    return float(blocks[blocks <= median + _OUTLIER * spread].mean())


def correct_drift(event: Event, expansions: Array, profile: Array) -> Event:
    """For a filter of this amplitude `profile`, and one phase expansion for each detector."""
    drift = {
        detector: _variance(event, row, expansions[row], profile)
        for row, detector in enumerate(event.detectors)
        if detector in event.estimated
    }
    factors = np.array([drift.get(detector, 1.0) for detector in event.detectors])
    corrected = replace(
        event, inverse_psd=event.inverse_psd / factors[:, None], estimated=(), drift=drift
    )
    return corrected.noting(
        *(
            NOISE_DRIFT.found(
                f"the {detector} noise near the event has {factor:.2f} times its average power, "
                "which was corrected for",
                detector,
            )
            for detector, factor in drift.items()
            if not 1 / NOISE_DRIFT.threshold < factor < NOISE_DRIFT.threshold
        )
    )
