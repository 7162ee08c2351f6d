"""Strain that was filtered before it reached us."""

import numpy as np
import pytest
from scipy import signal

import labrador
from labrador.errors import InputError
from labrador.report.comparison import differences
from labrador.strain.conditioning import condition
from labrador.strain.injection import noise_series
from labrador.strain.recording import Recording
from tests import cogwheel_oracle, support
from tests.real_strain import GPS, PSDS, TIMES, strain_series, with_values
from tests.support import load_event

RATE = 4096


def flat(corners, pass_zero):
    taps = signal.firwin(8193, corners, window=("kaiser", 12), pass_zero=pass_zero, fs=RATE)
    return lambda series: with_values(series, signal.fftconvolve(series.value, taps, "same"))


def butterworth(order, corner, kind):
    sections = signal.butter(order, corner, kind, fs=RATE, output="sos")
    return lambda series: with_values(series, signal.sosfiltfilt(sections, series.value))


def gain(change, frequencies):
    """The filter's, from its response to an impulse."""
    from gwpy.timeseries import TimeSeries

    response = change(TimeSeries(signal.unit_impulse(32 * RATE, "mid"), sample_rate=RATE)).value
    return np.abs(np.fft.rfft(response))[np.rint(32 * frequencies).astype(int)]


# The filter, the band that it passes, and the least gain that it has there.
FILTERS = {
    "gwpy high 20": (lambda series: series.highpass(20), (20, 1024), 0.6),
    "gwpy high 50": (lambda series: series.highpass(50), (50, 1024), 0.6),
    "gwpy low": (lambda series: series.lowpass(300), (15, 300), 0.6),
    "gwpy band": (lambda series: series.bandpass(35, 350), (35, 350), 0.6),
    "flat high 20": (flat(20, False), (20, 1024), 0.8),
    "flat high 25": (flat(25, False), (25, 1024), 0.95),
    "flat high 30": (flat(30, False), (30, 1024), 0.95),
    "flat low": (flat(300, True), (15, 300), 0.95),
    "flat band": (flat([30, 400], False), (30, 400), 0.95),
    "flat stop": (flat([55, 65], True), (15, 1024), 0.95),
    "Butterworth": (butterworth(8, 30, "high"), (30, 1024), 0.8),
}


@pytest.mark.parametrize("name", FILTERS)
def test_the_band_is_what_the_filter_passed(real_data, name):
    change, (low, high), least_gain = FILTERS[name]
    for event, detector in zip(TIMES, ("H1", "L1", "V1"), strict=True):
        found = load_event(strain_series(real_data, event, [detector], change), TIMES[event])
        used = found.frequencies[found.inverse_psd[0] > 0]
        assert low <= used[0] < 1.4 * low
        assert 0.75 * high < used[-1] <= high
        assert gain(change, used).min() > least_gain
        (warning,) = (text for text in found.warnings if "only as good as the filter's" in text)
        assert ("high-passed" in warning, "low-passed" in warning) == (low > 15, high < 1024)


@pytest.mark.parametrize("has_psd", [False, True])
def test_a_flat_filter_is_a_minimum_frequency(real_data, has_psd):
    common = {"gps": GPS, "seed": 0, "n_eff": 2000, "chirp_mass": 30}
    common["psd"] = dict.fromkeys(("H1", "L1"), real_data / PSDS) if has_psd else None
    filtered = labrador.infer(strain=strain_series(real_data, change=flat(25, False)), **common)
    lows = {name: band[0] for name, band in filtered.summary["bands"].items()}
    plain = labrador.infer(strain=strain_series(real_data), minimum_frequency=lows, **common)
    assert (filtered.trusted, len(filtered.warnings), plain.warnings) == (True, 2, [])
    # The largest of 15 gaps between two sets of 2000 samples exceeds 0.075 once in 2000 times.
    assert max(row.largest_cdf_gap for row in differences(plain, filtered).values()) < 0.075


def test_gwpys_high_pass_costs_its_gain_and_no_more(real_data):
    """Unfiltered, the median distance is 431 Mpc."""
    change = FILTERS["gwpy high 20"][0]
    strain = strain_series(real_data, change=change)
    result = labrador.infer(strain=strain, gps=GPS, seed=0, chirp_mass=30)
    kept = gain(change, np.arange(30.0, 250)).mean()
    assert result.quantiles("luminosity_distance")[1] == pytest.approx(431 / kept, rel=0.1)
    assert "H1 data were high-passed" in result.warnings[0]

    psd = dict.fromkeys(strain, real_data / PSDS)
    result = labrador.infer(strain=strain, gps=GPS, psd=psd, seed=0, n_eff=200, chirp_mass=30)
    assert not result.trusted
    assert any("if the filter took the rest" in warning for warning in result.warnings)


def test_a_given_curve_shows_a_filter_that_the_seismic_wall_hides(real_data):
    strain = strain_series(real_data, change=(change := butterworth(2, 30, "high")))
    event = load_event(strain, GPS, psd=dict.fromkeys(strain, real_data / PSDS))
    assert gain(change, event.frequencies).min() > 0.8


def test_a_filter_that_leaves_under_an_octave_is_refused(real_data):
    with pytest.raises(InputError, match=r"H1 data were filtered, and are whole only from 1\d\d"):
        load_event(strain_series(real_data, change=flat([100, 170], False)), GPS)


def test_a_whitening_filter_shows_the_filter_that_its_strain_had(rng, tmp_path):
    event = support.noise_event(rng)
    kept = gain(butterworth(8, 30, "high"), event.frequencies)
    event.strain[:], event.inverse_psd[:] = event.strain * kept, event.inverse_psd / kept**2
    cogwheel_oracle.event_data(event).to_npz(filename=tmp_path / "event.npz")
    read = load_event(event_data=tmp_path / "event.npz")
    assert 30 < read.frequencies[0] < 45
    assert "H1 data were high-passed" in read.warnings[0]


@pytest.mark.parametrize("seconds", [8, 16, 32])
def test_unfiltered_noise_is_left_alone(rng, seconds):
    for detector, era in [("H1", "O4"), ("L1", "O1"), ("V1", "O3")] * 4:
        curve = support.curve_of(detector, era)
        samples = noise_series(curve, seconds * 2048, 2048, rng)
        data = {detector: Recording(samples, support.GPS - seconds + 2, 2048, "")}
        event = condition(data, support.GPS, {detector: curve}).shortest
        assert (event.warnings, event.doubts, event.frequencies[0]) == ((), (), 15)
