"""The first proposal: a model's draws where it knows the event, and always the triggers' ridges.

The ridges reach past the ends of a model's range and into the tails that it learnt too thin.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.features.search import Trigger
from labrador.inference.refined.chart import Chart
from labrador.inference.refined.mixture import Mixture
from labrador.inference.refined.ridge import Ridge, is_same_template, trace_ridge
from labrador.physics import post_newtonian
from labrador.physics.prior import Prior
from labrador.physics.source import spins_from_mean
from labrador.strain.event import Event

RIVAL_MARGIN = 8.0  # In rank: a trigger this near to the best may hold a mode of the posterior.
_MAX_RIVALS = 3
_FITS, _RIVAL_FITS = 192, 64
_FEWEST_POINTS = 64
_PRIOR_DRAWS = 512
_PRIOR_SHARE = 0.03

# Relative binning needs nodes in proportion to how much longer a signal is than its reference.
_NODES_PER_SECOND, _TIMED_FROM = 400, 25.0
_MOST_NODES = 1536


@dataclass(frozen=True)
class Start:
    chart: Chart
    ridges: list[Ridge]  # The best trigger's comes first.
    mixtures: list[Mixture]  # One for each ridge, and then one for a model's draws if it has any.
    everywhere: Mixture  # Over the whole prior.
    n_nodes: int  # Enough to tell the ridges apart.
    snr: float
    unreached: list[Trigger]  # Rivals too unlike the best trigger to be sampled with it.

    @property
    def mixture(self) -> Mixture:
        share = (1 - _PRIOR_SHARE) / len(self.mixtures)
        parts = [mixture.times(share) for mixture in self.mixtures]
        return Mixture.concatenate([*parts, self.everywhere.times(_PRIOR_SHARE)])


def _nodes_between(trigger: Trigger, other: Trigger) -> int:
    first, second = (
        post_newtonian.time_to_merger(item.chirp_mass, _TIMED_FROM) for item in (trigger, other)
    )
    return int(_NODES_PER_SECOND * abs(first - second))


def _distinct(event: Event, triggers: list[Trigger]) -> list[Trigger]:
    kept = triggers[:1]
    for trigger in triggers[1:]:
        if trigger.rank > triggers[0].rank - RIVAL_MARGIN and not any(
            is_same_template(event, other, trigger) for other in kept
        ):
            kept.append(trigger)
    return kept


def _across_the_prior(prior: Prior, rng: np.random.Generator) -> Array:
    cube = rng.random((prior.n_intrinsic, _PRIOR_DRAWS))
    low, high = prior.chirp_mass_range
    mass_ratio = prior.mass_ratio_min ** cube[1]
    spins = prior.spin_max * np.array(spins_from_mean(2 * cube[2] - 1, cube[3], mass_ratio))
    deformabilities = cube[4:] * (prior.deformability_max or 0)
    return np.column_stack([low * (high / low) ** cube[0], mass_ratio, *spins, *deformabilities])


def _fitted(
    chart: Chart, binaries: Array, weight: Array, n_components: int, rng: np.random.Generator
) -> Mixture | None:
    """A mixture for the binaries within the prior, if they are enough."""
    kept = chart.prior.contains_intrinsic(binaries) & (weight > 0)
    weight = weight[kept]
    if weight.sum() ** 2 <= _FEWEST_POINTS * (weight @ weight):
        return None
    return Mixture.fit(chart.points(binaries[kept]), weight / weight.sum(), n_components, rng)


def make_start(
    event: Event,
    triggers: list[Trigger],
    prior: Prior,
    model_draws: Array | None,
    rng: np.random.Generator,
) -> Start:
    best, *rivals = _distinct(event, triggers)
    unreached = [rival for rival in rivals if _nodes_between(best, rival) > _MOST_NODES]
    rivals = [rival for rival in rivals if _nodes_between(best, rival) <= _MOST_NODES]
    unreached, rivals = unreached + rivals[_MAX_RIVALS:], rivals[:_MAX_RIVALS]
    ridges = [trace_ridge(event, best, prior, _FITS, rng)]
    ridges += [trace_ridge(event, rival, prior, _RIVAL_FITS, rng) for rival in rivals]

    # Far from the best fits the polynomials matter less, but must still follow the ridge.
    spread = ridges[0].weight ** 0.25
    chart = Chart.fit(prior, ridges[0].cloud, spread / spread.sum())
    anywhere = chart.points(_across_the_prior(prior, rng))
    everywhere = Mixture.fit(anywhere, np.full(_PRIOR_DRAWS, 1 / _PRIOR_DRAWS), 1, rng)
    mixtures = [_fitted(chart, ridge.cloud, ridge.weight, 3, rng) or everywhere for ridge in ridges]
    if model_draws is not None:
        learnt = _fitted(chart, model_draws, np.ones(len(model_draws)), 6, rng)
        mixtures += [learnt] if learnt else []
    n_nodes = max(_nodes_between(best, trigger) for trigger in [best, *rivals])
    return Start(chart, ridges, mixtures, everywhere, n_nodes, best.snr, unreached)
