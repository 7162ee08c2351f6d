import numpy as np
import pytest
from scipy import stats

from labrador.sampler.adaptive.mixture import FREEDOM, Mixture


@pytest.mark.parametrize("size", [1, 4, 5, 6, 7, 9, 11])
def test_a_mixture_has_scipys_density_and_draws_from_it(size, rng):
    scale = np.tril(rng.normal(size=(2, size, size)), -1) / size + np.eye(size)
    mixture = Mixture(np.array([0.3, 0.7]), rng.normal(size=(2, size)), scale)
    points = mixture.draw(40_000, rng)
    first, second = (
        stats.multivariate_t(centre, factor @ factor.T, FREEDOM).pdf(points)
        for centre, factor in zip(mixture.centre, scale, strict=True)
    )
    np.testing.assert_allclose(mixture.density(points), 0.3 * first + 0.7 * second, rtol=1e-9)
    ratio = first / mixture.density(points)
    assert ratio.mean() == pytest.approx(1, abs=4 * ratio.std() / 200)


def test_a_fit_recovers_the_mixture_that_was_drawn(rng):
    scale = np.tril(rng.normal(size=(2, 3, 3)), -1) / 2 + np.eye(3)
    true = Mixture(np.array([0.3, 0.7]), np.array([[0.0, 0, 0], [30, -4, 2]]), scale)
    fitted = Mixture.fit(true.draw(40_000, rng), np.full(40_000, 1 / 40_000), 2, rng)
    fitted = fitted[np.argsort(fitted.share)]
    for name, values in true.columns().items():  # Each is good to about 12,000^(-1/2).
        np.testing.assert_allclose(getattr(fitted, name), values, atol=0.05)


def test_a_fit_finds_a_small_distant_mode_by_its_weight(rng):
    points = rng.normal(size=(4000, 4)) + np.repeat([[0], [12]], 2000, axis=0)
    fitted = Mixture.fit(points, np.repeat([0.95, 0.05], 2000) / 2000, 4, rng)
    assert fitted.share[fitted.centre[:, 0] > 6].sum() == pytest.approx(0.05, abs=0.002)
