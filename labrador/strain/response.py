"""What the detectors' response leaves out: the Earth's rotation, and the length of the arms.

The likelihood gives each detector one antenna pattern and one delay, those of the merger, at every
frequency. But a signal passes a frequency f some time t(f) earlier, when the Earth had yet to turn
by Omega t(f). And light takes a time 2 L / c to go along an arm and back, in which the wave moves.

Each is judged by the squared SNR of what it would change in the signal. No parameter is moved by
more standard deviations than that SNR.
"""

from dataclasses import dataclass
from typing import Self

import lal
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.model.detectors import Network, inclined_response, line_of_sight
from labrador.model.sites import PLANNED
from labrador.model.source import Source
from labrador.strain.conditioning import REACH
from labrador.strain.event import Event
from labrador.strain.observation import TAPER
from labrador.trust.check import Finding
from labrador.trust.signal_model import ARM_LENGTH, ARM_LENGTH_SLIGHT, EARTH_ROTATION

_BINS = 128
_OMEGA = 2 * np.pi / lal.DAYSID_SI  # Radians per second.
_LONG_ARM = 4000.0  # Metres. Up to this, calibration errors are far larger than the arms' effect.


def _binned(event: Event, power: Array) -> tuple[Array, Array]:
    """The middles of bins of equal width in ln f, and the sums of `power` in them."""
    grid = event.frequencies
    rows = np.unique(np.searchsorted(grid, np.geomspace(grid[0], grid[-2], _BINS)))
    middles = (grid[rows] + grid[np.append(rows[1:], -1)]) / 2
    return middles, np.add.reduceat(power, rows, axis=-1)


def _times_to_merger(chirp_mass: float, frequencies: Array) -> Array:
    return post_newtonian.time_to_merger(chirp_mass, 1.0) * frequencies ** (-8 / 3)


def _start_without_rotation(frequencies: Array, changes: Array) -> float:
    """Where the band must start, given the squared SNR of the change in each bin."""
    above = np.cumsum(changes[::-1])[::-1]
    return float(np.ceil(frequencies[np.argmax(above < EARTH_ROTATION.threshold / 2)]))


def refuse_rotation(event: Event, chirp_mass: float, snr: float, low: float) -> None:
    """For a signal that is in the band for longer than any segment, and that the search heard at
    this SNR from `low` Hz. Its position is not known yet, but a wave's polarization turns by twice
    the angle that a detector does, so the change is about 2 Omega t(f) of the signal."""
    if event.lead_time < REACH[0] - 2 * TAPER:  # The data are short, and not the segment.
        return
    frequencies, power = _binned(event, event.inspiral_weights.sum(axis=0))
    power *= snr**2 / power[frequencies >= low].sum()
    changes = power * (2 * _OMEGA * _times_to_merger(chirp_mass, frequencies)) ** 2
    if changes.sum() > EARTH_ROTATION.threshold:
        first = event.frequencies[0]
        start = max(np.ceil(low), _start_without_rotation(frequencies, changes))
        raise InputError(
            f"a signal of chirp mass {chirp_mass:.3g} lasts "
            f"{post_newtonian.time_to_merger(chirp_mass, first) / 60:.0f} minutes from {first:g} "
            f"Hz, so long that the Earth's rotation matters at an SNR of {snr:.0f}, and labrador "
            f"holds the Earth still: give --minimum-frequency {start:g}"
        )


def _arm_response(name: str, sources: Source, frequencies: Array) -> Array:
    """R of `inclined_response`, without the delay L / c. Its shape is (sources, frequencies).

    For a cosine mu between an arm and the line of sight, and x = f L / c, the arm's part of the
    pattern is multiplied by

        [exp(-i pi x (1 - mu)) sinc(x (1 + mu)) + exp(i pi x (1 + mu)) sinc(x (1 - mu))] / 2,

    for the way out and the way back.
    """
    site = PLANNED[name]
    x, total = frequencies * site.length / lal.C_SI, np.zeros((len(sources), 1))
    place = sources.longitude, sources.sin_latitude
    for sign, arm in zip((1, -1), site.arms, strict=True):
        half = Network(np.zeros((1, 3)), sign * np.outer(arm, arm)[None] / 2)
        mu = (line_of_sight(*place) @ arm)[:, None]
        out = np.exp(-1j * np.pi * x * (1 - mu)) * np.sinc(x * (1 + mu))
        back = np.exp(1j * np.pi * x * (1 + mu)) * np.sinc(x * (1 - mu))
        total = total + half.response(sources) * (out + back) / 2
    return total


@dataclass(frozen=True)
class Response:
    """Of the quadrupoles of a fit's sources. Axes are (sources, detectors, bins)."""

    event: Event
    sources: Source
    frequencies: Array  # (bins,)
    amplitudes: Array  # Times R, they are the whitened signal.
    still: Array  # (sources, detectors, 1): R as the likelihood has it.

    @classmethod
    def of(cls, event: Event, best: Array, sources: Source) -> Self:
        """`best` is the strain of the best fit, which gives all the `sources` their spectrum."""
        power = np.abs(best) ** 2
        frequencies, shape = _binned(event, event.measure * power.sum(axis=0))
        still = event.network.response(sources)[..., None]
        scale = np.sum(event.measure * power) / np.sum(shape * np.abs(still) ** 2, axis=(1, 2))
        return cls(event, sources, frequencies, np.sqrt(scale[:, None, None] * shape), still)

    def rotation(self) -> Array:
        """The mean squared SNR of the change, in each bin."""
        sources, network = self.sources, self.event.network
        times = _times_to_merger(float(np.median(sources.chirp_mass)), self.frequencies)
        earlier = sources[np.repeat(np.arange(len(sources)), len(times))]
        place = earlier.longitude + _OMEGA * np.tile(times, len(sources)), earlier.sin_latitude
        patterns = network.patterns(*place)
        turned = inclined_response(patterns, earlier.polarization, earlier.cos_inclination)
        delays = network.delays(*place) - network.delays(earlier.longitude, earlier.sin_latitude)
        turned, delays = (
            part.reshape(len(sources), len(times), -1).mT for part in (turned, delays)
        )
        change = turned * np.exp(-2j * np.pi * self.frequencies * delays) - self.still
        return np.asarray(np.sum(np.abs(self.amplitudes * change) ** 2, axis=1).mean(axis=0))

    def arms(self) -> float:
        """The mean squared SNR of the change, less that of a shift of the time of merger."""
        change = np.zeros(self.amplitudes.shape, np.complex128)
        for row, name in enumerate(self.event.detectors):
            if name in PLANNED and PLANNED[name].length > _LONG_ARM:
                whole = _arm_response(name, self.sources, self.frequencies)
                change[:, row] = self.amplitudes[:, row] * (whole - self.still[:, row])
        shift = 1j * self.frequencies * self.amplitudes * self.still
        along = np.sum(change * shift.conj(), axis=(1, 2)).real ** 2
        along /= np.sum(np.abs(shift) ** 2, axis=(1, 2))
        return float(np.mean(np.sum(np.abs(change) ** 2, axis=(1, 2)) - along))

    def findings(self) -> list[Finding]:
        found = []
        if (changes := self.rotation()).sum() > EARTH_ROTATION.threshold:
            message = (
                f"the Earth's rotation changes so long a signal by an SNR of "
                f"{np.sqrt(changes.sum()):.1f}, and labrador holds the Earth still: give "
                f"--minimum-frequency {_start_without_rotation(self.frequencies, changes):g}"
            )
            found.append(EARTH_ROTATION.found(message))
        if (change := self.arms()) > ARM_LENGTH_SLIGHT.threshold:
            message = (
                f"the length of the arms changes the signal by an SNR of {np.sqrt(change):.1f}, "
                "and labrador takes them to be far shorter than the wavelength: that is exact only "
                "for a simulation that does so too, as bilby's does"
            )
            check = ARM_LENGTH if change > ARM_LENGTH.threshold else ARM_LENGTH_SLIGHT
            found.append(check.found(message))
        return found
