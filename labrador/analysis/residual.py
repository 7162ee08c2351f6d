"""With the best waveform subtracted, the data should be the noise that was assumed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d
from scipy.special import chdtri, ndtri

from labrador.arrays import Array
from labrador.physics import post_newtonian
from labrador.physics.source import Source
from labrador.physics.waveform import Waveform
from labrador.samplers.findings import Finding
from labrador.strain.event import Event, Hole
from labrador.strain.glitches import hole_around, is_protected
from labrador.strain.whitening import TimeGrid

_VARIANCE_RATIO = 1.5  # Beyond this the noise curve is not this data's. Drift alone stays below it.
_EXCESS_SPANS = (1 / 64, 1 / 16, 1 / 4)  # Seconds.
_EXCESS_CHANCE = 1e-14  # Real noise is not Gaussian enough for a less extreme threshold.
_NEAR_MERGER, _NEARBY = 1.0, 8.0  # Seconds.
_PADDING, _LONGEST_HOLE, _MOST_HOLES = 1 / 16, 2.0, 8
_LOST_SHARE = 0.05  # Of the squared SNR. The distance comes out too large by as much.


def _in_holes(event: Event, grid: TimeGrid) -> Array:
    inside = np.zeros((len(event.detectors), grid.length), dtype=bool)
    for detector, start, end in event.holes:
        if detector in event.detectors:
            samples = slice(*np.searchsorted(grid.times, (start, end)))
            inside[event.detectors.index(detector), samples] = True
    return inside


@dataclass(frozen=True)
class Residual:
    event: Event
    grid: TimeGrid
    model: Array  # (detectors, frequencies): the best waveform.
    signal: Array  # (detectors, times): the same, whitened.
    noise: Array  # The whitened data, less that signal.
    variances: Array  # (detectors,): of the noise near the signal, where the noise curve gives 1.
    excess: Array  # Where, during the signal, the noise is too loud to be Gaussian.

    @classmethod
    def of(cls, event: Event, waveform: Waveform, best: Source) -> Self:
        grid = TimeGrid(event)
        model = waveform.detector_strain(event.frequencies, event.network, best)[0]
        signal, noise = grid.whitened(model), grid.whitened(event.strain - model)
        duration = post_newtonian.time_to_merger(best.chirp_mass[0], event.frequencies[0])
        during = (grid.times > -max(duration, _NEAR_MERGER)) & (grid.times < _NEAR_MERGER)
        is_data = grid.is_usable & ~_in_holes(event, grid)
        is_near = is_data & (grid.times > -max(duration, _NEARBY)) & (grid.times < _NEARBY)
        typical = [np.median(np.abs(row[near])) for row, near in zip(noise, is_near, strict=True)]
        variances = (np.array(typical) / ndtri(0.75)) ** 2
        excess = np.zeros(noise.shape, dtype=bool)
        for row, freedom in enumerate(2 * grid.bandwidths):
            for span in _EXCESS_SPANS:
                power = uniform_filter1d(noise[row] ** 2, round(span / grid.step))
                threshold = chdtri(freedom * span, _EXCESS_CHANCE) / (freedom * span)
                excess[row] |= power > threshold * max(variances[row], 1)
        return cls(event, grid, model, signal, noise, variances, excess & during & is_data)

    def _stretches(self, row: int) -> list[tuple[float, float, float]]:
        """The start, the loudest time and the end of each stretch of excess power."""
        if not self.excess[row].any():
            return []
        padded = maximum_filter1d(self.excess[row], round(2 * _PADDING / self.grid.step))
        found = []
        for (samples,) in find_objects(label(padded)[0]):
            times = self.grid.times[samples]
            found.append((times[0], times[np.abs(self.noise[row, samples]).argmax()], times[-1]))
        return found

    def removable(self) -> list[Hole]:
        """Glitches that were too faint to tell from the signal before it was fitted."""
        holes = [
            hole_around(detector, float(start), float(end))
            for row, detector in enumerate(self.event.detectors)
            for start, loudest, end in self._stretches(row)
            if not is_protected(np.array(loudest)) and end - start < _LONGEST_HOLE
        ]
        return [hole for hole in holes if hole.end > hole.start + _PADDING][:_MOST_HOLES]

    def findings(self) -> list[Finding]:
        findings = [Finding(why) for name, why in self.event.doubts if name in self.event.detectors]
        for row, (detector, variance) in enumerate(
            zip(self.event.detectors, self.variances, strict=True)
        ):
            variance *= self.event.drift.get(detector, 1)  # Which is of one filter's band alone.
            if not 1 / _VARIANCE_RATIO < variance < _VARIANCE_RATIO:
                message = (
                    f"the {detector} noise has {variance:.2g} times the power of its noise curve"
                )
                findings.append(Finding(message, disqualifies=bool(variance > 1)))
            if stretches := self._stretches(row):
                time = min((loudest for _, loudest, _ in stretches), key=abs)
                message = (
                    f"{detector} has power at GPS {self.event.gps + time:.2f} that the signal does "
                    "not explain: a glitch, or a signal that the model misses"
                )
                findings.append(Finding(message, disqualifies=bool(abs(time) < _NEAR_MERGER)))
        power = self.signal**2 * self.grid.bandwidths[:, None]
        if (lost := power[_in_holes(self.event, self.grid)].sum() / power.sum()) > _LOST_SHARE:
            findings.append(
                Finding(f"inpainting removed {lost:.0%} of the signal, which biases the distance")
            )
        return findings
