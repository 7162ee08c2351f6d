"""What the data miss of a signal's higher modes.

Harmonic m passes a frequency f when the quadrupole passes 2 f / m. So it lasts (m / 2)^(8/3) times
as long from there, like the quadrupole of a chirp mass (2 / m)^(8/5) times its own. The part of a
template that is in the band before the data start counts in <h|h> and is matched by nothing. That
lowers ln L by its squared SNR, and so counts against unequal masses and inclined orbits.

To hold m = 4 whole would take six times the data, or twice the lowest frequency. Few signals have
any SNR there, so the segment and the band follow what the sources of a fit have at stake.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event
from labrador.strain.observation import Observation
from labrador.trust.check import Finding
from labrador.trust.data import SIGNAL_LONGER_THAN_DATA
from labrador.trust.signal_model import MODES_BEFORE_DATA

_BINS = 96
# Of the squared SNR that ends trust: what a fit may miss, and what it misses once it is given room.
_ALLOWED, _AIM = MODES_BEFORE_DATA.threshold / 2, MODES_BEFORE_DATA.threshold / 3
_LOST = 0.01  # Squared SNR. It moves ln L by about its root.


@dataclass(frozen=True)
class HigherModes:
    edges: Array  # Hz.
    # By the chirp mass that each harmonic above the quadrupole lasts like: its mean squared SNR
    # below each of the edges.
    powers: dict[float, Array]
    orders: tuple[int, ...] = ()  # Of those.

    @classmethod
    def of(cls, event: Event, waveform: Waveform, sources: Source) -> Self:
        """For sources of equal weight. Those of an aligned fit go with IMRPhenomXHM."""
        grid, orders = event.frequencies, waveform.orders
        rows = np.unique(np.searchsorted(grid, np.geomspace(grid[0], grid[-2], _BINS)))
        edges = grid[np.append(rows, -1)]
        if max(orders) == 2:
            return cls(edges, {})
        middles = (edges[1:] + edges[:-1]) / 2
        weights = np.add.reduceat(event.measure, rows, axis=1)
        patterns = event.network.antenna_patterns(sources) / sources.distance[:, None, None]
        parts = np.array(waveform.harmonics([middles] * len(orders), sources.viewed))
        power = np.einsum("mnkf,kf->mf", np.abs(patterns @ parts) ** 2, weights) / len(sources)
        chirp_mass = float(np.median(sources.chirp_mass))
        pairs = zip(orders, np.pad(np.cumsum(power, axis=1), ((0, 0), (1, 0))), strict=True)
        powers = {chirp_mass * (2 / m) ** 1.6: sums for m, sums in pairs if m > 2}
        return cls(edges, powers, tuple(m for m in orders if m > 2))

    def missed(self, event: Event, low: Array | float = 0.0) -> Array:
        """The squared SNR before the data start, in the event's band or its part above `low`."""
        low = np.maximum(low, event.frequencies[0])
        total = np.zeros(np.shape(low))
        for chirp_mass, power in self.powers.items():
            held = np.maximum(event.lowest_frequency(chirp_mass), low)
            total += np.interp(held, self.edges, power) - np.interp(low, self.edges, power)
        return total

    def start_for(self, low: float) -> float:
        """Where the quadrupole of a time-domain model must start, for a band from `low`. Harmonic m
        then starts at m / 2 times that, and what it has in the band below is lost."""
        starts = low * np.linspace(1, 0.5, 11)
        lost = np.zeros(len(starts))
        for m, power in zip(self.orders, self.powers.values(), strict=True):
            lost += np.interp(m / 2 * starts, self.edges, power)
        return float(starts[np.argmax(np.append(lost[:-1], 0) <= _LOST)])

    def are_held(self, event: Event) -> bool:
        return bool(self.missed(event) <= _ALLOWED)

    def lowest_frequency(self, event: Event) -> float:
        """Where the band must start for the event to hold enough of them."""
        lows = np.append(event.frequencies[0], self.edges[self.edges > event.frequencies[0]])
        return float(lows[np.argmax(self.missed(event, lows) <= _AIM)])

    def given_room(self, observation: Observation, duration: float) -> Observation:
        """With one segment, of this duration or more: the shortest that holds enough of them, or
        else the longest, in a narrower band."""
        event = observation.covering(duration)
        while self.missed(event) > _AIM:
            longer = observation.covering(2 / event.resolution)
            if longer.lead_time <= event.lead_time:
                break
            event = longer
        if (low := self.lowest_frequency(event)) > event.frequencies[0]:
            message = (
                f"the signal's higher modes are longer than the {event.lead_time:.0f} s of data "
                f"before it, so the band starts at {low:.1f} Hz"
            )
            event = event.within(low, np.inf).noting(SIGNAL_LONGER_THAN_DATA.found(message))
        return replace(observation, shortest=event, with_lead=None)

    def check_duration(self, event: Event, duration: float) -> None:
        """Refuse an event that was cut to a chosen duration, if that misses too much of them."""
        if not self.are_held(event):
            low = np.ceil(self.lowest_frequency(event))
            raise InputError(
                f"--duration {duration:g} is too short for this signal's higher modes, which have "
                f"an SNR of {np.sqrt(self.missed(event)):.1f} in the band before it starts: "
                f"lengthen it, or give --minimum-frequency {low:g}"
            )

    def findings(self, event: Event) -> list[Finding]:
        if (missed := self.missed(event)) <= MODES_BEFORE_DATA.threshold:
            return []
        message = (
            f"the higher modes have an SNR of {np.sqrt(missed):.1f} before the data start: give "
            f"more data, or --minimum-frequency {np.ceil(self.lowest_frequency(event)):g}"
        )
        return [MODES_BEFORE_DATA.found(message)]
