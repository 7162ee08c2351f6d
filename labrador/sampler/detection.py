"""Whether there is a signal at all.

The inference prior reaches far beyond the horizon and favours heavy sources, so a clear
neutron-star signal can have a negative log Bayes factor. The detection statistic is the log Bayes
factor of a fairer population: sources within the horizon, log-uniform in chirp mass.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.search.bins import Bins
from labrador.strain.event import Event
from labrador.trust.prior import NO_SIGNAL
from labrador.weighted import Weighted

DETECTION_THRESHOLD = NO_SIGNAL.threshold
_AUDIBLE_SNR = 8.0  # At the horizon.
_LOWEST = -20.0  # What is reported when next to no draw lies within the horizon.


@dataclass(frozen=True)
class Detection:
    prior: Prior
    log_chirp_masses: Array
    # The most Mpc at which a binary has an SNR of one: with equal masses, the highest spins, and
    # the ideal place for every detector at once.
    log_reaches: Array

    @classmethod
    def of(cls, event: Event, prior: Prior) -> Self:
        bins = Bins(event.frequencies[0], event.frequencies[-1], 128)
        weights = bins.sum(event.inspiral_weights.sum(axis=0), event.frequencies)
        masses, spins = (
            np.geomspace(*prior.chirp_mass_range, 16),
            np.full(16, 0.99 * prior.spin_max),
        )
        strain = PAPER_WAVEFORM.face_on(bins.centres, Binary(masses, np.ones(16), spins, spins))
        reach = np.sqrt(np.abs(strain) ** 2 @ (weights * bins.centres ** (7 / 3)))
        return cls(prior, np.log(masses), np.log(np.maximum(reach, 1)))

    def reach(self, chirp_mass: Array) -> Array:
        return np.exp(np.interp(np.log(chirp_mass), self.log_chirp_masses, self.log_reaches))

    def statistic(self, weighted: Weighted) -> float:
        source = weighted.source
        horizon = self.reach(source.chirp_mass) / _AUDIBLE_SNR
        masses = self.prior.typical_squared_mass / source.chirp_mass**2
        log_weight = weighted.log_weight + np.log(masses / self.prior.share_within(horizon))
        within = replace(weighted, log_weight=log_weight).only(source.distance <= horizon)
        return max(within.log_bayes_factor, _LOWEST) if len(within.source) else _LOWEST

    @staticmethod
    def is_signal(statistic: float) -> bool:
        return statistic >= DETECTION_THRESHOLD

    def finds_nothing(self, weighted: Weighted) -> bool:
        return not len(weighted.source) or not self.is_signal(self.statistic(weighted))
