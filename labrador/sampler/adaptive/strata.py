"""Exploring each part of a long posterior for its own sake.

A proposal follows the weight that its draws have found. A thin part that they have met only in
places seems light, so it gets fewer draws, and seems lighter still. Its *density* is no such
illusion. So the chart is cut into strata, and *scouts* go to each by its highest density, the more
the less is known of it. One that is nearly as dense as the best must be resolved before a run ends.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool, fit_mixture
from labrador.sampler.tuning import Tuning
from labrador.weights import effective_size, flattened, normalized

_FEWEST, _ENOUGH_FOR_TWO = 3, 40  # Points for each dimension, to fit components to.
_SCOUTED_SIZE, _WIDENING = 80, 1.15
_POWER, _LEAST_SHARE = 0.25, 0.03  # Of the density, and of the scouts.


@dataclass(frozen=True)
class Stratum:
    rows: Array  # Of a pool.
    depth: float  # How far the logarithm of its highest density is below the highest of all.
    n_eff: float

    def is_unresolved(self, tuning: Tuning) -> bool:
        return self.depth < tuning.stratum_depth and self.n_eff < tuning.stratum_size


def strata_of(pool: Pool) -> list[Stratum]:
    """Those with enough points to be scouted."""
    labels, log_weight = pool.chart.strata(pool.points), pool.log_weight
    density = pool.log_target - pool.chart.log_reference(pool.points)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups = [rows for rows in groups if len(rows) >= _FEWEST * pool.chart.n_dimensions]
    return [
        Stratum(rows, float(density.max() - density[rows].max()), effective_size(log_weight[rows]))
        for rows in groups or [np.arange(len(pool))]
    ]


def scouts(
    pool: Pool, strata: list[Stratum], power: float, tuning: Tuning, rng: np.random.Generator
) -> Mixture:
    """Within a stratum they follow p^(2 power) / S, so their draws bring S toward p^power, and fill
    the worst gap first. A draw on the flank of a mode that has not been climbed is such a gap."""
    known = np.log1p([one.n_eff / max(tuning.stratum_size, 1) for one in strata])
    shares = normalized(-_POWER * np.array([one.depth for one in strata]) - known)
    log_weight, parts = 2 * pool.log_tempered(power), []
    for one, share in zip(strata, shares, strict=True):
        if share >= _LEAST_SHARE:
            weight = flattened(log_weight[one.rows], min(_SCOUTED_SIZE, len(one.rows) / 3))[0]
            count = 1 + (len(one.rows) > _ENOUGH_FOR_TWO * pool.chart.n_dimensions)
            fitted = fit_mixture(pool.chart, pool.points[one.rows], weight, rng, count)
            parts.append(fitted.times(share))
    mixture = Mixture.concatenate(parts)
    return mixture.times(1 / mixture.share.sum()).widened(_WIDENING)
