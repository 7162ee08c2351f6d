"""Adapting a proposal to one event, and drawing from it once it is frozen.

Each round fits a mixture to all the draws so far, weighted against all the proposals so far. While
few draws carry the weight it is flattened, so that the proposal narrows gradually and keeps every
mode. None of those draws is reported: a result's come from one frozen proposal, and are independent
of each other.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.filters import NODE_COUNTS, Filters
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral, Visits
from labrador.likelihood.relative_binning import NODE_TOLERANCE, full_grid_log_likelihood
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.physics.weights import effective_size, flattened
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.adaptive.posterior import RefinedPosterior
from labrador.samplers.refined.start import MODE_MARGIN, Start, node_count
from labrador.samplers.weighted import Weighted, draw_until
from labrador.strain.event import Event

_SKY_ROWS, _SKY_SIZE, _MAX_SKY_ROUNDS = 64, 400, 12
_FIRST_BLOCKS, _MAX_BLOCKS = 2, 12
_INTEGRAL_VARIANCE = 0.12  # Relative. Less would cost more time than it gains.

_ROUND, _MAX_ROUNDS, _HOPELESS_ROUNDS = 1024, 24, 4
_FLATTENED_SIZE = 250
_ENOUGH = 1600  # The effective size of all rounds that ends the adaptation.
_POINTS_PER_COMPONENT, _MAX_COMPONENTS = 80, 16
_WIDENING = 1.05
_BROAD_WIDENING, _BROAD_SHARE, _START_SHARE = 2.0, 0.07, 0.03  # The defensive parts.

_MIN_DRAWS = 4096  # A shorter run has not met its largest weights yet.
_ATTEMPTS = 3
_POOR_EFFICIENCY = 0.08


def _shares_of_points(visits: Visits) -> Array:
    """Each point's share of its own integral."""
    peak = np.nan_to_num(visits.log_weight.max(axis=1, keepdims=True), neginf=0)
    weight = np.exp(visits.log_weight - peak)
    return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1)


class Adaptation:
    """The state of one event's proposal as it learns."""

    def __init__(self, event: Event, start: Start, rng: np.random.Generator) -> None:
        self.event, self.start, self.rng = event, start, rng
        self.chart, self.mixture, self.modes = start.chart, start.mixture, start.modes.binaries
        self.n_rounds, self.n_waveforms = 0, start.n_waveforms
        self.is_tuned = False
        # Of every round: the points, their posterior, and the sum of the proposals' densities.
        self.points = np.empty((0, self.chart.prior.n_intrinsic))
        self.log_target, self.density = np.empty(0), np.empty(0)
        self.spent = self.mixture[:0]

        modes = start.modes
        filters = self._filters(modes.binaries, modes.time, node_count(modes.binaries[:, 0]))
        sky = SkyProposal.isotropic(sky_frame(event.network, modes.powers[0]))
        prior = self.chart.prior
        self.integral = ExtrinsicIntegral(filters, event.network, prior, sky, _FIRST_BLOCKS)
        self._find_on_the_sky()

    def _filters(self, binaries: Array, times: Array, n_nodes: int) -> Filters:
        snr = np.sqrt(max(self.start.modes.power[0], 1))
        return Filters.around(self.event, binaries, times, snr, n_nodes, self.start.window)

    def _refit_sky(self, visits: Visits, weight: Array) -> None:
        kept = weight > 1e-4 * weight.max(initial=0)
        if kept.any():
            positions = np.array([visits.height[kept], visits.azimuth[kept]])
            sky = self.integral.sky.refitted(positions, weight[kept] / weight[kept].sum())
            self.integral = replace(self.integral, sky=sky)

    def _find_on_the_sky(self) -> None:
        """Narrow the sky proposal on the modes alone, so that the first round's integrals hold."""
        binaries = np.repeat(self.modes, _SKY_ROWS, axis=0)
        for _ in range(_MAX_SKY_ROUNDS):
            visits = self.integral.with_visits(binaries, self.rng)[1]
            self.n_waveforms += len(binaries)
            by_mode = visits.log_weight.reshape(len(self.modes), -1)
            weights, powers = zip(*(flattened(row, _SKY_SIZE) for row in by_mode), strict=True)
            self._refit_sky(visits, np.reshape(weights, visits.log_weight.shape))
            if min(powers) == 1:
                break

    def absorb(self, weighted: Weighted, mixture: Mixture) -> None:
        """Add draws of `mixture` to those that the next proposal is fitted to."""
        points = self.chart.points(weighted.source.binaries)
        spent = mixture.times(weighted.n_proposed)
        self.spent = Mixture.concatenate([self.spent, spent])
        older = self.density + spent.density(self.points)
        self.density = np.append(older, self.spent.density(points))
        log_target = weighted.log_weight + np.log(mixture.density(points))
        self.log_target = np.append(self.log_target, log_target)
        self.points = np.vstack([self.points, points])
        self.n_waveforms += weighted.n_draws

    @property
    def log_weight(self) -> Array:
        return self.log_target - np.log(self.density)

    @property
    def posterior(self) -> RefinedPosterior:
        return RefinedPosterior(self.chart, self.mixture, self.integral)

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
                self.start.mixture.times(_START_SHARE),
            ]
        )
        return power

    def _learn_extrinsic(self, weighted: Weighted, visits: Visits) -> None:
        """Refit the sky, and choose how many points an integral needs."""
        weight, power = flattened(weighted.log_weight, len(weighted.source) / 8)
        rows = weight > 0.02 * (weight @ weight)
        visits, weight = visits[rows], weight[rows] / weight[rows].sum()
        shares = _shares_of_points(visits)
        self._refit_sky(visits, shares * weight[:, None])
        if power > 0.3:
            variance = weight @ np.sum(shares**2, axis=1)
            wanted = np.ceil(self.integral.n_blocks * variance / _INTEGRAL_VARIANCE)
            self.integral = replace(self.integral, n_blocks=int(min(wanted, _MAX_BLOCKS)))

    def tune(self, weighted: Weighted, fewest_nodes: int = NODE_COUNTS[0]) -> None:
        """Centre the likelihood on the posterior, with as many nodes as its draws need."""
        checked = weighted.representatives(4).source
        if len(self.modes) > 1:
            modes = self.integral(self.modes, self.rng)
            rivals = modes.log_likelihood > weighted.log_likelihood.max() - 2 * MODE_MARGIN
            checked = checked.concatenate([checked, modes.source[rivals]])
        exact = full_grid_log_likelihood(self.event, checked)
        self.is_tuned, filters = True, self.integral.filters
        errors = filters.log_likelihood(self.event.network, checked) - exact
        if filters.n_nodes == fewest_nodes and np.abs(errors).max() < NODE_TOLERANCE / 4:
            return
        reference = self.chart.binaries(self.points[[self.log_target.argmax()]])
        binaries = np.vstack([reference, self.modes])
        times = np.append(self.integral.filters.peaks(reference)[1], self.start.modes.time)
        for n_nodes in NODE_COUNTS[NODE_COUNTS.index(fewest_nodes) :]:
            filters = self._filters(binaries, times, n_nodes)
            errors = filters.log_likelihood(self.event.network, checked) - exact
            if np.abs(errors).max() < NODE_TOLERANCE:
                break
        self.integral = replace(self.integral, filters=filters)

    def run(self, is_hopeless: Callable[[Weighted], bool], enough: float = _ENOUGH) -> None:
        n_hopeless = 0
        for remaining in reversed(range(_MAX_ROUNDS)):
            weighted, visits = self.posterior.draw_with_visits(_ROUND, self.rng)
            self.n_rounds += 1
            n_hopeless = (n_hopeless + 1) * is_hopeless(weighted)
            if n_hopeless == _HOPELESS_ROUNDS:
                break
            if len(weighted.source) < 2 * self.chart.prior.n_intrinsic:
                continue
            self.absorb(weighted, self.mixture)
            self._learn_extrinsic(weighted, visits)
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

    Draws that show the proposal to be poor, or the nodes too few, join the adaptation, and the
    run begins again.
    """
    adaptation.run(is_hopeless)
    for remaining in reversed(range(_ATTEMPTS)):
        posterior = adaptation.posterior
        cap = int(max(n_eff / _POOR_EFFICIENCY, _MIN_DRAWS)) if remaining else max_draws
        draw = partial(posterior.draw, rng=adaptation.rng)
        weighted = draw_until(draw, n_eff, _MIN_DRAWS, min(cap, max_draws), _MIN_DRAWS, is_hopeless)
        if not len(weighted.source):
            return weighted, 0.0
        error, n_nodes = (
            weighted.likelihood_error(adaptation.event),
            posterior.integral.filters.n_nodes,
        )
        is_poor = weighted.n_eff < n_eff and weighted.n_draws < max_draws
        is_coarse = error > 2 * NODE_TOLERANCE and n_nodes < NODE_COUNTS[-1]
        if not (remaining and (is_poor or is_coarse)) or is_hopeless(weighted):
            break
        adaptation.absorb(weighted, posterior.mixture)
        adaptation.tune(weighted, n_nodes * (1 + is_coarse))
        adaptation.refit()
        if is_poor:
            adaptation.run(is_hopeless, effective_size(adaptation.log_weight) + _ENOUGH)
    return weighted, error
