"""Data that are not what the likelihood assumes. No check of them needs precession."""

from dataclasses import replace

import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import labrador
from labrador.analysis import departure
from labrador.analysis.coherence import own_fit
from labrador.analysis.excess_power import find_bursts
from labrador.analysis.pipeline import analyse
from labrador.cli.main import run
from labrador.model.post_newtonian import eccentric_phase
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.strain.observation import Observation
from labrador.trust import fit
from tests import hard_inputs, lal_signals, real_events, real_strain, support
from tests.support import codes

QUICK = {"waveform": "IMRPhenomXAS", "n_eff": 200, "seed": 0}
TIMES = np.arange(48 * lal_signals.RATE) / lal_signals.RATE + lal_signals.AFTER - 48


def infer(series):
    return labrador.infer(**lal_signals.data(series), **QUICK)


def observed(detectors=lal_signals.DETECTORS, snr=25, **changes):
    one = lal_signals.source(**changes)
    series = lal_signals.signals(one, "IMRPhenomXAS", detectors, seconds=48, snr=snr)[0]
    return lal_signals.with_noise(series, np.random.default_rng(0))


def first_warning(result, code):
    assert (result.trusted, codes(result)[0]) == (False, code), result.warnings
    return result.warnings[0]


def test_clean_data_pass_and_the_statistics_are_recorded():
    result = infer(observed(("H1", "L1", "V1")))
    assert (result.trusted, result.summary["findings"]) == (True, [])
    assert result.summary["checks"]["negated"].keys() == {"H1", "L1", "V1"}


def test_gw150914_with_livingston_negated(real_data):
    strain = real_strain.strain_series(real_data)
    result = labrador.infer(strain=strain | {"L1": -strain["L1"]}, gps=real_strain.GPS, **QUICK)
    assert "sign of H1 or L1" in first_warning(result, "negated")


def test_of_three_detectors_the_negated_one_is_named():
    series = observed(("H1", "L1", "V1"), snr=40)
    assert "sign of L1 rev" in first_warning(infer(series | {"L1": -series["L1"]}), "negated")


@pytest.mark.parametrize(("delay", "snr"), [(0.025, 25), (0.1, 25), (1, 25), (-1, 70)])
def test_a_late_detector_is_named_with_its_offset_and_is_not_inpainted(delay, snr):
    series = observed(snr=snr)
    result = infer(series | {"L1": np.roll(series["L1"], round(delay * lal_signals.RATE))})
    words = first_warning(result, "time-offset").partition("the signal is ")[2].split()
    lag = float(words[0]) * (1 if (words[2] == "later") == (words[4] == "L1") else -1)
    assert lag == pytest.approx(delay, abs=0.012)
    assert result.summary["inpainted"] == []


def test_a_detector_that_is_off_by_the_leap_seconds_is_deaf():
    series = observed(snr=40)
    result = infer(series | {"L1": np.roll(series["L1"], -18 * lal_signals.RATE)})
    assert "L1 has no trace" in first_warning(result, "deaf-detector")


def test_a_loud_glitch_beside_the_signal_is_no_offset():
    """It is even shaped like the signal."""
    event = support.noise_event(np.random.default_rng(0))
    event, source = support.inject(event, support.one_source(), 14)
    model = PAPER_WAVEFORM.detector_strain(event.frequencies, event.network, source)[0]
    echo = 3 * model * np.exp(-2j * np.pi * event.frequencies * 0.8)
    assert not own_fit(replace(event, strain=event.strain + echo), 1, model[0], model[1]).is_offset
    moved = replace(event, strain=event.strain + echo - model)
    assert own_fit(moved, 1, model[0], 0 * model[1]).lag == pytest.approx(0.8, abs=0.011)


@pytest.mark.parametrize("approximant", ["EccentricFD", "IMRPhenomXAS"])
def test_an_eccentric_inspiral(approximant):
    one = lal_signals.source(chirp_mass=8, mass_ratio=0.89, eccentricity=0.15)
    series = lal_signals.signals(one, approximant, seconds=48, snr=22)[0]
    result = infer(lal_signals.with_noise(series, np.random.default_rng(0)))
    assert not result.trusted
    message = result.warnings[codes(result).index("eccentric")]
    if approximant == "IMRPhenomXAS":  # The other's lack of a merger moves the estimate.
        assert 0.1 < float(message.partition("about ")[2].split()[0]) < 0.2


def test_the_eccentric_phase_is_lals_at_leading_order():
    """So light a binary has v^2 of 0.003 at 20 Hz, and the next order adds 2%."""

    def strain(eccentricity):
        extras = lal.CreateDict()
        lalsimulation.SimInspiralWaveformParamsInsertEccentricityFreq(extras, 20.0)
        return lalsimulation.SimInspiralChooseFDWaveform(
            *[0.25 * lal.MSUN_SI] * 2, *[0] * 6, 1e24, 0, 0, 0, eccentricity, 0, 1.0, 20, 41, 0,
            extras, lalsimulation.TaylorF2Ecc,
        )[0].data.data[20:41]  # fmt: skip

    theirs = np.angle(strain(1e-3) / strain(0.0))
    ours = eccentric_phase(np.full(1, 0.5 * 0.25**0.6), np.full(1, 1e-3), 20, np.arange(20.0, 41))[
        0
    ]
    np.testing.assert_allclose(ours - ours[-1], theirs - theirs[-1], rtol=0.04)


def with_glitch(white, snr):
    series = observed(snr=16, chirp_mass=30)
    glitch = lal_signals.coloured("L1", white * snr / np.linalg.norm(white))
    return series | {"L1": series["L1"] + glitch}


@pytest.mark.parametrize(
    ("centre", "low", "code"),
    [(-0.1, 25, "unexplained-power"), (-0.4, 200, "harmless-power"), (0.6, 25, "harmless-power")],
)
def test_a_burst_ends_trust_only_where_it_would_move_the_posterior(centre, low, code):
    shape = hard_inputs.noise_burst(np.random.default_rng(1), centre, 0.12, (low, 2.2 * low))
    result = infer(with_glitch(shape(TIMES), 15))
    assert (code in codes(result), result.trusted) == (True, code == "harmless-power")


@pytest.mark.slow
def test_scattered_light_under_the_signal():
    result = infer(with_glitch(hard_inputs.arch(40, -0.1, 1.5, 0)(TIMES), 15))
    assert not result.trusted
    assert any("L1 has power at GPS 14" in text for text in result.warnings)


def test_the_statistics_in_gaussian_noise(rng):
    """With the true signal for the fit, the chance of the bands has no more than its due tail."""
    chances, gains, n_bursts = [], [], 0
    for _ in range(150):
        event, source = support.inject(support.noise_event(rng, 8), support.one_source(), 15)
        event = replace(event, lead_time=6)
        model = PAPER_WAVEFORM.detector_strain(event.frequencies, event.network, source)[0]
        chances.append(departure.band_chance(event, model, np.ones(2)))
        gains.append(own_fit(event, 1, model[0], model[1]).gain)
        n_bursts += len(find_bursts(event, event.strain - model))
    assert 0 < np.sum(np.array(chances) < 0.1) < stats.binom.isf(1e-3, 150, 0.1)
    assert (max(gains) < fit.TIME_OFFSET.threshold, n_bursts) == (True, 0)


def test_a_wobble_of_the_phase_is_a_departure(models, rng):
    event = support.inject(support.noise_event(None), support.one_source(chirp_mass=15), 30)[0]
    wobble = np.exp(0.5j * np.sin(12 * np.log(event.frequencies)))
    event = replace(event, strain=event.strain * wobble + support.noise_event(rng).strain)
    result = analyse(Observation(event), [], support.settings(method="refined"))
    assert ("departure" in codes(result), result.trusted) == (True, False)


@pytest.mark.parametrize(("detector", "code"), [(2, "noise-off-curve"), (1, "noise-above-curve")])
def test_noise_above_its_curve_matters_as_far_as_its_detector_does(detector, code, rng):
    noise = support.noise_event(rng, detectors=("H1", "L1", "V1"))
    louder = np.where(np.arange(3) == detector, 1.6 if detector == 2 else 2.5, 1)[:, None] ** 0.5
    event = support.inject(replace(noise, strain=noise.strain * louder), support.one_source(), 18)[
        0
    ]
    result = analyse(Observation(event), [], support.settings(method="refined"))
    assert (code in codes(result), result.trusted) == (True, code == "noise-off-curve")


def test_gw170814_with_its_released_curves(real_data):
    """L1 has a loud glitch 5.7 s before the merger, and Virgo 1.6 times the power of its curve."""
    data = real_events.strain_of("GW170814", real_data)
    asd = {name: real_data / f"released/GW170814_{name}_ASD.txt" for name in data["strain"]}
    result = labrador.infer(**data, asd=asd, **QUICK)
    assert result.trusted, result.warnings
    assert {"inpainted", "noise-off-curve"} <= {*codes(result)}


@pytest.mark.slow
def test_a_glitch_in_one_detector_is_not_offered_as_the_signal(real_data):
    result = labrador.infer(**real_events.strain_of("GW170814", real_data), **QUICK, max_draws=20)
    assert (result.trusted, "signal-elsewhere" in codes(result)) == (False, False)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_range_that_ends_below_a_faint_signal(seed, tmp_path):
    source = f"--chirp-mass 17 --mass-ratio 0.3 --snr 9 --seed {seed}"
    assert run(["inject", "--out", str(tmp_path), *source.split()]) == 0
    words = [f"--strain={path.name[2:4]}={path}" for path in tmp_path.glob("*.hdf5")]
    words += f"--gps={support.GPS} --chirp-mass-range 8.5 9.9 --seed=0 --no-plots".split()
    assert run(["infer", *words, "--waveform=IMRPhenomXAS", f"--out={tmp_path / 'run'}"]) == 3


@pytest.fixture(scope="module")
def faint():
    return lal_signals.data(observed(snr=9, chirp_mass=17, mass_ratio=0.3))


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.floats(4, 290), st.floats(1.001, 3))
@example(8.5, 9.9 / 8.5)
@pytest.mark.slow
def test_no_range_of_chirp_mass_gives_a_traceback(faint, low, factor):
    span = low, min(low * factor, 300)
    result = labrador.infer(**faint, **QUICK | {"n_eff": 20}, chirp_mass_range=span, max_draws=500)
    masses = result.samples["chirp_mass"]
    assert span[0] <= masses.min() <= masses.max() <= span[1]
