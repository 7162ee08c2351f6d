"""With the best waveform subtracted, the data should be the noise that was assumed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, uniform_filter1d
from scipy.special import chdtri, ndtri

from labrador.analysis.excess_power import COVERINGS, find_bursts, in_holes
from labrador.analysis.influence import Influence, worst
from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.model.source import Source
from labrador.model.waveform import Waveform
from labrador.strain.event import Event, Hole
from labrador.strain.glitches import hole_around, is_protected
from labrador.strain.response import Response
from labrador.strain.whitening import TimeGrid
from labrador.trust import fit
from labrador.trust.check import Finding

_EXCESS_SPANS = (1 / 64, 1 / 16, 1 / 4)  # Seconds.
_EXCESS_CHANCE = 1e-14  # Real noise is not Gaussian enough for a less extreme threshold.
_NEAR_MERGER, _NEARBY = 1.0, 8.0  # Seconds.
_PADDING, _LONGEST_HOLE, _MOST_HOLES = 1 / 16, 2.0, 8
_FAINT = 0.01  # Of the squared SNR, times the excess power where that lies.
_RIVAL_TIME = 0.25  # Seconds from the GPS time.
_POSITIONS = 16  # Draws over which the error of the detectors' response is averaged.


@dataclass(frozen=True)
class Residual:
    event: Event
    grid: TimeGrid
    model: Array  # (detectors, frequencies): the best waveform.
    noise: Array  # (detectors, times): the data less that, whitened.
    variances: Array  # (detectors,): of the noise near the signal, where the noise curve gives 1.
    excess: Array  # Where, during the signal, the noise is too loud to be Gaussian.

    @classmethod
    def of(cls, event: Event, waveform: Waveform, best: Source) -> Self:
        grid = TimeGrid(event)
        model = waveform.detector_strain(event.frequencies, event.network, best)[0]
        noise = grid.whitened(event.strain - model)
        duration = post_newtonian.time_to_merger(best.chirp_mass[0], event.frequencies[0])
        during = (grid.times > -max(duration, _NEAR_MERGER)) & (grid.times < _NEAR_MERGER)
        is_data = grid.is_usable & ~in_holes(event, grid.times)
        is_near = is_data & (grid.times > -max(duration, _NEARBY)) & (grid.times < _NEARBY)
        typical = [np.median(np.abs(row[near])) for row, near in zip(noise, is_near, strict=True)]
        variances = (np.array(typical) / ndtri(0.75)) ** 2
        excess = np.zeros(noise.shape, dtype=bool)
        for row, freedom in enumerate(2 * grid.bandwidths):
            for span in _EXCESS_SPANS:
                power = uniform_filter1d(noise[row] ** 2, round(span / grid.step))
                threshold = chdtri(freedom * span, _EXCESS_CHANCE) / (freedom * span)
                excess[row] |= power > threshold * max(variances[row], 1)
        return cls(event, grid, model, noise, variances, excess & during & is_data)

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
        """Glitches that were too faint to tell from the signal before it was fitted. A hole takes
        every frequency, so these are sought in the whole band and not among the bursts."""
        holes = [
            hole_around(detector, float(start), float(end))
            for row, detector in enumerate(self.event.detectors)
            for start, loudest, end in self._stretches(row)
            if not is_protected(np.array(loudest)) and end - start < _LONGEST_HOLE
        ]
        return [hole for hole in holes if hole.end > hole.start + _PADDING][:_MOST_HOLES]

    @property
    def levels(self) -> Array:
        """The power of each detector's noise over that of its curve."""
        event = self.event
        # The drift is of one filter's band alone, and the variances are of the whole band.
        whole = self.variances * [event.drift.get(name, 1) for name in event.detectors]
        return np.asarray(
            np.maximum(whole, [event.noise_excess.get(d, 0) for d in event.detectors])
        )

    def _check_levels(self, influence: Influence) -> list[Finding]:
        levels, ratio = self.levels, fit.NOISE_OFF_CURVE.threshold
        added, effect = 0.0, ""
        if levels.max() > ratio:
            added, effect = worst(influence.by_detector(self.model) @ np.maximum(levels - 1, 0))
        findings = []
        for detector, level in zip(self.event.detectors, levels, strict=True):
            message = f"the {detector} noise has {level:.2g} times the power of its noise curve"
            if level > ratio:
                matters = added > fit.NOISE_ABOVE_CURVE.threshold
                check = fit.NOISE_ABOVE_CURVE if matters else fit.NOISE_OFF_CURVE
                findings.append(check.found(f"{message}, which raises {effect}"))
            elif level < 1 / ratio:
                findings.append(fit.NOISE_OFF_CURVE.found(message))
        return findings

    def _check_bursts(self, influence: Influence) -> list[Finding]:
        event = self.event
        white = self.model * np.sqrt(event.measure)
        snr, findings = float(np.linalg.norm(white)), []
        bursts = find_bursts(event, event.strain - self.model)
        for row, detector in enumerate(event.detectors):
            own = [burst for burst in bursts if burst.row == row]
            # u is nowhere much larger than the signal over its SNR, so the rest cannot matter.
            heard = [b for b in own if b.overlap(event, white[row]) > _FAINT * snr**2]
            near = [b for b in own if b.excess[np.abs(b.times) < _NEAR_MERGER].any()]
            if not (loudest := max(heard or near, key=lambda burst: burst.snr, default=None)):
                continue
            added, effect = worst(influence.of_bursts(heard))
            # Such a burst may be the signal, and what was fitted a glitch or a part of it.
            rivals = [b.excess[np.abs(b.times) < _RIVAL_TIME].sum() for b in near]
            is_rival = 2 * sum(rivals) / COVERINGS > snr**2
            times = loudest.times[loudest.excess > loudest.excess.max() / 2]
            band = event.frequencies[loudest.columns][[0, -1]]
            message = (
                f"{detector} has power at GPS {event.gps + min(times, key=abs):.2f} and "
                f"{band[0]:.0f}-{band[1]:.0f} Hz that the signal does not explain: a glitch, or a "
                "signal that the model misses. It "
                + ("is louder than the signal" if is_rival else f"raises {effect}")
            )
            matters = is_rival or added > fit.UNEXPLAINED_POWER.threshold
            findings.append(
                (fit.UNEXPLAINED_POWER if matters else fit.HARMLESS_POWER).found(message)
            )
        return findings

    def _check_holes(self) -> list[Finding]:
        power = self.grid.whitened(self.model) ** 2 * self.grid.bandwidths[:, None]
        lost = power[in_holes(self.event, self.grid.times)].sum() / power.sum()
        if lost <= fit.SIGNAL_INPAINTED.threshold:
            return []
        message = f"inpainting removed {lost:.0%} of the signal, which biases the distance"
        return [fit.SIGNAL_INPAINTED.found(message)]

    def findings(self, influence: Influence) -> list[Finding]:
        sources = influence.posterior.representatives(_POSITIONS).source
        return [
            *Response.of(self.event, self.model, sources).findings(),
            *self._check_levels(influence),
            *self._check_bursts(influence),
            *self._check_holes(),
        ]
