"""Strain made with LAL alone, so that it shares no code with what analyses it.

A source is a dictionary under bilby's names, with its spins at 20 Hz.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import scipy.fft
from gwpy.timeseries import TimeSeries

GPS, RATE, REFERENCE = 1_400_000_000.0, 4096, 20.0
DETECTORS = ("H1", "L1")
LOWEST, HIGHEST = 12.0, 1024.0  # Hz. A signal fades in over the first 2 Hz.
AFTER = 16  # Seconds of strain after the merger.
SPINS = "theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2"


@cache
def _curve(detector):
    name = "asd_V_O3" if detector == "V1" else f"asd_{detector[0]}_O4"
    return np.load(Path(find_spec("cogwheel").origin).parent / f"data/example_asds/{name}.npy")


def asd(detector, frequencies):
    """The O4 curves of LIGO and the O3 curve of Virgo, which cogwheel ships as data."""
    return np.interp(frequencies, *_curve(detector))


def source(**changes):
    values = {"chirp_mass": 25.0, "mass_ratio": 0.8, "luminosity_distance": 1000.0}
    angles = {"theta_jn": 0.5, "ra": 1.2, "dec": 0.6, "psi": 0.4, "phase": 1.1}
    return dict.fromkeys(SPINS, 0.0) | values | angles | {"geocent_time": GPS + 0.02} | changes


def masses(one):
    first = one["chirp_mass"] * (1 + one["mass_ratio"]) ** 0.2 / one["mass_ratio"] ** 0.6
    return first * lal.MSUN_SI, first * one["mass_ratio"] * lal.MSUN_SI


def chi_eff(one):
    first, second = (one[f"a_{body}"] * np.cos(one[f"tilt_{body}"]) for body in "12")
    return (first + one["mass_ratio"] * second) / (1 + one["mass_ratio"])


def _arguments(one):
    """LAL's masses and spins, its inclination, and its dictionary."""
    iota, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        *(float(one[name]) for name in SPINS), *masses(one), REFERENCE, one["phase"]
    )
    extras = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1(extras, one.get("lambda_1", 0.0))
    lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2(extras, one.get("lambda_2", 0.0))
    return (*masses(one), *spins), iota, extras


def _patterns(one, detector):
    angle = lal.GreenwichMeanSiderealTime(one["geocent_time"])
    response = lal.cached_detector_by_prefix[detector].response
    return lal.ComputeDetAMResponse(response, one["ra"], one["dec"], one["psi"], angle)


@cache
def _coarse(detectors):
    edges = np.geomspace(15, HIGHEST, 65)
    nodes = lal.CreateREAL8Sequence(64)
    nodes.data = np.sqrt(edges[1:] * edges[:-1])
    fine = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 32)
    return nodes, [4 * np.diff(edges) * np.mean(asd(d, fine) ** -2, axis=1) for d in detectors]


def rough_snr(one, detectors=DETECTORS):
    """The optimal SNR of IMRPhenomXPHM over the network, on 64 frequencies."""
    (binary, iota, extras), (nodes, weights) = _arguments(one), _coarse(detectors)
    distance = one["luminosity_distance"] * 1e6 * lal.PC_SI
    try:
        both = lalsimulation.SimInspiralChooseFDWaveformSequence(
            one["phase"], *binary, REFERENCE, distance, iota, extras,
            lalsimulation.IMRPhenomXPHM, nodes,
        )  # fmt: skip
    except RuntimeError:  # It has rung down below the band.
        return 0.0
    both = np.array([part.data.data for part in both])
    powers = [np.abs(_patterns(one, detector) @ both) ** 2 for detector in detectors]
    return float(np.sqrt(np.nan_to_num(np.sum(np.multiply(powers, weights)))))


def _of_pyseobnr(one, approximant, seconds):
    """For aligned spins. It starts at `REFERENCE`, with its eccentricity."""
    from pyseobnr.generate_waveform import GenerateWaveform

    names = "mass1", "mass2", "spin1z", "spin2z", "distance", "inclination", "phi_ref"
    values = [mass / lal.MSUN_SI for mass in masses(one)]
    values += [one[f"a_{body}"] * np.cos(one[f"tilt_{body}"]) for body in "12"]
    values += [one["luminosity_distance"], one["theta_jn"], one["phase"]]
    orbit = {"eccentricity": one["eccentricity"], "rel_anomaly": one["mean_per_ano"]}
    grid = {"f22_start": REFERENCE, "f_ref": REFERENCE, "deltaF": 1 / seconds, "deltaT": 1 / RATE}
    given = dict(zip(names, map(float, values), strict=True)) | orbit | grid
    model = GenerateWaveform(given | {"approximant": approximant, "f_max": RATE / 2})
    both, steps = model.generate_fd_polarizations(), np.arange(int(HIGHEST * seconds) + 1)
    shift = np.exp(-2j * np.pi * float(both[0].epoch) * steps / seconds)
    return np.array([part.data.data[steps] for part in both]) * shift


def _polarizations(one, approximant, seconds):
    if approximant == "SEOBNRv5EHM":
        return _of_pyseobnr(one, approximant, seconds)
    binary, iota, extras = _arguments(one)
    geometry = one["luminosity_distance"] * 1e6 * lal.PC_SI, iota, one["phase"]
    eccentricity = one.get("eccentricity", 0.0)
    # EccentricFD takes its eccentricity at its first frequency.
    lowest = REFERENCE if approximant == "EccentricFD" else LOWEST

    def made(name, eccentricity):
        both = lalsimulation.SimInspiralChooseFDWaveform(
            *binary, *geometry, 0, eccentricity, 0, 1 / seconds, lowest, HIGHEST, REFERENCE,
            extras, getattr(lalsimulation, name),
        )  # fmt: skip
        size = int(HIGHEST * seconds) + 1
        return np.array([np.pad(part.data.data, (0, size))[:size] for part in both])

    if not eccentricity or approximant in ("EccentricFD", "TaylorF2Ecc"):
        lalsimulation.SimInspiralWaveformParamsInsertEccentricityFreq(extras, REFERENCE)
        return made(approximant, eccentricity)
    # A merger and a ringdown, after an inspiral with the phase that eccentricity adds to TaylorF2.
    circular = made(approximant, 0.0)
    lalsimulation.SimInspiralWaveformParamsInsertEccentricityFreq(extras, REFERENCE)
    added = made("TaylorF2Ecc", eccentricity)[0] * made("TaylorF2Ecc", 0.0)[0].conj()
    return circular * np.exp(1j * np.angle(added))


def _lasts(one):
    """Seconds from `LOWEST`, of the quadrupole."""
    return 5 / 256 * (lal.MTSUN_SI * one["chirp_mass"]) ** (-5 / 3) * (np.pi * LOWEST) ** (-8 / 3)


def signals(one, approximant="IMRPhenomXPHM", detectors=DETECTORS, seconds=128, snr=None):
    """Samples that end `AFTER` seconds past `GPS`; and the source, moved to have this `snr`."""
    period = int(2 ** np.ceil(np.log2(max(seconds, min(4 * _lasts(one), 900) + 2 * AFTER))))
    both = _polarizations(one, approximant, period)
    frequencies = np.arange(both.shape[1]) / period
    both *= np.sin(np.pi / 2 * np.clip((frequencies - LOWEST) / 2, 0, 1)) ** 2
    spectra, power = {}, 0.0
    for detector in detectors:
        place = lal.cached_detector_by_prefix[detector].location
        delay = lal.TimeDelayFromEarthCenter(place, one["ra"], one["dec"], one["geocent_time"])
        time = one["geocent_time"] - GPS + delay - AFTER
        spectra[detector] = (
            _patterns(one, detector) @ both * np.exp(-2j * np.pi * frequencies * time)
        )
        white = (spectra[detector] / asd(detector, frequencies))[frequencies >= 15]
        power += 4 / period * np.vdot(white, white).real
    gain = 1.0 if snr is None else snr / np.sqrt(power)
    series = {
        detector: gain * RATE * scipy.fft.irfft(spectrum, period * RATE)[-seconds * RATE :]
        for detector, spectrum in spectra.items()
    }
    return series, one | {"luminosity_distance": one["luminosity_distance"] / gain}


def coloured(detector, white):
    """Samples that are `white` once they are whitened. Those of unit variance give the noise."""
    frequencies = scipy.fft.rfftfreq(len(white), 1 / RATE)
    spectrum = scipy.fft.rfft(white) * asd(detector, np.maximum(frequencies, 8)) * np.sqrt(RATE / 2)
    return scipy.fft.irfft(spectrum, len(white))


def with_noise(series, rng):
    return {d: x + coloured(d, rng.standard_normal(len(x))) for d, x in series.items()}


def data(series):
    """As the arguments of `labrador.infer`."""
    strain = {
        detector: TimeSeries(samples, t0=GPS + AFTER - len(samples) / RATE, sample_rate=RATE)
        for detector, samples in series.items()
    }
    return {"strain": strain, "gps": GPS}
