import numpy as np
import pytest

from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.relative_binning import RelativeBinning
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.features.extraction import extract_features
from labrador.neural.methods.importance import tuned_likelihood, weigh
from labrador.neural.posterior import AmortizedPosterior
from labrador.neural.training.proposal import Proposal
from labrador.weights import normalized
from tests import cogwheel_oracle, support

CASES = {
    "BNS": ("low-mass", 128, 25, {"chirp_mass": 1.2, "mass_ratio": 0.9, "chi_1": 0, "chi_2": 0}),
    "NSBH": ("low-mass", 32, 15, {"chirp_mass": 3.0, "mass_ratio": 0.15, "chi_1": -0.5}),
    "faint BBH": ("high-mass", 32, 9, {"chirp_mass": 16.0}),
    "loud BBH": ("high-mass", 32, 48, {"chirp_mass": 30.0}),
    "heavy BBH": ("high-mass", 32, 20, {"chirp_mass": 44.0, "mass_ratio": 0.15, "chi_1": -0.7}),
}


def posterior_draws(models, case, count, rng):
    name, duration, snr, changes = CASES[case]
    model = models[name]
    noise = support.noise_event(rng, duration)
    event, source = support.inject(noise, support.one_source(**changes), snr)
    trigger = support.true_trigger(model.representation, source)
    features = extract_features(event, trigger, model.representation, model.compression)
    posterior = AmortizedPosterior(model, features, Proposal(model.config).prior)
    likelihood = tuned_likelihood(event, posterior.prior, posterior.draw(1024, rng), 1024)[0]
    weighted = weigh(posterior.draw(20_000, rng), 20_000, posterior.prior, likelihood)
    weight = normalized(weighted.log_weight)
    rows = rng.choice(len(weight), count, replace=False, p=weight)
    return event, weighted.source[rows], weighted.log_likelihood[rows]


@pytest.mark.parametrize("case", CASES)
def test_relative_binning_matches_the_full_grid_over_the_posterior(models, case, rng):
    event, source, fast = posterior_draws(models, case, 100, rng)
    assert np.abs(fast - full_grid_log_likelihood(event, PAPER_WAVEFORM, source)).max() < 0.05


@pytest.mark.parametrize("case", ["BNS", "loud BBH"])
def test_the_likelihood_is_cogwheels(models, case, rng):
    event, source, fast = posterior_draws(models, case, 15, rng)
    oracle = cogwheel_oracle.relative_binning_posterior(event, source[:1], (1, 50)).likelihood
    expected = [oracle.lnlike_fft(row) for row in cogwheel_oracle.parameters(source, event.gps)]
    assert np.abs(fast - expected).max() < 0.05


def test_too_few_nodes_would_be_noticed(models, rng):
    event, source, _ = posterior_draws(models, "loud BBH", 30, rng)
    coarse = RelativeBinning.around(event, PAPER_WAVEFORM, source[:1], 12)
    assert (
        np.abs(coarse(source) - full_grid_log_likelihood(event, PAPER_WAVEFORM, source)).max()
        > 0.05
    )
