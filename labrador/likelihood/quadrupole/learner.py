"""The quadrupole's extrinsic integral, which learns how many nodes the likelihood needs."""

from dataclasses import replace

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.calibration import CalibrationProposal
from labrador.likelihood.filters import NODE_COUNTS, Filters
from labrador.likelihood.full_grid import full_grid_log_likelihood, likelihood_error
from labrador.likelihood.learning import Learner
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral
from labrador.likelihood.quadrupole.score import PeakScore
from labrador.likelihood.relative_binning import NODE_TOLERANCE
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.source import Binary
from labrador.weighted import Weighted
from labrador.weights import evenly_weighted_rows, flattened

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_SKY_ROWS, _SKY_SIZE, _MAX_SKY_ROUNDS = 64, 400, 12  # The fewest integrals, and the n_eff wanted.
_FIRST_BLOCKS, _MAX_BLOCKS = 2, 12
_INTEGRAL_VARIANCE = 0.12  # Relative. Less would cost more time than it gains.

# In the survey's log target. A landmark further behind the best than this, and this share of the
# squared SNR, marks no mode. The likelihood must be nearly as accurate at those that are near.
_ALIVE, _ALIVE_SHARE, _NEAR, _OUTER_SLACK = 15.0, 0.02, 6.0, 5.0


class QuadrupoleLearner(Learner[ExtrinsicIntegral]):
    def __init__(
        self, score: PeakScore, landmarks: Binary, deficits: Array, rng: np.random.Generator
    ) -> None:
        """For the `landmarks` of a survey by that `score`, the best first. `deficits` are how far
        its log target at each is below its highest."""
        hypothesis, peaks = score.hypothesis, score.filters.peaks(landmarks)
        self.hypothesis, self.window, self.rng = hypothesis, score.window, rng
        is_alive = deficits < _ALIVE + _ALIVE_SHARE * peaks.powers[0].sum()
        is_near = deficits < _NEAR
        # The best counts, though the survey's highest point may have too little weight to be one.
        is_alive[0] = is_near[0] = True
        self.binaries, self.peaks = landmarks[is_alive], peaks[is_alive]
        masses = landmarks.chirp_mass[near := np.flatnonzero(is_near)]
        self.outermost = landmarks[near[[masses.argmin(), masses.argmax()]]]
        event, filters = hypothesis.event, self._filters(self.binaries[:1], score.filters.n_nodes)
        prior, frame = hypothesis.prior, sky_frame(event.network, self.peaks.powers[0])
        parts = event.network, prior, SkyProposal.of_prior(prior, event.gps, frame), _FIRST_BLOCKS
        errors, snr = CalibrationProposal(event.calibration), hypothesis.snr
        super().__init__(hypothesis, ExtrinsicIntegral(filters, *parts, errors, snr))
        if not prior.sky:
            self._find_on_the_sky()

    def _filters(self, reference: Binary, n_nodes: int) -> Filters:
        """They hold the times of all the landmarks that may matter."""
        event, snr = self.hypothesis.event, np.sqrt(max(self.peaks.powers[0].sum(), 1))
        held = self.binaries, self.peaks.time
        return Filters.around(
            event, self.hypothesis.waveform, reference, held, snr, n_nodes, self.window
        )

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

    def _blocks_for(self, variance: float) -> int:
        return int(min(np.ceil(variance / _INTEGRAL_VARIANCE), _MAX_BLOCKS))

    def tune(self, weighted: Weighted, best: Binary, finer: bool = False) -> None:
        """Centre the likelihood on the posterior, with as many nodes as its draws need."""
        event, filters = self.hypothesis.event, self.frozen.filters
        typical, outer = weighted.representatives(4).source, self.frozen(self.outermost, self.rng)
        checked = typical.concatenate([typical, outer.source[np.isfinite(outer.log_integral)]])
        exact = full_grid_log_likelihood(event, self.hypothesis.waveform, checked)
        slack = np.where(np.arange(len(checked)) < len(typical), 1, _OUTER_SLACK)

        def error(filters: Filters) -> float:
            return float(max(abs(filters.log_likelihood(checked) - exact) / slack))

        fewest = NODE_COUNTS.index(filters.n_nodes) + 1 if finer else 0
        if filters.n_nodes == NODE_COUNTS[fewest] and error(filters) < NODE_TOLERANCE / 4:
            return
        for n_nodes in NODE_COUNTS[fewest:]:
            if error(filters := self._filters(best, n_nodes)) < NODE_TOLERANCE:
                break
        self.frozen = replace(self.frozen, filters=filters)  # type: ignore[arg-type]

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        error = likelihood_error(self.hypothesis.event, self.hypothesis.waveform, weighted)
        return error, error > 2 * NODE_TOLERANCE and self.frozen.filters.n_nodes < NODE_COUNTS[-1]
