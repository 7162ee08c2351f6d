"""The first proposal: a model's draws where it knows the event, and always the signal's ridge.

The ridge reaches past the ends of a model's range, and into the tails that it learnt too thin.

Only chirp masses around the signal are sampled. The prior holds so many more heavy and distant
sources than light ones that, over the whole of it, noise at high mass can outweigh a clear signal.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.filters import NODE_COUNTS, Filters
from labrador.physics import post_newtonian
from labrador.physics.prior import Prior
from labrador.physics.source import Binary
from labrador.physics.weights import quantiles
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.problem import Problem
from labrador.samplers.refined.chart import RidgeChart
from labrador.samplers.refined.survey import Probes, close_in, probe
from labrador.search.ridge import Ridge, Track, trace_ridge
from labrador.search.triggers import Trigger, noise_allowance
from labrador.strain.event import Event

MODE_MARGIN = 15.0  # In log likelihood: a waveform further behind the best marks no mode.

# In rank: a trigger this near to the best may hold a mode of the posterior, or is likely to.
_RIVAL_MARGIN, _SERIOUS_MARGIN = 8.0, 4.0
_MAX_RIVALS = 3
_FAINT_SNR = 8.0  # Below this the signal may be anywhere in the prior's window of time.
_ROUGH_FITS, _FITS = 64, 160
_WIDE_PROBES, _PROBES = 1536, 256
_SURVEY_WIDENING = 3.0
_FEWEST_POINTS = 24
_UNIFORM_DRAWS, _UNIFORM_SHARE = 256, 0.1

# Relative binning needs nodes in proportion to how much longer a signal is than its reference.
_NODES_PER_SECOND, _TIMED_FROM = 400, 25.0


@dataclass(frozen=True)
class Start:
    chart: RidgeChart
    mixture: Mixture
    modes: Probes  # A good waveform of each, the best first.
    window: float  # See `Filters.around`.
    unreached: list[Trigger]  # Rivals too unlike the best trigger to be sampled with it.
    n_waveforms: int


def _needed_nodes(chirp_masses: Array) -> float:
    """For a reference of the first of these."""
    durations = post_newtonian.time_to_merger(1.0, _TIMED_FROM) * chirp_masses ** (-5 / 3)
    return float(_NODES_PER_SECOND * np.abs(durations - durations[0]).max())


def node_count(chirp_masses: Array) -> int:
    needed = _needed_nodes(chirp_masses)
    return next((count for count in NODE_COUNTS if count >= needed), NODE_COUNTS[-1])


def _rivals(
    event: Event, triggers: list[Trigger], most_nodes: int
) -> tuple[list[Trigger], list[Trigger]]:
    """Those to sample with the best trigger, and those that matter but cannot be."""
    best = triggers[0]
    tracks, joined, unreached = [Track.of_trigger(event, best)], list[Trigger](), []
    for trigger in triggers[1:]:
        if trigger.rank < best.rank - _RIVAL_MARGIN or any(
            track.follows(trigger) for track in tracks
        ):
            continue
        tracks.append(Track.of_trigger(event, trigger))
        is_near = _needed_nodes(np.array([best.chirp_mass, trigger.chirp_mass])) <= most_nodes
        if is_near and len(joined) < _MAX_RIVALS:
            joined.append(trigger)
        elif trigger.rank > best.rank - _SERIOUS_MARGIN:
            unreached.append(trigger)
    return joined, unreached


def _chart(ridges: list[Ridge], prior: Prior, reach: float) -> RidgeChart:
    """Along the first ridge, and over the chirp masses of all, with `reach` times their extent to
    either side."""
    ends = np.log(
        [quantiles(ridge.cloud.chirp_mass, ridge.spread, (0.002, 0.998)) for ridge in ridges]
    )
    ends += reach * np.diff(ends) * (-1, 1)
    low, high = np.clip(np.exp([ends.min(), ends.max()]), *prior.chirp_mass_range)
    span = (float(low), float(high)) if high > low * 1.001 else prior.chirp_mass_range
    return RidgeChart.fit(prior, span, ridges[0].cloud, ridges[0].spread)


def _everywhere(chart: RidgeChart, rng: np.random.Generator) -> Mixture:
    cube = rng.random((_UNIFORM_DRAWS, chart.n_dimensions))
    binaries = chart.prior.from_cube(cube, chart.chirp_mass_range)
    return Mixture.fit(chart.points(binaries), np.full(len(binaries), 1 / len(binaries)), 1, rng)


def _cover(
    chart: RidgeChart, clouds: list[tuple[Binary, Array]], rng: np.random.Generator
) -> Mixture:
    """Equal shares for the weighted clouds of binaries that lie within the chart, and some for
    the rest of it."""
    parts = []
    for binaries, weight in clouds:
        kept = chart.contains(binaries) & (weight > 1e-3 * weight.max())
        weight = weight[kept]
        if weight.sum() ** 2 > _FEWEST_POINTS * (weight @ weight):
            parts.append(Mixture.fit(chart.points(binaries[kept]), weight / weight.sum(), 3, rng))
    parts = [part.times((1 - _UNIFORM_SHARE) / len(parts)) for part in parts]
    return Mixture.concatenate(
        [*parts, _everywhere(chart, rng).times(_UNIFORM_SHARE if parts else 1)]
    )


def make_start(
    problem: Problem,
    model_draws: Binary | None,
    reach: float,
    rng: np.random.Generator,
) -> Start:
    event, triggers, prior = problem.event, problem.triggers, problem.prior
    waveform = problem.waveform
    is_faint = triggers[0].snr < noise_allowance(_FAINT_SNR, len(event.detectors))
    # Noise has rivals everywhere, and its filters span the whole window: that must stay cheap.
    rivals, unreached = _rivals(event, triggers, NODE_COUNTS[1 if is_faint else -2])
    tracks = [Track.of_trigger(event, trigger) for trigger in [triggers[0], *rivals]]
    ridges = [trace_ridge(track, waveform, prior, _ROUGH_FITS, rng) for track in tracks]
    learnt = [] if model_draws is None else [(model_draws, np.ones(len(model_draws)))]

    chart, window = _chart(ridges, prior, reach + 0.5), prior.time_window * is_faint
    binaries = ridges[0].best.concatenate([ridge.best for ridge in ridges])
    times, n_nodes = np.array([ridge.time for ridge in ridges]), node_count(binaries.chirp_mass)
    filters = Filters.around(event, waveform, binaries, times, _FAINT_SNR, n_nodes, window)
    near = _cover(chart, [(ridges[0].cloud, ridges[0].weight), *learnt], rng)
    wide = Mixture.concatenate([near, near.stretched(_SURVEY_WIDENING).times(2)])
    probes = [probe(chart, wide, filters, _WIDE_PROBES, rng)]
    for ridge in ridges[1:]:
        mixture = _cover(chart, [(ridge.cloud, ridge.weight)], rng)
        probes.append(probe(chart, mixture, filters, _PROBES, rng))
    surveyed = close_in(chart, Probes.concatenate(probes), filters, rng)

    # A start that found nothing nearly as good as the best holds no mode.
    floor = 0.95 * surveyed.power.max() - 2 * MODE_MARGIN
    alive = [index for index, found in enumerate(probes) if found.power.max() > floor]
    modes = Probes.concatenate([surveyed.best, *(probes[index].best for index in alive)])
    track = Track.of_binary(event, waveform, modes.binaries[:1])
    own = trace_ridge(track, waveform, prior, _FITS, rng)
    ridges = [own, *(ridges[index] for index in alive)]
    clouds = [(ridge.cloud, ridge.weight) for ridge in ridges]
    chart = _chart(ridges, prior, reach)
    mixture = _cover(chart, [*clouds, (surveyed.binaries, surveyed.leading), *learnt], rng)
    return Start(chart, mixture, modes, window, unreached, len(surveyed))
