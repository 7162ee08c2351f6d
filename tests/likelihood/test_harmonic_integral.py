from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import FinerGrids
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.prior import FAINTEST_SNR
from labrador.model.waveform import Waveform
from labrador.weights import effective_size, flattened
from labrador.workers import sharing
from tests import precessing, support

XPHM = Waveform.named("IMRPhenomXPHM")
PRIOR = replace(support.settings().inference_prior, time_window=0.03, distance_max=10_000.0)


def integral_of(snr, rng, detectors=support.DETECTORS, source=None):
    source = source or precessing.tilted_source(mass_ratio=0.2, cos_inclination=0.4, time=0.0)
    event, source = support.inject(support.noise_event(rng, 4, detectors), source, snr, XPHM)
    quadrature = Quadrature.around(event, XPHM, source.aligned, source.plain, PRIOR.time_window)
    filters = HarmonicFilters.for_sources(quadrature, source, 0.006)
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(len(detectors))))
    return event, source, HarmonicIntegral(filters, event.network, PRIOR, sky, 8)


@pytest.mark.parametrize("detectors", [("L1",), ("H1", "L1"), ("H1", "L1", "V1", "K1")])
def test_a_draw_has_the_likelihood_of_the_full_grid(detectors, rng):
    event, source, integral = integral_of(25, rng, detectors)
    drawn = integral(source.viewed[np.zeros(6, int)], rng)
    exact = full_grid_log_likelihood(event, XPHM, drawn.source)
    np.testing.assert_allclose(drawn.log_likelihood, exact, atol=0.03)
    assert exact.max() > 250


def test_a_waveform_that_the_nodes_cannot_follow_has_the_likelihood_of_the_full_grid(rng):
    """The nodes were chosen for one source. These have other masses and spins."""
    event, source, integral = integral_of(25, rng)
    viewed = source.viewed[np.zeros(24, int)]
    spins = {name: rng.uniform(-0.5, 0.5, 24) for name in viewed.binary.in_plane_spins}
    others = replace(viewed.binary, mass_ratio=rng.uniform(0.1, 1, 24), **spins)
    viewed = replace(viewed, binary=replace(others, chirp_mass=rng.uniform(18, 25, 24)))
    fine = Quadrature.around(event, XPHM, source.aligned, source.plain, PRIOR.time_window)
    rough, mended = (
        replace(integral, finer=grids)(viewed, np.random.default_rng(0))
        for grids in (None, FinerGrids(Hypothesis(event, XPHM, PRIOR, 25), [fine]))
    )
    exact = full_grid_log_likelihood(event, XPHM, rough.source)
    assert np.abs(rough.log_likelihood - exact).max() > 0.1
    np.testing.assert_allclose(mended.log_likelihood, exact, atol=0.05)
    np.testing.assert_allclose(
        mended.log_integral - rough.log_integral,
        mended.log_likelihood - rough.log_likelihood,
        atol=1e-9,
    )


def test_rough_draws_of_little_weight_are_thinned_without_bias(rng):
    """Every waveform counts as rough, and has a fifth of a typical weight."""
    event, source, integral = integral_of(25, rng)
    integral = replace(integral, finer=FinerGrids(Hypothesis(event, XPHM, PRIOR, 25), [], limit=0))
    viewed = source.viewed[np.zeros(512, int)]
    every = integral(viewed, np.random.default_rng(0))
    some = integral(viewed, np.random.default_rng(0), every.log_integral + np.log(5))
    ratios = np.exp(some.log_integral - every.log_integral)
    assert np.unique(ratios.round(6)).tolist() == [0, 5]
    assert ratios.mean() == pytest.approx(1, abs=4 * 2 / np.sqrt(len(ratios)))


def test_rough_nodes_leave_a_smooth_waveform_exact_in_time(rng):
    """A faint run can end on the filters of its survey, and no roughness shows an error in time."""
    source = precessing.tilted_source((0.02, 0.02), chirp_mass=8, cos_inclination=0.99, time=0.0)
    event, source = support.inject(support.noise_event(rng, 4), source, 8, XPHM)
    quadrature = Quadrature.around(event, XPHM, source.aligned, source.plain, PRIOR.time_window)
    filters = HarmonicFilters.for_sources(quadrature, source, 0.35)
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(2)))
    integral = HarmonicIntegral(filters, event.network, PRIOR, sky, 8)
    drawn = integral(source.viewed[np.zeros(16, int)], rng)
    errors = drawn.log_likelihood - full_grid_log_likelihood(event, XPHM, drawn.source)
    assert errors.std() < 0.02  # The nodes leave 0.01, and the series' own step would give 0.07.


def test_noise_above_what_the_series_resolve_does_not_pass_for_a_signal(rng):
    """The filters are for a heavy binary, and light ones reach far higher in frequency."""
    event, heavy = support.noise_event(rng, 4), precessing.tilted_source(chirp_mass=70, time=0.0)
    quadrature = Quadrature.around(event, XPHM, heavy.aligned, heavy.plain, PRIOR.time_window)
    filters = HarmonicFilters.for_sources(
        quadrature, replace(heavy, distance=np.full(1, 8e3)), 0.25
    )
    assert filters.step * event.frequencies[-1] > 0.9
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(2)))
    viewed = heavy.viewed[np.zeros(256, int)]
    viewed = replace(viewed, binary=replace(viewed.binary, chirp_mass=rng.uniform(5, 15, 256)))
    drawn = HarmonicIntegral(filters, event.network, PRIOR, sky, 2)(viewed, rng)
    assert drawn.log_likelihood[np.isfinite(drawn.log_integral)].max() < 7**2 / 2


@pytest.mark.slow
def test_the_integral_is_the_mean_likelihood_over_the_prior(rng):
    """A faint signal, for which plain draws of the prior are enough."""
    event, source, integral = integral_of(3, rng)
    count, frequencies, orders = 200_000, event.frequencies, XPHM.approximant.harmonics
    cube = rng.random((6, count))
    drawn = source.binary[np.zeros(count, int)].placed(
        distance=PRIOR.distance_max * np.cbrt(cube[0]),
        cos_inclination=np.full(count, source.cos_inclination[0]),
        longitude=2 * np.pi * cube[1],
        sin_latitude=2 * cube[2] - 1,
        polarization=np.pi * cube[3],
        phase=2 * np.pi * cube[4],
        time=PRIOR.time_window * (2 * cube[5] - 1),
    )
    parts = np.reshape(XPHM.harmonics([frequencies] * 4, source.viewed), (8, -1))
    turns = np.exp(1j * np.outer(drawn.phase, orders)) / drawn.distance[:, None]
    patterns, arrivals = event.network.antenna_patterns(drawn), event.network.arrival_times(drawn)
    times, overlap, power = np.linspace(-0.06, 0.06, 1500), 0, 0
    for k, (measure, strain) in enumerate(zip(event.measure, event.strain, strict=True)):
        factors = (turns[:, :, None] * patterns[:, k, None]).reshape(count, 8)
        series = measure * strain * parts.conj() @ np.exp(2j * np.pi * np.outer(frequencies, times))
        outputs = np.array([np.interp(arrivals[:, k], times, row) for row in series])
        overlap += np.sum(factors.conj() * outputs.T, axis=1).real
        power += np.sum(factors @ (measure * parts @ parts.conj().T) * factors.conj(), axis=1).real
    plain = np.exp(overlap - power / 2) * (power > FAINTEST_SNR**2)

    ours = np.exp(integral(source.viewed[np.zeros(4000, int)], rng).log_integral)
    error = np.linalg.norm([x.std() / x.mean() / len(x) ** 0.5 for x in (plain, ours)])
    assert error < 0.06
    assert ours.mean() == pytest.approx(plain.mean(), rel=3.5 * error)


def test_loud_harmonics_that_overlap_leave_the_integral_steady(rng):
    """A heavy binary, edge on. Its quadrupole alone fits best far from the right time and place."""
    source = precessing.tilted_source(
        chirp_mass=100,
        mass_ratio=0.25,
        chi_1=-0.3,
        sizes=(0.85, 0.3),
        cos_inclination=0.3,
        time=0.0,
    )
    event, source, integral = integral_of(50, rng, ("H1", "L1", "V1"), source)
    viewed = source.viewed[np.zeros(128, int)]
    for _ in range(8):
        drawn, visits = integral.with_visits(viewed, rng)
        weight = flattened(visits.log_weight.ravel(), 150)[0]
        sky = integral.sky.refitted(
            np.array([visits.height.ravel(), visits.azimuth.ravel()]), weight
        )
        integral = replace(integral, sky=sky)
    assert effective_size(drawn.log_integral) > 0.8 * len(drawn)
    # A draw of six parameters is 3 below the peak in the mean, and so is the truth.
    assert np.median(drawn.log_likelihood) > full_grid_log_likelihood(event, XPHM, source) - 4


def test_the_number_of_cores_changes_nothing(rng):
    _, source, integral = integral_of(15, rng)
    viewed = source.viewed[np.zeros(200, int)]
    with threadpool_limits(1):  # As in every analysis.
        alone = integral(viewed, np.random.default_rng(1))
    with threadpool_limits(1), sharing(2):
        shared = integral(viewed, np.random.default_rng(1))
    np.testing.assert_array_equal(shared.log_integral, alone.log_integral)
    np.testing.assert_array_equal(shared.source.to_matrix(), alone.source.to_matrix())


def test_the_fine_grid_holds_sources_far_heavier_than_the_reference(rng):
    """Its chirp is then in their ratios. The posterior of a faint signal has such sources."""
    event, light = support.noise_event(rng, 16), precessing.tilted_source(chirp_mass=25, time=0.0)
    heavy = precessing.tilted_source(mass_ratio=0.15, cos_inclination=0.4, time=0.0)[[0] * 4]
    heavy = replace(heavy, chirp_mass=np.geomspace(100, 250, 4), distance=np.full(4, 6e3))
    held = light.concatenate([light, heavy]).plain
    claimed, snr = Quadrature.around(event, XPHM, light.aligned, held, 0.0).with_snr(heavy)
    assert snr.max() > 4
    np.testing.assert_allclose(claimed, full_grid_log_likelihood(event, XPHM, heavy), atol=0.03)
