import lal
import lalsimulation
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from labrador.analysis.result import standard_parameters
from labrador.model import post_newtonian
from labrador.model.detectors import Network
from labrador.model.limits import DETECTORS, PLANNED_DETECTORS
from labrador.model.phasors import unwind
from labrador.model.splines import BSplines
from labrador.model.waveform import NEWTONIAN_AMPLITUDE, PAPER_WAVEFORM, REFERENCE_PHASE
from tests import support


def lal_strain(parameters, detector, gps):
    """By LAL's general interface, which is what bilby calls."""
    masses = parameters["mass_1"] * lal.MSUN_SI, parameters["mass_2"] * lal.MSUN_SI
    plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
        *masses,
        *(0, 0, parameters["chi_1"], 0, 0, parameters["chi_2"]),
        parameters["luminosity_distance"] * 1e6 * lal.PC_SI,
        *(parameters["theta_jn"], parameters["phase"], 0, 0, 0),
        *(1.0, 15.0, 1024.0, 100.0, None, lalsimulation.IMRPhenomXAS),
    )
    site, time = (
        lal.cached_detector_by_prefix[detector],
        lal.LIGOTimeGPS(parameters["geocent_time"]),
    )
    sky = parameters["ra"], parameters["dec"]
    f_plus, f_cross = lal.ComputeDetAMResponse(
        site.response, *sky, parameters["psi"], lal.GreenwichMeanSiderealTime(time)
    )
    arrival = float(time - gps) + lal.TimeDelayFromEarthCenter(site.location, *sky, time)
    strain = f_plus * plus.data.data + f_cross * cross.data.data
    return (strain * np.exp(-2j * np.pi * np.arange(len(strain)) * arrival))[15:1000]


def test_strain_and_written_parameters_follow_lal_conventions(model, rng):
    source = support.random_sources(model.config, 6, rng)
    built = tuple(d for d in DETECTORS if d not in PLANNED_DETECTORS)  # LAL's E1 is not bilby's.
    ours = PAPER_WAVEFORM.detector_strain(np.arange(15.0, 1000.0), Network.of(built), source)
    written = standard_parameters(source, support.GPS)
    for row in range(len(source)):
        parameters = {name: values[row] for name, values in written.items()}
        for column, detector in enumerate(built):
            expected = lal_strain(parameters, detector, support.GPS)
            # A GPS time in double precision is good to 1e-7 s, or 1e-3 rad at 1 kHz.
            np.testing.assert_allclose(
                ours[row, column], expected, rtol=2e-3, atol=1e-6 * np.abs(expected).max()
            )


def test_constants_describe_the_waveform(model, rng):
    source = support.random_sources(model.config, 20, rng)
    low, reference = PAPER_WAVEFORM.face_on(np.array([0.01, 100.0]), source).T
    np.testing.assert_allclose(np.angle(reference), REFERENCE_PHASE, atol=1e-4)
    leading = NEWTONIAN_AMPLITUDE * source.chirp_mass ** (5 / 6) * 0.01 ** (-7 / 6)
    np.testing.assert_allclose(np.abs(low), leading, rtol=3e-3)


def test_post_newtonian_terms_are_taylorf2s():
    source = support.one_source(chirp_mass=3.0, mass_ratio=0.3, chi_1=0.6, chi_2=-0.4)
    masses = source.mass_1[0], source.mass_2[0]
    series = lalsimulation.SimInspiralTaylorF2AlignedPhasing(*masses, 0.6, -0.4, lal.CreateDict())
    velocity = np.cbrt(np.pi * lal.MTSUN_SI * sum(masses) * 100)
    expected = [series.v[order] * velocity ** (order - 5) for order in (0, 2, 3)]
    np.testing.assert_allclose(post_newtonian.coefficients(*source.masses_and_spins)[0], expected)


def test_duration_is_the_slope_of_the_phase():
    source = support.one_source(chirp_mass=1.2)
    passage = post_newtonian.passage_time(
        post_newtonian.expansion(*source.masses_and_spins), np.array([20.0])
    )
    duration = post_newtonian.time_to_merger(1.2, 20.0)
    assert -passage[0, 0] == pytest.approx(duration, rel=0.03)
    assert post_newtonian.frequency_before_merger(1.2, duration) == pytest.approx(20)


def test_fast_rotation_matches_the_exponential(rng):
    values, angles = rng.normal(size=500) + 1j, rng.uniform(-1e5, 1e5, (3, 500))
    np.testing.assert_allclose(unwind(values, angles), values * np.exp(-1j * angles), rtol=1e-9)


def test_projection_matches_dense_cardinal_splines(rng):
    nodes, frequencies = np.geomspace(15, 1024, 30), np.linspace(15, 1024, 2000)
    values = rng.normal(size=(2, 2000)) + 1j * rng.normal(size=(2, 2000))
    expected = values @ CubicSpline(nodes, np.eye(30))(frequencies)
    np.testing.assert_allclose(BSplines.of(frequencies, nodes).project(values), expected)
