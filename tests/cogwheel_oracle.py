"""Our objects in cogwheel's terms."""

import numpy as np
from cogwheel import data, gw_prior, likelihood, posterior, waveform

from labrador.inference.result import standard_parameters

NO_OTHER_PHYSICS = dict.fromkeys(("s1x_n", "s1y_n", "s2x_n", "s2y_n", "l1", "l2"), 0.0)


def parameters(source, gps):
    """One of cogwheel's dictionaries for each source. It holds the Earth still at `gps`."""
    standard = standard_parameters(source, gps)
    columns = {
        "m1": source.mass_1,
        "m2": source.mass_2,
        "s1z": source.chi_1,
        "s2z": source.chi_2,
        "d_luminosity": source.distance,
        "iota": standard["theta_jn"],
        "ra": standard["ra"] - 7.2921158e-5 * source.time,
        "dec": standard["dec"],
        "psi": source.polarization,
        "phi_ref": source.phase,
        "t_geocenter": source.time,
    }
    return [
        {name: float(values[row]) for name, values in columns.items()}
        | NO_OTHER_PHYSICS
        | {"f_ref": 100.0}
        for row in range(len(source))
    ]


def prior(gps, chirp_mass_range, primary="L", **settings):
    return gw_prior.AlignedSpinIASPrior(
        mchirp_range=chirp_mass_range,
        q_min=0.1,
        detector_pair=primary + "HL".replace(primary, ""),
        ref_det_name=primary,
        tgps=gps,
        f_ref=100.0,
        f_avg=100.0,
        dt0=0.25,
        **settings,
    )


def event_data(event):
    """With the event's time in the middle of the segment."""
    skipped = round(event.frequencies[0] / event.resolution)
    frequencies = np.arange(skipped + len(event.frequencies)) * event.resolution
    strain, inverse_psd = (
        np.pad(rows, ((0, 0), (skipped, 0))) for rows in (event.strain, event.inverse_psd)
    )
    middle = 0.5 / event.resolution
    return data.EventData(
        "simulated",
        frequencies,
        strain * np.exp(-2j * np.pi * frequencies * middle),
        np.sqrt(inverse_psd),
        "".join(name[0] for name in event.detectors),
        event.gps,
        middle,
    )


def relative_binning_posterior(event, reference, chirp_mass_range):
    converted = event_data(event)
    generator = waveform.WaveformGenerator.from_event_data(converted, "IMRPhenomXAS")
    binned = likelihood.RelativeBinningLikelihood(
        converted, generator, parameters(reference, event.gps)[0], pn_phase_tol=0.05
    )
    binned.asd_drift = np.ones(len(event.detectors))
    return posterior.Posterior(prior(event.gps, chirp_mass_range, d_hat_max=2000), binned)
