"""A toy with a known posterior: theta is simulated from N(0, 3^2), its prior is N(1, 1), and the
data are theta plus noise of width 0.5. The posterior is then N(0.8 d + 0.2, 0.2)."""

import numpy as np
import pytest
from scipy.stats import norm

from labrador.neural.config import TreeSettings
from labrador.neural.training.counterweights import Counterweights
from labrador.weights import effective_size, normalized
from tests import support


def toy(count, rng):
    theta = rng.normal(0, 3, count)
    data = theta + rng.normal(0, 0.5, count)
    kept = np.abs(data) < 4  # A cut on the data, like the SNR cut, changes no posterior.
    theta, data = theta[kept], data[kept]
    return theta, data[:, None], norm.logpdf(theta, 1, 1) - norm.logpdf(theta, 0, 3)


@pytest.fixture(scope="module")
def weighted():
    rng = np.random.default_rng(5)
    settings = TreeSettings(rounds=60, depth=3)
    fitted = Counterweights.fit(settings, *toy(40_000, rng)[1:], 1, support.no_progress)
    theta, data, log_ratio = toy(400_000, rng)
    return theta, data[:, 0], log_ratio, fitted.log_weight(data, log_ratio)


def test_counterweights_level_the_weights_as_far_as_the_data_allow(weighted):
    """No function of the data gives an efficiency above the mean of E[w|d]^2 / E[w^2|d]."""
    _, data, log_ratio, log_weight = weighted
    nodes, quadrature = np.polynomial.hermite_e.hermegauss(30)
    shrinkage = 9 / 9.25  # Of the posterior under the proposal.
    theta = shrinkage * data[:20_000, None] + 0.5 * np.sqrt(shrinkage) * nodes
    ratio = norm.pdf(theta, 1, 1) / norm.pdf(theta, 0, 3)
    best = np.mean((ratio @ quadrature) ** 2 / (ratio**2 @ quadrature)) / quadrature.sum()
    assert effective_size(log_ratio) / len(data) < 0.85 * best
    assert effective_size(log_weight) / len(data) == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("centre", [-2.0, 0.0, 1.0, 3.5])
def test_weighted_simulations_follow_the_posterior_of_the_prior(weighted, centre):
    theta, data, _, log_weight = weighted
    near = np.abs(data - centre) < 0.4
    standard = (theta[near] - 0.8 * data[near] - 0.2) / np.sqrt(0.2)
    weight, error = normalized(log_weight[near]), effective_size(log_weight[near]) ** -0.5
    assert weight @ standard == pytest.approx(0, abs=5 * error)
    assert weight @ standard**2 == pytest.approx(1, abs=10 * error)
    if centre != 1:  # Where the two priors' posteriors happen to share their mean.
        assert abs(standard.mean()) > 20 * error
