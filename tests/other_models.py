"""Other libraries' models for the tests and benchmarks, and some bilby source models."""

import lal
import lalsimulation
import numpy as np

from labrador.analysis.result import standard_parameters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.approximants import bilby_arguments
from labrador.model.source import EXTRINSIC, make_binary
from labrador.settings import Settings
from tests import bilby_oracle, lal_signals, precessing, support

# Chirp masses that span each model's range.
OF_LAL = {
    "IMRPhenomXPNR": (2, 8, 30, 100, 280),
    "IMRPhenomXO4a": (2, 8, 30, 100, 280),
    "IMRPhenomTPHM": (6, 30, 100, 200),
    "IMRPhenomPv2": (1.5, 8, 30, 100, 280),
    "IMRPhenomNSBH": (1.6, 2.5, 4),
    "IMRPhenomPv2_NRTidalv2": (0.9, 1.3, 2),
}
OF_PYSEOBNR = {"SEOBNRv5PHM": (10, 30, 100, 200), "SEOBNRv5EHM": (12, 30, 100)}
QUICK = {"n_eff": 100, "seed": 0, "minimum_frequency": 20}


def observed(approximant="IMRPhenomXAS", detectors=("H1", "L1"), snr=12, **changes):
    """The arguments of `labrador.infer`."""
    one = lal_signals.source(**{"chirp_mass": 30.0} | changes)
    series, _ = lal_signals.signals(one, approximant, detectors, seconds=48, snr=snr)
    data = lal_signals.data(lal_signals.with_noise(series, np.random.default_rng(2)))
    return data | {
        "asd": {name: f"cogwheel:asd_{name[0]}_O{3 + (name != 'V1')}" for name in series}
    }


def error_against_bilby(name, chirp_mass, rng):
    """Of ln L, for a source of SNR 30 in noise, from the columns that a result would have."""
    waveform = Settings.checked(waveform=name).signal_model
    ratios = (0.15, 0.3) if "NSBH" in name else (0.7, 1) if waveform.has_tides else (0.2, 1)
    source = precessing.sources(waveform.guide, 1, rng, (chirp_mass,) * 2, ratios, spin=0.6)
    for key in waveform.model.domain.zeros:
        getattr(source, key)[:] = 0
    if "eccentricity" in waveform.model.further:
        orbit = {"eccentricity": np.array([0.2]), "mean_per_ano": np.array([2.0])}
        binary = make_binary(*source.masses_and_spins, **orbit)
        source = binary.placed(**{key: getattr(source, key) for key in EXTRINSIC})
    event = support.noise_event(rng, duration=8)
    total = float((source.mass_1 + source.mass_2)[0])
    waveform = waveform.for_data(event.frequencies, 10.0, total)
    event, source = support.inject(event, source, 30, waveform)
    columns = standard_parameters(source, event.gps, waveform.reference_frequency)
    arguments = bilby_arguments(waveform.described(), *event.frequencies[[0, -1]])
    oracle = bilby_oracle.likelihood_as_written(event, arguments, columns)
    theirs = oracle.log_likelihood_ratio(bilby_oracle.row_of(columns, 0))
    assert theirs > 300
    return abs(theirs - full_grid_log_likelihood(event, waveform, source)[0])


def aligned(
    frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band
):
    """IMRPhenomXAS."""
    both = lalsimulation.SimInspiralChooseFDWaveform(
        mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI, 0, 0, chi_1, 0, 0, chi_2,
        luminosity_distance * 1e6 * lal.PC_SI, theta_jn, phase, 0, 0, 0, frequencies[1],
        band["minimum_frequency"], band["maximum_frequency"], band["reference_frequency"],
        None, lalsimulation.IMRPhenomXAS,
    )  # fmt: skip
    size = len(frequencies)
    plus, cross = (np.pad(part.data.data, (0, size))[:size] for part in both)
    return {"plus": plus, "cross": cross}


def _changed(both, factor):
    return {name: strain * factor for name, strain in both.items()}


def dephased(
    frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, ripple, **band
):
    """With a parameter of its own: a ripple in the phase, in radians."""
    both = aligned(
        frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band
    )
    return _changed(both, np.exp(1j * ripple * np.sin(6 * np.log(np.maximum(frequencies, 1)))))


def beating(
    frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band
):
    """It turns five times as fast with the phase, so its posterior is that of `aligned` in all but
    that, and no harmonics of ours describe it."""
    geometry = luminosity_distance, theta_jn, 2.5 * phase
    return aligned(frequencies, mass_1, mass_2, chi_1, chi_2, *geometry, **band)


def folded(frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band):
    """Above a chirp mass of `FOLD` it repeats the lighter signals, `STEP` times heavier. No guide
    has that mode."""
    scale = STEP if (mass_1 * mass_2) ** 0.6 / (mass_1 + mass_2) ** 0.2 > FOLD else 1.0
    masses = mass_1 / scale, mass_2 / scale
    return aligned(frequencies, *masses, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band)


FOLD, STEP = 40.0, 1.6


def failing(
    frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band
):
    if mass_2 > 0.8 * mass_1:
        raise RuntimeError("the equations are singular")
    return aligned(
        frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, theta_jn, phase, **band
    )
