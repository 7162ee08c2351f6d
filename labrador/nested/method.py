"""`--method nested`."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import nautilus
import numpy as np
from threadpoolctl import threadpool_limits

from labrador.likelihood.full_grid import likelihood_error
from labrador.likelihood.relative_binning import RelativeBinning
from labrador.model.prior import FAINTEST_SNR
from labrador.model.source import EXTRINSIC
from labrador.nested.checkpoint import Checkpoint
from labrador.nested.region import TIME_SPAN, Region, viewed
from labrador.nested.targets import Full, Marginalized, Target
from labrador.sampler.findings import check_size
from labrador.sampler.problem import Outcome, Part, Problem
from labrador.sampler.refined.method import refined
from labrador.trust import sampling
from labrador.trust.check import Finding
from labrador.trust.prior import EDGE_SHARE
from labrador.weighted import Weighted
from labrador.weights import edge_share

_PILOT_SIZE = 4000
_CHECKPOINT_SECONDS = 30.0
_LIGHTEST_WEIGHT = -25.0  # In the logarithm, below the heaviest: lighter samples are dropped.
_SNR_NODES = 160
# cogwheel interpolates its filter outputs in time, which is less exact than relative binning.
_LIKELIHOOD_TOLERANCE = 0.5

_log = logging.getLogger("labrador")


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


def locate(problem: Problem, rng: np.random.Generator) -> Region:
    """A quick refined run says where to sample, and nothing else."""
    settings = replace(problem.settings, method="refined", n_eff=_PILOT_SIZE, max_draws=100_000)
    return Region.around(refined(replace(problem, settings=settings), rng).judged, problem)


def _samples(problem: Problem, region: Region, sampler: nautilus.Sampler) -> Weighted:
    """With the prior exactly that of the other methods."""
    cube, log_weight, _, blobs = sampler.posterior(return_blobs=True)
    kept = log_weight > log_weight.max() + _LIGHTEST_WEIGHT
    table, prior = np.column_stack([blobs[name][kept] for name in blobs.dtype.names]), problem.prior
    extrinsic = dict(zip(EXTRINSIC, table[:, :-1].T, strict=True))
    aligned = region.binaries(cube[kept], prior)[0]
    source = viewed(aligned, cube[kept], prior, problem.waveform).binary.placed(**extrinsic)
    log_weight = log_weight[kept] + sampler.log_z + np.log(sampler.n_like)
    log_weight += prior.log_distance_density(source.distance)
    log_weight -= np.log(3 * source.distance**2 / region.farthest(prior) ** 3)
    n_calls = int(sampler.n_like)
    weighted = Weighted(source, table[:, -1], log_weight, n_calls, n_calls)
    weighted = weighted.only(prior.contains(source))
    # The quadrupole of the aligned spins is enough to tell which are too faint to count.
    plain = problem.waveform.plain
    norms = RelativeBinning.around(problem.event, plain, region.source.plain, _SNR_NODES)
    return weighted.only(norms.with_snr(weighted.source.plain)[1] > FAINTEST_SNR)


def _check_time(problem: Problem, region: Region, outcome: Outcome) -> list[Finding]:
    arrivals = problem.event.network.arrival_times
    lag = np.abs(arrivals(outcome.source) - arrivals(region.source))[:, region.primary]
    if edge_share(lag, outcome.columns["weight"], TIME_SPAN, upper=True) <= EDGE_SHARE:
        return []
    message = f"the posterior is wider in time than the {2 * TIME_SPAN:g} s that were sampled"
    return [sampling.WIDER_IN_TIME.found(message)]


def _check_range(problem: Problem, region: Region) -> list[Finding]:
    """Say what was not sampled, and what `refined` finds there."""
    (low, high), share = region.chirp_mass_range, region.share_left_out
    if (low, high) == problem.prior.chirp_mass_range and not (share or 0) > EDGE_SHARE:
        return []
    message = (
        f"nested sampling covered only chirp masses from {low:.5g} to {high:.5g}, within "
        f"{TIME_SPAN:g} s of the best fit"
    )
    if share is not None:
        message += f"; refined puts {share:.1%} of the posterior outside that"
    matters = (share or 0) > sampling.NESTED_LEFT_OUT.threshold
    return [(sampling.NESTED_LEFT_OUT if matters else sampling.NESTED_RANGE).found(message)]


def sample(problem: Problem, region: Region, rng: np.random.Generator) -> Outcome:
    settings, checkpoint = problem.settings, Checkpoint.of(problem)
    # cogwheel's integral is over the whole sky, so a known position has every parameter sampled.
    kind = Marginalized if settings.marginalize and not problem.prior.sky else Full
    with _quiet(), threadpool_limits(1):  # Again, for the libraries that have loaded since.
        target: Target = kind(problem, region, rng)
        sampler = checkpoint.sampler(
            prior=lambda cube: cube,
            likelihood=target,
            n_dim=target.n_dimensions,
            n_live=settings.live_points,
            periodic=target.periodic,
            seed=settings.seed,
        )
        resumed, wanted = int(sampler.n_like), float(settings.n_eff)
        while True:
            is_done = sampler.run(
                n_eff=wanted,
                n_like_max=settings.max_draws,
                discard_exploration=True,
                timeout=_CHECKPOINT_SECONDS,
            )
            checkpoint.save(sampler)
            stage = f"n_eff {sampler.n_eff:.0f}" if sampler.explored else "exploring"
            _log.info("nested sampling: %d likelihood calls, %s", sampler.n_like, stage)
            if is_done or sampler.n_like >= settings.max_draws:
                if not is_done:
                    sampler.discard_exploration = False  # It may be all that there is.
                weighted = _samples(problem, region, sampler)
                problem.require_some(len(weighted.source), weighted.n_draws)
                if not is_done or weighted.n_eff >= settings.n_eff:
                    break
                wanted = 1.02 * sampler.n_eff * settings.n_eff / weighted.n_eff

    error = likelihood_error(problem.event, problem.waveform, weighted)
    outcome = Outcome.of(problem, weighted, error, len(target.likelihood.fbin))
    findings = check_size(weighted, settings.n_eff) + _check_time(problem, region, outcome)
    findings += _check_range(problem, region)
    if not is_done:
        message = "nested sampling stopped at --max-draws: raise it to resume"
        findings.append(sampling.NESTED_STOPPED.found(message))
    if error > _LIKELIHOOD_TOLERANCE:
        message = f"cogwheel's log likelihood is off by up to {error:.2f}"
        findings.append(sampling.INEXACT_LIKELIHOOD.found(message))
    details = {"sampled_chirp_mass_range": [*region.chirp_mass_range], "resumed_from": resumed}
    return replace(
        outcome,
        figures=outcome.figures | details | {"pareto_k": None},
        findings=findings,
        parts=[Part(limits={"the sampled range": region.chirp_mass_range})],
    )


def nested(problem: Problem, rng: np.random.Generator) -> Outcome:
    locating, drawing = rng.spawn(2)
    checkpoint = Checkpoint.of(problem)
    if (region := checkpoint.region()) is None:
        checkpoint.begin(region := locate(problem, locating))
    return sample(problem, region, drawing)
