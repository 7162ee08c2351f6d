import numpy as np
import pytest
from scipy import stats

from labrador.coordinates.ridge import RidgeChart
from labrador.model.source import Binary, make_binary
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.sampler.adaptive.mixture import FREEDOM, Mixture
from labrador.search.ridge import Track, trace_ridge
from tests import support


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
    chart = RidgeChart.fit(prior, prior.chirp_mass_range, ridge.cloud, ridge.spread)
    is_inside = (ridge.cloud.to_matrix()[:, 4:] > 1).all(axis=1)
    binaries = ridge.cloud[(ridge.weight > 0) & is_inside][5::20]
    points = chart.points(binaries)

    def rows(points):
        return chart.parameters(points).to_matrix()

    np.testing.assert_allclose(rows(points), binaries.to_matrix(), rtol=1e-8, atol=1e-10)
    expected = prior.log_intrinsic_density(binaries)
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
