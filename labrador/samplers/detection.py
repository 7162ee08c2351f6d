"""Whether there is a signal at all.

The inference prior reaches far beyond the horizon and favours heavy sources, so a clear
neutron-star signal can have a negative log Bayes factor. The detection statistic is the log Bayes
factor of a fairer population: sources within the horizon, log-uniform in chirp mass.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.physics.prior import Prior
from labrador.physics.source import Binary
from labrador.physics.waveform import PAPER_WAVEFORM
from labrador.samplers.weighted import Weighted
from labrador.search.bins import Bins
from labrador.strain.event import Event

DETECTION_THRESHOLD = 3.0
_AUDIBLE_SNR = 8.0


@dataclass(frozen=True)
class Detection:
    prior: Prior
    log_chirp_masses: Array
    log_horizons: Array  # Where an equal-mass binary, ideally placed for every detector, has SNR 8.

    @classmethod
    def of(cls, event: Event, prior: Prior) -> Self:
        bins = Bins(event.frequencies[0], event.frequencies[-1], 128)
        weights = bins.sum(event.inspiral_weights.sum(axis=0), event.frequencies)
        masses, zeros = np.geomspace(*prior.chirp_mass_range, 16), np.zeros(16)
        strain = PAPER_WAVEFORM.face_on(bins.centres, Binary(masses, zeros + 1, zeros, zeros))
        reach = np.sqrt(np.abs(strain) ** 2 @ (weights * bins.centres ** (7 / 3)))
        return cls(prior, np.log(masses), np.log(np.maximum(reach, 1) / _AUDIBLE_SNR))

    def statistic(self, weighted: Weighted) -> float:
        chirp_mass, (low, high) = weighted.source.chirp_mass, self.prior.chirp_mass_range
        horizon = np.exp(np.interp(np.log(chirp_mass), self.log_chirp_masses, self.log_horizons))
        masses = (high**2 - low**2) / (2 * np.log(high / low) * chirp_mass**2)
        log_ratio = np.log(masses / self.prior.share_within(horizon))
        return replace(weighted, log_weight=weighted.log_weight + log_ratio).log_bayes_factor

    def finds_nothing(self, weighted: Weighted) -> bool:
        return not len(weighted.source) or self.statistic(weighted) < DETECTION_THRESHOLD
