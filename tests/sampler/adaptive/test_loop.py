"""The adaptive sampler alone, on Gaussian modes in nine dimensions."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from labrador.arrays import Array, Batch
from labrador.sampler.adaptive.convergence import converge
from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.loop import MISSED_SHARE, Adaptation
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.tuning import Tuning
from labrador.weighted import Integrals, Weighted, draw_until
from labrador.weights import normalized

SIZE = 9
CENTRES = np.array([np.zeros(SIZE), np.r_[40.0, -25.0, np.zeros(SIZE - 2)]])
WIDTHS, SHARES = (1.0, 0.6), (0.7, 0.3)


@dataclass(frozen=True)
class Point(Batch):
    x: Array


class Flat:
    n_dimensions, is_mirrored = SIZE, False

    def parameters(self, points):
        return Point(points)

    def strata(self, points):
        return (points[:, 0] > 20).astype(int)

    def points(self, parameters):
        return parameters.x

    def contains(self, parameters):
        return np.ones(len(parameters), bool)

    def log_reference(self, points):
        return np.zeros(len(points))

    def log_prior(self, points, parameters):
        return np.zeros(len(points))


class Modes:
    """Its integral is one."""

    def __init__(self, shares=SHARES):
        self.shares = shares

    def log_density(self, x):
        logs = [stats.norm.logpdf(x, *mode).sum(1) for mode in zip(CENTRES, WIDTHS, strict=True)]
        return logsumexp(logs, axis=0, b=np.array(self.shares)[:, None])

    def __call__(self, parameters, rng, log_typical=None):
        log = self.log_density(parameters.x)
        return Integrals(parameters, log, log, np.zeros(len(log), bool))

    recording = __call__

    def learn(self, log_weight):
        pass

    def tune(self, weighted, best, finer=False):
        pass

    def error(self, weighted):
        return 0.0, False


def never(weighted):
    return False


def adaptation_of(target, known_modes, rng, width=2.0, **tuning):
    """It starts on the first mode, with one draw of each known mode as a landmark."""
    points = (CENTRES + rng.normal(size=CENTRES.shape) * np.array(WIDTHS)[:, None])[:known_modes]
    start = Mixture(np.ones(1), CENTRES[:1], width * np.eye(SIZE)[None])
    landmarks = Landmarks(points, target.log_density(points))
    return Adaptation(Flat(), target, start, Tuning(**tuning), rng, landmarks=landmarks)


def second_share(weighted):
    return normalized(weighted.log_weight) @ (weighted.source.x[:, 0] > 20)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known_modes", [1, 2])
def test_a_far_mode_is_recovered_from_one_landmark_and_lost_without(seed, known_modes):
    adaptation = adaptation_of(Modes(), known_modes, np.random.default_rng(seed))
    adaptation.adapt(never, 1200, 24_000)
    drawn = converge(adaptation, 2000, 100_000, never)
    error, found = drawn.weighted.n_eff**-0.5, sum(SHARES[:known_modes])
    assert drawn.weighted.n_eff >= 2000
    assert second_share(drawn.weighted) == pytest.approx(found - SHARES[0], abs=2 * error)
    assert drawn.weighted.log_bayes_factor == pytest.approx(np.log(found), abs=4 * error)
    assert drawn.missed < MISSED_SHARE


@pytest.mark.parametrize("is_resolved", [True, False])
def test_a_stratum_that_the_draws_have_met_only_in_one_spot_is_resolved(is_resolved):
    """Those draws find next to none of its weight, and no landmark is there."""
    off = {} if is_resolved else {"scout_shares": (0, 0, 0), "stratum_depth": 0}
    adaptation = adaptation_of(Modes(), 1, np.random.default_rng(0), **off)
    spot = Mixture(np.ones(1), CENTRES[1:] + 0.4, 0.06 * np.eye(SIZE)[None])
    adaptation.visit(adaptation.seeds.joined(spot, 0.05), 1024)
    adaptation.refit()
    adaptation.adapt(never, 1200, 16_000)
    share = second_share(converge(adaptation, 1000, 100_000, never).weighted)
    assert share == pytest.approx(SHARES[1] * is_resolved, abs=0.05)


def test_a_mode_that_is_not_repaired_is_reported(rng):
    adaptation = adaptation_of(Modes(), 2, rng, spot_share=0)
    adaptation.adapt(never, 1200, 24_000)
    drawn = converge(adaptation, 1000, 4096, never)
    assert second_share(drawn.weighted) == 0
    assert drawn.missed > 0.5


def test_the_evidence_is_unbiased_although_a_poor_stage_is_dropped(rng):
    """The first proposal is much too wide, so every run adapts again."""
    evidences = []
    for _ in range(16):
        adaptation = adaptation_of(Modes((1, 0)), 1, rng, width=2.5)
        weighted = converge(adaptation, 300, 100_000, never).weighted
        assert (adaptation.n_rounds > 0, weighted.n_draws) == (True, 4096)
        evidences.append(np.exp(weighted.log_bayes_factor))
    assert np.mean(evidences) == pytest.approx(1, abs=4 * stats.sem(evidences))
    assert stats.sem(evidences) < 0.005


def test_a_poor_proposal_goes_on_until_it_converges_or_its_draws_are_spent(rng):
    """It has not adapted, and is four times too wide in nine dimensions."""
    loops = [adaptation_of(Modes((1, 0)), 1, rng, 4.0) for _ in range(2)]
    short, whole = (
        converge(loop, 1000, most, never).weighted
        for loop, most in zip(loops, (6000, 200_000), strict=True)
    )
    assert (short.n_draws, short.n_eff < 1000) == (6000, True)
    assert (loops[1].n_evaluations < 50_000, whole.n_eff >= 1000) == (True, True)
    assert whole.log_bayes_factor == pytest.approx(0, abs=4 * whole.log_bayes_factor_error)


def test_a_long_adaptation_forgets_its_first_draws_and_keeps_its_modes(rng):
    loop = adaptation_of(Modes(), 2, rng, remembered_draws=4000)
    loop.adapt(never, np.inf, 12_000)
    assert len(loop.pool) <= 4000 < loop.n_evaluations / 2
    assert second_share(loop.pool.weighted) == pytest.approx(0.3, abs=2 * loop.pool.n_eff**-0.5)


def test_a_run_that_turns_hopeless_late_still_ends():
    """Its second batch has one draw that outweighs all that could follow."""
    peaks = iter([0.0, 30.0, *[0.0] * 500])

    def draw(count):
        log_weight = np.append(np.zeros(count - 1), next(peaks))
        return Weighted(Point(np.zeros((count, 1))), log_weight, log_weight, count, count)

    weighted = draw_until(draw, 1000, 100, 50_000, 100, lambda drawn: drawn.n_eff < 2, batch=100)
    assert weighted.n_draws == 200
