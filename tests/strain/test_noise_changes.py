"""Glitches, drift, and the length of the segment."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import labrador
from labrador.analysis.pipeline import analyse
from labrador.analysis.posing import pose
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.report.comparison import differences
from labrador.strain.conditioning import condition
from labrador.strain.event import Hole
from labrador.strain.glitches import inpaint
from labrador.strain.observation import Observation
from labrador.strain.pass_band import PassBand
from labrador.strain.welch import estimate_psd
from tests import support
from tests.strain.test_conditioning import recordings
from tests.support import ALIGNED, GPS


def with_glitch(data, time, snr, frequency=90.0, width=0.01, detector="L1"):
    recording = data[detector]
    lag = recording.start - GPS - time + np.arange(len(recording.samples)) / recording.rate
    shape = np.exp(-((lag / width) ** 2) / 2) * np.sin(2 * np.pi * frequency * lag)
    weights = support.curves()[detector].inverse_psd(np.fft.rfftfreq(len(lag), 1 / recording.rate))
    norm = np.sqrt(4 * weights @ np.abs(np.fft.rfft(shape)) ** 2 / (recording.rate * len(lag)))
    return data | {detector: replace(recording, samples=recording.samples + snr * shape / norm)}


@pytest.fixture
def infer(models):
    def run(data, curves=None, **changes):
        options = support.settings(**{"method": "refined", "n_eff": 3000} | changes)
        event = condition(data, GPS, support.curves() if curves is None else curves)
        return analyse(event, [*models.values()], options)

    return run


def test_nothing_depends_on_what_a_hole_held(rng):
    source = support.one_source(chirp_mass=6, distance=600)
    data = recordings(rng, source)
    quiet = condition(data, GPS, support.curves()).shortest
    loud = condition(with_glitch(data, -1.5, 3000), GPS, support.curves()).shortest
    (hole,) = loud.holes
    assert hole == Hole("L1", pytest.approx(-1.56, abs=0.02), pytest.approx(-1.44, abs=0.02))
    assert quiet.holes == ()
    assert full_grid_log_likelihood(loud, PAPER_WAVEFORM, source) == pytest.approx(
        full_grid_log_likelihood(inpaint(quiet, [hole]), PAPER_WAVEFORM, source), abs=0.01
    )


@pytest.mark.parametrize(
    "glitch", [{"snr": 500}, {"snr": 18, "frequency": 200, "width": 0.04}], ids=["loud", "faint"]
)
def test_a_glitch_during_the_inspiral_is_removed(infer, rng, glitch):
    data = recordings(rng, support.one_source(chirp_mass=9, distance=900))
    clean, mended = infer(data), infer(with_glitch(data, -1.1, **glitch))
    assert (clean.warnings, mended.trusted) == ([], True)
    (warning,) = mended.warnings
    assert warning.startswith("a glitch was inpainted in L1, at GPS 1399999998.")
    assert max(row.largest_cdf_gap for row in differences(clean, mended).values()) < 0.15


def test_a_loud_signal_is_not_taken_for_a_glitch(rng):
    for chirp_mass in (3, 10, 60):
        source = support.one_source(chirp_mass=chirp_mass, time=-0.2)
        source = support.inject(support.noise_event(None), source, snr=150)[1]
        assert condition(recordings(rng, source), GPS, support.curves()).shortest.holes == ()


def test_a_hole_that_takes_much_of_the_signal_is_not_trusted(models, rng):
    event, _ = support.inject(support.noise_event(rng), support.one_source(chirp_mass=5), 20)
    event = inpaint(event, [Hole("L1", -1.5, -0.5)])
    result = analyse(
        Observation(event), [*models.values()], support.settings(method="refined", chirp_mass=5)
    )
    assert not result.trusted
    assert "of the signal, which biases the distance" in result.warnings[0]


def test_a_glitch_in_the_psd_stretch_is_left_out(rng):
    data = recordings(rng)
    (clean, none), (mended, (warning,)) = (
        estimate_psd(version["L1"], "L1", GPS, (15, 1024), PassBand())
        for version in (data, with_glitch(data, -13, 2000))
    )
    assert none == []
    assert "2 of 12 segments were left out of the L1 noise estimate" in warning.message
    band = (clean.frequencies > 70) & (clean.frequencies < 110)
    assert np.mean(mended.psd[band] / clean.psd[band]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("chirp_mass", [2.5, 25])
def test_drift_is_measured_and_only_for_an_estimated_psd(models, rng, chirp_mass):
    source = support.one_source(chirp_mass=chirp_mass)
    source = support.inject(support.noise_event(None), source, snr=60)[1]
    layout = {"rates": (2048, 2048), "leads": (248, 248), "seconds": 256}
    noise, signal = recordings(rng, **layout), recordings(None, source, **layout)
    gain = np.sqrt(1 + 0.5 * expit(np.arange(256 * 2048) / 2048 - 224))
    data = {
        name: replace(part, samples=part.samples * gain + signal[name].samples)
        for name, part in noise.items()
    }

    def posed(**changes):
        event = condition(data, GPS, {"H1": support.curves()["H1"]})
        options = support.settings(method="refined", chirp_mass=chirp_mass, **changes)
        return pose(event, [*models.values()], options).event

    corrected = posed()
    assert corrected.drift.keys() == {"L1"}
    ratio = (
        corrected.inspiral_weights
        / support.noise_event(None, round(1 / corrected.resolution))
        .within(15, corrected.frequencies[-1])
        .inspiral_weights
    )
    # Some 1500 independent samples measure a variance to 3%.
    np.testing.assert_allclose(1 / np.median(ratio, axis=1), [1, 1.5], rtol=0.1)
    assert posed(drift_correction=False).drift == {}
    assert 1 / corrected.resolution == (32 if chirp_mass == 25 else 256)


def test_the_segment_follows_the_signal_and_holds_all_of_it():
    source = support.one_source(chirp_mass=5, distance=300)
    data = recordings(None, source, rates=(2048, 2048), leads=(248, 248), seconds=256)
    observation = condition(data, GPS, support.curves())
    event, fitted, longest = observation.shortest, observation.holding(5), observation.holding(1)
    assert [1 / item.resolution for item in (event, fitted, longest)] == [32, 64, 256]
    assert full_grid_log_likelihood(fitted, PAPER_WAVEFORM, source) == pytest.approx(
        full_grid_log_likelihood(longest, PAPER_WAVEFORM, source), rel=1e-4
    )


def test_the_real_glitch_before_gw191204(real_data):
    result = labrador.infer(
        event_data=real_data / "event_data/GW191204_171526.npz", seed=0, **ALIGNED
    )
    assert result.trusted
    ((detector, start, end),) = result.summary["inpainted"]
    assert (detector, start < result.summary["gps"] - 9.35 < end) == ("H1", True)
    low, high = result.quantiles("chirp_mass_source", (0.001, 0.999))
    assert low < 8.56 < high  # GWTC-3.
