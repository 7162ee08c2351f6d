from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.special import i0e, logsumexp

from labrador.likelihood.filters import Filters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.quadrupole.integral import ExtrinsicIntegral
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.detectors import inclined_response
from labrador.model.prior import FAINTEST_SNR, Prior
from labrador.model.source import Binary, Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.weights import effective_size, normalized
from tests import support

PRIOR = Prior((1.0, 120.0), distance_max=30_000, time_window=0.015)


def filters_at(event, source, snr, n_nodes=96, window=0.0):
    time = event.network.arrival_times(source)[:, 0]
    return Filters.around(event, PAPER_WAVEFORM, source, (source, time), snr, n_nodes, window)


def brute_force(event, source, rng, count=1_000_000):
    """Log weights and inclinations of draws from the prior, with a quadrature in distance."""
    strain = PAPER_WAVEFORM.face_on(event.frequencies, source)[0]
    times = np.arange(-0.038, 0.038, 1e-4)
    series = (event.measure * event.strain * strain.conj()) @ np.exp(
        2j * np.pi * np.outer(event.frequencies, times)
    )
    longitude, sin_latitude, polarization, cosine, time = rng.uniform(
        (0, -1, 0, -1, -PRIOR.time_window), (2 * np.pi, 1, np.pi, 1, PRIOR.time_window), (count, 5)
    ).T
    network = event.network
    response = inclined_response(network.patterns(longitude, sin_latitude), polarization, cosine)
    arrivals = time + network.delays(longitude, sin_latitude).T
    outputs = np.array(
        [np.interp(at, times, row) for at, row in zip(arrivals, series, strict=True)]
    )
    norm = np.sqrt(np.abs(response) ** 2 @ (event.measure @ np.abs(strain) ** 2))
    matched = np.abs(np.sum(response.conj() * outputs.T, axis=1)) / norm
    assert norm.max() / FAINTEST_SNR < PRIOR.distance_max

    grid, snr = np.linspace(0, 12, 600)[:, None], np.linspace(FAINTEST_SNR, 20, 2000)
    table = np.trapezoid(i0e(grid * snr) * np.exp(snr * (grid - snr / 2)) / snr**4, snr)
    log_volume = np.log(3 * (norm / PRIOR.distance_max) ** 3)
    return np.interp(matched, grid[:, 0], np.log(table)) + log_volume, cosine


@pytest.mark.parametrize("detectors", [("V1",), ("H1", "L1"), ("H1", "L1", "V1", "K1")])
def test_the_integral_and_its_draws_equal_brute_force(rng, detectors):
    noise = support.noise_event(None, duration=4, detectors=detectors)
    event, source = support.inject(noise, support.one_source(time=0, cos_inclination=0.3), snr=5)
    expected, cosine = brute_force(event, source, rng)

    filters = filters_at(event, source, 5, window=PRIOR.time_window)
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(len(detectors))))
    # A proposal that is lopsided for no reason must change nothing but the noise.
    sky = sky.refitted(rng.beta(2, 1.2, (2, 5000)), np.full(5000, 1 / 5000))
    integral = ExtrinsicIntegral(filters, event.network, PRIOR, sky, n_blocks=4)
    drawn = integral(source.binary[np.zeros(8000, int)], rng)

    error = np.sqrt(1 / effective_size(expected) + 1 / effective_size(drawn.log_integral))
    assert error < 0.04
    assert logsumexp(drawn.log_integral, b=1 / len(drawn)) == pytest.approx(
        logsumexp(expected, b=1 / len(expected)), abs=4 * error
    )
    for edge in (-0.7, 0, 0.7):
        assert normalized(drawn.log_integral) @ (drawn.source.cos_inclination < edge) == (
            pytest.approx(normalized(expected) @ (cosine < edge), abs=2 * error)
        )
    some = drawn[np.argsort(-drawn.log_integral)[:800:40]]
    exact = full_grid_log_likelihood(event, PAPER_WAVEFORM, some.source)
    np.testing.assert_allclose(some.log_likelihood, exact, atol=0.01)


@pytest.fixture
def loud(rng):
    """A neutron-star signal at SNR 100, and sources that differ from it by a little phase."""
    source = support.one_source(chirp_mass=1.3, chi_1=0.02, chi_2=0)
    event, source = support.inject(support.noise_event(rng), source, snr=100)
    rows = source.to_matrix() + rng.normal(size=(12, 11)) * [5e-6, 3e-4, 1e-4, 1e-4, *[0] * 7]
    return event, Source.from_matrix(rows), filters_at(event, source, 100)


def test_the_likelihood_holds_far_from_the_reference_time(loud, rng):
    event, near, filters = loud
    shifted = replace(near, time=near.time + rng.uniform(-0.02, 0.02, len(near)))
    for source in (near, shifted):
        np.testing.assert_allclose(
            filters.log_likelihood(source),
            full_grid_log_likelihood(event, PAPER_WAVEFORM, source),
            atol=0.05,
        )


def test_single_precision_and_interpolation_hold_at_snr_100(loud):
    event, source, filters = loud
    waveforms, times = filters(source), event.network.arrival_times(source)
    series = waveforms.series[0, :, 0]
    assert series.dtype == np.complex64
    signals = PAPER_WAVEFORM.face_on(event.frequencies, source)[:, None]
    signals = signals * np.exp(-2j * np.pi * times[..., None] * event.frequencies)
    exact = np.vecdot(signals, event.measure * event.strain)
    reach = np.sqrt(np.sum(event.measure * np.abs(signals) ** 2, axis=(1, 2)))
    places = (times + waveforms.offset[:, None] - filters.start) / filters.step
    knots = np.arange(series.shape[2] + 4) - 2.0
    for row, detector in np.ndindex(times.shape):
        value = BSpline(knots, series[row, detector].astype(complex), 3)(places[row, detector])
        assert 100 * abs(value - exact[row, detector]) / reach[row] < 0.2  # In log likelihood.


def test_signals_that_are_seconds_apart_below_the_band_are_lined_up():
    """These fit the same data. At 15 Hz they are more than a period of the nodes' spacing apart."""
    event = support.noise_event(None)
    reference = support.one_source(chirp_mass=13.0, mass_ratio=0.11, chi_1=0.584, chi_2=-0.994)
    other = support.one_source(chirp_mass=14.88, mass_ratio=0.208, chi_1=0.638, chi_2=0.813)
    coarse, fine = (filters_at(event, reference, 10, n).align(other)[1] for n in (96, 1536))
    assert coarse == pytest.approx(fine, abs=0.002)


def test_a_waveform_that_ends_before_a_detectors_band_has_a_bounded_snr(rng):
    event, source = support.inject(support.noise_event(rng), support.one_source(chirp_mass=55), 50)
    bands = event.frequencies >= np.array([[23], [40]])
    event = replace(event, inverse_psd=event.inverse_psd * bands).within(23, 1024)
    waveform, held = support.waveform_of(source), (source.binary, source.time)
    filters = Filters.around(event, waveform, source.binary, held, 8, 96, 0)
    count = 2000
    heavy = Binary(
        np.geomspace(80, 240, count), np.full(count, 0.02), *rng.uniform(-0.9, 0.9, (2, count))
    )
    assert filters.peaks(heavy).powers.sum(axis=1).max() < 60**2
