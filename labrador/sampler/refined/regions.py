"""Dividing the prior's chirp masses into regions, and adapting a proposal to each that has weight.

One reference waveform and one chart serve only signals that are much alike. Most posteriors need
no more. A faint signal has rivals, in the noise or in other signals, and they get regions of their
own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from labrador.likelihood.learning import Learner
from labrador.likelihood.quadrupole.learner import QuadrupoleLearner
from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.pool import Pool
from labrador.sampler.adaptive.sampler import MISSED_SHARE, Adaptation, Effort
from labrador.sampler.detection import Detection
from labrador.sampler.problem import Problem
from labrador.sampler.refined import leads
from labrador.sampler.refined.start import Span, make_start
from labrador.search.triggers import Trigger
from labrador.trust.prior import EDGE_SHARE, MOSTLY_NOISE, RIVAL_SIGNAL
from labrador.weighted import Weighted
from labrador.weights import edge_share, normalized, quantiles

NEGLIGIBLE = 0.003  # The share of the evidence below which a region is left out.
# Of the evidence. Above it the medians would be those of noise, so its regions are left out.
MOST_NOISE = MOSTLY_NOISE.threshold

# Each is tried in turn, until the posterior lies clear of the ends of the sampled range.
_REACHES = (0.5, 2.0, 8.0)
_MOST_REGIONS, _MOST_PROBES = 8, 4
_BULK = (0.005, 0.995)  # Quantiles of a region's chirp mass. Its wings are what lies beyond.
_RIVAL_SIZES = 50, 400  # The least and the most n_eff that a later region's adaptation needs.
_TIMED_DRAWS = 400  # Enough to see `EDGE_SHARE` of a posterior at an end of the filters.
_RUGGED_DRAWS = 12  # For each effective sample that is wanted.
_USUAL = Effort()
_ROUGH = Effort(round=512, most_rounds=10, flattened_size=100, enough=50)  # For ln B to about 0.2.
_NEAR_RANK = 2.0  # A trigger this little behind the best may be the better signal.
_SERIOUS = RIVAL_SIGNAL.threshold  # In ln B. A trigger this near to the whole must not be ignored.


@dataclass(frozen=True)
class Region:
    span: Span
    adaptation: Adaptation
    integral: Learner[Any]
    n_surveyed: int
    statistic: float  # See `Detection`.
    is_rugged: bool = False  # Whether it was lifted, and its adaptation was then slow to settle.

    @property
    def is_lifted(self) -> bool:
        """Whether it has the inclination among its coordinates. See `lifted`."""
        return self.adaptation.chart.is_mirrored

    @property
    def log_evidence(self) -> float:
        """From the adaptation's draws."""
        return self.adaptation.pool.log_evidence

    @property
    def is_signal(self) -> bool:
        return Detection.is_signal(self.statistic)

    @property
    def n_waveforms(self) -> int:
        return self.n_surveyed + self.integral.n_waveforms + self.adaptation.n_evaluations

    def most_draws(self, n_eff: float, allowed: float) -> int:
        """No number of draws makes a rugged region trusted, so it gets few."""
        return int(min(allowed, max(_RUGGED_DRAWS * n_eff, 1)) if self.is_rugged else allowed)

    def is_cut_in_mass(self, weighted: Weighted, bounds: Span) -> bool:
        chirp_mass, weight = weighted.source.chirp_mass, normalized(weighted.log_weight)
        return any(
            edge != bound and edge_share(chirp_mass, weight, edge, upper) > EDGE_SHARE / 10
            for upper, edge, bound in zip((False, True), self.span, bounds, strict=True)
        )

    def is_cut_in_time(self, weighted: Weighted) -> bool:
        few = weighted.representatives(_TIMED_DRAWS)
        return bool(self.integral.is_near_an_end(few.source).mean() > EDGE_SHARE)


def noise_share(regions: list[Region]) -> float:
    """Of the evidence, in those that hold no signal."""
    if not any(region.is_signal for region in regions):
        return 1.0
    shares = normalized(np.array([region.log_evidence for region in regions]))
    return float(shares @ [not region.is_signal for region in regions])


@dataclass(frozen=True)
class Stakes:
    """The less that a region adds to the evidence, the less care it gets."""

    detection: Detection
    log_others: float | None  # The ln B of the regions before it.
    effort: Effort
    negligible: float = NEGLIGIBLE  # Of their evidence.

    def is_hopeless(self, weighted: Weighted) -> bool:
        if self.log_others is None or not len(weighted.source):
            return self.detection.finds_nothing(weighted)
        return bool(weighted.log_bayes_factor < self.log_others + np.log(self.negligible))

    def enough(self, pool: Pool) -> float:
        if self.log_others is None:
            return self.effort.enough
        share = expit(pool.log_evidence - self.log_others)
        return float(np.clip(self.effort.enough * share, *_RIVAL_SIZES))


def _adapt(
    problem: Problem,
    group: leads.Group,
    bounds: Span,
    log_others: float | None,
    rng: np.random.Generator,
    effort: Effort = _USUAL,
    negligible: float = NEGLIGIBLE,
) -> Region | None:
    """A region within `bounds`, which is widened in mass and in time until it holds its weight.

    There is none if its survey finds it negligible beside the others.
    """
    region, floor = None, -np.inf if log_others is None else log_others + np.log(negligible)
    stakes = Stakes(problem.detection, log_others, effort, negligible)
    prior, window = problem.prior, problem.prior.time_window * group.is_faint
    for reach in _REACHES:
        if not (start := make_start(problem, group, bounds, reach, window, rng, floor)):
            break
        chart, integral = (
            start.chart,
            QuadrupoleLearner(start.score, start.landmarks, start.deficits, rng),
        )
        marks = Landmarks.at(chart, integral.binaries, integral.precisely(integral.binaries, rng))
        parts = chart, integral, start.mixture, marks
        adaptation = Adaptation(*parts, rng, effort, problem.progress)
        adaptation.run(stakes.is_hopeless, stakes.enough)
        weighted = adaptation.pool.weighted if len(adaptation.pool) else None
        statistic = problem.detection.statistic(weighted) if weighted else -np.inf
        region = Region(chart.chirp_mass_range, adaptation, integral, start.n_waveforms, statistic)
        if (
            not weighted
            or stakes.is_hopeless(weighted)
            or (group.is_faint and not region.is_signal)
        ):
            break  # Noise has no end. What lies beyond this region has triggers of its own.
        if region.is_cut_in_time(weighted):
            window = prior.time_window
        elif not region.is_cut_in_mass(weighted, bounds):
            break
    return region


def rival_region(problem: Problem, log_evidence: float, rng: np.random.Generator) -> Region | None:
    """The best trigger's region under another model, sampled only as far as it takes to tell
    whether that has more than this ln B."""
    group, whole = (
        leads.group_around(problem, problem.triggers[0], []),
        problem.prior.chirp_mass_range,
    )
    return _adapt(problem, group, whole, log_evidence, rng, _ROUGH, negligible=1)


def gap(regions: list[Region], chirp_mass: float, whole: Span) -> Span:
    """The chirp masses around this one that no region has."""
    below = [region.span[1] for region in regions if region.span[1] <= chirp_mass]
    above = [region.span[0] for region in regions if region.span[0] > chirp_mass]
    return max([whole[0], *below]), min([whole[1], *above])


def _without_weight(
    problem: Problem,
    regions: list[Region],
    rival: Trigger,
    rivals: list[Trigger],
    rng: np.random.Generator,
) -> list[Trigger]:
    """The rival and those like it, if a run that starts from them finds next to no evidence.

    That run covers the wing of the enclosing region in which the rival lies. Most such triggers are
    side lobes of the region's own signal, and promise far more than they hold.
    """
    mass = rival.chirp_mass
    owner = next((item for item in regions if item.span[0] <= mass < item.span[1]), None)
    if owner is None or not len(pool := owner.adaptation.pool):
        return []
    low, high = quantiles(pool.weighted.source.chirp_mass, normalized(pool.log_weight), _BULK)
    if low <= mass <= high:
        return []
    wing = (owner.span[0], float(low)) if mass < low else (float(high), owner.span[1])
    others = [t for t in rivals if t is not rival and wing[0] <= t.chirp_mass < wing[1]]
    total = logsumexp([region.log_evidence for region in regions])
    probe = _adapt(problem, group := leads.group_around(problem, rival, others), wing, total, rng)
    return [] if probe and probe.log_evidence >= total + np.log(MISSED_SHARE) else group.triggers


def adapt_regions(problem: Problem, rng: np.random.Generator) -> tuple[list[Region], list[Trigger]]:
    """The best trigger's region first; and any triggers of promise that were not reached."""
    whole, best = problem.prior.chirp_mass_range, problem.triggers[0]
    promises = leads.promises(problem)
    waiting = {int(index): problem.triggers[index] for index in np.argsort(-promises)}
    regions: list[Region] = []
    enclosed: list[int] = []
    total = -np.inf  # ln B of the regions so far.

    def mass_of(trigger: Trigger) -> float:
        return float(np.clip(trigger.chirp_mass, whole[0], np.nextafter(whole[1], 0)))

    def adapted(leader: Trigger, floor: float) -> tuple[leads.Group, Region | None]:
        """With the triggers whose promise is above `floor`."""
        low, high = gap(regions, mass_of(leader), whole)
        others = [t for k, t in waiting.items() if promises[k] > floor and low <= mass_of(t) < high]
        group = leads.group_around(problem, leader, others)
        bounds = (group.lightest if low < group.lightest < high else low), high
        return group, _adapt(problem, group, bounds, total if regions else None, rng)

    n_tried = 0
    while waiting and n_tried < _MOST_REGIONS:
        leader = waiting.pop(index := next(iter(waiting)) if regions else 0)
        if leads.faint(leader) and promises[index] < total - leads.FAINT_MARGIN:
            continue
        n_tried, floor = n_tried + 1, (total if regions else promises[index]) - leads.MARGIN
        group, region = adapted(leader, floor)
        # The best trigger can promise far more than it has. Those that it put in the shade join it.
        if (
            region
            and not regions
            and any(
                region.log_evidence - _SERIOUS < promises[k] <= floor
                and region.span[0] <= mass_of(t) < region.span[1]
                for k, t in waiting.items()
            )
        ):
            group, region = adapted(leader, region.log_evidence - leads.MARGIN)
        if region:
            regions.append(region)
            total = logsumexp([region.log_evidence for region in regions])

        # Once noise is to be left out, only a rival that may be the better signal is worth time.
        is_decided = noise_share(regions) > MOST_NOISE
        waiting = {
            index: trigger
            for index, trigger in waiting.items()
            if not any(trigger is member for member in group.triggers)
            and (
                trigger.rank > best.rank - _NEAR_RANK
                if is_decided
                else promises[index] > total - leads.MARGIN
            )
        }
        # Those within the region that could not join it cannot have a region of their own either.
        low, high = regions[-1].span
        enclosed += [index for index, item in waiting.items() if low <= mass_of(item) < high]
        waiting = {index: item for index, item in waiting.items() if index not in enclosed}
    serious = [index for index in [*enclosed, *waiting] if promises[index] > total - _SERIOUS]
    rivals = [problem.triggers[index] for index in serious]
    for rival in rivals[:_MOST_PROBES]:
        if any(rival is item for item in rivals):
            cleared = _without_weight(problem, regions, rival, rivals, rng)
            rivals = [item for item in rivals if not any(item is other for other in cleared)]
    return regions, rivals
