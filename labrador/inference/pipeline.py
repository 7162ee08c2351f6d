"""One event from start to end: trigger, draws, checks."""

import importlib.metadata
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.inference import diagnostics, learnt
from labrador.inference.likelihood import matched_filter_snrs
from labrador.inference.options import Options
from labrador.inference.problem import Outcome, Problem
from labrador.inference.refined.method import refined
from labrador.inference.result import Result, standard_parameters
from labrador.model.bundle import Model
from labrador.physics.waveform import APPROXIMANT, REFERENCE_FREQUENCY, TIDAL_APPROXIMANT
from labrador.strain.event import Event

_LIBRARIES = ("labrador", "lalsuite", "numpy", "scipy", "numba")
_NESTED_LIBRARIES = ("cogwheel-pe", "nautilus-sampler")


def _nested(problem: Problem, rng: np.random.Generator) -> Outcome:
    from labrador.inference.nested.method import nested

    return nested(problem, rng)


_METHODS = {
    "amortized": learnt.amortized,
    "reweighted": learnt.reweighted,
    "refined": refined,
    "nested": _nested,
}


@threadpool_limits.wrap(1)  # The products are too small to share, and a seed then repeats exactly.
def solve(problem: Problem) -> Result:
    """From a trigger on."""
    started, event, options, prior = (
        time.perf_counter(),
        problem.event,
        problem.options,
        problem.prior,
    )
    outcome = _METHODS[options.method](problem, np.random.default_rng(options.seed))

    trigger, best, model = problem.triggers[0], outcome.judged.best, outcome.model
    statistic, weight = problem.detection.statistic(outcome.judged), outcome.columns["weight"]
    is_chosen = options.chirp_mass_range is not None
    findings = [
        *diagnostics.check_signal(outcome.judged, statistic, trigger),
        *outcome.findings,
        *diagnostics.check_masses(outcome.source, weight, prior, is_chosen, outcome.limits),
        *diagnostics.check_extrinsic(outcome.source, weight, prior, event.network, trigger.louder),
        *diagnostics.check_residual(event, best),
    ]
    findings.sort(key=lambda finding: not finding.disqualifies)
    libraries = _LIBRARIES + _NESTED_LIBRARIES * (options.method == "nested")
    summary = {
        "method": options.method,
        "detectors": list(event.detectors),
        "gps": event.gps,
        **outcome.figures,
        "detection_statistic": statistic,
        "trusted": not any(finding.disqualifies for finding in findings),
        "warnings": [finding.message for finding in findings] + list(event.warnings),
        "snr": dict(zip(event.detectors, matched_filter_snrs(event, best).tolist(), strict=True)),
        "trigger": {"chirp_mass": trigger.chirp_mass, "snr": trigger.snr},
        "band": event.frequencies[[0, -1]].tolist(),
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
    return Result(outcome.columns | standard_parameters(outcome.source, event.gps), summary)


@threadpool_limits.wrap(1)
def analyse(
    event: Event, models: list[Model], options: Options, checkpoints: Path | None = None
) -> Result:
    started = time.perf_counter()
    result = solve(Problem.pose(event, models, options, checkpoints))
    return Result(result.samples, result.summary | {"seconds": time.perf_counter() - started})
