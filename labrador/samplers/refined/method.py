"""`--method refined`."""

from dataclasses import replace

import numpy as np

from labrador.neural.model.bundle import Model
from labrador.neural.posterior import starting_draws
from labrador.physics.prior import Prior
from labrador.physics.weights import edge_share, normalized
from labrador.samplers.adaptive.sampler import Adaptation, refine
from labrador.samplers.findings import EDGE_SHARE, Finding
from labrador.samplers.problem import Outcome, Problem
from labrador.samplers.refined.integral import LearningIntegral
from labrador.samplers.refined.start import Start, make_start
from labrador.samplers.weighted import Weighted

# Each is tried in turn, until the posterior lies clear of the ends of the sampled range.
_REACHES = (0.5, 2.0, 8.0)


def begin(
    problem: Problem, rng: np.random.Generator, reach: float = _REACHES[0]
) -> tuple[Adaptation, LearningIntegral, Start, Model | None]:
    """An adaptation that has yet to run, what it was handed, and the model that it starts from."""
    event, settings, model, draws = problem.event, problem.settings, None, None
    if not settings.tides and (
        found := starting_draws(
            event, problem.triggers[0], problem.models, settings.psd_correction, rng
        )
    ):
        model, draws = found
    start = make_start(problem, draws, reach, rng)
    integral = LearningIntegral(problem, start, rng)
    return Adaptation(start.chart, integral, start.mixture, rng), integral, start, model


def _is_cut(weighted: Weighted, span: tuple[float, float], prior: Prior) -> bool:
    chirp_mass, weight = weighted.source.chirp_mass, normalized(weighted.log_weight)
    return any(
        edge != bound and edge_share(chirp_mass, weight, edge, upper) > EDGE_SHARE / 10
        for upper, edge, bound in zip((False, True), span, prior.chirp_mass_range, strict=True)
    )


def refined(problem: Problem, rng: np.random.Generator) -> Outcome:
    settings, is_noise = problem.settings, problem.detection.finds_nothing
    for reach in _REACHES:
        adaptation, integral, start, model = begin(problem, rng, reach)
        weighted, error = refine(adaptation, settings.n_eff, settings.max_draws, is_noise)
        problem.require_some(len(weighted.source), weighted.n_draws)
        span = start.chart.chirp_mass_range
        if is_noise(weighted) or not _is_cut(weighted, span, problem.prior):
            break
    outcome = Outcome.of(problem, weighted, error, integral.frozen.filters.n_nodes)
    rivals = [
        Finding(
            f"a signal of chirp mass {rival.chirp_mass:.3g} and SNR {rival.snr:.1f} is nearly as "
            "likely, and is left out of the posterior: choose with --chirp-mass-range"
        )
        for rival in start.unreached[:1]
    ]
    spent = {
        "rounds": adaptation.n_rounds,
        "waveforms": start.n_waveforms + integral.n_waveforms + adaptation.n_evaluations,
        "extrinsic_points": integral.frozen.n_points,
    }
    return replace(
        outcome,
        figures=outcome.figures | {"sampled_chirp_mass_range": [*span], "adaptation": spent},
        findings=outcome.findings + rivals,
        model=model,
        limits={"the sampled range": span},
    )
