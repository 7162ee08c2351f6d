"""From an observation and its settings to the `Problem` that a sampler solves."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from labrador.errors import InputError
from labrador.model.limits import PAPER_RANGES, PLANNED_DETECTORS
from labrador.model.prior import Prior
from labrador.sampler.problem import Problem
from labrador.search.basis import amplitude_profile
from labrador.search.triggers import find_triggers
from labrador.settings import Settings
from labrador.strain.drift import correct_drift
from labrador.strain.envelope import calibration_of
from labrador.strain.observation import Observation, cut
from labrador.strain.response import refuse_rotation
from labrador.trust.data import SIGNAL_LONGER_THAN_DATA

if TYPE_CHECKING:
    from labrador.neural.model.bundle import Model

_LIGHTER = 0.95  # The posterior of a long signal stays above this much of its trigger's chirp mass.
_WELL_MEASURED = 10.0  # Above this, a trigger's chirp mass can be under 2/3 of the signal's.


def _usable(models: "list[Model]", prior: Prior) -> "list[Model]":
    """Those that were trained on some of the prior's chirp masses, and all of its mass ratios."""
    ranges = np.array([model.config.proposal.chirp_mass for model in models])
    low, high = prior.chirp_mass_range
    overlaps = (ranges[:, 1] > low) & (ranges[:, 0] < high)
    if not overlaps.any():
        raise InputError(
            f"--chirp-mass-range {low:g} {high:g} is outside the trained range, "
            f"{ranges.min():g} to {ranges.max():g}: use --method refined"
        )
    usable = [model for model, overlap in zip(models, overlaps, strict=True) if overlap]
    trained = max(model.config.proposal.mass_ratio_min for model in usable)
    if prior.mass_ratio_min < trained:
        raise InputError(
            f"the model was trained on mass ratios above {trained:g}: "
            f"use --q-min {trained:g}, or --method refined"
        )
    return usable


def pose(
    observation: Observation,
    models: "list[Model]",
    settings: Settings,
    checkpoints: Path | None = None,
) -> Problem:
    """Find the signal, and fit the segment, the band and the level of the noise to it."""
    prior, duration = settings.prior_around(observation.shortest.gps), settings.duration
    planned = set(observation.shortest.detectors) & set(PLANNED_DETECTORS)
    if planned and settings.method == "nested":
        raise InputError(
            f"--method nested uses cogwheel, which has no {min(planned)}: use --method refined"
        )
    if duration:
        hint = settings.chirp_mass or np.inf
        heaviest = hint if hint < _WELL_MEASURED else prior.chirp_mass_range[1]
        observation.check_duration(duration, heaviest)
    if not settings.adapts:
        models = _usable(models, prior)
        observation = observation.select(models[0].config.detectors)
    # A signal beyond a prior's least mass ratio, or too heavy for tides, must still be found.
    searched = settings.chirp_mass_range or settings.default_ranges.chirp_mass
    if settings.table:
        searched = replace(settings, tides=False).inference_prior.chirp_mass_range
    q_min = min(prior.mass_ratio_min, PAPER_RANGES.mass_ratio_min)
    triggers = find_triggers(observation, prior.time_window, settings.chirp_mass, searched, q_min)
    best = triggers[0]
    if duration:
        if best.chirp_mass < _WELL_MEASURED:  # Otherwise the first fit decides.
            observation.check_duration(duration, best.chirp_mass)
        event = observation.covering(duration)
    else:
        event = observation.holding(_LIGHTER * best.chirp_mass)
    if (low := event.lowest_frequency(best.chirp_mass)) > event.frequencies[0]:
        refuse_rotation(event, best.chirp_mass, best.snr, low)
        message = (
            f"the signal is longer than the {event.lead_time:.0f} s of data before it, "
            f"so the band starts at {low:.1f} Hz"
        )
        event = event.within(low, np.inf).noting(SIGNAL_LONGER_THAN_DATA.found(message))
    if event.estimated and settings.drift_correction:
        profile = amplitude_profile(event.frequencies, best.log_cutoff)
        event = correct_drift(event, best.expansions, profile)
        # The search heard the signal against the average noise.
        noisiest = max(1, *event.drift.values())
        triggers = [replace(item, snr=item.snr / noisiest**0.5) for item in triggers]
    if duration:  # After the drift, which is measured on the data around the segment too.
        event = cut(event, duration)
    if observation.envelopes:
        errors = calibration_of(event, observation.envelopes, settings.calibration_convention)
        event = replace(event, calibration=errors)
    return Problem(event, triggers, models, settings, checkpoints)
