"""A frozen proposal for one event, and its weighted draws."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral, Integrals, Visits
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.refined.chart import Chart
from labrador.samplers.weighted import Weighted

_MOST_AT_ONCE = 16_384
_MOST_PER_DRAW = 200  # Proposals for each one that the prior allows.


def propose(
    chart: Chart, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Up to `count` points within the prior, their binaries, and how many were proposed."""
    kept: list[Array] = []
    n_kept = n_proposed = 0
    while n_kept < count and n_proposed < _MOST_PER_DRAW * count + _MOST_AT_ONCE:
        expected = (count - n_kept) * (n_proposed + 1) / (n_kept + 1)
        points = mixture.draw(int(min(1.2 * expected + 16, _MOST_AT_ONCE)), rng)
        binaries = chart.binaries(points)
        rows = np.flatnonzero(chart.contains(binaries))[: count - n_kept]
        kept.append(np.hstack([points[rows], binaries[rows]]))
        n_kept += len(rows)
        n_proposed += int(rows[-1]) + 1 if n_kept == count else len(points)
    points, binaries = np.hsplit(np.concatenate(kept), 2)
    return points, binaries, n_proposed


@dataclass(frozen=True)
class RefinedPosterior:
    chart: Chart
    mixture: Mixture
    integral: ExtrinsicIntegral

    def draw(self, count: int, rng: np.random.Generator) -> Weighted:
        """`count` waveform evaluations. A point outside the prior costs none."""
        points, binaries, n_proposed = propose(self.chart, self.mixture, count, rng)
        return self._weigh(points, self.integral(binaries, rng), n_proposed)[0]

    def draw_with_visits(self, count: int, rng: np.random.Generator) -> tuple[Weighted, Visits]:
        points, binaries, n_proposed = propose(self.chart, self.mixture, count, rng)
        integrals, visits = self.integral.with_visits(binaries, rng)
        weighted, kept = self._weigh(points, integrals, n_proposed)
        return weighted, visits[kept]

    def _weigh(self, points: Array, drawn: Integrals, n_proposed: int) -> tuple[Weighted, Array]:
        log_weight = drawn.log_integral + self.chart.log_prior(points, drawn.source.binaries)
        log_weight -= np.log(self.mixture.density(points))
        kept = np.isfinite(log_weight)
        rows = drawn.source[kept], drawn.log_likelihood[kept], log_weight[kept]
        return Weighted(*rows, len(drawn), n_proposed), kept
