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
from labrador.physics.weights import flattened
from labrador.samplers.problem import Problem, likelihood_error
from labrador.samplers.refined.start import MODE_MARGIN, Start, node_count
from labrador.samplers.weighted import Weighted

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_SKY_ROWS, _SKY_SIZE, _MAX_SKY_ROUNDS = 64, 400, 12  # Integrals of each mode, and n_eff wanted.
_FIRST_BLOCKS, _MAX_BLOCKS = 2, 12
_INTEGRAL_VARIANCE = 0.12  # Relative. Less would cost more time than it gains.


def _shares_of_points(visits: Visits) -> Array:
    """Each point's share of its own integral."""
    peak = np.nan_to_num(visits.log_weight.max(axis=1, keepdims=True), neginf=0)
    weight = np.exp(visits.log_weight - peak)
    return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1)


class LearningIntegral:
    """An `adaptive.target.Integral`."""

    def __init__(self, problem: Problem, start: Start, rng: np.random.Generator) -> None:
        self.problem, self.start, self.rng = problem, start, rng
        self.n_waveforms = 0  # That it made for itself.
        event, modes = problem.event, start.modes
        filters = self._filters(modes.binaries, modes.time, node_count(modes.binaries.chirp_mass))
        if position := problem.prior.known_position(event.gps):
            sky = SkyProposal.at(*position)
        else:
            sky = SkyProposal.isotropic(sky_frame(event.network, modes.powers[0]))
        self.frozen = ExtrinsicIntegral(filters, event.network, problem.prior, sky, _FIRST_BLOCKS)
        if not position:
            self._find_on_the_sky()

    def _filters(self, binaries: Binary, times: Array, n_nodes: int) -> Filters:
        event, snr = self.problem.event, np.sqrt(max(self.start.modes.power[0], 1))
        return Filters.around(
            event, self.problem.waveform, binaries, times, snr, n_nodes, self.start.window
        )

    def _refit_sky(self, visits: Visits, weight: Array) -> None:
        kept = weight > 1e-4 * weight.max(initial=0)
        if kept.any():
            positions = np.array([visits.height[kept], visits.azimuth[kept]])
            sky = self.frozen.sky.refitted(positions, weight[kept] / weight[kept].sum())
            self.frozen = replace(self.frozen, sky=sky)

    def _find_on_the_sky(self) -> None:
        """Narrow the sky proposal on the modes alone, so that the first round's integrals hold."""
        modes = self.start.modes.binaries
        binaries = modes[np.repeat(np.arange(len(modes)), _SKY_ROWS)]
        for _ in range(_MAX_SKY_ROUNDS):
            visits = self.frozen.with_visits(binaries, self.rng)[1]
            self.n_waveforms += len(binaries)
            by_mode = visits.log_weight.reshape(len(modes), -1)
            weights, powers = zip(*(flattened(row, _SKY_SIZE) for row in by_mode), strict=True)
            self._refit_sky(visits, np.reshape(weights, visits.log_weight.shape))
            if min(powers) == 1:
                break

    def __call__(
        self, parameters: Binary, rng: np.random.Generator, to_learn: bool = False
    ) -> Integrals:
        if not to_learn:
            return self.frozen(parameters, rng)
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
        event, modes, filters = self.problem.event, self.start.modes, self.frozen.filters
        checked = weighted.representatives(4).source
        if len(modes) > 1:
            drawn = self.frozen(modes.binaries, self.rng)
            rivals = drawn.log_likelihood > weighted.log_likelihood.max() - 2 * MODE_MARGIN
            checked = checked.concatenate([checked, drawn.source[rivals]])
        exact = full_grid_log_likelihood(event, self.problem.waveform, checked)

        def error(filters: Filters) -> float:
            return float(np.abs(filters.log_likelihood(event.network, checked) - exact).max())

        fewest = NODE_COUNTS.index(filters.n_nodes) + 1 if finer else 0
        if filters.n_nodes == NODE_COUNTS[fewest] and error(filters) < NODE_TOLERANCE / 4:
            return
        binaries = best.concatenate([best, modes.binaries])
        times = np.append(filters.peaks(best)[1], modes.time)
        for n_nodes in NODE_COUNTS[fewest:]:
            if error(filters := self._filters(binaries, times, n_nodes)) < NODE_TOLERANCE:
                break
        self.frozen = replace(self.frozen, filters=filters)

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        error = likelihood_error(self.problem.event, self.problem.waveform, weighted)
        return error, error > 2 * NODE_TOLERANCE and self.frozen.filters.n_nodes < NODE_COUNTS[-1]
