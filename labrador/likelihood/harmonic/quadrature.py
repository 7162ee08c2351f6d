"""Summary data on a fine grid, which follows the modulation that precession leaves in the ratios.

That grid is some fifty times smaller than the full one. The few nodes at which most waveforms are
made are chosen from it, and checked on it.
"""

from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.carriers import Carriers
from labrador.likelihood.relative_binning import SummaryData
from labrador.likelihood.timing import widest_interval
from labrador.model.post_newtonian import time_to_merger
from labrador.model.source import Binary, Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event

# The grid's step in ln f: for each solar mass of chirp mass, the least, and the most. The number of
# precession cycles goes as the inverse of the mass.
_LOG_STEP, _LOG_STEPS = 4e-4, (4e-4, 0.01)
_SHIFT_ERROR = 8.7e-5  # Of the amplitude, for a signal at an end of the span.
# Radians between nodes, for the highest harmonic of the signal that lasts least like the reference.
_LAG_TURN = 1.2


def _lags(frequencies: Array, order: int, reference: Binary, held: Binary) -> Array:
    """The most seconds between when the reference and one of the `held` pass each frequency, in the
    harmonic of this order. A faint signal's posterior can span a factor of ten in chirp mass."""
    own, *ends = (
        time_to_merger(mass, 2 / order)
        for mass in (reference.chirp_mass[0], held.chirp_mass.min(), held.chirp_mass.max())
    )
    return np.asarray(np.abs(np.subtract(ends, own)).max() * frequencies ** (-8 / 3))


class Quadrature(SummaryData):
    @classmethod
    def around(
        cls,
        event: Event,
        waveform: Waveform,
        reference: Binary,
        held: Source,
        window: float,
        density: float = 1.0,
    ) -> Self:
        """For signals like the `held` ones. They and the `reference` have aligned spins.

        See `Spectrum.span` for `window`. `density` makes the grid that much finer. Its nodes are
        among the event's frequencies.
        """
        carriers = Carriers.of(event, waveform, reference, held.aligned)
        offsets = carriers.aligner(carriers.spectrum.nodes, is_face_on=True)(held.aligned)[1]
        loudest = event.inspiral_weights.sum(axis=1).argmax()
        arrivals = event.network.arrival_times(held)[:, loudest]
        span = carriers.spectrum.span(arrivals + offsets, event.network, window)
        log_step = np.clip(_LOG_STEP * reference.chirp_mass[0], *_LOG_STEPS)
        grid, widest = event.frequencies, widest_interval(span, _SHIFT_ERROR)
        per_hz = np.maximum(1 / (log_step * grid), 1 / widest)
        lags = _lags(grid, max(waveform.orders), reference, held)
        per_hz = density * np.maximum(per_hz, 2 * np.pi * lags / _LAG_TURN)
        steps, rows = np.maximum(1 // (per_hz * event.resolution), 1), [0]
        while rows[-1] < len(grid) - 1:
            rows.append(rows[-1] + int(steps[rows[-1]]))
        nodes = grid[[*rows[:-1], -1]]
        return cls.of(carriers, carriers.aligner(nodes, is_face_on=False), span)
