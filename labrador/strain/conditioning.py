"""From recordings to an `Observation`.

The data are tapered at their far ends and padded, and nothing else: the signal is untouched, so
the likelihood needs no window factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.strain.band import Band
from labrador.strain.event import SHORTEST_SEGMENT, Event
from labrador.strain.glitches import remove_loud_glitches
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.observation import AFTER, TAPER, Observation
from labrador.strain.recording import Recording
from labrador.strain.welch import estimate_psd

REACH = (248.0, 16.0)  # Seconds read before and after the GPS time. The last only serve the PSD.
_MIN_SIDE = 1.75  # Seconds needed to either side: the taper, and the whitening filter's reach.
_FLAT_RUN = 16  # This many equal samples in a row are a gap.
_PLAUSIBLE_STRAIN = (1e-26, 1e-12)


def good_stretch(recording: Recording, detector: str, gps: float) -> tuple[Recording, list[str]]:
    """The samples around `gps` up to the nearest gaps."""
    samples = recording.samples
    repeats = np.append(0, np.cumsum(samples[1:] == samples[:-1]))
    flat = np.flatnonzero(repeats[_FLAT_RUN:] - repeats[:-_FLAT_RUN] == _FLAT_RUN)
    bad = ~np.isfinite(samples)
    bad[flat] = bad[flat + _FLAT_RUN] = True
    gaps, centre = np.flatnonzero(bad), recording.index(gps)
    first = gaps[gaps < centre].max(initial=-1) + 1
    good = recording.part(first, gaps[gaps >= centre].min(initial=len(samples)))

    if min(gps - recording.start, recording.end - gps) < _MIN_SIDE:
        raise InputError(
            f"GPS time {gps:.2f} is within {_MIN_SIDE} s of the edge of the {detector} data, "
            f"which cover {recording.start:.2f} to {recording.end:.2f}"
        )
    if min(gps - good.start, good.end - gps) < _MIN_SIDE:
        near = (
            recording.start + gaps[np.abs(gaps - centre) <= _MIN_SIDE * good.rate + 1] / good.rate
        )
        raise InputError(
            f"the {detector} data have a gap at the signal, "
            f"over at least GPS {near[0]:.2f} to {near[-1]:.2f}"
        )
    if not _PLAUSIBLE_STRAIN[0] < good.samples.std() < _PLAUSIBLE_STRAIN[1]:
        raise InputError(
            f"{recording.origin} is not calibrated strain: its RMS is {good.samples.std():.3g}"
        )
    warning = f"the {detector} data have gaps; only GPS {good.start:.2f} to {good.end:.2f} was used"
    return good, [warning] if len(gaps) else []


def _transform(recording: Recording, gps: float, duration: float, indices: Array) -> Array:
    samples = recording.samples[: recording.index(gps + AFTER)]
    samples = samples - samples.mean()
    count = round(TAPER * recording.rate)
    ramp = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    samples[:count] *= ramp
    samples[-count:] *= ramp[::-1]
    spectrum = scipy.fft.rfft(samples, round(duration * recording.rate))
    shift = np.exp(2j * np.pi * indices / duration * (gps - recording.start))
    return np.asarray(spectrum[np.minimum(indices, len(spectrum) - 1)] / recording.rate * shift)


def _duration(lead: float) -> float:
    return float(max(2.0 ** np.ceil(np.log2(lead + AFTER - 0.01)), SHORTEST_SEGMENT))


@dataclass(frozen=True)
class _Segments:
    """Events of any length from one set of recordings, all with the same noise curves."""

    stretches: dict[str, Recording]
    curves: dict[str, NoiseCurve]
    bands: dict[str, tuple[float, float]]
    estimated: tuple[str, ...]
    gps: float
    warnings: tuple[str, ...]
    _made: dict[float, Event] = field(default_factory=dict)

    def __call__(self, lead: float) -> Event:
        available = self.gps - min(stretch.start for stretch in self.stretches.values())
        lead = min(_duration(lead) - AFTER, available)
        if lead not in self._made:
            self._made[lead] = remove_loud_glitches(self._cut(lead))
        return self._made[lead]

    def _cut(self, lead: float) -> Event:
        gps, duration = self.gps, _duration(lead)
        parts = [s.part(s.index(gps - lead), len(s.samples)) for s in self.stretches.values()]
        lows, highs = zip(*self.bands.values(), strict=True)
        indices = np.arange(int(np.ceil(min(lows) * duration)), int(max(highs) * duration) + 1)
        frequencies = indices / duration
        inverse_psd = [
            curve.inverse_psd(frequencies) * (frequencies >= low) * (frequencies <= high)
            for curve, low, high in zip(self.curves.values(), lows, highs, strict=True)
        ]
        return Event(
            detectors=tuple(self.stretches),
            gps=gps,
            frequencies=frequencies,
            strain=np.array([_transform(part, gps, duration, indices) for part in parts]),
            inverse_psd=np.array(inverse_psd),
            lead_time=min(gps - part.start for part in parts) - TAPER,
            warnings=self.warnings,
            trail_time=min(AFTER, *(part.end - gps for part in parts)) - TAPER,
            estimated=self.estimated,
        )


def condition(
    recordings: Mapping[str, Recording],
    gps: float,
    curves: Mapping[str, NoiseCurve],
    warnings: Sequence[str] = (),
    band: Band | None = None,
) -> Observation:
    """The noise of a detector without an entry in `curves` is estimated from its strain."""
    band = band or Band()
    bands = {name: band.sampled_at(name, recording.rate) for name, recording in recordings.items()}
    for (one, first), (other, second) in combinations(recordings.items(), 2):
        if np.array_equal(first.samples, second.samples, equal_nan=True):
            raise InputError(f"{one} and {other} were given the same data ({first.origin})")
    stretches, used, warnings = {}, {}, list(warnings)
    for detector, recording in recordings.items():
        stretches[detector], notes = good_stretch(recording, detector, gps)
        warnings += notes
    for detector, stretch in stretches.items():
        if detector in curves:
            used[detector], notes = curves[detector], []
        else:
            used[detector], notes = estimate_psd(stretch, detector, gps, *bands[detector])
        warnings += notes + used[detector].shortcomings(detector, *bands[detector])
        warnings += band.shortfall(detector, *bands[detector])
    estimated = tuple(detector for detector in stretches if detector not in curves)
    segments = _Segments(stretches, used, bands, estimated, gps, tuple(warnings))
    seconds = min(stretch.end - stretch.start for stretch in stretches.values())
    return Observation(segments(0), segments, seconds)
