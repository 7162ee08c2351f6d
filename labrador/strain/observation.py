"""The data around one time, from which the search and the samplers take their `Event`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.strain.envelope import Envelope
from labrador.strain.event import Event
from labrador.strain.whitening import TimeGrid

AFTER = 8.0  # Seconds after the GPS time that a segment of 32 s or more holds.
TAPER = 1.0  # Seconds at each end of the data, which are not usable.

# A segment of a chosen length ends a quarter of that after the merger, but at least 2 s after it,
# which is the LVK's usual value. Whitened data need no more of a taper than bilby's usual one.
_LEAST_AFTER, _WHITE_TAPER = 2.0, 0.4


@dataclass(frozen=True)
class Observation:
    shortest: Event
    # The shortest segment that starts this many seconds before the merger, or as early as the data
    # allow. Without it, `shortest` is all that there is.
    with_lead: Callable[[float], Event] | None = None
    seconds: float | None = None  # Of data in every detector, if not the period of `shortest`.
    name: str | None = None  # In a catalogue.
    chirp_mass: float | None = None  # That catalogue's, in the detector frame.
    inputs: dict[str, Any] = field(default_factory=dict)  # Where the data came from.
    # `shortest` before its glitches were inpainted, one of which may be a signal at another time.
    with_glitches: Callable[[], Event] | None = None
    envelopes: dict[str, Envelope] = field(default_factory=dict)  # Of the calibration, by detector.

    def select(self, detectors: tuple[str, ...]) -> Self:
        return replace(self, shortest=self.shortest.select(detectors))

    def _starting(self, lead: float) -> Event:
        if self.with_lead is None:
            return self.shortest
        return self.with_lead(lead).select(self.shortest.detectors)

    def holding(self, chirp_mass: float) -> Event:
        """The shortest segment that holds a signal of this chirp mass."""
        lowest = float(self.shortest.frequencies[0])
        # With room for the taper, the whitening filter, and the error of the mass.
        return self._starting(1.2 * post_newtonian.time_to_merger(chirp_mass, lowest) + 4)

    def covering(self, duration: float) -> Event:
        """The shortest segment from which `cut` can take one of this duration."""
        return self._starting(duration - _after(duration))

    def check_duration(self, duration: float, chirp_mass: float) -> None:
        """Refuse a segment that the data cannot fill, or that cannot hold this chirp mass."""
        seconds = self.seconds or 1 / self.shortest.resolution
        if duration > seconds + 0.01:
            raise InputError(
                f"--duration {duration:g} is longer than the {seconds:.4g} s of data around the "
                "merger"
            )
        segment = replace(self.shortest, lead_time=duration - _after(duration) - _WHITE_TAPER)
        if (needed := segment.lowest_frequency(chirp_mass)) > (low := segment.frequencies[0]):
            length = post_newtonian.time_to_merger(chirp_mass, low)
            raise InputError(
                f"--duration {duration:g} is too short for a signal of chirp mass "
                f"{chirp_mass:.3g}, which lasts {length:.3g} s from {low:g} Hz: lengthen it, or "
                f"give --minimum-frequency {np.ceil(needed):g}"
            )


def _after(duration: float) -> float:
    return float(np.clip(duration / 4, _LEAST_AFTER, AFTER))


def cut(event: Event, duration: float) -> Event:
    """A segment of this many seconds, on the same frequencies.

    It is cut from the whitened data. Tapering the strain itself would spread the power of its
    lines into frequencies where the noise curve expects none.
    """
    after = _after(duration)
    lead, trail = duration - after - _WHITE_TAPER, after - _WHITE_TAPER
    if event.lead_time <= lead and event.trail_time <= trail:
        return event
    grid, filters = TimeGrid(event), np.sqrt(event.inverse_psd)
    inside = np.minimum(grid.times + duration - after, after - grid.times)  # Seconds from an end.
    window = np.sin(np.pi / 2 * np.clip(inside / _WHITE_TAPER, 0, 1)) ** 2
    white = grid.spectrum(grid.series(event.strain * filters) * window)
    return replace(
        event,
        strain=np.divide(white, filters, out=np.zeros_like(white), where=filters > 0),
        lead_time=min(event.lead_time, lead),
        trail_time=min(event.trail_time, trail),
    )
