"""`--method refined`."""

from dataclasses import replace

import numpy as np

from labrador.analysis.checks import EDGE_SHARE, Finding
from labrador.neural.model.bundle import Model
from labrador.neural.posterior import edge_share, starting_draws
from labrador.physics.prior import Prior
from labrador.physics.weights import normalized
from labrador.samplers.adaptive.sampler import Adaptation, refine
from labrador.samplers.problem import Outcome, Problem
from labrador.samplers.refined.start import make_start
from labrador.samplers.weighted import Weighted

# Each is tried in turn, until the posterior lies clear of the ends of the sampled range.
_REACHES = (0.5, 2.0, 8.0)


def begin(
    problem: Problem, rng: np.random.Generator, reach: float = _REACHES[0]
) -> tuple[Adaptation, Model | None]:
    """An adaptation that has yet to run, and the model that it starts from."""
    event, options, model, draws = problem.event, problem.options, None, None
    if not options.tides and (
        found := starting_draws(
            event, problem.triggers[0], problem.models, options.psd_correction, rng
        )
    ):
        model, draws = found
    start = make_start(event, problem.triggers, problem.prior, draws, reach, rng)
    return Adaptation(event, start, rng), model


def _is_cut(weighted: Weighted, span: tuple[float, float], prior: Prior) -> bool:
    chirp_mass, weight = weighted.source.chirp_mass, normalized(weighted.log_weight)
    return any(
        edge != bound and edge_share(chirp_mass, weight, edge, upper) > EDGE_SHARE / 10
        for upper, edge, bound in zip((False, True), span, prior.chirp_mass_range, strict=True)
    )


def refined(problem: Problem, rng: np.random.Generator) -> Outcome:
    options, is_noise = problem.options, problem.detection.finds_nothing
    for reach in _REACHES:
        adaptation, model = begin(problem, rng, reach)
        weighted, error = refine(adaptation, options.n_eff, options.max_draws, is_noise)
        problem.require_some(len(weighted.source), weighted.n_draws)
        span = adaptation.chart.chirp_mass_range
        if is_noise(weighted) or not _is_cut(weighted, span, problem.prior):
            break
    outcome = Outcome.of(problem, weighted, error, adaptation.integral.filters.n_nodes)
    rivals = [
        Finding(
            f"a signal of chirp mass {rival.chirp_mass:.3g} and SNR {rival.snr:.1f} is nearly as "
            "likely, and is left out of the posterior: choose with --chirp-mass-range"
        )
        for rival in adaptation.start.unreached[:1]
    ]
    spent = {
        "rounds": adaptation.n_rounds,
        "waveforms": adaptation.n_waveforms,
        "extrinsic_points": adaptation.integral.n_points,
    }
    return replace(
        outcome,
        figures=outcome.figures | {"sampled_chirp_mass_range": [*span], "adaptation": spent},
        findings=outcome.findings + rivals,
        model=model,
        limits={"the sampled range": span},
    )
