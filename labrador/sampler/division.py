"""Dividing the prior's chirp masses into regions, and adapting a proposal to each that has weight.

One reference waveform and one chart serve only signals that are much alike. Most posteriors need
no more. A faint signal has rivals, in the noise or in other signals, and they get regions of their
own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from labrador.sampler import leads
from labrador.sampler.matching import Match, find_matches
from labrador.sampler.minor_modes import divided, recut
from labrador.sampler.problem import Problem
from labrador.sampler.region import Region, Span, Stakes, gap, log_evidence_of, noise_share
from labrador.sampler.rungs import Climb
from labrador.sampler.seeds import richer_chart
from labrador.search.triggers import Trigger
from labrador.trust.prior import MOSTLY_NOISE, RIVAL_SIGNAL
from labrador.weights import normalized, quantiles

_BULK = (0.005, 0.995)  # Quantiles of a region's chirp mass. Its wings are what lies beyond.
_NEAR_RANK = 2.0  # A trigger this little behind the best may be the better signal.
_SERIOUS = RIVAL_SIGNAL.threshold  # In ln B. A trigger this near to the whole must not be ignored.
_ROUGH_SIZE = 50  # The effective size that gives ln B to about 0.2.


def _holding_its_weight(
    rung: Callable[[Climb], Region | None],
    problem: Problem,
    bounds: Span,
    log_others: float,
    rng: np.random.Generator,
    is_faint: bool = False,
) -> Region | None:
    """A region within `bounds`, widened in mass and in time until its posterior lies inside."""
    region, stakes = None, Stakes(problem, log_others)
    window = problem.prior.time_window * is_faint
    for reach in problem.tuning.reaches:
        if not (wider := rung(Climb(problem, bounds, reach, window, stakes, rng))):
            break
        region, pool = wider, wider.adaptation.pool
        # Noise has no end. What lies beyond its region has triggers of its own.
        if not len(pool) or stakes.is_hopeless(pool.weighted) or (is_faint and not wider.is_signal):
            break
        if region.is_cut_in_time(pool.weighted):
            window = problem.prior.time_window
        elif not region.is_cut_in_mass(pool.weighted, bounds):
            break
    return region


def _aligned(
    problem: Problem, group: leads.Group, bounds: Span, log_others: float, rng: np.random.Generator
) -> Region | None:
    rung = partial(Climb.aligned, group=group)
    return _holding_its_weight(rung, problem, bounds, log_others, rng, group.is_faint)


def richer_regions(
    problem: Problem, below: Region, bounds: Span, log_others: float, rng: np.random.Generator
) -> list[Region]:
    """What an aligned region becomes under the whole model; and any minor modes beside it."""
    rough = richer_chart(problem, below, problem.tuning.reaches[0], bounds)
    matches = find_matches(problem, rough, below, rng)
    regions: list[Region] = []

    def sample(match: Match | None, span: Span) -> Region:
        aligned = _around(problem, match, span, below.span, rng) if match else below
        rung = partial(Climb.richer, below=aligned, matches=matches)
        total = np.logaddexp(log_others, log_evidence_of(regions))
        region = _holding_its_weight(rung, problem, span, total, rng)
        assert region
        return region

    for match, span in (parts := divided(below, matches, bounds, problem.tuning.minor_modes)):
        region = sample(match, span)
        if regions and (spans := recut(regions[0], parts[0][1], region, span)):
            regions[0].narrow(spans[0])
            region = sample(match, spans[1])
        regions.append(region)
    return regions


def external_regions(
    problem: Problem, below: Region, bounds: Span, log_others: float, rng: np.random.Generator
) -> list[Region]:
    """What a region under its guide becomes under another library's model."""
    from labrador.sampler.external import external_region

    if not below.chart.space.n_added:  # It has mattered too little to the guide so far.
        guided = richer_regions(problem.guide, below, bounds, -np.inf, rng)
        return [
            part
            for one in guided
            for part in external_regions(problem, one, one.span, log_others, rng)
        ]
    if not len(below.adaptation.pool):
        return []
    thrifty = replace(problem, tuning=problem.tuning.thrifty)
    region = _holding_its_weight(
        partial(external_region, below=below), thrifty, bounds, log_others, rng
    )
    return [region] if region else []


def _around(
    problem: Problem, match: Match, bounds: Span, covered: Span, rng: np.random.Generator
) -> Region:
    """A rough aligned region for the fit that a match follows. Within `bounds` it takes in all the
    chirp masses that were `covered`."""
    plain = replace(problem, tuning=replace(problem.tuning, adapted_size=_ROUGH_SIZE)).plain
    group = leads.group_of_fit(plain, match.fit.source, tuple(np.clip(covered, *bounds)))
    region = Climb(
        plain, bounds, problem.tuning.reaches[0], 0, Stakes(plain, -np.inf), rng
    ).aligned(group)
    assert region
    return region


def rival_region(problem: Problem, log_evidence: float, rng: np.random.Generator) -> Region | None:
    """The best trigger's region under another model, sampled only as far as it takes to tell
    whether that has more than this ln B."""
    tuning = replace(problem.tuning, negligible=1, adapted_size=_ROUGH_SIZE, most_adapting=5120)
    rough, group = (
        replace(problem, tuning=tuning),
        leads.group_around(problem, problem.triggers[0], []),
    )
    return _aligned(rough, group, problem.prior.chirp_mass_range, log_evidence, rng)


def _wing(owner: Region, chirp_mass: float) -> tuple[Span, Span] | None:
    """The wing of a region in which this mass lies, if it lies in one; and the rest of its span."""
    if not len(pool := owner.adaptation.pool):
        return None
    low, high = quantiles(pool.weighted.source.chirp_mass, normalized(pool.log_weight), _BULK)
    if low <= chirp_mass <= high:
        return None
    cut = float(np.sqrt(chirp_mass * np.clip(chirp_mass, low, high)))
    below, above = (owner.span[0], cut), (cut, owner.span[1])
    return (below, above) if chirp_mass < low else (above, below)


def aligned_regions(
    problem: Problem, rng: np.random.Generator
) -> tuple[list[Region], list[tuple[float, Trigger]], float]:
    """The best trigger's region first; the triggers that were not reached, with their promise; and
    the highest promise of those that were passed over because noise seemed to prevail.

    A trigger within a region that it was too unlike to join is mostly a side lobe of that region's
    signal, and promises far more than it has. If it has weight after all, it takes that wing over.
    """
    tuning, whole, triggers = problem.tuning, problem.prior.chirp_mass_range, problem.triggers
    promises = leads.promises(problem)
    masses = np.clip([item.chirp_mass for item in triggers], whole[0], np.nextafter(whole[1], 0))
    waiting = [0, *(index for index in np.argsort(-promises) if index)]
    regions: list[Region] = []
    unreached: list[int] = []

    def sample(leader: int, span: Span, floor: float) -> tuple[list[int], Region | None]:
        """With the waiting triggers whose promise is above `floor`. It gives those that joined."""
        near = [k for k in waiting if promises[k] > floor and span[0] <= masses[k] < span[1]]
        group = leads.group_around(problem, triggers[leader], [triggers[k] for k in near])
        bounds = (group.lightest if span[0] < group.lightest < span[1] else span[0]), span[1]
        joined = [k for k in near if any(triggers[k] is member for member in group.triggers)]
        return joined, _aligned(problem, group, bounds, log_evidence_of(regions), rng)

    floor = promises[waiting.pop(0)] - tuning.margin
    joined, first = sample(0, whole, floor)
    assert first
    # The best trigger can promise far more than it has. Those that it put in the shade join it.
    is_shaded = (promises > first.log_evidence - _SERIOUS) & (promises <= floor)
    if np.any(is_shaded & (masses >= first.span[0]) & (masses < first.span[1])):
        joined, first = sample(0, whole, first.log_evidence - tuning.margin)
        assert first
    regions.append(first)

    n_tried, passed_over = 1, -np.inf
    while waiting := [index for index in waiting if index not in joined]:
        index, total = waiting.pop(0), log_evidence_of(regions)
        trigger, mass = triggers[index], masses[index]
        owner = next((item for item in regions if item.span[0] <= mass < item.span[1]), None)
        margin = (
            _SERIOUS if owner else tuning.faint_margin if leads.faint(trigger) else tuning.margin
        )
        if promises[index] < total - margin:
            continue
        # Once noise is to be left out, only a rival that may be the better signal is worth time.
        is_decided = noise_share(regions) > MOSTLY_NOISE.threshold
        if is_decided and trigger.rank < triggers[0].rank - _NEAR_RANK:
            passed_over = max(passed_over, float(promises[index]))
            continue
        wing = _wing(owner, mass) if owner else None
        if n_tried >= tuning.most_regions or (owner and not wing):
            unreached.append(index)
            continue
        n_tried += 1
        joined, region = sample(
            index, wing[0] if wing else gap(regions, mass, whole), total - tuning.margin
        )
        if region and owner and wing:
            if region.log_evidence < total + np.log(tuning.negligible):
                continue
            owner.narrow(wing[1])
        if region:
            regions.append(region)
    return regions, [(float(promises[index]), triggers[index]) for index in unreached], passed_over
