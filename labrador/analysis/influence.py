"""How far noise that the likelihood does not allow for would move a posterior.

A change n of the data changes ln L by <n|h>. To first order, that moves the mean of a parameter x
by <n|u> of its standard deviations, where over the posterior

    u = cov(x, h) / std(x).

So if some part of the data has v times the power that was assumed, the variance of the error in x
grows by (v - 1) times the part of <u|u> that lies there. The whole of <u|u> is one for a parameter
that the data measure well, and less for one that follows its prior.
"""

from dataclasses import dataclass

import numpy as np

from labrador.analysis.excess_power import COVERINGS, Burst
from labrador.arrays import Array
from labrador.model.detectors import line_of_sight
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.weighted import Weighted
from labrador.weights import evenly_weighted_rows, normalized

_SAMPLES, _AT_ONCE = 128, 16
_FREQUENCIES = 256  # For a sum over a whole band.
_SKY = "sky position"
_NAMES = "chirp mass", "mass ratio", "effective spin", "distance", _SKY, _SKY, _SKY


@dataclass(frozen=True)
class Influence:
    event: Event
    waveform: Waveform
    posterior: Weighted

    def whitened(self, columns: Array) -> Array:
        """u at these indices of the event's frequencies, such that |u|^2 adds up to <u|u>.

        The shape is (quoted parameters, detectors, frequencies).
        """
        event, weight = self.event, normalized(self.posterior.log_weight)
        some = self.posterior.source[evenly_weighted_rows(weight, _SAMPLES)]
        direction = line_of_sight(some.longitude, some.sin_latitude).T
        x = np.array([some.chirp_mass, some.mass_ratio, some.chi_eff, some.distance, *direction])
        scores = (x - x.mean(axis=1, keepdims=True)) / (x.std(axis=1, keepdims=True) + 1e-9)
        total = np.zeros((len(x), len(event.detectors), len(columns)), np.complex128)
        for rows in np.split(np.arange(_SAMPLES), _SAMPLES // _AT_ONCE):
            signals = self.waveform.detector_strain(
                event.frequencies[columns], event.network, some[rows]
            )
            total += np.tensordot(scores[:, rows], signals, 1)
        return np.asarray(total / _SAMPLES * np.sqrt(event.measure[:, columns]))

    def by_detector(self, model: Array) -> Array:
        """<u|u>, shape (quoted parameters, detectors). `model` is the best fit's signal."""
        heard = np.sum(self.event.measure * np.abs(model) ** 2, axis=0) ** 0.5
        columns, counts = np.unique(evenly_weighted_rows(heard, _FREQUENCIES), return_counts=True)
        widths = counts * heard.sum() / (_FREQUENCIES * heard[columns])
        return np.asarray(np.abs(self.whitened(columns)) ** 2 @ widths)

    def of_bursts(self, bursts: list[Burst]) -> Array:
        """What they add to the variance of each quoted parameter."""
        added, chirp_mass = np.zeros(len(_NAMES)), float(self.posterior.best.chirp_mass[0])
        for burst in bursts:
            columns = burst.thinned(self.event, chirp_mass)
            u = self.whitened(columns)[:, burst.row]
            added += burst.added_variance(self.event, columns, u) / COVERINGS
        return added


def worst(added: Array) -> tuple[float, str]:
    """The most that is `added` to the variance of a quoted parameter, and the words for it.

    A position is quoted as an area, which goes as a variance where an interval goes as its root.
    So it counts for half.
    """
    counted = added / np.where(np.array(_NAMES) == _SKY, 2, 1)
    row = counted.argmax()
    words = f"the error in the {_NAMES[row]} by {np.sqrt(1 + added[row]) - 1:.0%}"
    return float(counted[row]), words
