import numpy as np
import pytest

from labrador.coordinates.aligned import Space
from labrador.coordinates.chart import Chart
from labrador.coordinates.richer import Precessing
from labrador.coordinates.ridge import Ridge
from labrador.coordinates.shear import refitted
from labrador.model.source import Binary, make_binary
from labrador.model.spins import angles_of
from labrador.model.waveform import PAPER_WAVEFORM, Waveform
from labrador.sampler.seeds import ridge_chart
from labrador.search.ridge import Track, trace_ridge
from tests import precessing, support


@pytest.mark.parametrize("prior_name", ["paper", "lvk"])
def test_a_precessing_chart_is_invertible_and_carries_the_prior(prior_name, rng):
    prior = support.settings(prior=prior_name).inference_prior
    source = precessing.sources(Waveform.named("IMRPhenomXPHM"), 300, rng, chirp_mass=(8, 9))
    weight = np.full(len(source), 1 / len(source))
    ridge = Ridge.fit(Space(prior), Space(prior).rows(source.aligned), weight)
    space = Precessing(prior, (20.0, 30.0, 60.0, 150.0))
    chart = refitted(Chart(space, (5.0, 12.0), (ridge,)), source, weight)
    assert len(chart.blocks) == 4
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


CHOICES = [{}, {"prior": "lvk"}, {"tides": True, "max_spin": 0.05, "q_min": 0.4}]


@pytest.fixture(params=CHOICES, ids=str)
def traced(request, rng):
    settings = support.settings(**request.param)
    prior, waveform = settings.inference_prior, settings.signal_model
    tides = {"lambda_1": np.array([300.0]), "lambda_2": np.array([600.0])} if settings.tides else {}
    binary = make_binary(*np.array([[1.4], [0.8], [0.02], [-0.01]]), **tides)
    track = Track.of_binary(support.noise_event(None), waveform, binary)
    return prior, track, trace_ridge(track, waveform, prior, 160, rng)


def test_the_ridge_fits_the_signal(traced):
    _, track, ridge = traced
    frequencies = track.bins.centres
    strain = support.waveform_of(ridge.best).face_on(frequencies, ridge.best)[0]
    residual = strain * np.exp(-1j * (track.phase + 2 * np.pi * frequencies * ridge.time))
    assert abs(track.power @ (residual / abs(residual))) > 0.995


def test_a_chart_is_invertible_and_its_prior_has_the_jacobian(traced):
    prior, _, ridge = traced
    chart = ridge_chart(prior, [ridge], [prior.chirp_mass_range], 0, prior.chirp_mass_range)
    is_inside = (ridge.cloud.to_matrix()[:, 4:] > 1).all(axis=1)
    binaries = ridge.cloud[(ridge.weight > 0) & is_inside][5::20]
    points = chart.points(binaries)

    def rows(points):
        return chart.parameters(points).to_matrix()

    np.testing.assert_allclose(rows(points), binaries.to_matrix(), rtol=1e-8, atol=1e-10)
    expected = prior.log_intrinsic_density(binaries)
    expected -= np.log(5000) * len(binaries.deformabilities)
    expected += support.log_jacobian_by_differences(rows, points, 1e-5)
    np.testing.assert_allclose(chart.log_prior(points, binaries), expected, atol=1e-3)


@pytest.mark.parametrize(
    "binary", [(1.05, 0.05, -0.99, -0.9), (1.6, 0.14, -0.85, 0.5), (110, 0.1, 0.99, 0)]
)
def test_a_track_loses_no_turn_of_the_phase(binary):
    binary = Binary(*np.array(binary)[:, None])
    track = Track.of_binary(support.noise_event(None), PAPER_WAVEFORM, binary)
    fine = np.geomspace(*track.bins.centres[[0, -1]], 10_000 * (track.bins.count - 1) + 1)
    expected = np.unwrap(np.angle(PAPER_WAVEFORM.face_on(fine, binary)[0]))[::10_000]
    assert np.ptp(track.phase - expected) < 1e-3


def test_even_points_span_the_chart(traced, rng):
    prior, _, ridge = traced
    chart = ridge_chart(prior, [ridge], [(1.2, 3.0)], 0, (1.2, 3.0))
    binaries = chart.parameters(chart.evenly(1000, rng))
    assert chart.contains(binaries).all()
    levels = np.log(np.sort(binaries.chirp_mass) / 1.2) / np.log(3 / 1.2)
    np.testing.assert_allclose(levels, np.linspace(0, 1, 1000), atol=0.01)
