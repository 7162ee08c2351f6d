from dataclasses import replace

import numpy as np
import pytest

from labrador.errors import InputError
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.strain.conditioning import condition
from labrador.strain.injection import noise_series, optimal_snrs, signal_series
from labrador.strain.pass_band import PassBand
from labrador.strain.recording import Recording
from labrador.strain.welch import estimate_psd
from tests import support
from tests.strain.findings import codes, messages
from tests.support import GPS


def recordings(rng, source=None, rates=(4096, 4096), leads=(24, 24), seconds=32):
    made = {}
    for row, (name, rate, lead) in enumerate(zip(support.DETECTORS, rates, leads, strict=True)):
        samples = np.zeros(seconds * rate)
        if rng is not None:
            samples += noise_series(support.curves()[name], len(samples), rate, rng)
        if source is not None:
            samples += signal_series(source, support.NETWORK, lead, len(samples), rate)[row]
        made[name] = Recording(samples, GPS - lead, rate, name)
    return made


def with_gap(recording, start, stop, value):
    samples = recording.samples.copy()
    samples[recording.index(GPS + start) : recording.index(GPS + stop)] = value
    return replace(recording, samples=samples)


@pytest.mark.parametrize(
    ("rates", "leads"),
    [((4096, 4096), (24, 24)), ((2048, 16384), (16.3001, 29.77)), ((1024, 1024), (5, 24))],
)
def test_the_absolute_snr_survives_conditioning(rates, leads):
    """Without noise the log likelihood is SNR^2 / 2: no window factor, and no slip in time."""
    source = support.one_source(distance=500)
    event = condition(recordings(None, source, rates, leads), GPS, support.curves()).shortest
    expected = np.sum(optimal_snrs(source, support.curves()) ** 2) / 2
    assert expected > 1000
    tops = [event.frequencies[row > 0][-1] for row in event.inverse_psd]
    assert tops == pytest.approx([min(1024, 0.4 * rate) for rate in rates], abs=0.05)
    assert full_grid_log_likelihood(event, PAPER_WAVEFORM, source)[0] == pytest.approx(
        expected, rel=2e-3
    )


def test_a_short_estimate_leaves_the_matched_filter_with_unit_variance(rng):
    """The variance is sum(S / S_estimated^2) / sum(1 / S_estimated), whatever the data."""
    true = support.curves()["H1"]
    frequencies = np.arange(20, 800, 1 / 32)
    variances, sensitivities = [], []
    for _ in range(8):
        curve = estimate_psd(recordings(rng)["H1"], "H1", GPS, (15, 1024), PassBand())[0]
        weights = curve.inverse_psd(frequencies) * frequencies ** (-7 / 3)
        ratio = curve.inverse_psd(frequencies) / true.inverse_psd(frequencies)
        variances.append(weights @ ratio / weights.sum())
        sensitivities.append(weights.sum() ** 2 / (weights @ ratio) / (weights / ratio).sum())
    assert np.mean(variances) == pytest.approx(1, abs=0.06)
    assert np.mean(sensitivities) > 0.94  # Of the optimal squared SNR.


def test_the_estimate_keeps_lines_and_ignores_the_signal(rng):
    quiet = recordings(rng)["H1"]
    hum = 1e-21 * np.sin(2 * np.pi * 77.1 * np.arange(len(quiet.samples)) / quiet.rate)
    loud = signal_series(support.one_source(distance=300), support.NETWORK, 24, len(hum), 4096)[0]
    plain, humming, heard = (
        estimate_psd(
            replace(quiet, samples=quiet.samples + extra), "H1", GPS, (15, 1024), PassBand()
        )[0]
        for extra in (0, hum, loud)
    )
    at = np.array([77.1, 85.0])
    line, beside = plain.inverse_psd(at) / humming.inverse_psd(at)
    assert line > 1e4
    assert beside == pytest.approx(1, abs=0.1)
    band = plain.frequencies > 30
    np.testing.assert_allclose(heard.psd[band], plain.psd[band], rtol=0.05)


@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_gaps_away_from_the_signal_are_cut_off(rng, value):
    data = recordings(rng)
    data["L1"] = with_gap(data["L1"], -22, -19, value)
    event = condition(data, GPS, {}).shortest
    assert np.isfinite(event.strain).all()
    assert event.lead_time == pytest.approx(18, abs=0.01)
    assert messages(event) == [
        "the L1 data have gaps; only GPS 1399999981.00 to 1400000008.00 was used"
    ]
    assert (codes(event), codes(event.select(("H1",)))) == (
        ["data-gaps"],
        ["detector-not-modelled"],
    )


@pytest.mark.parametrize(
    ("gap", "message"),
    [
        ((-0.5, 0.25), r"L1 data have a gap at the signal.*1399999999\.50 to 1400000000\.25"),
        ((-24, -4), r"too little L1 data.*1399999996\.00 to 1400000008\.00"),
    ],
)
def test_gaps_that_leave_too_little_are_refused(rng, gap, message):
    data = recordings(rng)
    data["L1"] = with_gap(data["L1"], *gap, np.nan)
    with pytest.raises(InputError, match=message):
        condition(data, GPS, {})


def test_wrong_data_are_refused(rng):
    data = recordings(rng)
    with pytest.raises(InputError, match="almost no noise"):
        condition(recordings(None, support.one_source()), GPS, {})
    with pytest.raises(InputError, match="the same data"):
        condition(data | {"L1": data["H1"]}, GPS, {})
    with pytest.raises(InputError, match="not calibrated strain"):
        condition(data | {"L1": replace(data["L1"], samples=data["L1"].samples * 1e21)}, GPS, {})
    with pytest.raises(InputError, match="edge of the H1 data, which cover 1399999976"):
        condition(data, GPS + 7.5, {})
