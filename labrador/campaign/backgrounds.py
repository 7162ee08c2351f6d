"""The noise that a campaign's sources are put in: Gaussian, or the user's strain.

A detector's matched filter for the true signal h gives rho + z, where rho = sqrt((h|h)) is the
optimal SNR and z = (n|h) / rho is complex. In Gaussian noise each part of z is a unit normal.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import scipy.fft

from labrador.arrays import Array, Batch
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.model.detectors import Network
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.band import Band
from labrador.strain.conditioning import REACH, condition
from labrador.strain.event import Event
from labrador.strain.frame_cache import listed_files
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.observation import AFTER, TAPER
from labrador.strain.recording import read_recording
from labrador.strain.strain_files import open_series

_RESOLUTION = 1 / 32  # Hz.
_TICK = 0.125  # Seconds. An event's GPS time is its merger's to the nearest of these.
_MOST_STRETCHES = 16  # Of the user's strain, each as long as one analysis reads.
_LEAD, _TRAIL = 16.0, 2.0  # Usable seconds that a merger keeps from the ends of a stretch.
_MOST_NOISE = 4.0  # The most that real noise is taken to add to a network SNR.

_log = logging.getLogger("labrador")


@dataclass(frozen=True)
class Slots(Batch):
    """Where in the noise each source merges."""

    gps: Array
    time: Array  # Of the merger, after `gps`.
    stretch: Array  # The index of its noise curves.
    lead: Array  # Usable seconds before it.
    noise: Array  # (n, detectors): z. In real strain it is zero until it is measured.


def lowest_held(chirp_mass: Array, lead: Array) -> Array:
    """The frequency from which a signal lies within `lead` seconds."""
    return post_newtonian.frequency_before_merger(1, 1) * chirp_mass ** (-5 / 8) * lead ** (-3 / 8)


def _ticks(times: Array) -> tuple[Array, Array]:
    gps = np.round(times / _TICK) * _TICK
    return gps, times - gps


@dataclass(frozen=True)
class Background:
    bands: dict[str, tuple[float, float]]  # By detector, in the order of every array.
    frequencies: Array  # Evenly spaced.
    inverse_psd: Array  # (stretches, detectors, frequencies), and zero outside the bands.
    spans: Array  # (stretches, 2): the GPS times between which sources merge.

    @property
    def network(self) -> Network:
        return Network.of(tuple(self.bands))

    @property
    def seconds(self) -> float:
        return float(np.diff(self.spans).sum())

    def slots(self, count: int, rng: np.random.Generator) -> Slots:
        raise NotImplementedError

    def ceiling(self, snrs: Array, slots: Slots) -> Array:
        """The greatest observed network SNR, for optimal ones of at most `snrs`."""
        raise NotImplementedError

    def filtered(self, waveform: Waveform, source: Source, slots: Slots) -> Array:
        """z, shape (sources, detectors)."""
        raise NotImplementedError


@dataclass(frozen=True)
class Gaussian(Background):
    """z is drawn first, and an event's noise is then made to have it: see `strain.recipe`."""

    @classmethod
    def of(cls, curves: Mapping[str, NoiseCurve], band: Band, start: float, seconds: float) -> Self:
        bands = {name: curve.within(*band.of(name)) for name, curve in curves.items()}
        frequencies = np.arange(np.min([*bands.values()]), np.max([*bands.values()]), _RESOLUTION)
        rows = [
            curves[name].inverse_psd(frequencies) * (frequencies >= low) * (frequencies <= high)
            for name, (low, high) in bands.items()
        ]
        return cls(bands, frequencies, np.array([rows]), np.array([[start, start + seconds]]))

    def slots(self, count: int, rng: np.random.Generator) -> Slots:
        noise = rng.standard_normal((count, len(self.bands), 2)) @ [1, 1j]
        times = rng.uniform(self.spans[0, 0], self.spans[0, 1], count)
        lead = np.full(count, REACH[0] - TAPER)
        return Slots(*_ticks(times), np.zeros(count, int), lead, noise)

    def ceiling(self, snrs: Array, slots: Slots) -> Array:
        return np.linalg.norm(np.maximum(np.abs(snrs + slots.noise), np.abs(slots.noise)), axis=1)

    def filtered(self, waveform: Waveform, source: Source, slots: Slots) -> Array:
        return slots.noise


def _covered(files: list[Path], detector: str, channel: str | None) -> list[tuple[float, float]]:
    """The GPS times of each run of files that follow on from each other."""
    spans: list[tuple[float, float]] = []
    for source in files:
        for path in listed_files(source, detector, (0, 2**31)) or [source]:
            with open_series(path, detector, channel) as series:
                spans.append((series.start, series.start + series.length * series.spacing))
    runs = [min(spans)]
    for start, end in sorted(spans):
        if start > runs[-1][1] + 1e-6:
            runs.append((start, end))
        runs[-1] = runs[-1][0], max(end, runs[-1][1])
    return runs


def _anchors(files: Mapping[str, list[Path]], channels: Mapping[str, str]) -> list[float]:
    """GPS times whose segments tile the data that all the detectors have."""
    shared = [(-math.inf, math.inf)]
    for detector, paths in files.items():
        runs = _covered(paths, detector, channels.get(detector))
        shared = [(max(a, c), min(b, d)) for a, b in shared for c, d in runs if a < d and c < b]
    if not shared:
        raise InputError(f"the strain of {' and '.join(files)} has no time in common")
    anchors = []
    for start, end in shared:
        count = max(int((end - start) // (REACH[0] + AFTER)), 1)
        last = end - min(AFTER, (end - start) / 2)
        anchors += [last - index * (REACH[0] + AFTER) for index in reversed(range(count))]
    return anchors


@dataclass(frozen=True)
class Recorded(Background):
    """z is measured in the whitened strain, with its loud glitches inpainted as in an analysis."""

    events: tuple[Event, ...]  # One for each stretch.
    white: tuple[Array, ...]  # (detectors, samples), of unit PSD, over a period from its GPS time.
    rate: int

    @classmethod
    def of(
        cls,
        files: Mapping[str, list[Path]],
        channels: Mapping[str, str],
        curves: Mapping[str, NoiseCurve],
        band: Band,
    ) -> Self:
        anchors, events, refusals = _anchors(files, channels), [], []
        for index in np.unique(np.linspace(0, len(anchors) - 1, _MOST_STRETCHES).round()):
            gps = anchors[int(index)]
            try:
                recordings = {
                    name: read_recording(paths, name, gps, REACH, channels.get(name))
                    for name, paths in files.items()
                }
                events.append(condition(recordings, gps, curves, (), band).covering(sum(REACH) - 8))
            except InputError as error:
                refusals.append((gps, error))
        if not events:
            raise refusals[0][1]
        for gps, refusal in refusals:
            _log.warning("the strain up to GPS %.0f is not used: %s", gps, refusal)

        ends = np.array([[*event.bands.values()] for event in events])
        lows, highs = ends[..., 0].min(axis=0).tolist(), ends[..., 1].max(axis=0).tolist()
        bands = dict(zip(files, zip(lows, highs, strict=True), strict=True))
        frequencies = np.arange(min(lows), max(highs), _RESOLUTION)
        rate = 2 ** math.ceil(math.log2(2 * max(highs)))
        inverse_psd, spans, white = [], [], []
        for event in events:
            rows = event.inverse_psd
            inverse_psd.append([np.interp(frequencies, event.frequencies, r, 0, 0) for r in rows])
            first = min(_LEAD, event.lead_time / 2) - event.lead_time
            spans.append(event.gps + np.array([first, max(event.trail_time - _TRAIL, 0)]))
            spectrum = np.zeros((len(rows), round(rate / event.resolution) // 2 + 1), complex)
            bins = np.rint(event.frequencies / event.resolution).astype(int)
            spectrum[:, bins] = event.strain * np.sqrt(rows)
            white.append(scipy.fft.irfft(spectrum) * rate)
        tables = np.array(inverse_psd), np.array(spans)
        return cls(bands, frequencies, *tables, tuple(events), tuple(white), rate)

    def slots(self, count: int, rng: np.random.Generator) -> Slots:
        stretch = rng.choice(len(self.spans), count, p=np.diff(self.spans)[:, 0] / self.seconds)
        times = rng.uniform(self.spans[stretch, 0], self.spans[stretch, 1], count)
        starts = np.array([event.gps - event.lead_time for event in self.events])
        noise = np.zeros((count, len(self.bands)), complex)
        return Slots(*_ticks(times), stretch, times - starts[stretch], noise)

    def ceiling(self, snrs: Array, slots: Slots) -> Array:
        return np.asarray(np.linalg.norm(snrs, axis=1) + _MOST_NOISE)

    def _measured(self, waveform: Waveform, source: Source, slot: Slots) -> Array:
        """For one source, in the shortest piece of the strain that holds its signal."""
        index, mass, rate = int(slot.stretch[0]), float(source.chirp_mass[0]), self.rate
        low = max(self.frequencies[0], float(lowest_held(source.chirp_mass, slot.lead)[0]))
        length = 1.2 * post_newtonian.time_to_merger(mass, low) + 2 * _TRAIL
        count = min(scipy.fft.next_fast_len(int(length * rate), True), self.white[index].shape[1])
        offset = slot.gps[0] - self.events[index].gps
        first = round((offset + _TRAIL) * rate) - count
        piece = self.white[index].take(np.arange(first, first + count), axis=1, mode="wrap")
        frequencies = scipy.fft.rfftfreq(count, 1 / rate)
        is_inside = (frequencies >= low) & (frequencies <= self.frequencies[-1])
        if not is_inside.any():
            return np.zeros(len(piece), complex)
        frequencies, data = frequencies[is_inside], scipy.fft.rfft(piece)[:, is_inside] / rate
        data *= np.exp(-2j * np.pi * frequencies * (first / rate - offset))
        filters = [np.interp(frequencies, self.frequencies, row) for row in self.inverse_psd[index]]
        template = waveform.detector_strain(frequencies, self.network, source)[0] * np.sqrt(filters)
        norms = np.linalg.norm(template, axis=1)
        overlaps = np.sum(data * template.conj(), axis=1) * np.sqrt(4 * rate / count)
        return np.asarray(overlaps / np.where(norms > 0, norms, np.inf))

    def filtered(self, waveform: Waveform, source: Source, slots: Slots) -> Array:
        rows = (slice(row, row + 1) for row in range(len(source)))
        noise = [self._measured(waveform, source[row], slots[row]) for row in rows]
        return np.reshape(noise, slots.noise.shape)
