"""Higher modes are in the band before the quadrupole is, and maybe before the data start."""

import numpy as np
import pytest

from labrador.analysis import pipeline
from labrador.errors import InputError
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import PAPER_WAVEFORM, Waveform
from labrador.strain.band import Band
from labrador.strain.conditioning import condition
from labrador.strain.higher_modes import HigherModes
from labrador.strain.injection import optimal_snrs, signal_series
from labrador.strain.observation import cut
from labrador.strain.recording import Recording
from tests import support

XHM, RATE = Waveform.named("IMRPhenomXHM"), 1024


def observed(lead, low, snr=30, **changes):
    """Without noise, so that ln L falls short of SNR^2 / 2 only by what the data miss."""
    values = {
        "chirp_mass": 9.5,
        "mass_ratio": 0.15,
        "cos_inclination": 0.4,
        "distance": 1,
    } | changes
    reach = np.linalg.norm(optimal_snrs(support.one_source(**values), support.curves(), XHM))
    source = support.one_source(**values | {"distance": reach / snr})
    series = signal_series(source, support.NETWORK, lead, (lead + 8) * RATE, RATE, XHM)
    recordings = {
        name: Recording(samples, support.GPS - lead, RATE, name)
        for name, samples in zip(support.DETECTORS, series, strict=True)
    }
    band = Band(dict.fromkeys(support.DETECTORS, low))
    return condition(recordings, support.GPS, support.curves(), band=band), source


def shortfall(event, source):
    signal = XHM.detector_strain(event.frequencies, event.network, source)[0]
    whole = np.sum(event.measure * np.abs(signal) ** 2) / 2
    return whole - full_grid_log_likelihood(event, XHM, source)[0]


@pytest.fixture(scope="module")
def unequal():
    return observed(24, 22)


def test_a_duration_that_holds_only_the_quadrupole_is_refused(unequal):
    observation, source = unequal
    modes = HigherModes.of(observation.shortest, XHM, source)
    observation.check_duration(8, 9.5)
    short, long = (cut(observation.shortest, duration) for duration in (8, 32))
    assert 1.5 < shortfall(short, source) < modes.missed(short) < 2 * shortfall(short, source)
    with pytest.raises(
        InputError, match="--duration 8 is too short for this signal's higher modes"
    ):
        modes.check_duration(short, 8)
    assert modes.findings(short)[0].disqualifies
    assert shortfall(short.within(modes.lowest_frequency(short), np.inf), source) < 0.4

    modes.check_duration(long, 32)
    assert modes.findings(long) == []
    assert abs(shortfall(long, source)) < 0.05


def test_an_analysis_refuses_that_duration(unequal, models):
    settings = support.settings(
        method="refined",
        waveform=XHM.name,
        prior="paper",
        duration=8,
        chirp_mass=9.5,
        n_eff=20,
        max_draws=256,
    )
    with pytest.raises(InputError, match="higher modes"):
        pipeline.analyse(unequal[0], [*models.values()], settings)


def test_the_segment_grows_if_the_data_allow():
    observation, source = observed(56, 28, chirp_mass=3.2)
    first = observation.holding(3.2)
    modes = HigherModes.of(first, XHM, source)
    longer = modes.given_room(observation, 32).shortest
    assert (1 / first.resolution, 1 / longer.resolution) == (32, 64)
    assert shortfall(longer, source) < 0.2 < 0.5 < shortfall(first, source)
    assert longer.frequencies[0] == 28


def test_the_band_narrows_if_they_do_not():
    observation, source = observed(24, 28, chirp_mass=3.2)
    modes = HigherModes.of(observation.shortest, XHM, source)
    event = modes.given_room(observation, 32).shortest
    assert 30 < event.frequencies[0] < 40  # All of m = 4 would take 47 Hz.
    assert "higher modes" in event.findings[-1].message
    assert shortfall(event, source) < 0.25 < 0.5 < shortfall(observation.shortest, source)


def test_a_signal_with_little_at_stake_keeps_its_band():
    """As GW230529 has in a file of 32 s."""
    observation, source = observed(16, 37, 12, chirp_mass=2.03, mass_ratio=0.4, cos_inclination=0.8)
    event = observation.shortest
    assert HigherModes.of(event, XHM, source).are_held(event)
    assert shortfall(event, source) < 0.2
    assert HigherModes.of(event, PAPER_WAVEFORM, source).missed(event) == 0
