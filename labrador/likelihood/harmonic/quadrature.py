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
from labrador.model.source import Binary, Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event

# The grid's step in ln f: for each solar mass of chirp mass, the least, and the most. The number of
# precession cycles goes as the inverse of the mass.
_LOG_STEP, _LOG_STEPS = 4e-4, (4e-4, 0.01)
_SHIFT_ERROR = 8.7e-5  # Of the amplitude, for a signal at an end of the span.


def _fine_grid(low: float, high: float, log_step: float, widest: float) -> Array:
    """With steps of `log_step` in ln f, until those are `widest` Hz."""
    knee = float(np.clip(widest / log_step, low, high))
    below = np.geomspace(low, knee, int(np.ceil(np.log(knee / low) / log_step)) + 1)
    above = np.linspace(knee, high, int(np.ceil((high - knee) / widest)) + 1)
    return np.append(below, above[1:])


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
        on_the_grid: bool = False,
    ) -> Self:
        """For signals like the `held` ones. They and the `reference` have aligned spins.

        See `Spectrum.span` for `window`. `density` makes the grid that much finer. It may be
        `on_the_grid` of the event's frequencies.
        """
        carriers = Carriers.of(event, waveform, reference, held.aligned)
        offsets = carriers.aligner(carriers.spectrum.nodes, is_face_on=True)(held.aligned)[1]
        loudest = event.inspiral_weights.sum(axis=1).argmax()
        arrivals = event.network.arrival_times(held)[:, loudest]
        span = carriers.spectrum.span(arrivals + offsets, event.network, window)
        log_step = np.clip(_LOG_STEP * reference.chirp_mass[0], *_LOG_STEPS)
        (low, high), widest = event.frequencies[[0, -1]], widest_interval(span, _SHIFT_ERROR)
        nodes = _fine_grid(low, high, log_step / density, widest / density)
        if on_the_grid:
            nodes = event.frequencies[
                np.unique(np.rint((nodes - low) / event.resolution)).astype(int)
            ]
        return cls.of(carriers, carriers.aligner(nodes, is_face_on=False), span)
