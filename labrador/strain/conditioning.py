"""From recordings to an `Observation`.

The data are tapered at their far ends and padded, and nothing else: the signal is untouched, so
the likelihood needs no window factor.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.strain.band import Band
from labrador.strain.event import SHORTEST_SEGMENT, Event, Hole
from labrador.strain.gates import find_gates, flat_runs, is_signal_alone
from labrador.strain.glitches import inpaint, remove_loud_glitches
from labrador.strain.noise import Noise, check_level, noise_of
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.observation import AFTER, TAPER, Observation
from labrador.strain.quality import flag_findings
from labrador.strain.recording import Recording
from labrador.trust.check import Finding
from labrador.trust.data import GAPS

REACH = (248.0, 16.0)  # Seconds read before and after the GPS time. The last only serve the PSD.
_MIN_SIDE = 1.75  # Seconds needed to either side: the taper, and the whitening filter's reach.
_PLAUSIBLE_STRAIN = (1e-26, 1e-12)


def good_stretch(
    recording: Recording, detector: str, gps: float, curve: NoiseCurve | None = None
) -> tuple[Recording, list[Finding]]:
    """The samples around `gps` up to the nearest gaps, with their gates marked.

    A gap is NaN or a flat run, unless that is a gate or the zeros around a simulated signal.
    """
    samples = recording.samples
    bad, runs = ~np.isfinite(samples), flat_runs(samples)
    zeros = [run for run in runs if samples[run.start] == 0]
    if zeros and curve is not None and is_signal_alone(recording, curve):
        harmless = zeros
    else:
        gates = find_gates(recording, zeros, gps)
        harmless, recording = [*gates], replace(recording, gates=tuple(gates.values()))
    for run in set(runs) - set(harmless):
        bad[run.start : run.stop] = True
    gaps, centre = np.flatnonzero(bad), recording.index(gps)
    first = gaps[gaps < centre].max(initial=-1) + 1
    good = recording.part(first, gaps[gaps >= centre].min(initial=len(samples)))

    if min(gps - recording.start, recording.end - gps) < _MIN_SIDE:
        raise InputError(
            f"GPS time {gps:.2f} is within {_MIN_SIDE} s of the edge of the {detector} data, "
            f"which cover {recording.start:.2f} to {recording.end:.2f}"
        )
    if min(gps - good.start, good.end - gps) < _MIN_SIDE:
        is_near = np.abs(gaps - centre) <= _MIN_SIDE * good.rate + 1
        near = recording.start + gaps[is_near] / good.rate
        raise InputError(
            f"the {detector} data have a gap at the signal, "
            f"over at least GPS {near[0]:.2f} to {near[-1]:.2f}"
        )
    if not _PLAUSIBLE_STRAIN[0] < good.samples.std() < _PLAUSIBLE_STRAIN[1]:
        raise InputError(
            f"{recording.origin} is not calibrated strain: its RMS is {good.samples.std():.3g}"
        )
    message = f"the {detector} data have gaps; only GPS {good.start:.2f} to {good.end:.2f} was used"
    return good, [GAPS.found(message, detector)] if len(gaps) else []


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
    noises: dict[str, Noise]
    estimated: tuple[str, ...]
    gps: float
    findings: tuple[Finding, ...]
    _made: dict[float, Event] = field(default_factory=dict)

    def fitted(self, lead: float) -> float:
        """The seconds before the merger of the shortest segment that has `lead`, data allowing."""
        available = self.gps - min(stretch.start for stretch in self.stretches.values())
        return min(_duration(lead) - AFTER, available)

    def __call__(self, lead: float) -> Event:
        lead = self.fitted(lead)
        if lead not in self._made:
            self._made[lead] = remove_loud_glitches(self.cut(lead))
        return self._made[lead]

    def cut(self, lead: float) -> Event:
        """With its gates inpainted, but not yet its glitches."""
        gps, duration = self.gps, _duration(lead)
        parts = [s.part(s.index(gps - lead), len(s.samples)) for s in self.stretches.values()]
        lows, highs = zip(*(noise.band for noise in self.noises.values()), strict=True)
        indices = np.arange(int(np.ceil(min(lows) * duration)), int(max(highs) * duration) + 1)
        frequencies = indices / duration
        gates, findings = [], list(self.findings)
        for detector, part in zip(self.stretches, parts, strict=True):
            first, last = part.start, min(part.end, gps + AFTER)
            findings += flag_findings(part.flags, detector, first, last, gps)
            gates += [
                Hole(detector, start - gps, end - gps)
                for start, end in part.gates
                if end > first and start < last
            ]
        event = Event(
            detectors=tuple(self.stretches),
            gps=gps,
            frequencies=frequencies,
            strain=np.array([_transform(part, gps, duration, indices) for part in parts]),
            inverse_psd=np.array(
                [noise.inverse_psd(frequencies) for noise in self.noises.values()]
            ),
            lead_time=min(gps - part.start for part in parts) - TAPER,
            findings=tuple(findings),
            trail_time=min(AFTER, *(part.end - gps for part in parts)) - TAPER,
            estimated=self.estimated,
            noise_excess={
                name: noise.excess
                for name, noise in self.noises.items()
                if noise.excess is not None
            },
        )
        return inpaint(event, gates, "gate")


def condition(
    recordings: Mapping[str, Recording],
    gps: float,
    curves: Mapping[str, NoiseCurve],
    findings: Sequence[Finding] = (),
    band: Band | None = None,
) -> Observation:
    """The noise of a detector without an entry in `curves` is estimated from its strain."""
    band = replace(band or Band(), gps=gps)
    bands = {name: band.sampled_at(name, recording.rate) for name, recording in recordings.items()}
    for (one, first), (other, second) in combinations(recordings.items(), 2):
        if np.array_equal(first.samples, second.samples, equal_nan=True):
            raise InputError(f"{one} and {other} were given the same data ({first.origin})")
    stretches, noises, findings = {}, {}, list(findings)
    for detector, recording in recordings.items():
        stretches[detector], notes = good_stretch(recording, detector, gps, curves.get(detector))
        findings += notes
    for detector, stretch in stretches.items():
        noise = noise_of(stretch, detector, gps, curves.get(detector), bands[detector])
        findings += [*noise.findings, *band.findings(detector, *noise.band)]
        noises[detector] = noise
    estimated = tuple(detector for detector in stretches if detector not in curves)
    segments = _Segments(stretches, noises, estimated, gps, tuple(findings))
    if unchecked := [detector for detector, noise in noises.items() if not noise.is_checked]:
        shortest = segments.cut(segments.fitted(0))
        for detector in unchecked:
            check_level(shortest, detector)
    seconds = min(stretch.end - stretch.start for stretch in stretches.values())
    return Observation(
        segments(0), segments, seconds, with_glitches=lambda: segments.cut(segments.fitted(0))
    )
