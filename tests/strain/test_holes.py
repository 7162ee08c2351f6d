"""Gates, glitches that lie close together, and the zeros around a simulated signal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

import labrador
from labrador.errors import InputError
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.strain.conditioning import condition
from labrador.strain.glitches import inpaint
from tests import support
from tests.real_strain import GPS, PSDS, TIMES, strain_series, whitened, with_values
from tests.strain.findings import messages
from tests.strain.test_conditioning import recordings
from tests.strain.test_noise_changes import with_glitch
from tests.support import ALIGNED, load_event


def planck(x):
    x = np.clip(x, 1e-9, 1 - 1e-9)
    return expit(1 / (1 - x) - 1 / x)


def tukey(x):
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def gate(time, zeros, taper, shape=tukey):
    def change(series):
        beyond = np.abs(series.times.value - time) - zeros / 2
        return with_values(series, series.value * shape(beyond / taper))

    return change


@pytest.mark.parametrize(
    ("offset", "zeros", "taper", "shape"),
    [
        (-1.1, 0.2, 0.5, tukey),  # As for GW170817.
        (-3, 0.25, 0.25, tukey),
        (-3, 2, 0.5, planck),  # gwpy's default.
        (-6, 0.1, 1e-6, tukey),
        (1.5, 0.125, 0.125, planck),
    ],
)
@pytest.mark.parametrize("detector", ["H1", "L1"])
def test_nothing_is_left_of_a_gate(real_data, detector, offset, zeros, taper, shape):
    psd, change = {detector: real_data / PSDS}, gate(GPS + offset, zeros, taper, shape)
    gated = load_event(strain_series(real_data, detectors=[detector], change=change), GPS, psd=psd)
    whole = load_event(strain_series(real_data, detectors=[detector]), GPS, psd=psd)
    (hole,) = gated.holes
    assert (hole.start + hole.end) / 2 == pytest.approx(offset, abs=0.01)
    assert hole.end - hole.start < zeros + 2.5 * taper + 0.25
    assert gated.lead_time == whole.lead_time
    assert messages(gated)[0].startswith(f"a gate was inpainted in {detector}")
    # This is the SNR of all that the gate changed, and so the most that any filter can see of it.
    assert np.linalg.norm(whitened(gated) - whitened(inpaint(whole, [hole], "gate"))) < 0.2


def test_a_gated_event_has_its_posterior(real_data):
    strain = strain_series(real_data)
    strain["L1"] = strain["L1"].mask([(GPS - 1.2, GPS - 1.0)], const=0, tpad=0.5)
    result = labrador.infer(strain=strain, gps=GPS, seed=0, chirp_mass=30, **ALIGNED)
    assert (result.trusted, len(result.warnings)) == (True, 1)
    assert result.quantiles("chirp_mass") == pytest.approx([29.6, 31.1, 32.6], abs=0.8)
    assert result.quantiles("luminosity_distance") == pytest.approx([246, 431, 602], rel=0.1)


def test_a_gate_in_virgo_and_one_over_the_merger(real_data):
    name = "GW200311_115853"
    gps = TIMES[name]
    event = load_event(strain_series(real_data, name, ["V1"], gate(gps - 2, 0.5, 0.25)), gps)
    assert [hole.detector for hole in event.holes] == ["V1"]
    with pytest.raises(InputError, match="V1 data have a gap at the signal"):
        load_event(strain_series(real_data, name, ["V1"], gate(gps - 0.3, 0.2, 0.5)), gps)


@pytest.mark.parametrize("apart", [0.2, 0.5, 1.0])
def test_nothing_is_left_of_two_glitches(rng, apart):
    data = recordings(rng)
    quiet = condition(data, support.GPS, support.curves()).shortest
    for time in (-2, -2 - apart):
        data = with_glitch(data, time, 100)
    loud = condition(data, support.GPS, support.curves()).shortest
    assert len(loud.holes) == 2
    assert np.linalg.norm(whitened(loud) - whitened(inpaint(quiet, [*loud.holes]))) < 0.05


@pytest.mark.parametrize("chirp_mass", [8, 25, 60])
def test_a_signal_in_exact_zeros_is_analysed(chirp_mass):
    source = support.one_source(chirp_mass=chirp_mass, distance=700)
    whole = recordings(None, source)
    times = np.arange(32 * 4096) / 4096 - 24
    start = -300 * chirp_mass ** (-5 / 3)  # Near 20 Hz.
    window = tukey((times - start) / 0.3 + 1) * tukey((0.3 - times) / 0.1)
    padded = {name: replace(part, samples=part.samples * window) for name, part in whole.items()}
    event, expected = (
        condition(data, support.GPS, support.curves()).shortest for data in (padded, whole)
    )
    assert (event.findings, event.holes, event.lead_time) == ((), (), expected.lead_time)
    assert full_grid_log_likelihood(event, PAPER_WAVEFORM, source) == pytest.approx(
        full_grid_log_likelihood(expected, PAPER_WAVEFORM, source), rel=0.02
    )
