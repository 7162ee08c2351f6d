"""One event from start to end: trigger, draws, checks."""

import importlib.metadata
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis import checks
from labrador.analysis.adequacy import Adequacy
from labrador.analysis.derived import with_derived
from labrador.analysis.harmonic_snrs import harmonic_snrs
from labrador.analysis.nearby import with_better_time
from labrador.analysis.posing import pose
from labrador.analysis.residual import Residual
from labrador.analysis.result import Fit, Result, standard_parameters
from labrador.likelihood.full_grid import signal_snrs
from labrador.neural.model.bundle import Model
from labrador.physics.limits import CHIRP_MASS_RANGE
from labrador.physics.weights import evenly_weighted_rows
from labrador.progress import Listener, silent
from labrador.samplers.learnt import methods as learnt
from labrador.samplers.problem import Outcome, Problem
from labrador.samplers.refined.method import refined
from labrador.settings import Settings
from labrador.strain.glitches import inpaint
from labrador.strain.observation import Observation

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "numba")
_TYPICAL_SOURCES = 24  # Whose waveforms the report draws.
_NESTED_LIBRARIES = ("cogwheel-pe", "nautilus-sampler")


def _nested(problem: Problem, rng: np.random.Generator) -> Outcome:
    from labrador.samplers.nested.method import nested

    return nested(problem, rng)


_METHODS = {
    "amortized": learnt.amortized,
    "reweighted": learnt.reweighted,
    "refined": refined,
    "nested": _nested,
}


def _solve(problem: Problem) -> tuple[Result, Residual]:
    started, event, settings = time.perf_counter(), problem.event, problem.settings
    outcome = _METHODS[settings.method](problem, np.random.default_rng(settings.seed))

    prior, trigger, model = problem.prior, problem.triggers[0], outcome.model
    waveform = problem.waveform
    statistic, weight = problem.detection.statistic(outcome.judged), outcome.columns["weight"]
    best = outcome.judged.best
    residual = Residual.of(event, waveform, best)
    findings = [
        *checks.check_signal(outcome.judged, statistic, trigger),
        *outcome.findings,
        *checks.check_edges(problem, outcome),
        *residual.findings(),
    ]
    extras: dict[str, Any] = {}
    if problem.detection.is_signal(statistic):
        adequacy = Adequacy.of(event, waveform, outcome.judged, residual.model)
        if waveform.approximant.precesses:
            findings += adequacy.missed_mode()
        else:
            findings += adequacy.findings(waveform)
            extras["missing_physics"] = adequacy.described()
    if not waveform.is_plain:
        extras["harmonic_snr"] = harmonic_snrs(event, waveform, outcome.source, weight)
    if event.calibration:
        extras["calibration"] = {
            "convention": settings.calibration_convention,
            "detectors": event.calibration.described(event.detectors),
        }
    findings.sort(key=lambda finding: not finding.disqualifies)
    libraries = _LIBRARIES + _NESTED_LIBRARIES * (settings.method == "nested")
    matched, optimal = signal_snrs(event, residual.model)
    summary = {
        "name": f"GPS {event.gps:.2f}",
        "method": settings.method,
        "detectors": list(event.detectors),
        "gps": event.gps,
        **outcome.figures,
        "log_noise_evidence": -float(np.sum(event.measure * np.abs(event.strain) ** 2)) / 2,
        "detection_statistic": statistic,
        "trusted": not any(finding.disqualifies for finding in findings),
        "warnings": [finding.message for finding in findings] + list(event.warnings),
        "snr": dict(zip(event.detectors, matched.tolist(), strict=True)),
        "optimal_snr": dict(zip(event.detectors, optimal.tolist(), strict=True)),
        "trigger": {"chirp_mass": trigger.chirp_mass, "snr": trigger.snr},
        "band": event.frequencies[[0, -1]].tolist(),
        "bands": event.bands,
        "duration": settings.duration or 1 / event.resolution,
        "noise_drift": event.drift,
        "inpainted": [
            [name, event.gps + start, event.gps + end] for name, start, end in event.holes
        ],
        "waveform": waveform.described(),
        **extras,
        "model": model and {"name": model.config.name, "sha256": model.provenance.get("sha256")},
        "prior": prior.described(),
        "seed": settings.seed,
        "settings": settings.described(),
        "inputs": {},
        "versions": {name: importlib.metadata.version(name) for name in libraries},
        "seconds": time.perf_counter() - started,
    }
    samples = outcome.columns | standard_parameters(
        outcome.source, event.gps, waveform.reference_frequency, event.detectors
    )
    # The likelihood holds the Earth still, and the sidereal time of a sample does not.
    if prior.sky:
        samples["ra"], samples["dec"] = (np.full(len(weight), angle) for angle in prior.sky)
    typical = outcome.source[evenly_weighted_rows(weight, _TYPICAL_SOURCES)]
    return Result(samples, summary, fit=Fit(event, waveform, best, typical)), residual


@threadpool_limits.wrap(1)  # The products are too small to share, and a seed then repeats exactly.
def solve(problem: Problem) -> Result:
    """From a trigger to the samples."""
    return _solve(problem)[0]


@threadpool_limits.wrap(1)
def analyse(
    observation: Observation,
    models: list[Model],
    settings: Settings,
    checkpoints: Path | None = None,
    progress: Listener = silent,
) -> Result:
    """A glitch that shows only once the signal is subtracted is inpainted, and all is redone."""
    started = time.perf_counter()
    if settings.chirp_mass is None and observation.chirp_mass:
        hint = float(np.clip(observation.chirp_mass, *CHIRP_MASS_RANGE))
        settings = replace(settings, chirp_mass=hint)

    def posed(observed: Observation) -> Problem:
        progress("Searching", 0)
        problem = pose(observed, models, settings, checkpoints)
        return replace(problem, progress=progress)

    problem, quick = posed(observation), settings
    if settings.method == "nested":  # It is too slow to do twice, so refined looks for glitches.
        quick = replace(settings, method="refined", n_eff=100, max_draws=20_000)
    result, residual = _solve(replace(problem, settings=quick))
    if holes := residual.removable():
        problem = posed(Observation(inpaint(problem.event, holes)))
    if holes or quick is not settings:
        result = solve(problem)
    result = with_derived(with_better_time(result, observation, settings.chirp_mass))
    known = {"name": observation.name or result.summary["name"], "inputs": observation.inputs}
    seconds = time.perf_counter() - started
    return replace(result, summary=result.summary | known | {"seconds": seconds})
