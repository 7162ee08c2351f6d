"""One event from start to end: trigger, draws, checks."""

import importlib.metadata
import time
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.analysis import checks as diagnostics
from labrador.analysis.derived import with_derived
from labrador.analysis.residual import Residual
from labrador.analysis.result import Fit, Result, standard_parameters
from labrador.analysis.settings import Options
from labrador.likelihood.relative_binning import detector_snrs
from labrador.neural.model.bundle import Model
from labrador.physics.waveform import APPROXIMANT, REFERENCE_FREQUENCY, TIDAL_APPROXIMANT
from labrador.physics.weights import evenly_weighted_rows
from labrador.samplers.learnt import methods as learnt
from labrador.samplers.problem import Outcome, Problem
from labrador.samplers.refined.method import refined
from labrador.search.triggers import CHIRP_MASS_RANGE
from labrador.strain.event import Event
from labrador.strain.glitches import inpaint

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "numba")
_QUICK_LOOK = {"method": "refined", "n_eff": 100, "max_draws": 20_000}
_TYPICAL_SOURCES = 24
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


def _name(event: Event) -> str:
    return event.inputs.get("gwosc", {}).get("name") or f"GPS {event.gps:.2f}"


def _solve(problem: Problem) -> tuple[Result, Residual]:
    started, event, options = time.perf_counter(), problem.event, problem.options
    outcome = _METHODS[options.method](problem, np.random.default_rng(options.seed))

    prior, trigger, model = problem.prior, problem.triggers[0], outcome.model
    statistic, weight = problem.detection.statistic(outcome.judged), outcome.columns["weight"]
    best, is_chosen = outcome.judged.best, options.chirp_mass_range is not None
    residual = Residual.of(event, best)
    findings = [
        *diagnostics.check_signal(outcome.judged, statistic, trigger),
        *outcome.findings,
        *diagnostics.check_masses(outcome.source, weight, prior, is_chosen, outcome.limits),
        *diagnostics.check_extrinsic(outcome.source, weight, prior, event.network, trigger.louder),
        *residual.findings(),
    ]
    findings.sort(key=lambda finding: not finding.disqualifies)
    libraries = _LIBRARIES + _NESTED_LIBRARIES * (options.method == "nested")
    matched, optimal = detector_snrs(event, best)
    summary = {
        "name": _name(event),
        "method": options.method,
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
        "duration": 1 / event.resolution,
        "noise_drift": event.drift,
        "inpainted": [
            [name, event.gps + start, event.gps + end] for name, start, end in event.holes
        ],
        "waveform": {
            "approximant": TIDAL_APPROXIMANT if options.tides else APPROXIMANT,
            "reference_frequency": REFERENCE_FREQUENCY,
        },
        "model": model and {"name": model.config.name, "sha256": model.provenance.get("sha256")},
        "prior": asdict(prior) | {"chirp_mass_range": [*prior.chirp_mass_range]},
        "seed": options.seed,
        "settings": options.model_dump(mode="json"),
        "inputs": event.inputs,
        "versions": {name: importlib.metadata.version(name) for name in libraries},
        "seconds": time.perf_counter() - started,
    }
    samples = outcome.columns | standard_parameters(outcome.source, event.gps)
    typical = outcome.source[evenly_weighted_rows(weight, _TYPICAL_SOURCES)]
    return Result(samples, summary, fit=Fit(event, best, typical)), residual


@threadpool_limits.wrap(1)  # The products are too small to share, and a seed then repeats exactly.
def solve(problem: Problem) -> Result:
    """From a trigger to the samples."""
    return _solve(problem)[0]


@threadpool_limits.wrap(1)
def analyse(
    event: Event, models: list[Model], options: Options, checkpoints: Path | None = None
) -> Result:
    """A glitch that shows only once the signal is subtracted is inpainted, and all is redone."""
    started = time.perf_counter()
    if options.chirp_mass is None and (known := event.inputs.get("gwosc", {}).get("chirp_mass")):
        options = options.model_copy(
            update={"chirp_mass": float(np.clip(known, *CHIRP_MASS_RANGE))}
        )
    problem = Problem.pose(event, models, options, checkpoints)
    # Nested sampling is too slow to do twice, so a refined run looks for such glitches first.
    quick = options.model_copy(update=_QUICK_LOOK) if options.method == "nested" else options
    result, residual = _solve(replace(problem, options=quick))
    if holes := residual.removable():
        problem = Problem.pose(inpaint(problem.event, holes), models, options, checkpoints)
    if holes or quick is not options:
        result = solve(problem)
    result = with_derived(result)
    return replace(result, summary=result.summary | {"seconds": time.perf_counter() - started})
