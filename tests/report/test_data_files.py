"""The noise curves and the whitened data of a result's folder, and its sky map's FITS."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from astropy.io import fits
from gwpy.frequencyseries import FrequencySeries
from gwpy.timeseries import TimeSeries

import labrador
from labrador.model.source import IN_PLANE, make_binary
from labrador.model.waveform import Waveform
from labrador.report.files import NOISE_CURVES, SKY_MAP, WHITENED, write_result
from labrador.report.traces import Traces
from tests.other_models import QUICK, observed


@pytest.fixture(scope="module")
def folder(plain_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    summary = plain_result.summary | {"name": "é'" * 50}
    write_result(replace(plain_result, summary=summary), folder, plots=False)
    return folder


def test_astropy_finds_no_fault_in_the_sky_map(folder):
    with fits.open(folder / SKY_MAP, lazy_load_hdus=False) as file:
        file.verify("exception")
        assert file[1].header["OBJECT"].startswith(r"\xe9'\xe9'")
        assert file[1].columns.units == ["", "sr-1", "Mpc", "Mpc", "Mpc-2"]


def test_the_noise_curves_give_the_same_likelihood_again(tmp_path):
    data = {key: value for key, value in observed().items() if key not in ("asd", "psd")}
    data |= QUICK | {"waveform": "IMRPhenomXAS", "minimum_frequency": {"H1": 25, "L1": 20}}
    first = labrador.infer(**data, out=tmp_path, plots=False)
    assert all(factor != 1 for factor in first.summary["noise_drift"].values())
    path, event = tmp_path / NOISE_CURVES, first.fit.event
    second = labrador.infer(**data, psd=dict.fromkeys(event.detectors, path))
    assert second.warnings == []
    np.testing.assert_allclose(second.fit.event.inverse_psd, event.inverse_psd, rtol=1e-12)
    noise = first.summary["log_noise_evidence"]
    assert second.summary["log_noise_evidence"] == pytest.approx(noise, rel=1e-9)

    curve = FrequencySeries.read(path, "H1")
    np.testing.assert_allclose(curve.frequencies.value, event.frequencies)
    np.testing.assert_array_equal(np.isinf(curve.value), event.frequencies < 25)


def whitened(event, spectra, times, top):
    """The Fourier sum, on all of the likelihood's frequencies."""
    gain = 1 / np.sqrt(1 + (event.frequencies / top) ** 12)
    weights = gain * np.sqrt(event.inverse_psd / (event.resolution * gain @ gain))
    turns = np.exp(2j * np.pi * np.outer(event.frequencies, times))
    return 2 * event.resolution * ((spectra * weights) @ turns).real


def test_the_whitened_data_are_at_their_times(plain_result, folder):
    event = plain_result.fit.event
    with h5py.File(folder / WHITENED) as file:
        top = file.attrs["low_pass"]
        assert file.attrs["gps"] == event.gps
    for row, detector in enumerate(event.detectors):
        data, best, lower, upper = (
            TimeSeries.read(folder / WHITENED, f"{detector}/{kind}")
            for kind in ("data", "best", "lower", "upper")
        )
        spectra = np.array([event.strain, plain_result.fit.signal])
        expected = whitened(event, spectra, data.times.value[::12], top)[:, row]
        np.testing.assert_allclose([data.value[::12], best.value[::12]], expected, atol=1e-6)
        assert np.std(data.value - best.value) == pytest.approx(1, abs=0.2)
        assert np.all(lower.value < upper.value)


@pytest.mark.parametrize("approximant", ["IMRPhenomXAS", "IMRPhenomXPHM"])
def test_the_band_is_that_of_waveforms_on_the_full_grid(plain_result, rng, approximant):
    fit = plain_result.fit
    event, sources, waveform = fit.event, fit.typical, fit.waveform
    if approximant != waveform.name:  # Unequal masses, for strong higher modes.
        waveform, sources = Waveform.named(approximant, 20), sources[np.arange(19)]
        tilted = {name: rng.normal(0.1, 0.03, 19) for name in IN_PLANE}
        binary = make_binary(
            sources.chirp_mass, sources.mass_ratio / 4, *np.zeros((2, 19)), **tilted
        )
        sources = binary.placed(
            **{k: x for k, x in sources.columns().items() if k not in binary.columns()}
        )
    signals = waveform.detector_strain(event.frequencies, event.network, sources)
    traces = Traces.of(replace(fit, waveform=waveform, typical=sources, signal=signals[0]))

    ranked = np.sort(whitened(event, signals, traces.times[::12], traces.top), axis=0)
    outside = (len(sources) + 1) // 20 - 1
    expected = ranked[[outside, -1 - outside]]
    found = traces.lower[:, ::12], traces.upper[:, ::12]
    np.testing.assert_allclose(found, expected, atol=0.02 * np.ptp(expected, axis=0).max())


def test_the_noise_has_unit_variance_in_a_detector_with_a_narrower_band(plain_result):
    fit = plain_result.fit
    narrowed = fit.event.inverse_psd * (fit.event.frequencies < [[400], [np.inf]])
    traces = Traces.of(replace(fit, event=replace(fit.event, inverse_psd=narrowed)))
    np.testing.assert_allclose(np.std(traces.data - traces.best, axis=1), 1, atol=0.2)


def test_a_band_that_ends_long_before_the_merger_has_no_width(plain_result):
    fit, event = plain_result.fit, plain_result.fit.event.within(15, 40)
    light, signal = replace(fit.best, chirp_mass=np.array([1.2])), fit.signal[:, :801]
    traces = Traces.of(replace(fit, event=event, best=light, signal=signal))
    np.testing.assert_array_equal(traces.lower, traces.upper)
