"""Which of the search's triggers may hold some of the posterior, and which belong together.

The search covers the whole prior, so where no trigger has the promise there is no weight. Triggers
that can share one reference waveform form a `Group`, which is sampled as one region.
"""

from dataclasses import dataclass, replace

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.filters import NODE_COUNTS
from labrador.model import post_newtonian
from labrador.model.source import Source
from labrador.sampler.problem import Problem
from labrador.search.ridge import Track
from labrador.search.triggers import Trigger, noise_allowance, slice_of

# The promise less the ln B that sampling then finds, in two detectors, and for each further one.
_OPTIMISM, _OPTIMISM_PER_DETECTOR = 10.0, 3.0

_NOISE_SNR = 4.0  # Any slice of real noise has a trigger about this loud.
_FAINT_SNR = 8.0  # Below this the signal may be anywhere in the prior's window of time.
_SAME_TEMPLATE, _SAME_TIME = 0.85, 0.4  # Overlaps.
# Above this chirp mass a survey can cover a whole slice of the search, and needs few ridges.
_HEAVY, _MOST_RIDGES, _MOST_HEAVY_RIDGES = 9.0, 8, 3

# Relative binning needs nodes in proportion to how much longer a signal is than its reference.
_NODES_PER_SECOND, _TIMED_FROM = 400, 25.0


def promises(problem: Problem) -> Array:
    """For each trigger, a guess at the ln B of the sources like it.

    Its rank has the likelihood and the template's share of its slice. The prior adds the slice's
    share of the masses, and the share of the volume in which a source is that loud.
    """
    prior, triggers = problem.prior, problem.triggers
    rank, snr, mass = np.array([[item.rank, item.snr, item.chirp_mass] for item in triggers]).T
    # Sources too faint to hear have their evidence even in data without noise.
    rank += np.maximum(_NOISE_SNR**2 - snr**2, 0) / 2
    share = np.maximum(prior.chirp_mass_share(np.array([*map(slice_of, mass)])), 1e-6)
    share *= prior.share_within(problem.detection.reach(mass) / np.maximum(snr, 1))
    optimism = _OPTIMISM + _OPTIMISM_PER_DETECTOR * (len(problem.event.detectors) - 2)
    return np.asarray(rank + np.log(share / prior.spin_max) - optimism)


def faint(trigger: Trigger) -> bool:
    return bool(trigger.snr < noise_allowance(_FAINT_SNR, len(trigger.expansions)))


def _needed_nodes(reference: float, chirp_mass: float) -> float:
    first, second = (post_newtonian.time_to_merger(m, _TIMED_FROM) for m in (reference, chirp_mass))
    return _NODES_PER_SECOND * abs(first - second)


@dataclass(frozen=True)
class Group:
    triggers: list[Trigger]  # The first leads it.
    tracks: list[Track]  # Of those whose ridges are to be traced.
    slices: list[tuple[float, float]]  # Of chirp mass, to be surveyed whole.
    n_nodes: int
    lightest: float  # The chirp mass below which those nodes cannot follow the noise, or a rival.
    is_faint: bool  # Noise at any time can compete with it.
    is_scattered: bool  # It has triggers at times that no track stands for.


def group_around(problem: Problem, leader: Trigger, others: list[Trigger]) -> Group:
    """`others` are in order of promise. Those too unlike the leader are left out."""
    event, is_faint = problem.event, faint(leader)
    # Noise has rivals everywhere, and its filters span the whole window: that must stay cheap.
    most_nodes = NODE_COUNTS[1 if is_faint else 2]
    members, tracks = [leader], [Track.of_trigger(event, leader)]
    nodes, is_scattered, unlike = 0.0, False, []
    for trigger in others:
        overlap = max(track.overlap(trigger) for track in tracks)
        if overlap < _SAME_TEMPLATE:
            if (needed := _needed_nodes(leader.chirp_mass, trigger.chirp_mass)) > most_nodes:
                unlike.append(trigger.chirp_mass)
                continue
            nodes = max(nodes, needed)
            if len(tracks) < (_MOST_HEAVY_RIDGES if trigger.chirp_mass > _HEAVY else _MOST_RIDGES):
                tracks.append(Track.of_trigger(event, trigger))
            else:
                is_scattered |= overlap < _SAME_TIME
        members.append(trigger)
    slices = [slice_of(item.chirp_mass) for item in members if item.chirp_mass > _HEAVY]
    n_nodes = next(count for count in NODE_COUNTS if count >= nodes)
    lightest = min(low for low, _ in slices) if is_faint and leader.chirp_mass > _HEAVY else 0.0
    # A whole slice could enclose one that was left out, which then could not have its own region.
    least = min(item.chirp_mass for item in members)
    if below := [mass for mass in unlike if _HEAVY < mass < least]:
        lightest = max(lightest, float(np.sqrt(max(below) * least)))
    return Group(members, tracks, slices, n_nodes, lightest, is_faint, is_scattered)


def group_of_fit(problem: Problem, fit: Source, span: tuple[float, float]) -> Group:
    """With no trigger, for one aligned source. All of `span` is to be surveyed."""
    track = Track.of_binary(problem.event, problem.waveform, fit.binary)
    (arrival, *_) = problem.event.network.arrival_times(fit)[0]
    timed = replace(track, phase=track.phase - 2 * np.pi * track.bins.centres * arrival)
    return Group([], [timed], [span], NODE_COUNTS[0], 0.0, is_faint=False, is_scattered=False)
