"""The paper's two methods: a model's draws as they are, and with importance weights."""

from dataclasses import replace

import numpy as np

from labrador.likelihood.full_grid import likelihood_error
from labrador.likelihood.relative_binning import RelativeBinning
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.methods import checks
from labrador.neural.methods.importance import tuned_likelihood, weigh
from labrador.neural.posterior import AmortizedPosterior, Draws, model_posterior
from labrador.sampler.problem import Outcome, Part, Problem
from labrador.weighted import BATCH, Weighted, draw_until

_PILOT_DRAWS = 1024
_MAX_PILOT_BATCHES = 25
# A short run has not met its largest weights yet, and overstates its efficiency.
_MIN_DRAWS = 20_000
_PATIENCE = 100_000  # Draws after which a run that has found no signal ends.


def _supported_draws(
    problem: Problem,
    posterior: AmortizedPosterior,
    wanted: int,
    max_draws: int,
    rng: np.random.Generator,
) -> tuple[Draws, int]:
    """At least `wanted` draws within the prior if they can be had, and how many were made."""
    batches: list[Draws] = []
    n_draws = 0
    while sum(map(len, batches)) < wanted and n_draws < max_draws:
        count = min(BATCH, max_draws - n_draws)
        batches.append(posterior.draw(count, rng))
        n_draws += count
    draws = Draws.concatenate(batches)
    problem.require_some(len(draws), n_draws)
    return draws, n_draws


def _pilot(
    problem: Problem, posterior: AmortizedPosterior, rng: np.random.Generator
) -> tuple[RelativeBinning, Weighted]:
    pilot = _supported_draws(problem, posterior, _PILOT_DRAWS, _MAX_PILOT_BATCHES * BATCH, rng)
    likelihood, weighted = tuned_likelihood(problem.event, problem.prior, *pilot)
    problem.require_some(len(weighted.source), weighted.n_draws)
    return likelihood, weighted


def _with_model(
    problem: Problem, outcome: Outcome, posterior: AmortizedPosterior, is_weighted: bool
) -> Outcome:
    """With the model's limits, and its phases moved to the chosen reference frequency."""
    config, rephased = posterior.model.config, problem.waveform.rephased
    doubts = checks.check_snr(posterior, is_weighted) + checks.check_reach(
        posterior, outcome.source
    )
    named = {"name": config.name, "sha256": posterior.model.provenance.get("sha256")}
    return replace(
        outcome,
        source=rephased(outcome.source, PAPER_WAVEFORM),
        judged=replace(outcome.judged, source=rephased(outcome.judged.source, PAPER_WAVEFORM)),
        figures=outcome.figures | {"model": named},
        findings=outcome.findings + doubts,
        parts=[Part(limits={f"the {config.name} model's range": config.proposal.chirp_mass})],
    )


def amortized(problem: Problem, rng: np.random.Generator) -> Outcome:
    settings, posterior = problem.settings, model_posterior(problem, rng)
    draws, n_draws = _supported_draws(problem, posterior, settings.n_eff, settings.max_draws, rng)
    trained = posterior.model.config.proposal.mass_ratio_min
    is_narrowed = settings.chirp_mass_range is not None or problem.prior.mass_ratio_min > trained
    is_narrowed |= settings.max_distance is not None
    findings = checks.check_yield(len(draws), n_draws, settings.n_eff, is_narrowed)
    draws = draws[: settings.n_eff]
    # A fixed few likelihood calls, which only judge the samples and never change them.
    pilot = _pilot(problem, posterior, rng)[1]
    unknown = "n_eff", "efficiency", "pareto_k", "log_bayes_factor", "log_bayes_factor_error"
    outcome = Outcome(
        draws.source,
        {"weight": np.full(len(draws), 1 / len(draws))},
        pilot,
        {"n_draws": len(draws)} | dict.fromkeys(unknown),
        findings + checks.check_shift(pilot),
    )
    return _with_model(problem, outcome, posterior, is_weighted=False)


def reweighted(problem: Problem, rng: np.random.Generator) -> Outcome:
    settings, posterior = problem.settings, model_posterior(problem, rng)
    # The pilot only places the likelihood's reference; the reported draws are independent of it.
    likelihood = _pilot(problem, posterior, rng)[0]
    weighted = draw_until(
        lambda count: weigh(posterior.draw(count, rng), count, problem.prior, likelihood),
        settings.n_eff,
        _MIN_DRAWS,
        settings.max_draws,
        _PATIENCE,
        problem.detection.finds_nothing,
    )
    problem.require_some(len(weighted.source), weighted.n_draws)
    error = likelihood_error(problem.event, PAPER_WAVEFORM, weighted)
    outcome = Outcome.of(problem, weighted, error, len(likelihood.nodes))
    return _with_model(problem, outcome, posterior, is_weighted=True)
