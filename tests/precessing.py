"""Precessing sources for the tests and benchmarks, and bilby as their oracle."""

from dataclasses import replace

import numpy as np

from labrador.physics.source import Viewed, make_binary
from labrador.physics.spins import SpinAngles, with_angles


def sources(waveform, count, rng, chirp_mass=(8, 60), mass_ratio=(0.15, 1), spin=0.9):
    """Of any orientation, for any waveform."""
    masses = [np.exp(rng.uniform(*np.log(span), count)) for span in (chirp_mass, mass_ratio)]
    magnitudes, cosines = rng.uniform(0, spin, (2, count)), rng.uniform(-1, 1, (2, count))
    tides = {f"lambda_{body}": rng.uniform(0, 900, count) for body in "12" if waveform.has_tides}
    viewed = Viewed(make_binary(*masses, *magnitudes * cosines, **tides), rng.uniform(-1, 1, count))
    if waveform.approximant.precesses:
        sizes, azimuths = (
            magnitudes * np.sqrt(1 - cosines**2),
            rng.uniform(0, 2 * np.pi, (2, count)),
        )
        angles = SpinAngles(*sizes, *azimuths, viewed.cos_inclination)
        viewed = with_angles(viewed.binary, angles, waveform.reference_frequency)
    return viewed.binary.placed(
        distance=np.full(count, 1000.0),
        cos_inclination=viewed.cos_inclination,
        longitude=rng.uniform(0, 2 * np.pi, count),
        sin_latitude=rng.uniform(-1, 1, count),
        polarization=rng.uniform(0, np.pi, count),
        phase=rng.uniform(0, 2 * np.pi, count),
        time=rng.uniform(-0.05, 0.05, count),
    )


def inject(event, waveform, source, snr):
    """The event with a signal added, and the source at the distance that gives `snr`."""
    signal = waveform.detector_strain(event.frequencies, event.network, source)[0]
    gain = snr / np.sqrt(np.sum(event.measure * np.abs(signal) ** 2))
    source = replace(source, distance=source.distance / gain)
    return replace(event, strain=event.strain + gain * signal), source
