"""`--method nested`: a run in each region that matters, and their samples joined by evidence."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.arrays import Array
from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.full_grid import likelihood_error
from labrador.nested.checkpoint import Checkpoint
from labrador.nested.regions import first_region, next_region
from labrador.nested.run import Run
from labrador.sampler.findings import check_size
from labrador.sampler.problem import Outcome, Part, Problem
from labrador.trust import sampling
from labrador.trust.check import Finding
from labrador.weighted import Weighted

_FIRST_SIZE = 1000  # Effective samples of a region, at most, before its share is known.
_MINOR_SHARE = 0.1  # Below it, the prior's limits cut too little of the whole from a region.
# cogwheel interpolates its filter outputs in time, which is less exact than relative binning.
_LIKELIHOOD_TOLERANCE = 0.5


@contextmanager
def _quiet() -> Iterator[None]:
    """cogwheel tells the root logger of each hopeless point, and nautilus warns as it trains."""

    def is_foreign(record: logging.LogRecord) -> bool:
        return "cogwheel" not in record.pathname

    logging.root.addFilter(is_foreign)
    # Without a handler there, logging to the root would install one that repeats our messages.
    logging.root.addHandler(handler := logging.NullHandler())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.root.removeFilter(is_foreign)
        logging.root.removeHandler(handler)


def _shares(runs: list[Run]) -> Array:
    """Of the posterior."""
    evidences = np.array([run.draws.log_bayes_factor for run in runs])
    return np.asarray(np.exp(evidences - np.logaddexp.reduce(evidences)))


def _next_region(problem: Problem, runs: list[Run]) -> Region | None:
    if not runs:
        return first_region(problem)
    return next_region(problem, [run.region for run in runs], [run.draws for run in runs])


def _sample(problem: Problem, rng: np.random.Generator) -> tuple[list[Run], Region | None]:
    """The runs, and any region that could matter but for which no calls were left."""
    settings, runs = problem.settings, list[Run]()
    while True:
        checkpoint = Checkpoint.of(problem, len(runs))
        stored = checkpoint.region(problem)
        region = stored or _next_region(problem, runs)
        if (spare := settings.max_draws - sum(run.sampler.n_like for run in runs)) <= 0:
            return runs, region
        if region:
            if not stored:
                checkpoint.begin(region)
            runs.append(run := Run(problem, region, checkpoint, rng))
            run.extend(min(settings.n_eff, _FIRST_SIZE), spare)
            continue
        joined = Weighted.of_parts([run.draws for run in runs])
        if joined.n_eff >= settings.n_eff or not len(joined.source):
            return runs, None
        # The whole has enough samples once each region has its share of them.
        needs = settings.n_eff * _shares(runs) / [max(run.draws.n_eff, 1) for run in runs]
        run = runs[needs.argmax()]
        run.extend(1.02 * needs.max() * run.sampler.n_eff, run.sampler.n_like + spare)


def _described(region: Region) -> str:
    (low, high), (start, end) = region.chirp_mass_range, region.time_range
    return f"chirp masses of {low:.5g} to {high:.5g} at {start:+.2f} to {end:+.2f} s"


def _check_range(problem: Problem, regions: list[Region], wanted: Region | None) -> list[Finding]:
    """Say what was not sampled."""
    if wanted:
        message = f"nested sampling had no calls left for {_described(wanted)}: raise --max-draws"
        return [sampling.NESTED_LEFT_OUT.found(message)]
    sampled = sum(np.ptp(item.chirp_mass_range) * np.ptp(item.time_range) for item in regions)
    whole = np.ptp(problem.prior.chirp_mass_range) * np.ptp(problem.prior.time_range)
    if sampled >= (1 - 1e-9) * whole:
        return []
    message = (
        f"nested sampling covered only {', and '.join(map(_described, regions))} from the GPS "
        "time: the posterior reaches no further, and no other trigger could matter"
    )
    return [sampling.NESTED_RANGE.found(message)]


def nested(problem: Problem, rng: np.random.Generator) -> Outcome:
    with _quiet(), threadpool_limits(1):  # Again, for the libraries that have loaded since.
        runs, wanted = _sample(problem, rng)
    regions, weighted = [run.region for run in runs], Weighted.of_parts([run.draws for run in runs])
    problem.require_some(len(weighted.source), weighted.n_draws)

    findings = check_size(weighted, problem.settings.n_eff) + _check_range(problem, regions, wanted)
    if not all(run.is_done for run in runs):
        message = "nested sampling stopped at --max-draws: raise it to resume"
        findings.append(sampling.NESTED_STOPPED.found(message))
    error = likelihood_error(problem.event, problem.waveform, weighted)
    if error > _LIKELIHOOD_TOLERANCE:
        message = f"cogwheel's log likelihood is off by up to {error:.2f}"
        findings.append(sampling.INEXACT_LIKELIHOOD.found(message))

    shares, masses = _shares(runs), np.array([region.chirp_mass_range for region in regions])
    outcome = Outcome.of(
        problem, weighted, error, len(runs[shares.argmax()].target.likelihood.fbin)
    )
    details = {
        "pareto_k": None,
        "sampled_chirp_mass_range": [float(masses.min()), float(masses.max())],
        "resumed_from": sum(run.resumed_from for run in runs),
    }
    rows = pairwise(np.cumsum([0, *(len(run.draws.source) for run in runs)]))
    least = min(_MINOR_SHARE, shares.max())
    parts = [Part(slice(*ends)) for ends, share in zip(rows, shares, strict=True) if share >= least]
    return replace(outcome, figures=outcome.figures | details, findings=findings, parts=parts)
