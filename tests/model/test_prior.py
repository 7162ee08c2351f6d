from dataclasses import replace

import numpy as np
import pytest
from astropy.cosmology import Planck15
from scipy import stats

from labrador.model import cosmology
from labrador.model.prior import Prior
from labrador.model.source import Binary, Source, TidalBinary
from tests import cogwheel_oracle, support

PRIOR = Prior((12.0, 50.0))


def test_density_is_proportional_to_cogwheels(models, rng):
    source = support.random_sources(models["high-mass"].config, 40, rng)
    oracle = cogwheel_oracle.prior(support.GPS, PRIOR.chirp_mass_range)

    def sampled(rows):
        dictionaries = cogwheel_oracle.parameters(Source.from_matrix(rows), support.GPS)
        points = (oracle.inverse_transform(**parameters) for parameters in dictionaries)
        return np.array([[point[name] for name in oracle.sampled_params] for point in points])

    rows = source.to_matrix()
    expected = [oracle.lnprior(*point) for point in sampled(rows)]
    expected += support.log_jacobian_by_differences(sampled, rows, 1e-6)
    assert np.ptp(PRIOR.log_density(source) - expected) < 1e-3


def test_density_integrates_to_one(rng):
    low = np.array([10, 0.05, -1, -1, 0, -1, 0, -1, 0, 0, -0.3])
    high = np.array([55, 1, 1, 1, 16_000, 1, 2 * np.pi, 1, np.pi, 2 * np.pi, 0.3])
    source = Source.from_matrix(rng.uniform(low, high, (1_000_000, 11)))
    values = np.exp(PRIOR.log_density(source)) * PRIOR.contains(source) * np.prod(high - low)
    error = values.std() / np.sqrt(len(values))
    assert error < 0.01
    assert values.mean() == pytest.approx(1, abs=4 * error)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("chirp_mass", 11.9),
        ("chirp_mass", 50.1),
        ("mass_ratio", 0.09),
        ("chi_1", 1.01),
        ("chi_2", -1.01),
        ("distance", 15_001),
        ("time", -0.26),
        ("phase", np.nan),
    ],
)
def test_support(name, value):
    source = support.one_source()
    assert PRIOR.contains(source)[0]
    assert not PRIOR.contains(replace(source, **{name: np.array([value])}))[0]


@pytest.mark.parametrize(
    "choices", [{"prior": "lvk"}, {"max_spin": 0.3, "q_min": 0.05}, {"tides": True, "prior": "lvk"}]
)
def test_every_prior_is_normalized(rng, choices):
    prior = support.settings(**choices).inference_prior
    (low, high), size = prior.chirp_mass_range, 4 + len(prior.further)
    least = np.array([low, prior.mass_ratio_min, -prior.spin_max, -prior.spin_max, 0, 0])[:size]
    most = np.array([high, 1, prior.spin_max, prior.spin_max, 5000, 5000])[:size]
    kind = TidalBinary if "tides" in choices else Binary
    binaries = kind.from_matrix(rng.uniform(least, most, (500_000, size)))
    assert prior.contains_intrinsic(binaries).all()
    values = np.exp(prior.log_intrinsic_density(binaries)) * np.prod((most - least)[:4])
    assert values.mean() == pytest.approx(1, abs=4 * values.std() / np.sqrt(len(values)))
    distance = np.linspace(1e-3, prior.distance_max, 20_000)
    assert np.trapezoid(np.exp(prior.log_distance_density(distance)), distance) == pytest.approx(1)


def test_the_lvk_spins_are_projections_of_isotropic_ones(rng):
    prior, count = support.settings(prior="lvk").inference_prior, 400_000
    projected = rng.uniform(0, 0.99, count) * rng.uniform(-1, 1, count)
    grid = np.linspace(-0.99, 0.99, 40_001)[1:] - 0.99 / 40_000
    binaries = Binary(*np.broadcast_arrays(20, 0.5, grid, 0.3))
    density = np.exp(prior.log_intrinsic_density(binaries))
    cumulative = np.cumsum(density) / density.sum()
    assert stats.kstest(projected, lambda x: np.interp(x, grid, cumulative)).pvalue > 0.001


def test_the_cosmology_is_astropys():
    true = np.geomspace(1e-3, 25, 50)
    found = cosmology.redshift(Planck15.luminosity_distance(true).value)
    np.testing.assert_allclose(found, true, rtol=1e-5)


def test_the_lvk_distances_are_uniform_in_comoving_volume_and_time():
    redshift = np.linspace(0.001, 1.9, 3000)
    distance = Planck15.luminosity_distance(redshift).value
    rate = Planck15.differential_comoving_volume(redshift).value / (1 + redshift)
    expected = np.log(rate / np.gradient(distance, redshift, edge_order=2))
    prior = support.settings(prior="lvk").inference_prior
    assert np.ptp(prior.log_distance_density(distance) - expected) < 1e-4
