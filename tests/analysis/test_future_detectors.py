"""The planned detectors and bands from 5 Hz, against bilby."""

from dataclasses import replace

import bilby
import lal
import numpy as np
import pytest
import scipy.signal
from bilby_cython.geometry import get_polarization_tensor

import labrador
from labrador.errors import InputError
from labrador.model.detectors import Network, line_of_sight, sidereal_angle
from labrador.model.limits import PLANNED_DETECTORS
from labrador.model.post_newtonian import time_to_merger
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.settings import Settings
from labrador.strain.band import Band
from labrador.strain.event import Event
from labrador.strain.loading import load_curves, load_observation
from labrador.strain.noise_curve import design_curve
from labrador.strain.response import Response, refuse_rotation
from labrador.weights import evenly_weighted_rows
from tests.future_signals import GPS, RATE, SOURCE, Simulation

TRIANGLE = "E1", "E2", "E3"


@pytest.fixture(scope="module")
def detectors():
    found = bilby.gw.detector.InterferometerList(["ET", "CE", "A1"])
    return dict(zip(PLANNED_DETECTORS, found, strict=True))


def source_of(chirp_mass):
    longitude = SOURCE["ra"] - sidereal_angle(GPS, 0)
    values = chirp_mass, 0.9, 0, 0, 1000, 0.4, longitude, np.sin(SOURCE["dec"]), SOURCE["psi"], 0, 0
    return Source(*np.array(values, float)[:, None])


def quiet_event(names, low=5.0, lead=247.0):
    frequencies = np.arange(low, 1024, 1 / 16)
    inverse_psd = np.array([design_curve(name).inverse_psd(frequencies) for name in names])
    return Event(names, GPS, frequencies, 0j * inverse_psd, inverse_psd, lead)


def response_of(event, source, snr):
    signal = PAPER_WAVEFORM.detector_strain(event.frequencies, event.network, source)[0]
    signal *= snr / np.sqrt(np.sum(event.measure * np.abs(signal) ** 2))
    return Response.of(event, signal, source), signal


def test_they_are_placed_as_in_bilby(detectors):
    network, source = Network.of(PLANNED_DETECTORS), source_of(30)
    place = SOURCE["ra"], SOURCE["dec"], GPS
    for row, detector in enumerate(detectors.values()):
        patterns = [detector.antenna_response(*place, SOURCE["psi"], m) for m in ("plus", "cross")]
        assert network.antenna_patterns(source)[0, row] == pytest.approx(patterns, abs=1e-6)
        delay = detector.time_delay_from_geocenter(*place)
        assert network.arrival_times(source)[0, row] == pytest.approx(delay, abs=1e-9)


@pytest.mark.parametrize("option", ["asd", "psd"])
def test_the_design_curves_are_bilbys(detectors, option):
    named = {name: f"design:{name}" for name in detectors}
    curves, frequencies = load_curves(**{"asd": None, "psd": None, option: named}), [5, 7, 421.3]
    for name, detector in detectors.items():
        psd = detector.power_spectral_density.power_spectral_density_interpolated(frequencies)
        assert curves[name].inverse_psd(np.array(frequencies)) * psd == pytest.approx(1, abs=0.05)
    with pytest.raises(InputError, match="no design curve of H1, only of E1"):
        load_curves({"H1": "design:H1"}, None)


def test_a_letter_names_only_a_detector_that_has_it_alone():
    given = Settings.checked(minimum_frequency="ET2=5 ce=6 A=10").minimum_frequencies
    assert given == {"E2": 5, "C1": 6, "A1": 10}
    with pytest.raises(InputError, match="one for any of"):
        Settings.checked(minimum_frequency="E=5")


@pytest.mark.parametrize("site", ["ET", "CE"])
def test_the_noise_is_estimated_from_5_hz(site):
    simulation = Simulation([site], duration=128)
    strain, band = simulation.arguments()["strain"], Band(dict.fromkeys(simulation.names, 5))
    event = load_observation(strain, GPS, band=band).shortest
    assert (event.frequencies[0], event.findings) == (5, ())
    ratios = event.inverse_psd / design_curve(simulation.names[0]).inverse_psd(event.frequencies)
    assert np.abs(np.log(ratios[:, event.frequencies < 10]).mean()) < 0.25


def test_a_simulation_that_starts_above_the_band_narrows_it():
    given = Simulation(["ET"], lowest=8).arguments()
    band = Band(dict.fromkeys(TRIANGLE, 5))
    event = load_observation(given["strain"], GPS, asd=given["asd"], band=band).shortest
    assert all(8 <= low <= 11 for low, _ in event.bands.values())


def test_a_high_pass_in_the_triangle_is_found():
    given = Simulation(["ET"], duration=64).arguments()
    series, sections = (
        given["strain"]["E1"],
        scipy.signal.butter(4, 9, "high", fs=RATE, output="sos"),
    )
    series.value[:] = scipy.signal.sosfiltfilt(sections, series.value)
    event = load_observation({"E1": series}, GPS, band=Band({"E1": 5})).shortest
    assert any(item.disqualifies and "high-passed" in item.message for item in event.findings)


def test_a_source_in_the_triangle_has_bilbys_likelihood_and_eight_modes():
    simulation = Simulation(["ET"])
    simulation.inject(source := SOURCE | {"luminosity_distance": 20_000})
    given = simulation.arguments() | {"minimum_frequency": 5, "waveform": "IMRPhenomXAS"}
    with pytest.raises(InputError, match="cogwheel, which has no E1"):
        labrador.infer(**given, method="nested")
    result = labrador.infer(**given, chirp_mass_range=(30, 200), n_eff=600, seed=1, cores=1)
    samples, band = result.samples, result.summary["band"]
    assert (result.trusted, result.summary["warnings"], band[0]) == (True, [], 5)

    differences = [
        samples["log_likelihood"][row]
        - simulation.log_likelihood({name: samples[name][row] for name in source}, band)
        for row in evenly_weighted_rows(samples["weight"], 6)
    ]
    assert np.abs(differences).max() < 0.1
    assert samples["log_likelihood"].max() > simulation.log_likelihood(source, band) - 1

    # A quarter turn about the triangle's normal, and a reflection in its plane, change no signal.
    corners = Network.of(TRIANGLE).locations
    first = corners[1] - corners[0]
    normal = np.cross(first, corners[2] - corners[0])
    frame = np.array([first, np.cross(normal, first), normal])
    frame /= np.linalg.norm(frame, axis=1, keepdims=True)
    sky = line_of_sight(samples["ra"] - sidereal_angle(GPS, 0), np.sin(samples["dec"]))
    shares = np.bincount((sky @ frame.T > 0) @ [1, 2, 4], samples["weight"], 8)
    assert shares == pytest.approx(np.full(8, 1 / 8), abs=4 * np.sqrt(7 / 64 / 600))


def test_the_change_from_rotation_is_that_of_bilbys_patterns_at_earlier_times(detectors):
    event, source = quiet_event(TRIANGLE), source_of(10)
    response, signal = response_of(event, source, 1000)
    knots, expected = np.geomspace(5, 1024, 100), 0
    for row, name in enumerate(TRIANGLE):
        factors = []
        for frequency in knots:
            place = SOURCE["ra"], SOURCE["dec"], GPS - time_to_merger(10, frequency)
            plus, cross = (
                detectors[name].antenna_response(*place, SOURCE["psi"], mode)
                for mode in ("plus", "cross")
            )
            delay = detectors[name].time_delay_from_geocenter(*place)
            delay -= event.network.arrival_times(source)[0, row]
            factors.append((0.58 * plus - 0.4j * cross) * np.exp(-2j * np.pi * frequency * delay))
        change = np.interp(event.frequencies, knots, np.array(factors) / factors[-1] - 1)
        expected += event.measure[row] @ np.abs(signal[row] * change) ** 2
    assert response.rotation().sum() == pytest.approx(expected, rel=0.1)

    found = next(item for item in response.findings() if item.code == "earth-rotation")
    assert found.disqualifies
    advised = response_of(event.within(float(found.message.split()[-1]), 1024), source, 1000)[0]
    assert "earth-rotation" not in [item.code for item in advised.findings()]


def test_loud_neutron_stars_from_5_hz_are_refused():
    event = quiet_event(TRIANGLE)
    low = event.lowest_frequency(1.2)
    with pytest.raises(InputError, match=r"lasts 109 minutes .* Earth's rotation") as refusal:
        refuse_rotation(event, 1.2, 30, low)
    assert float(str(refusal.value).split()[-1]) >= low
    refuse_rotation(event.within(15, 1024), 1.2, 30, low)
    refuse_rotation(replace(event, lead_time=60), 1.2, 30, event.lowest_frequency(1.2))


def test_the_change_from_the_arms_is_that_of_the_strain_along_the_lights_path(detectors):
    event, source = quiet_event(("C1",)), source_of(10)
    response, signal = response_of(event, source, 300)
    geometry, sight = detectors["C1"].geometry, line_of_sight(source.longitude, source.sin_latitude)
    tensors = [
        get_polarization_tensor(SOURCE["ra"], SOURCE["dec"], GPS, SOURCE["psi"], m)
        for m in ("plus", "cross")
    ]
    wave, length = 0.58 * tensors[0] - 0.4j * tensors[1], 40e3 / lal.C_SI
    times = (np.arange(40) + 0.5) / 20 * length - length  # From the reflection at the far end.
    whole = still = 0
    for sign, arm in ((1, geometry.x), (-1, geometry.y)):
        leads = times + (length - np.abs(times)) * (sight[0] @ arm)
        still += (part := sign * arm @ wave @ arm)
        whole += part * np.exp(2j * np.pi * np.outer(event.frequencies, leads)).mean(axis=1)
    white = signal[0] * np.sqrt(event.measure[0])
    change, shift = white * (whole / still - 1), 1j * event.frequencies * white
    along = np.vdot(shift, change).real / np.linalg.norm(shift)
    assert response.arms() == pytest.approx(np.linalg.norm(change) ** 2 - along**2, rel=0.05)

    def codes(snr):
        return [item.code for item in response_of(event, source, snr)[0].findings()]

    assert ("arm-length" in codes(3000), codes(20)) == (True, [])
