"""`--method refined`."""

from dataclasses import replace

import numpy as np

from labrador.inference.amortized import starting_draws
from labrador.inference.diagnostics import Finding
from labrador.inference.problem import Outcome, Problem
from labrador.inference.refined.sampler import Adaptation, refine
from labrador.inference.refined.start import make_start
from labrador.model.bundle import Model


def begin(problem: Problem, rng: np.random.Generator) -> tuple[Adaptation, Model | None]:
    """An adaptation that has yet to run, and the model that it starts from."""
    event, options, model, draws = problem.event, problem.options, None, None
    if not options.tides and (
        found := starting_draws(
            event, problem.triggers[0], problem.models, options.psd_correction, rng
        )
    ):
        model, draws = found
    start = make_start(event, problem.triggers, problem.prior, draws, rng)
    return Adaptation(event, start, rng), model


def refined(problem: Problem, rng: np.random.Generator) -> Outcome:
    adaptation, model = begin(problem, rng)
    options = problem.options
    weighted, error = refine(
        adaptation, options.n_eff, options.max_draws, problem.detection.finds_nothing
    )
    problem.require_some(len(weighted.source), weighted.n_draws)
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
        figures=outcome.figures | {"adaptation": spent},
        findings=outcome.findings + rivals,
        model=model,
    )
