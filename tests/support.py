"""Sources and events for the tests and benchmarks, made on the full frequency grid."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import lal
import lalsimulation
import numpy as np

from labrador.model.detectors import Network
from labrador.model.source import Source, TidalSource
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.training.proposal import DIMENSIONS, Proposal
from labrador.report.injection_files import default_curves
from labrador.settings import Settings
from labrador.strain.event import Event
from labrador.strain.loading import load_observation
from labrador.strain.noise_curve import NoiseCurve, locate_curve, read_noise_curve
from labrador.validation.injections import guess_near

GPS = 1_400_000_000.0
DETECTORS = ("H1", "L1")
NETWORK = Network.of(DETECTORS)
# The paper's model takes a fraction of the default's time, for tests that need no precession.
ALIGNED = {"waveform": "IMRPhenomXAS", "prior": "paper"}
ALIGNED_FLAGS = "--waveform=IMRPhenomXAS --prior=paper"
curves = cache(default_curves)


def one_source(**changes):
    values = {
        "chirp_mass": 25.0,
        "mass_ratio": 0.7,
        "chi_1": 0.3,
        "chi_2": -0.2,
        "distance": 1500.0,
        "cos_inclination": 0.8,
        "longitude": 4.4,
        "sin_latitude": 0.5,
        "polarization": 0.4,
        "phase": 1.1,
        "time": 0.01,
    }
    kind = TidalSource if "lambda_1" in changes else Source
    return kind(**{name: np.array([float(v)]) for name, v in (values | changes).items()})


def random_sources(config, count, rng):
    source = Proposal(config).at_unit_distance(rng.random((count, DIMENSIONS)))
    return replace(source, distance=source.chirp_mass ** (5 / 6) * rng.uniform(30, 120, count))


@cache
def curve_of(detector, era):
    """LIGO has the O4 curves, or LAL's forecast for O1. Virgo and KAGRA have O3 curves."""
    if detector not in DETECTORS:
        name = "asd_V_O3" if detector == "V1" else "asd_H_O3"
        return read_noise_curve(locate_curve(Path(f"cogwheel:{name}")), "asd")
    if era == "O4":
        return curves()[detector]
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.25, lal.DimensionlessUnit, 8192)
    lalsimulation.SimNoisePSDaLIGOEarlyHighSensitivityP1200087(series, 10)
    return NoiseCurve(0.25 * np.arange(48, 8000), series.data.data[48:8000].copy())


def noise_event(rng, duration=32, detectors=DETECTORS, era="O4"):
    """Periodic noise, or none without `rng`. Longer signals wrap around, as in the paper."""
    frequencies = np.arange(15 * duration, 1024 * duration + 1) / duration
    inverse_psd = np.array([curve_of(name, era).inverse_psd(frequencies) for name in detectors])
    strain = np.zeros(inverse_psd.shape, complex)
    if rng is not None:
        white = rng.standard_normal((len(detectors), 2 * len(frequencies))).view(complex)
        strain = white * np.sqrt(duration / (4 * inverse_psd))
    return Event(detectors, GPS, frequencies, strain, inverse_psd, lead_time=1e4)


def waveform_of(source):
    return replace(PAPER_WAVEFORM, has_tides=bool(source.deformabilities))


def inject(event, source, snr=None, waveform=None):
    """The event with a signal added, and the source at the distance that gives `snr`."""
    waveform = waveform or waveform_of(source)
    signal = waveform.detector_strain(event.frequencies, event.network, source)[0]
    gain = 1 if snr is None else snr / np.sqrt(np.sum(event.measure * np.abs(signal) ** 2))
    source = replace(source, distance=source.distance / gain)
    return replace(event, strain=event.strain + gain * signal), source


def true_trigger(representation, source):
    """A trigger with the source's own phase, in place of a search."""
    return guess_near(representation, source, 0.0)


def settings(**changes):
    defaults = {"method": "reweighted", "n_eff": 200, "max_draws": 400_000, "seed": 0}
    defaults |= ALIGNED | {"q_min": 0.1}
    return Settings(**defaults | changes)


def codes(result):
    return [finding["code"] for finding in result.summary["findings"]]


def load_event(*arguments, **keywords):
    return load_observation(*arguments, **keywords).shortest


def log_jacobian_by_differences(function, points, steps):
    """ln |det| of a function from rows to rows, by central differences."""
    columns = []
    for index in range(points.shape[1]):
        step = np.zeros(points.shape)
        step[:, index] = np.broadcast_to(steps, points.shape)[:, index]
        difference = function(points + step) - function(points - step)
        columns.append(difference / (2 * step[:, index, None]))
    return np.linalg.slogdet(np.stack(columns, axis=-1))[1]


def angle_between(first, second, period=2 * np.pi):
    return np.abs((first - second + period / 2) % period - period / 2)


def no_progress(done, total):
    pass
