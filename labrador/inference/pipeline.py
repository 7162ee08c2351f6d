"""One event from start to end: trigger, features, draws, weights, checks."""

import importlib.metadata
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.features.search import CHIRP_MASS_RANGE, Trigger, find_trigger
from labrador.inference import diagnostics
from labrador.inference.amortized import BATCH, AmortizedPosterior, Draws, choose_posterior
from labrador.inference.diagnostics import Finding
from labrador.inference.importance import Weighted, reweight, tuned_likelihood, weigh
from labrador.inference.options import Options
from labrador.inference.result import Result, standard_parameters
from labrador.model.bundle import Model
from labrador.physics.prior import Prior
from labrador.physics.source import Source
from labrador.physics.waveform import APPROXIMANT, REFERENCE_FREQUENCY
from labrador.physics.weights import normalized
from labrador.strain.event import Event

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "numba")
_PILOT_DRAWS = 1024
_MAX_PILOT_BATCHES = 25


@dataclass(frozen=True)
class _Outcome:
    source: Source
    columns: dict[str, Array]  # At least "weight".
    judged: Weighted  # The draws whose likelihood is known.
    figures: dict[str, Any]
    findings: list[Finding]


def _prior_and_models(models: list[Model], options: Options) -> tuple[Prior, list[Model]]:
    """The default prior spans all the models, so an evidence does not depend on which is used."""
    ranges = np.array([model.config.proposal.chirp_mass for model in models])
    span = float(ranges.min()), float(ranges.max())
    low, high = options.chirp_mass_range or span
    overlaps = (ranges[:, 1] > low) & (ranges[:, 0] < high)
    if not overlaps.any():
        raise InputError(
            f"--chirp-mass-range {low:g} {high:g} is outside the trained range, "
            f"{span[0]:g} to {span[1]:g}"
        )
    usable = [model for model, overlap in zip(models, overlaps, strict=True) if overlap]
    mass_ratio_min = max(model.config.proposal.mass_ratio_min for model in usable)
    return Prior((low, high), mass_ratio_min), usable


def _fit_band_to_signal(event: Event, trigger: Trigger) -> Event:
    low = event.lowest_frequency(trigger.chirp_mass)
    if low == event.frequencies[0]:
        return event
    return event.within(low, np.inf).warn(
        f"the signal is longer than the {event.lead_time:.0f} s of data before it, "
        f"so the band starts at {low:.1f} Hz"
    )


def _supported_draws(
    posterior: AmortizedPosterior, wanted: int, max_draws: int, rng: np.random.Generator
) -> tuple[Draws, int]:
    """At least `wanted` draws within the prior if they can be had, and how many were made."""
    batches: list[Draws] = []
    n_draws = 0
    while sum(map(len, batches)) < wanted and n_draws < max_draws:
        count = min(BATCH, max_draws - n_draws)
        batches.append(posterior.draw(count, rng))
        n_draws += count
    draws = Draws.concatenate(batches)
    _require_some(len(draws), n_draws, posterior)
    return draws, n_draws


def _pilot(posterior: AmortizedPosterior, rng: np.random.Generator) -> tuple[Draws, int]:
    return _supported_draws(posterior, _PILOT_DRAWS, _MAX_PILOT_BATCHES * BATCH, rng)


def _require_some(kept: int, n_draws: int, posterior: AmortizedPosterior) -> None:
    if not kept:
        low, high = posterior.prior.chirp_mass_range
        raise InputError(
            f"none of {n_draws} draws lies within the prior: the data hold no signal of chirp mass "
            f"{low:g} to {high:g} near this time"
        )


def _amortized(
    event: Event, posterior: AmortizedPosterior, options: Options, rng: np.random.Generator
) -> _Outcome:
    draws, n_draws = _supported_draws(posterior, options.n_eff, options.max_draws, rng)
    findings = diagnostics.check_yield(
        len(draws), n_draws, options.n_eff, options.chirp_mass_range is not None
    )
    draws = draws[: options.n_eff]
    # A fixed few likelihood calls, which only judge the samples and never change them.
    pilot, n_pilot = _pilot(posterior, rng)
    judged = weigh(pilot, n_pilot, posterior, tuned_likelihood(event, posterior, pilot))
    unknown = "n_eff", "efficiency", "log_bayes_factor", "log_bayes_factor_error"
    return _Outcome(
        draws.source,
        {"weight": np.full(len(draws), 1 / len(draws))},
        judged,
        {"n_draws": len(draws)} | dict.fromkeys(unknown),
        findings,
    )


def _reweighted(
    event: Event, posterior: AmortizedPosterior, options: Options, rng: np.random.Generator
) -> _Outcome:
    # The pilot only places the likelihood's reference; the reported draws are independent of it.
    likelihood = tuned_likelihood(event, posterior, _pilot(posterior, rng)[0])
    weighted = reweight(posterior, likelihood, options.n_eff, options.max_draws, rng)
    _require_some(len(weighted.source), weighted.n_draws, posterior)
    error = weighted.likelihood_error(event)
    return _Outcome(
        weighted.source,
        {"weight": normalized(weighted.log_weight), "log_likelihood": weighted.log_likelihood},
        weighted,
        {
            "n_draws": weighted.n_draws,
            "n_eff": weighted.n_eff,
            "efficiency": weighted.n_eff / weighted.n_draws,
            "log_bayes_factor": weighted.log_bayes_factor,
            "log_bayes_factor_error": weighted.log_bayes_factor_error,
            "likelihood": {"nodes": len(likelihood.nodes), "largest_error": error},
        },
        diagnostics.check_weights(weighted, options.n_eff, error),
    )


def prepare(
    event: Event, models: list[Model], options: Options, rng: np.random.Generator
) -> tuple[Event, Trigger, AmortizedPosterior]:
    """Find the signal, and give the data as they will be analysed with a model's view of them."""
    prior, models = _prior_and_models(models, options)
    event = event.select(models[0].config.detectors)
    trigger = find_trigger(
        event, prior.time_window, options.chirp_mass, options.chirp_mass_range or CHIRP_MASS_RANGE
    )
    event = _fit_band_to_signal(event, trigger)
    return (
        event,
        trigger,
        choose_posterior(event, trigger, models, prior, options.psd_correction, rng),
    )


@threadpool_limits.wrap(1)  # The products are too small to share, and a seed then repeats exactly.
def analyse(event: Event, models: list[Model], options: Options) -> Result:
    started, rng = time.perf_counter(), np.random.default_rng(options.seed)
    event, trigger, posterior = prepare(event, models, options, rng)
    is_weighted = options.method == "reweighted"
    outcome = (_reweighted if is_weighted else _amortized)(event, posterior, options, rng)

    range_was_chosen = options.chirp_mass_range is not None
    findings = [
        *diagnostics.check_signal(outcome.judged, trigger),
        *outcome.findings,
        *diagnostics.check_snr(posterior, is_weighted),
        *diagnostics.check_edges(
            posterior, outcome.source, outcome.columns["weight"], range_was_chosen
        ),
        *diagnostics.check_residual(event, outcome.judged.best),
    ]
    findings.sort(key=lambda finding: not finding.disqualifies)
    reference, model = posterior.features.reference, posterior.model
    summary = {
        "method": options.method,
        "detectors": list(event.detectors),
        "gps": event.gps,
        **outcome.figures,
        "detection_statistic": outcome.judged.detection_statistic,
        "trusted": not any(finding.disqualifies for finding in findings),
        "warnings": [finding.message for finding in findings] + list(event.warnings),
        "reference_snr": dict(zip(event.detectors, reference.snrs[0].tolist(), strict=True)),
        "trigger": {"chirp_mass": trigger.chirp_mass, "snr": trigger.snr},
        "band": event.frequencies[[0, -1]].tolist(),
        "waveform": {"approximant": APPROXIMANT, "reference_frequency": REFERENCE_FREQUENCY},
        "model": {"name": model.config.name, "sha256": model.provenance.get("sha256")},
        "prior": asdict(posterior.prior)
        | {"chirp_mass_range": [*posterior.prior.chirp_mass_range]},
        "seed": options.seed,
        "settings": options.model_dump(mode="json"),
        "inputs": event.inputs,
        "versions": {name: importlib.metadata.version(name) for name in _LIBRARIES},
        "seconds": time.perf_counter() - started,
    }
    return Result(outcome.columns | standard_parameters(outcome.source, event.gps), summary)
