"""bilby's likelihood on the full grid, for an `Event` and the columns of a result."""

import logging
from functools import partial

import bilby
import numpy as np
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from labrador.model.approximants import bilby_arguments
from labrador.weights import evenly_weighted_rows

logging.getLogger("bilby").setLevel(logging.ERROR)


def interferometers(event):
    duration, skipped = 1 / event.resolution, round(event.frequencies[0] / event.resolution)
    rate = 2 * 2 ** np.ceil(np.log2(event.frequencies[-1]))
    frequencies = np.arange(round(rate * duration / 2) + 1) / duration
    padding = skipped, len(frequencies) - skipped - len(event.frequencies)
    sites = bilby.gw.detector.InterferometerList(event.detectors)
    for site, strain, inverse in zip(sites, event.strain, event.inverse_psd, strict=True):
        site.minimum_frequency, site.maximum_frequency = event.bands[site.name]
        site.set_strain_data_from_frequency_domain_strain(
            np.pad(strain, padding), rate, duration, start_time=event.gps
        )
        site.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=event.frequencies, psd_array=1 / np.maximum(inverse, 1.0)
        )
        if event.calibration:
            site.calibration_model = bilby.gw.calibration.CubicSpline(
                f"recalib_{site.name}_", *event.bands[site.name], 10
            )
    return sites


def likelihood(event, waveform, **keywords):
    sites, options = interferometers(event), dict(waveform.approximant.options)
    if len(waveform.approximant.modes) > 1:  # LAL would interpolate the higher modes.
        options |= {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}
    source, conversion = bilby.gw.source, bilby.gw.conversion
    model, convert = (
        (source.lal_binary_neutron_star, conversion.convert_to_lal_binary_neutron_star_parameters)
        if waveform.has_tides
        else (source.lal_binary_black_hole, conversion.convert_to_lal_binary_black_hole_parameters)
    )
    # LAL stops a step short of the top. But a tidal waveform's time depends on the top as given.
    top = event.frequencies[-1] + event.resolution * (not waveform.has_tides)
    start = event.frequencies[0]
    if "SpinTaylor" in waveform.name:  # Or else LAL may take its MSA angles.
        start = min(start, waveform.reference_frequency)
    generator = bilby.gw.WaveformGenerator(
        sites.duration,
        sites.sampling_frequency,
        frequency_domain_source_model=model,
        parameter_conversion=convert,
        waveform_arguments={
            "waveform_approximant": waveform.lal_name,
            "reference_frequency": waveform.reference_frequency,
            "minimum_frequency": start,
            "maximum_frequency": top,
            **options,
        },
    )
    return bilby.gw.GravitationalWaveTransient(sites, generator, **keywords)


def likelihood_as_written(event, waveform_arguments, names, source_model=None):
    """For another library's model, from only the `waveform_arguments` of a result's bilby file and
    the `names` of its columns."""
    sites, source = interferometers(event), bilby.gw.source
    sizes = {"duration": sites.duration, "sampling_frequency": sites.sampling_frequency}
    arguments = {"waveform_arguments": dict(waveform_arguments)}
    if waveform_arguments.get("waveform_approximant", "").startswith("SEOBNRv5"):
        make = partial(GWSignalWaveformGenerator, eccentric="eccentricity" in names)
    elif "lambda_2" in names and not source_model:
        make = partial(
            bilby.gw.WaveformGenerator,
            frequency_domain_source_model=source.lal_binary_neutron_star,
            parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_neutron_star_parameters,
        )
    else:
        model = source_model or source.lal_binary_black_hole
        make = partial(bilby.gw.WaveformGenerator, frequency_domain_source_model=model)
    return bilby.gw.GravitationalWaveTransient(sites, make(**sizes, **arguments))


def largest_error_as_written(result, count, source_model=None, further=()):
    """Of the `log_likelihood` column, over so many rows."""
    columns, summary = result.samples, result.summary
    arguments = bilby_arguments(summary["waveform"], *summary["band"])
    oracle = likelihood_as_written(result.fit.event, arguments, columns, source_model)
    return max(
        abs(
            oracle.log_likelihood_ratio(row_of(columns, row, further))
            - columns["log_likelihood"][row]
        )
        for row in evenly_weighted_rows(columns["weight"], count)
    )


def row_of(columns, row, further=()):
    """Only what bilby samples, so that it derives the rest by itself."""
    names = [
        "mass_1",
        "mass_2",
        "luminosity_distance",
        "theta_jn",
        "ra",
        "dec",
        "psi",
        "phase",
        "geocent_time",
    ]
    names += ["lambda_1", "lambda_2", *(name for name in columns if name.startswith("recalib"))]
    names += ["eccentricity", "mean_per_ano", *further]
    tilted = ["a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl"]
    names += tilted if "tilt_1" in columns else ["chi_1", "chi_2"]
    return {name: float(columns[name][row]) for name in names if name in columns}


def log_likelihoods(event, waveform, columns, rows):
    oracle = likelihood(event, waveform)
    return np.array([oracle.log_likelihood_ratio(row_of(columns, row)) for row in rows])
