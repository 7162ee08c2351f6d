"""Looking for the signal at other times, when there is none at the GPS time that was given.

A time that was cut to whole seconds is the usual cause. A loud signal there has then been inpainted
as a glitch, so the search is of the data as they were before that.
"""

from dataclasses import replace

import numpy as np

from labrador.analysis.result import Result
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.model.limits import WIDE_RANGES
from labrador.sampler.detection import DETECTION_THRESHOLD
from labrador.search.triggers import Trigger, find_triggers
from labrador.strain.event import Event
from labrador.strain.observation import Observation
from labrador.trust.prior import SIGNAL_ELSEWHERE

_WINDOW = 0.25  # Seconds to either side of each time that is tried.
_OFFSETS = (0.45, -0.45, 0.9, -0.9)  # Seconds.
_MOST_HOLES = 3  # Those nearest to the GPS time are tried too.
_MISTAKEN = SIGNAL_ELSEWHERE.threshold  # Seconds: how far from the merger a GPS time may be.
_LIGHTEST = 5.0  # Chirp mass. Lighter binaries take far longer to search, and need a hint.
_HINTED = 1.3  # The factor in chirp mass to either side of such a hint.
_AS_LOUD = 0.95  # In SNR. The search misses a few per cent of a signal.


def _trigger_at(event: Event, offset: float, hint: float | None) -> Trigger | None:
    """The likeliest signal that merges near `offset` seconds after the event's time."""
    if not _WINDOW - event.lead_time < offset < event.trail_time:
        return None
    moved = replace(
        event,
        strain=event.strain * np.exp(2j * np.pi * event.frequencies * offset),
        lead_time=event.lead_time + offset,
        trail_time=event.trail_time - offset,
    )
    is_light = hint is not None and hint < _LIGHTEST * _HINTED
    span = (
        (hint / _HINTED, hint * _HINTED)
        if hint and is_light
        else (_LIGHTEST, WIDE_RANGES.chirp_mass[1])
    )
    try:
        return find_triggers(Observation(moved), _WINDOW, hint, span)[0]
    except InputError:  # Too little data precede that time.
        return None


def _signal_elsewhere(
    observation: Observation, holes: list[float], snr: float, hint: float | None
) -> list[str]:
    """A warning that offers another `--gps`, if a clear signal there is as loud as this `snr`.

    `holes` are the middles of what was inpainted, in seconds after the GPS time.
    """
    event = observation.with_glitches() if observation.with_glitches else observation.shortest
    best, time = None, 0.0
    for offset in [*_OFFSETS, *sorted(holes, key=abs)[:_MOST_HOLES]]:
        trigger = _trigger_at(event, offset, hint)
        # What was inpainted in one detector, and is heard in no other, was a glitch after all.
        if not (trigger and trigger.is_clear and (trigger.is_coincident or offset in _OFFSETS)):
            continue
        if trigger.snr > (best.snr if best else _AS_LOUD * snr):
            end = np.array([min(np.exp(trigger.log_cutoff), event.frequencies[-1])])
            arrival = post_newtonian.passage_time(trigger.expansions[trigger.louder], end)
            best, time = trigger, offset + float(arrival[0])
    if best is None or abs(time) < _MISTAKEN:
        return []
    return [
        f"a signal of SNR {best.snr:.0f} merges {abs(time):.2f} s "
        f"{'after' if time > 0 else 'before'} the GPS time: give --gps {event.gps + time:.2f}"
    ]


def with_better_time(result: Result, observation: Observation, hint: float | None) -> Result:
    """If `result` missed a signal nearby or is cut off beside one, its first warning says where."""
    summary = result.summary
    is_missed = summary["detection_statistic"] < DETECTION_THRESHOLD
    is_off = abs(result.quantiles("geocent_time")[1] - summary["gps"]) > _MISTAKEN
    holes = [(start + end) / 2 - summary["gps"] for _, start, end in summary["inpainted"]]
    if result.trusted or not (is_missed or is_off or holes):
        return result
    snr = float(np.linalg.norm([*summary["snr"].values()]))
    offer = _signal_elsewhere(observation, holes, snr, hint)
    findings = [SIGNAL_ELSEWHERE.found(text).described() for text in offer] + summary["findings"]
    return replace(
        result, summary=summary | {"warnings": offer + result.warnings, "findings": findings}
    )
