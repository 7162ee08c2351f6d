"""Adapting a proposal to one posterior, and drawing from it once it is frozen.

Each round fits a mixture to all the draws so far, weighted against the sum of all the proposals so
far: adaptive multiple importance sampling (Cornuet et al. 2012, arXiv:0907.1254). While few draws
carry the weight it is flattened by a power, so that the proposal narrows gradually. None of those
draws is reported: a result's come from one frozen proposal, and are independent of each other.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.physics.weights import effective_size, flattened
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.adaptive.proposal import Proposal
from labrador.samplers.adaptive.target import Chart, Integral
from labrador.samplers.weighted import Weighted, draw_until

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_ROUND, _MAX_ROUNDS, _HOPELESS_ROUNDS = 1024, 24, 4
_FLATTENED_SIZE = 250  # The effective size that the weights are flattened to, at least.
_ENOUGH = 1600  # The effective size of all rounds that ends the adaptation.
_POINTS_PER_COMPONENT, _MAX_COMPONENTS = 80, 16
_WIDENING = 1.05
_BROAD_WIDENING, _BROAD_SHARE, _START_SHARE = 2.0, 0.07, 0.03  # The defensive parts.

_MIN_DRAWS = 4096  # A shorter run has not met its largest weights yet.
_ATTEMPTS = 3
_POOR_EFFICIENCY = 0.08


class Adaptation:
    """The state of a proposal as it learns."""

    def __init__(
        self, chart: Chart, integral: Integral, start: Mixture, rng: np.random.Generator
    ) -> None:
        self.chart, self.integral, self.start, self.rng = chart, integral, start, rng
        self.mixture, self.is_tuned = start, False
        self.n_rounds = self.n_evaluations = 0
        # Of every round: the points, their posterior, and the sum of the proposals' densities.
        self.points = np.empty((0, chart.n_dimensions))
        self.log_target, self.density = np.empty(0), np.empty(0)
        self.spent = start[:0]

    def absorb(self, weighted: Weighted, mixture: Mixture) -> None:
        """Add draws of `mixture` to those that the next proposal is fitted to."""
        points = self.chart.points(weighted.source)
        spent = mixture.times(weighted.n_proposed)
        self.spent = Mixture.concatenate([self.spent, spent])
        older = self.density + spent.density(self.points)
        self.density = np.append(older, self.spent.density(points))
        log_target = weighted.log_weight + np.log(mixture.density(points))
        self.log_target = np.append(self.log_target, log_target)
        self.points = np.vstack([self.points, points])
        self.n_evaluations += weighted.n_draws

    @property
    def log_weight(self) -> Array:
        return self.log_target - np.log(self.density)

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.chart, self.mixture, self.integral)

    def refit(self) -> float:
        """Fit the next proposal, and give the power that flattened the weights."""
        weight, power = flattened(self.log_weight, min(_FLATTENED_SIZE, len(self.points) / 3))
        kept = weight > 1e-3 * (weight @ weight)
        weight = weight[kept] / weight[kept].sum()
        count = int(np.clip(1 / (weight @ weight) / _POINTS_PER_COMPONENT, 1, _MAX_COMPONENTS))
        fitted = Mixture.fit(self.points[kept], weight, count, self.rng)
        self.mixture = Mixture.concatenate(
            [
                fitted.widened(_WIDENING).times(1 - _BROAD_SHARE - _START_SHARE),
                fitted.widened(_BROAD_WIDENING).times(_BROAD_SHARE),
                self.start.times(_START_SHARE),
            ]
        )
        return power

    def tune(self, weighted: Weighted, finer: bool = False) -> None:
        best = self.chart.parameters(self.points[[self.log_target.argmax()]])
        self.integral.tune(weighted, best, finer)
        self.is_tuned = True

    def run(self, is_hopeless: Callable[[Weighted], bool], enough: float = _ENOUGH) -> None:
        n_hopeless = 0
        for remaining in reversed(range(_MAX_ROUNDS)):
            weighted = self.proposal.draw(_ROUND, self.rng, to_learn=True)
            self.n_rounds += 1
            n_hopeless = (n_hopeless + 1) * is_hopeless(weighted)
            if n_hopeless == _HOPELESS_ROUNDS:
                break
            if len(weighted.source) < 2 * self.chart.n_dimensions:
                continue
            self.absorb(weighted, self.mixture)
            power = self.refit()
            if not self.is_tuned and (power == 1 or not remaining):
                self.tune(weighted)
            if effective_size(self.log_weight) >= enough:
                break


def refine(
    adaptation: Adaptation,
    n_eff: float,
    max_draws: int,
    is_hopeless: Callable[[Weighted], bool],
) -> tuple[Weighted, float]:
    """Weighted draws, and the largest error of their likelihood.

    Draws that show the proposal to be poor, or the integral too coarse, join the adaptation, and
    the run begins again.
    """
    adaptation.run(is_hopeless)
    for remaining in reversed(range(_ATTEMPTS)):
        proposal = adaptation.proposal
        cap = int(max(n_eff / _POOR_EFFICIENCY, _MIN_DRAWS)) if remaining else max_draws
        draw = partial(proposal.draw, rng=adaptation.rng)
        weighted = draw_until(draw, n_eff, _MIN_DRAWS, min(cap, max_draws), _MIN_DRAWS, is_hopeless)
        if not len(weighted.source):
            return weighted, 0.0
        error, is_coarse = proposal.integral.error(weighted)
        is_poor = weighted.n_eff < n_eff and weighted.n_draws < max_draws
        if not (remaining and (is_poor or is_coarse)) or is_hopeless(weighted):
            break
        adaptation.absorb(weighted, proposal.mixture)
        adaptation.tune(weighted, is_coarse)
        adaptation.refit()
        if is_poor:
            adaptation.run(is_hopeless, effective_size(adaptation.log_weight) + _ENOUGH)
    return weighted, error
