"""The extrinsic integral of one event, as the adaptive sampler drives it.

It learns where the source is on the sky, how many points an integral needs, and how many nodes the
likelihood does.
"""

from dataclasses import replace

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.filters import NODE_COUNTS, Filters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.integrals import Integrals
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral, Visits
from labrador.likelihood.relative_binning import NODE_TOLERANCE
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.physics.source import Binary
from labrador.physics.weights import evenly_weighted_rows, flattened
from labrador.samplers.adaptive.landmarks import Landmarks
from labrador.samplers.problem import Problem, likelihood_error
from labrador.samplers.refined.chart import RidgeChart
from labrador.samplers.refined.start import Start
from labrador.samplers.weighted import Weighted

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_SKY_ROWS, _SKY_SIZE, _MAX_SKY_ROUNDS = 64, 400, 12  # The fewest integrals, and the n_eff wanted.
_FIRST_SKY_SHARE = 0.1
_FIRST_BLOCKS, _LANDMARK_BLOCKS, _MAX_BLOCKS = 2, 6, 12
_INTEGRAL_VARIANCE = 0.12  # Relative. Less would cost more time than it gains.

# In the survey's log target. A landmark further behind the best than this, and this share of the
# squared SNR, marks no mode. The likelihood must be nearly as accurate at those that are near.
_ALIVE, _ALIVE_SHARE, _NEAR, _OUTER_SLACK = 15.0, 0.02, 6.0, 5.0


def _shares_of_points(visits: Visits) -> Array:
    """Each point's share of its own integral."""
    peak = np.nan_to_num(visits.log_weight.max(axis=1, keepdims=True), neginf=0)
    weight = np.exp(visits.log_weight - peak)
    return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1)


class LearningIntegral:
    """An `adaptive.target.Integral`. See `Filters.around` for `window`."""

    def __init__(
        self, problem: Problem, start: Start, window: float, rng: np.random.Generator
    ) -> None:
        self.problem, self.window, self.rng = problem, window, rng
        self.n_waveforms = 0  # That it made for itself.
        is_alive = start.deficits < _ALIVE + _ALIVE_SHARE * start.peaks.powers[0].sum()
        self.binaries, self.peaks = start.landmarks[is_alive], start.peaks[is_alive]
        masses = start.landmarks.chirp_mass[near := np.flatnonzero(start.deficits < _NEAR)]
        self.outermost = start.landmarks[near[[masses.argmin(), masses.argmax()]]]
        self.first_sky = np.empty((2, 0))  # Positions that suit the landmarks, of equal weight.
        event, filters = problem.event, self._filters(self.binaries[:1], start.n_nodes)
        if position := problem.prior.known_position(event.gps):
            sky = SkyProposal.at(*position)
        else:
            sky = SkyProposal.isotropic(sky_frame(event.network, self.peaks.powers[0]))
        self.frozen = ExtrinsicIntegral(filters, event.network, problem.prior, sky, _FIRST_BLOCKS)
        if not position:
            self._find_on_the_sky()

    def _filters(self, reference: Binary, n_nodes: int) -> Filters:
        """They hold the times of all the landmarks that may matter."""
        event, snr = self.problem.event, np.sqrt(max(self.peaks.powers[0].sum(), 1))
        held = self.binaries, self.peaks.time
        return Filters.around(
            event, self.problem.waveform, reference, held, snr, n_nodes, self.window
        )

    def _refit_sky(self, visits: Visits, weight: Array) -> None:
        """Some of it stays where the landmarks are, so that no mode is starved of its position."""
        if (kept := weight > 1e-4 * weight.max(initial=0)).any():
            positions = np.hstack([[visits.height[kept], visits.azimuth[kept]], self.first_sky])
            first = np.full(self.first_sky.shape[1], _FIRST_SKY_SHARE / _SKY_SIZE)
            shares = np.append(weight[kept] / weight[kept].sum(), first)
            sky = self.frozen.sky.refitted(positions, shares / shares.sum())
            self.frozen = replace(self.frozen, sky=sky)

    def _find_on_the_sky(self) -> None:
        """Narrow the sky proposal on the landmarks, so that the first round's integrals hold."""
        rows = np.resize(np.arange(len(self.binaries)), max(len(self.binaries), _SKY_ROWS))
        heights = self.peaks.powers[rows].sum(axis=1, keepdims=True) / 2
        for _ in range(_MAX_SKY_ROUNDS):
            visits = self.frozen.with_visits(self.binaries[rows], self.rng)[1]
            self.n_waveforms += len(rows)
            weight, power = flattened((visits.log_weight - heights).ravel(), _SKY_SIZE)
            self._refit_sky(visits, weight.reshape(len(rows), -1))
            if power == 1:
                break
        chosen = evenly_weighted_rows(weight, _SKY_SIZE)
        self.first_sky = np.array([visits.height.ravel()[chosen], visits.azimuth.ravel()[chosen]])

    def landmarks(self, chart: RidgeChart) -> Landmarks:
        """With the integral itself in place of the survey's score."""
        drawn = replace(self.frozen, n_blocks=_LANDMARK_BLOCKS)(self.binaries, self.rng)
        self.n_waveforms += len(drawn)
        points = chart.points(self.binaries)
        landmarks = Landmarks(points, drawn.log_integral + chart.log_prior(points, self.binaries))
        return landmarks[np.isfinite(landmarks.log_target)]

    def __call__(self, parameters: Binary, rng: np.random.Generator) -> Integrals:
        return self.frozen(parameters, rng)

    def recording(self, parameters: Binary, rng: np.random.Generator) -> Integrals:
        integrals, self._visits = self.frozen.with_visits(parameters, rng)
        return integrals

    def learn(self, log_weight: Array) -> None:
        """Refit the sky, and choose how many points an integral needs."""
        if (count := np.isfinite(log_weight).sum()) < 8:
            return
        weight, power = flattened(log_weight, count / 8)
        rows = weight > 0.02 * (weight @ weight)
        visits, weight = self._visits[rows], weight[rows] / weight[rows].sum()
        shares = _shares_of_points(visits)
        self._refit_sky(visits, shares * weight[:, None])
        if power > 0.3:  # Flatter weights are of waveforms that hardly see the signal.
            variance = weight @ np.sum(shares**2, axis=1)
            wanted = np.ceil(self.frozen.n_blocks * variance / _INTEGRAL_VARIANCE)
            self.frozen = replace(self.frozen, n_blocks=int(min(wanted, _MAX_BLOCKS)))

    def tune(self, weighted: Weighted, best: Binary, finer: bool = False) -> None:
        """Centre the likelihood on the posterior, with as many nodes as its draws need."""
        event, filters = self.problem.event, self.frozen.filters
        typical, outer = weighted.representatives(4).source, self.frozen(self.outermost, self.rng)
        checked = typical.concatenate([typical, outer.source[np.isfinite(outer.log_integral)]])
        exact = full_grid_log_likelihood(event, self.problem.waveform, checked)
        slack = np.where(np.arange(len(checked)) < len(typical), 1, _OUTER_SLACK)

        def error(filters: Filters) -> float:
            return float(max(abs(filters.log_likelihood(event.network, checked) - exact) / slack))

        fewest = NODE_COUNTS.index(filters.n_nodes) + 1 if finer else 0
        if filters.n_nodes == NODE_COUNTS[fewest] and error(filters) < NODE_TOLERANCE / 4:
            return
        for n_nodes in NODE_COUNTS[fewest:]:
            if error(filters := self._filters(best, n_nodes)) < NODE_TOLERANCE:
                break
        self.frozen = replace(self.frozen, filters=filters)

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        error = likelihood_error(self.problem.event, self.problem.waveform, weighted)
        return error, error > 2 * NODE_TOLERANCE and self.frozen.filters.n_nodes < NODE_COUNTS[-1]
