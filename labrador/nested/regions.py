"""Where nested sampling looks. No sampler finds a light signal in the whole prior.

So the prior is cut into regions of chirp mass and time, of which the first is centred on the best
trigger. Another is sampled if the posterior reaches it, or if it has a trigger that could matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.cogwheel.region import DURATION_REACH, Region, chirp_mass_of, duration_of
from labrador.likelihood.cogwheel.viewing import viewed
from labrador.model.prior import FAINTEST_SNR
from labrador.model.source import EXTRINSIC, Source, make_binary
from labrador.model.spins import SpinAngles
from labrador.model.waveform import NEWTONIAN_AMPLITUDE
from labrador.nested.targets import is_marginalized
from labrador.nested.triggers import ceilings, source_like
from labrador.sampler.problem import Problem
from labrador.search.triggers import Trigger
from labrador.weighted import Weighted
from labrador.weights import edge_share, normalized

_TIME_REACH = 0.07  # Seconds to either side: cogwheel's usual setting.
# The prior favours heavy sources, so their noise would draw the live points from a faint signal
# that is lighter by much more than this factor.
_MOST_HEAVIER = 3.0
_EDGE_SHARE = 0.002  # Of the posterior near an end of a region, for the next to be sampled.
_NUDGE = 1e-7  # Past an end, in solar masses or seconds.
# A reference's odd harmonics must not vanish, as they do for equal masses or face on.
_MOST_MASS_RATIO, _COS_INCLINATION = 0.9, 0.6
_FAINTEST_PRIMARY = 1.0  # The least SNR in the loudest detector, where the distance is sampled.

Span = tuple[float, float]


def _cuts(first: Sequence[float] | Array, limits: Sequence[float] | Array, reach: float) -> Array:
    """Places twice `reach` apart, outward from the ends of `first`, and no nearer than `reach` to
    the `limits`. So a small remainder of the prior is sampled with its neighbour."""
    (low, high), (least, most) = np.sort(first), np.sort(limits)
    below = np.arange(low, least + reach, -2 * reach)
    return np.append(below, np.arange(high, most - reach, 2 * reach))


def _around(value: float, cuts: Array, limits: Span, known: Span | None) -> Span:
    """The interval between `cuts` that holds `value`. The ends of a `known` one are kept exact."""
    if known:
        cuts = np.append(cuts[(cuts < known[0] - _NUDGE) | (cuts > known[1] + _NUDGE)], known)
    edges = np.unique(np.clip([*limits, *cuts], *limits))
    index = int(np.searchsorted(edges[1:-1], value))
    return float(edges[index]), float(edges[index + 1])


def _reference(problem: Problem, lead: Source) -> Source:
    """Like it, and of the kind that the waveform takes."""
    zero = np.zeros(1)
    tides = dict.fromkeys(problem.waveform.deformabilities, zero)
    ratio = np.minimum(lead.mass_ratio, _MOST_MASS_RATIO)
    aligned = make_binary(lead.chirp_mass, ratio, lead.chi_1, lead.chi_2, **tides)
    angles = SpinAngles(zero, zero, zero, zero, zero + _COS_INCLINATION)
    binary = viewed(aligned, angles, problem.waveform).binary
    extrinsic = {name: getattr(lead, name) for name in EXTRINSIC}
    return binary.placed(**extrinsic | {"cos_inclination": angles.cos_theta_jn})


def _chirp_mass_range(mass: float, limits: Span, regions: Sequence[Region]) -> Span:
    known = regions[0].chirp_mass_range if regions else None
    first = duration_of(known) if known else duration_of(mass) + DURATION_REACH * np.array([-1, 1])
    cuts = chirp_mass_of(_cuts(first, duration_of(limits), DURATION_REACH))
    if not known and limits[1] > (_MOST_HEAVIER + 1) * mass:
        cuts = np.append(cuts, _MOST_HEAVIER * mass)
    return _around(mass, cuts, limits, known)


def _region(problem: Problem, lead: Source, trigger: Trigger, others: Sequence[Region]) -> Region:
    """The one that holds the `lead`, and overlaps none of the `others`."""
    prior, time = problem.prior, lead.time[0]
    masses = _chirp_mass_range(lead.chirp_mass[0], prior.chirp_mass_range, others)
    known = next((at.time_range for at in others if tuple(at.chirp_mass_range) == masses), None)
    # A faint signal has rivals at any time, and cogwheel's integral can take them all at once.
    times = prior.time_range
    if known or trigger.is_clear or not is_marginalized(problem):
        first = known or (time - _TIME_REACH, time + _TIME_REACH)
        times = _around(time, _cuts(first, times, _TIME_REACH), times, known)
    # The SNR of an inspiral at a chirp distance of one.
    snr = NEWTONIAN_AMPLITUDE * np.sqrt(problem.event.inspiral_weights[trigger.louder].sum())
    audible = problem.detection.reach(np.geomspace(*masses, 16)).max() / FAINTEST_SNR
    return Region(
        reference=_reference(problem, lead).to_matrix()[0].tolist(),
        chirp_mass_range=masses,
        time_range=times,
        primary=trigger.louder,
        chirp_distance_max=float(snr / _FAINTEST_PRIMARY),
        distance_max=min(float(audible), prior.distance_max),
    )


def first_region(problem: Problem) -> Region:
    """Around the best trigger within the prior."""
    best = problem.triggers[int(np.isfinite(ceilings(problem)).argmax())]
    return _region(problem, source_like(problem, best), best, [])


def _leads(
    problem: Problem, regions: list[Region], draws: list[Weighted]
) -> Iterator[tuple[Source, Trigger]]:
    """Sources just past each end that the posterior reaches, and then those like the triggers."""
    prior, total = problem.prior, Weighted.of_parts(draws).log_bayes_factor
    for region, part in zip(regions, draws, strict=True):
        if not len(part.source):
            continue
        share, weight = np.exp(part.log_bayes_factor - total), normalized(part.log_weight)
        typical = part.representatives(1000).source
        for name, ends, (least, most) in (
            ("chirp_mass", region.chirp_mass_range, prior.chirp_mass_range),
            ("time", region.time_range, prior.time_range),
        ):
            for end, side in zip(ends, (-1, 1), strict=True):
                past = end + side * _NUDGE
                near = edge_share(getattr(part.source, name), weight, end, upper=side > 0)
                if least < past < most and share * near > _EDGE_SHARE:
                    nearest = typical[np.abs(getattr(typical, name) - end).argmin(keepdims=True)]
                    yield replace(nearest, **{name: np.array([past])}), problem.triggers[0]
    for trigger, ceiling in zip(problem.triggers, ceilings(problem), strict=True):
        if ceiling > total:
            yield source_like(problem, trigger), trigger


def next_region(problem: Problem, regions: list[Region], draws: list[Weighted]) -> Region | None:
    """One more that could matter, given the `draws` of each of the `regions` so far."""
    for lead, trigger in _leads(problem, regions, draws):
        if not any(region.contains(lead)[0] for region in regions):
            return _region(problem, lead, trigger, regions)
    return None
