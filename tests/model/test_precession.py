from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from labrador.analysis.result import standard_parameters
from labrador.likelihood.diagnostics.harmonic_snrs import (
    higher_mode_snr,
    precession_products,
    precession_snr,
)
from labrador.likelihood.full_grid import full_grid_log_likelihood, signal_snrs
from labrador.model.spins import angles_of, with_angles
from labrador.model.waveform import Waveform
from tests import bilby_oracle, precessing, support

XP, XPHM = Waveform.named("IMRPhenomXP"), Waveform.named("IMRPhenomXPHM")
WAVEFORMS = {
    "XHM": Waveform.named("IMRPhenomXHM"),
    "XP": XP,
    "XPHM": XPHM,
    "XPHM at 50 Hz": replace(XPHM, reference_frequency=50.0),
    "SpinTaylor": Waveform.named("IMRPhenomXPHM-SpinTaylor"),
    "tides": replace(XP, has_tides=True),
}


def some_sources(waveform, count, rng):
    stars = {"chirp_mass": (1.2, 1.5), "mass_ratio": (0.6, 1), "spin": 0.4}
    return precessing.sources(waveform, count, rng, **stars if waveform.has_tides else {})


@pytest.mark.parametrize("name", WAVEFORMS)
def test_bilby_gives_the_written_columns_the_same_likelihood(name, rng):
    waveform, noise = WAVEFORMS[name], support.noise_event(rng, 2, ("H1", "L1", "V1"))
    noise.inverse_psd[:, -2:] *= not waveform.has_tides  # There LAL may give the oracle zeros.
    for row in range(len(sources := some_sources(waveform, 3, rng))):
        event, source = support.inject(noise, sources[row : row + 1], 30, waveform)
        columns = standard_parameters(source, event.gps, waveform.reference_frequency)
        theirs = bilby_oracle.log_likelihoods(event, waveform, columns, [0])
        assert full_grid_log_likelihood(event, waveform, source) == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("name", WAVEFORMS)
def test_the_phase_turns_each_harmonic_by_its_own_number(name, rng):
    waveform, frequencies = WAVEFORMS[name], np.geomspace(20, 400, 30)
    source, orders = some_sources(waveform, 4, rng), waveform.approximant.harmonics
    parts = waveform.harmonics([frequencies] * len(orders), source.viewed)
    both = np.einsum("mn,mnpf->npf", np.exp(1j * np.outer(orders, source.phase)), parts)
    delays = support.NETWORK.arrival_times(source)[..., None] * frequencies
    summed = support.NETWORK.antenna_patterns(source) @ both * np.exp(-2j * np.pi * delays)
    whole = waveform.detector_strain(frequencies, support.NETWORK, source)
    error = np.abs(summed / source.distance[:, None, None] - whole).max(axis=(1, 2))
    assert np.all(error < 1e-3 * np.abs(whole).max(axis=(1, 2)))


def test_spin_angles_give_the_binary_back(rng):
    viewed = precessing.sources(XPHM, 200, rng).viewed
    again = with_angles(viewed.binary.aligned, angles_of(viewed, 20.0), 20.0)
    np.testing.assert_allclose(again.binary.to_matrix(), viewed.binary.to_matrix(), atol=1e-9)
    np.testing.assert_allclose(again.cos_inclination, viewed.cos_inclination, atol=1e-9)


def test_the_lvk_prior_has_isotropic_spins_of_uniform_magnitude(rng):
    prior = support.settings(prior="lvk").inference_prior
    chi = rng.uniform(0, 0.99, 20_000) * rng.uniform(-1, 1, 20_000)
    size = prior.in_plane_spin(chi, levels := rng.random(len(chi)))
    magnitude = np.hypot(chi, size)
    assert kstest(magnitude / 0.99, "uniform").pvalue > 1e-3
    assert kstest((1 + chi / magnitude) / 2, "uniform").pvalue > 1e-3
    np.testing.assert_allclose(prior.in_plane_level(chi, size), levels, atol=1e-6)


def test_the_paper_prior_fills_the_disk_that_the_aligned_spin_leaves(rng):
    size = support.settings().inference_prior.in_plane_spin(np.full(9000, 0.6), rng.random(9000))
    assert kstest(size**2 / 0.64, "uniform").pvalue > 1e-3


def test_the_precession_harmonics_add_up_to_lals_signal(rng):
    """Over many cycles they are orthogonal, so their squared SNRs add."""
    event = support.noise_event(None, 2, ("H1",))
    source = precessing.sources(XP, 12, rng, chirp_mass=(2, 3), mass_ratio=(0.1, 0.2))
    powers = np.trace(precession_products(event, XP, source), axis1=1, axis2=2).real
    signals = XP.detector_strain(event.frequencies, event.network, source)
    optimal = [signal_snrs(event, signal)[1][0] for signal in signals]
    np.testing.assert_allclose(np.sqrt(powers), optimal, rtol=0.08)
    assert np.max(precession_snr(event, XP, source) / optimal) > 0.4


def test_aligned_spins_have_no_snr_in_precession():
    event, source = support.noise_event(None, 2), precessing.tilted_source(sizes=(0, 0))
    assert precession_snr(event, XP, source) == pytest.approx(0, abs=1e-6)


def test_the_snr_in_higher_modes_is_that_of_what_they_add():
    event = support.noise_event(None, 8)
    source = precessing.tilted_source(chirp_mass=8, mass_ratio=0.2, cos_inclination=0.4)
    with_them, without = (
        model.detector_strain(event.frequencies, event.network, source)[0] for model in (XPHM, XP)
    )
    added = np.sqrt(np.sum(event.measure * np.abs(with_them - without) ** 2))
    assert higher_mode_snr(event, XPHM, source) == pytest.approx(added, rel=0.06)
