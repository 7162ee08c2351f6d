"""What every method is given, and what it gives back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from labrador.analysis.checks import Finding, check_weights
from labrador.analysis.settings import Options
from labrador.arrays import Array
from labrador.errors import InputError
from labrador.neural.model.bundle import Model
from labrador.physics.prior import Prior
from labrador.physics.source import Source
from labrador.physics.weights import normalized, pareto_k
from labrador.samplers.detection import Detection
from labrador.samplers.weighted import Weighted
from labrador.search.basis import amplitude_profile
from labrador.search.triggers import CHIRP_MASS_RANGE, Trigger, find_triggers
from labrador.strain.drift import correct_drift
from labrador.strain.event import Event

_LIGHTER = 0.95  # The posterior of a long signal stays above this much of its trigger's chirp mass.


@dataclass(frozen=True)
class Problem:
    event: Event  # As it will be analysed.
    triggers: list[Trigger]  # The likeliest first.
    models: list[Model]
    options: Options
    checkpoints: Path | None = None  # A folder.

    @classmethod
    def pose(
        cls, event: Event, models: list[Model], options: Options, checkpoints: Path | None = None
    ) -> Self:
        """Find the signal, and fit the segment, the band and the level of the noise to it."""
        if options.method in ("amortized", "reweighted"):
            models = _usable(models, options.inference_prior)
            event = event.select(models[0].config.detectors)
        searched = options.chirp_mass_range or CHIRP_MASS_RANGE
        window = options.inference_prior.time_window
        triggers = find_triggers(event, window, options.chirp_mass, searched)
        event = replace(event.fitted_to(_LIGHTER * triggers[0].chirp_mass), recut=None)
        low = event.lowest_frequency(triggers[0].chirp_mass)
        if low > event.frequencies[0]:
            event = event.within(low, np.inf).warn(
                f"the signal is longer than the {event.lead_time:.0f} s of data before it, "
                f"so the band starts at {low:.1f} Hz"
            )
        if event.estimated and options.drift_correction:
            profile = amplitude_profile(event.frequencies, triggers[0].log_cutoff)
            event = correct_drift(event, triggers[0].expansions, profile)
            # The search heard the signal against the average noise.
            noisiest = max(1, *event.drift.values())
            triggers = [replace(item, snr=item.snr / noisiest**0.5) for item in triggers]
        return cls(event, triggers, models, options, checkpoints)

    @cached_property
    def prior(self) -> Prior:
        return self.options.inference_prior

    @cached_property
    def detection(self) -> Detection:
        return Detection.of(self.event, self.prior)

    def require_some(self, kept: int, n_draws: int) -> None:
        if not kept:
            low, high = self.prior.chirp_mass_range
            raise InputError(
                f"none of {n_draws} draws lies within the prior: the data hold no signal of chirp "
                f"mass {low:g} to {high:g} near this time"
            )


def _usable(models: list[Model], prior: Prior) -> list[Model]:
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


@dataclass(frozen=True)
class Outcome:
    source: Source
    columns: dict[str, Array]  # At least "weight".
    judged: Weighted  # The draws whose likelihood is known.
    figures: dict[str, Any]  # For the summary.
    findings: list[Finding]
    model: Model | None = None  # That made any of the draws.
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # Of chirp mass, by owner.

    @classmethod
    def of(cls, problem: Problem, weighted: Weighted, error: float, nodes: int) -> Self:
        """`error` is the likelihood's, on this many `nodes`."""
        tail = pareto_k(weighted.log_weight)
        return cls(
            weighted.source,
            {"weight": normalized(weighted.log_weight), "log_likelihood": weighted.log_likelihood},
            weighted,
            {
                "n_draws": weighted.n_draws,
                "n_eff": weighted.n_eff,
                "efficiency": weighted.n_eff / weighted.n_draws,
                "pareto_k": tail,
                "log_bayes_factor": weighted.log_bayes_factor,
                "log_bayes_factor_error": weighted.log_bayes_factor_error,
                "likelihood": {"nodes": nodes, "largest_error": error},
            },
            check_weights(weighted, problem.options.n_eff, tail, error),
        )
