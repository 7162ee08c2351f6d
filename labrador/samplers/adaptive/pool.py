"""The draws of several proposals, weighted as draws of their sum.

With N_j points proposed from each q_j, the sampling density is S(x) = sum_j N_j q_j(x), and a draw
has the weight p(x) / S(x) (Veach & Guibas 1995; Cornuet et al. 2012, arXiv:0907.1254).
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.physics.weights import effective_size, flattened
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.adaptive.target import Chart, Spread
from labrador.samplers.weighted import Weighted

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_POINTS_PER_COMPONENT, _MAX_COMPONENTS = 80, 16
_SCOUTED_SIZE, _SCOUT_COMPONENTS, _SCOUT_WIDENING = 60, 5, 1.2


def fit_mixture(
    points: Array, weight: Array, rng: np.random.Generator, count: int | None = None
) -> Mixture:
    """Of `count` components, or of as many as the weights' effective size can fix."""
    kept = weight > 1e-3 * (weight @ weight) / weight.sum()
    weight = weight[kept] / weight[kept].sum()
    affordable = int(np.clip(1 / (weight @ weight) / _POINTS_PER_COMPONENT, 1, _MAX_COMPONENTS))
    return Mixture.fit(points[kept], weight, count or affordable, rng)


class Pool:
    def __init__(self, chart: Chart) -> None:
        self.chart = chart
        self.batches: list[tuple[Weighted, Spread]] = []
        self.points = np.empty((0, chart.n_dimensions))
        self.log_target, self.density = np.empty(0), np.empty(0)  # ln p and S, at the points.

    def __len__(self) -> int:
        return len(self.points)

    def add(self, weighted: Weighted, spread: Spread) -> None:
        """Draws of `spread`, weighted against it alone."""
        points = self.chart.points(weighted.source)
        own = np.maximum(spread.density(points), np.finfo(float).tiny)
        older = self.density + weighted.n_proposed * spread.density(self.points)
        self.density = np.append(older, self.density_at(points) + weighted.n_proposed * own)
        self.log_target = np.append(self.log_target, weighted.log_weight + np.log(own))
        self.points = np.vstack([self.points, points])
        self.batches.append((weighted, spread))

    def density_at(self, points: Array) -> Array:
        parts = (batch.n_proposed * spread.density(points) for batch, spread in self.batches)
        return sum(parts, np.zeros(len(points)))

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
        """The share of all the weight that one more draw would hold, at each of these points."""
        evidence = np.exp(np.minimum(self.log_evidence - log_target, 300))
        return np.asarray(1 / (1 + evidence * self.density_at(points)))

    def tempered(self, power: float, size: float) -> Array:
        """Weights for p^`power`, flattened if need be to an effective `size`."""
        log_weight = power * self.log_target - np.log(self.density)
        return flattened(log_weight, min(size, len(self) / 3))[0]

    def scouts(self, power: float, rng: np.random.Generator) -> Mixture:
        """A proposal for where p^`power` is high and few draws have gone.

        It follows p^(2 power) / S, so its draws bring S toward p^power, and fill the worst gap
        first. A draw on the flank of a mode that has not been climbed is such a gap.
        """
        log_weight = 2 * (power * self.log_target - np.log(self.density))
        weight = flattened(log_weight, min(_SCOUTED_SIZE, len(self) / 3))[0]
        return fit_mixture(self.points, weight, rng, _SCOUT_COMPONENTS).widened(_SCOUT_WIDENING)
