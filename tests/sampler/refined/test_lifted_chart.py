import numpy as np
import pytest

from labrador.coordinates.precession import LiftedChart
from labrador.coordinates.ridge import RidgeChart
from labrador.model.spins import angles_of
from labrador.model.waveform import Waveform
from tests import precessing, support


@pytest.mark.parametrize("prior_name", ["paper", "lvk"])
def test_the_chart_is_invertible_and_carries_the_prior(prior_name, rng):
    prior = support.settings(prior=prior_name).inference_prior
    source = precessing.sources(Waveform.named("IMRPhenomXPHM"), 300, rng, chirp_mass=(8, 9))
    weight = np.full(len(source), 1 / len(source))
    ridge = RidgeChart.fit(prior, (5.0, 12.0), source.aligned, weight)
    chart = LiftedChart(ridge, (20.0, 30.0, 60.0, 150.0)).refitted(source, weight)
    viewed = source.viewed[:12]
    points = chart.points(viewed)
    np.testing.assert_allclose(
        chart.parameters(points).binary.to_matrix(), viewed.binary.to_matrix(), atol=1e-6
    )

    def uniform_in_the_prior(points):
        """The last five are."""
        seen = chart.parameters(points)
        binary, angles = seen.binary, angles_of(seen, 20.0)
        return np.column_stack(
            [
                *binary.masses_and_spins,
                prior.in_plane_level(binary.chi_1, angles.size_1),
                prior.in_plane_level(binary.chi_2, angles.size_2),
                *np.array([angles.phi_12, angles.phi_jl]) / (2 * np.pi),
                angles.cos_theta_jn / 2,
            ]
        )

    expected = prior.log_intrinsic_density(viewed.binary)
    expected += support.log_jacobian_by_differences(uniform_in_the_prior, points, 1e-5)
    np.testing.assert_allclose(chart.log_prior(points, viewed), expected, atol=1e-3)
