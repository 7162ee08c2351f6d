from dataclasses import replace

import numpy as np
import pytest

from labrador.physics.prior import Prior
from labrador.physics.source import Source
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
