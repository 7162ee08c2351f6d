"""A part of the prior that one reference waveform serves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.cogwheel import bridge
from labrador.model.post_newtonian import time_to_merger
from labrador.model.prior import Prior
from labrador.model.source import Source, source_of_matrix
from labrador.model.waveform import Waveform
from labrador.strain.event import Event

EARTH_RADIUS = 0.0214  # Light seconds, rounded up.

# A *duration* is that of a signal from 20 Hz. The data measure it about equally well at any mass,
# and cogwheel's usual bins follow a signal that differs from their reference by this many seconds.
DURATION_REACH = 2.0
_LAG_REACH = 0.03  # The same for the time of arrival.
_UNIT_DURATION = time_to_merger(1.0, 20.0)


def duration_of(chirp_mass: Any) -> Array:
    return _UNIT_DURATION * np.asarray(chirp_mass) ** (-5 / 3)


def chirp_mass_of(duration: Array) -> Array:
    return (duration / _UNIT_DURATION) ** (-3 / 5)


@dataclass(frozen=True)
class Region:
    reference: list[float]  # The fields of a source that fits well.
    chirp_mass_range: tuple[float, float]
    time_range: tuple[float, float]  # At the geocentre, in seconds after the event's GPS time.
    primary: int  # The loudest detector.
    chirp_distance_max: float  # In that detector.
    distance_max: float  # Mpc.
    is_diluted: bool = True  # Whether distances follow `Prior.dilution`, or the luminosity volume.

    @property
    def source(self) -> Source:
        return source_of_matrix(np.array([self.reference]))

    @property
    def arrival_range(self) -> tuple[float, float]:
        """The times at which its signals can reach a detector."""
        return self.time_range[0] - EARTH_RADIUS, self.time_range[1] + EARTH_RADIUS

    def contains(self, source: Source) -> Array:
        (low, high), (start, end) = self.chirp_mass_range, self.time_range
        is_in_time = (source.time >= start) & (source.time <= end)
        return is_in_time & (source.chirp_mass >= low) & (source.chirp_mass <= high)

    def dilution(self, distance: Array, prior: Prior) -> Array:
        return prior.dilution(distance) if self.is_diluted else np.ones_like(distance)

    def log_distance_density(self, distance: Array, prior: Prior) -> Array:
        """What the likelihoods take for the prior. A sample's weight must divide it out."""
        return np.log(3 * distance**2 / self.distance_max**3 * self.dilution(distance, prior))

    def likelihood_arguments(
        self, event: Event, waveform: Waveform, lag: float = 0.0
    ) -> dict[str, Any]:
        """With bins that are fine enough for all the chirp masses, and for a `lag` in seconds."""
        reference = self.source
        reach = np.abs(duration_of(self.chirp_mass_range) - duration_of(reference.chirp_mass)).max()
        fineness = max(reach / DURATION_REACH, lag / _LAG_REACH, 1.0)
        return bridge.likelihood_arguments(event, waveform, reference, fineness)

    def full_likelihood(self, event: Event, waveform: Waveform) -> Any:
        """cogwheel's, of one source. Its bins must follow a signal at any of the times too."""
        lag = np.abs(np.subtract(self.arrival_range, self.source.time)).max()
        return bridge.FullLikelihood(**self.likelihood_arguments(event, waveform, lag))
