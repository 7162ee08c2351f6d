"""Table I's n_eff / N, by quadrature, against sources drawn as the simulator draws them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest

from labrador.neural.config import load_config
from labrador.neural.training.chunks import Rows, halton_points
from labrador.neural.training.proposal import Proposal
from labrador.weights import effective_size
from replication.proposals import chance_of_keeping, thinned_efficiency
from replication.table_i import raw_efficiency, weight_factors

COUNT = 100_000


@pytest.fixture(scope="module", params=["paper-low-mass", "paper-high-mass"])
def drawn(request):
    config = load_config(Path(request.param))
    proposal, cube = Proposal(config), halton_points(config, 0, COUNT)
    source = proposal.place(cube, proposal.at_unit_distance(cube))
    log_ratio = proposal.prior.log_density(source) - proposal.log_density(source)
    nothing = np.zeros((COUNT, 0))
    return config, Rows(nothing, source.to_matrix(), nothing, log_ratio)


def test_the_simulators_weights_are_those_of_table_i(drawn):
    config, rows = drawn
    measured = effective_size(rows.log_prior_ratio) / COUNT
    assert measured == pytest.approx(raw_efficiency(config.proposal), rel=0.03)


def test_thinning_gives_a_set_that_is_uniform_in_snr(drawn, rng):
    config, rows = drawn
    chance = chance_of_keeping(config, rows)
    snr = 50 * np.sqrt(chance[rng.random(COUNT) < chance])
    assert kstest(snr, "uniform", (8, 42)).pvalue > 1e-3
    derived = raw_efficiency(config.proposal, is_uniform_in_snr=True)
    assert thinned_efficiency(rows.log_prior_ratio, chance) == pytest.approx(derived, rel=0.05)


def test_the_factor_of_the_chirp_mass_has_its_closed_form():
    half = 4.5 * np.log(15) / 2
    factors = weight_factors(load_config(Path("paper-low-mass")).proposal)
    assert factors["chirp mass"] == pytest.approx(np.tanh(half) / half, rel=1e-10)
