from dataclasses import replace

import numpy as np
import pytest

from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.screen import Screened
from labrador.sampler.adaptive.surrogate import Surrogate


class Plane:
    n_dimensions, is_mirrored = 3, False

    def log_reference(self, points):
        return np.zeros(len(points))

    def features(self, points):
        return points[:, :0]


def log_banana(points, features=None):
    """Normalized."""
    x, y, z = points.T
    return -(x**2 + (4 * (y - x**2 / 2)) ** 2 + z**2) / 2 + np.log(4 / (2 * np.pi) ** 1.5)


def weights_of(spread, count, rng):
    points = spread.draw(count, rng)
    points = points[~np.isnan(points[:, 0])]
    return np.exp(log_banana(points)) / spread.density(points)


@pytest.mark.parametrize("is_misled", [False, True])
def test_a_screen_changes_the_efficiency_and_never_the_evidence(is_misled, rng):
    mixture = Mixture(np.ones(1), np.array([[0, 0.5, 0]]), 1.3 * np.eye(3)[None])
    points, count = mixture.draw(2000, rng), 200_000
    surrogate = Surrogate.untrained(Plane(), points, points[:, :0], np.full(2000, 1 / 2000), rng)
    surrogate = surrogate.fitted(points, points[:, :0], log_banana(points), 600, rng)
    if is_misled:
        surrogate = replace(surrogate, centre=surrogate.centre + 0.7)
    plain, screened = (
        weights_of(spread, count, rng) for spread in (mixture, Screened.of(mixture, surrogate, rng))
    )
    error = np.sqrt(screened @ screened) / count
    assert error < 0.05
    assert screened.sum() / count == pytest.approx(1, abs=4 * error)
    gain = (screened.mean() ** 2 / np.mean(screened**2)) / (plain.mean() ** 2 / np.mean(plain**2))
    assert 0.1 < gain < 1 if is_misled else gain > 2


def test_a_screen_does_not_take_the_void_around_a_narrow_posterior_for_weight(rng):
    """The second component has 10^6 times the posterior's volume."""
    scales = np.array([1.3, 100])[:, None, None] * np.eye(3)
    mixture = Mixture(np.array([0.8, 0.2]), np.array([[0, 0.5, 0]] * 2), scales)
    home = mixture[:1].draw(2000, rng)
    surrogate = Surrogate.untrained(Plane(), home, home[:, :0], np.full(2000, 1 / 2000), rng)
    points = mixture.draw(4000, rng)
    surrogate = surrogate.fitted(points, points[:, :0], log_banana(points), 1500, rng)
    drawn = Screened.of(mixture, surrogate, rng).draw(20_000, rng)
    assert np.mean(np.linalg.norm(drawn[~np.isnan(drawn[:, 0])], axis=1) > 30) < 0.2


def test_the_exploring_part_keeps_its_share_where_the_surrogate_sees_nothing(rng):
    home = Mixture(np.full(1, 0.8), np.array([[0, 0.5, 0]]), 1.3 * np.eye(3)[None])
    scouts = Mixture(np.full(1, 0.2), np.array([[0, 0, 30.0]]), np.eye(3)[None])
    mixture, shares = Mixture.concatenate([home, scouts]), []
    for exploring in (None, scouts):
        spread = Screened.of(mixture, log_banana, rng, exploring)
        points = spread.draw(100_000, rng)
        kept = points[~np.isnan(points[:, 0])]
        shares.append(np.mean(kept[:, 2] > 15))
        weights = np.exp(log_banana(kept)) / spread.density(kept) / len(points)
        assert weights.sum() == pytest.approx(1, abs=4 * np.sqrt(weights @ weights))
    assert shares[0] < 0.1 < 0.15 < shares[1]
