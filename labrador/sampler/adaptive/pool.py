"""The draws of several proposals, weighted as draws of their sum.

With N_j points proposed from each q_j, the sampling density is S(x) = sum_j N_j q_j(x), and a draw
has the weight p(x) / S(x) (Veach & Guibas 1995; Cornuet et al. 2012, arXiv:0907.1254).
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.screen import Screened
from labrador.sampler.adaptive.target import Chart, Spread
from labrador.weighted import Weighted
from labrador.weights import effective_size, flattened
from labrador.workers import by_rows, each, in_chunks

_LEAST_TWIN = 0.04  # Of a component's share: what its mirror image has in any case.
_AT_ONCE = 1024  # Points on one core.


def fit_mixture(
    chart: Chart, points: Array, weight: Array, rng: np.random.Generator, count: int
) -> Mixture:
    """Of `count` components. In a mirrored chart each is fitted to both sides, and has a twin."""
    kept = weight > 1e-3 * (weight @ weight) / weight.sum()
    points, weight = points[kept], weight[kept] / weight[kept].sum()
    if not chart.is_mirrored:
        return Mixture.fit(points, weight, count, rng)
    folded = np.column_stack([points[:, :-1], np.abs(points[:, -1])])
    mixture = Mixture.fit(folded, weight, count, rng)
    members = mixture.memberships(folded) * weight
    upper = members @ (points[:, -1] > 0) / (members.sum(axis=1) + 1e-300)
    upper = np.clip(upper, _LEAST_TWIN, 1 - _LEAST_TWIN)
    return Mixture.concatenate([mixture.times(upper), mixture.mirrored().times(1 - upper)])


def features_of(chart: Chart, points: Array) -> Array:
    return by_rows(chart.features, _AT_ONCE, points)


def _density(spread: Spread, points: Array, features: Array) -> Array:
    if isinstance(spread, Screened):
        return spread.density(points, features)
    return spread.density(points)


def share_of_one_more(log_target: Array, density: Array, log_evidence: float) -> Array:
    """The share of all the weight that one more draw would hold, where p and S are these."""
    return np.asarray(1 / (1 + np.exp(np.minimum(log_evidence - log_target, 300)) * density))


class Pool:
    def __init__(self, chart: Chart, is_screened: bool = False) -> None:
        """If its spreads may be `Screened`, it keeps the chart's features for them."""
        self.chart, self.is_screened = chart, is_screened
        self.batches: list[tuple[Weighted, Spread]] = []
        self.points = np.empty((0, chart.n_dimensions))
        self.features = self._features(self.points)
        self.log_target, self.density = np.empty(0), np.empty(0)  # ln p and S, at the points.

    def __len__(self) -> int:
        return len(self.points)

    def later_half(self) -> "Pool":
        pool = Pool(self.chart, self.is_screened)
        ends = np.cumsum([len(batch.source) for batch, _ in self.batches])
        for batch in self.batches[np.searchsorted(ends, len(self) / 2) :]:
            pool.add(*batch)
        return pool

    def _features(self, points: Array) -> Array:
        return features_of(self.chart, points) if self.is_screened else points[:, :0]

    def add(self, weighted: Weighted, spread: Spread) -> Array:
        """Draws of `spread`, weighted against it alone. It gives what they add to `density`."""
        points = weighted.points
        assert points is not None
        features, count = self._features(points), len(self)
        before = np.append(self.density, self.density_at(points, features))
        self.points = np.vstack([self.points, points])
        self.features = np.vstack([self.features, features])
        own = by_rows(partial(_density, spread), _AT_ONCE, self.points, self.features)
        own[count:] = np.maximum(own[count:], np.finfo(float).tiny)
        self.density = before + weighted.n_proposed * own
        self.log_target = np.append(self.log_target, weighted.log_weight + np.log(own[count:]))
        self.batches.append((weighted, spread))
        return np.asarray(weighted.n_proposed * own)

    def density_at(self, points: Array, features: Array | None = None) -> Array:
        known = self._features(points) if features is None else features

        def part(batch: Weighted, spread: Spread, some: Array, theirs: Array) -> Array:
            return batch.n_proposed * _density(spread, some, theirs)

        chunks = in_chunks(_AT_ONCE, points, known)
        parts = each(part, [(*batch, *chunk) for batch in self.batches for chunk in chunks])
        return (
            np.concatenate([np.empty(0), *parts])
            .reshape(len(self.batches), len(points))
            .sum(axis=0)
        )

    @property
    def log_weight(self) -> Array:
        """Their sum is the evidence."""
        return self.log_target - np.log(self.density)

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weight)) if len(self) else -np.inf

    @property
    def n_eff(self) -> float:
        return effective_size(self.log_weight)

    @property
    def weighted(self) -> Weighted:
        joined = Weighted.join([batch for batch, _ in self.batches])
        return replace(joined, log_weight=self.log_weight + np.log(joined.n_proposed))

    def shares(self, points: Array, log_target: Array) -> Array:
        """The `share_of_one_more` at each of these points."""
        return share_of_one_more(log_target, self.density_at(points), self.log_evidence)

    def log_tempered(self, power: float) -> Array:
        """Log weights for p^`power`, but for the chart's `log_reference`."""
        reference = (1 - power) * self.chart.log_reference(self.points)
        return power * self.log_target + reference - np.log(self.density)

    def tempered(self, power: float, size: float) -> Array:
        """Those weights, flattened if need be to an effective `size`."""
        return flattened(self.log_tempered(power), min(size, len(self) / 3))[0]
