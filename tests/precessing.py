"""Precessing sources for the tests and benchmarks."""

import json

import numpy as np

from labrador.model.source import EXTRINSIC, Viewed, make_binary
from labrador.model.spins import SpinAngles, with_angles
from tests import support

CASES = "ordinary", "unequal"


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


def tilted_source(sizes=(0.6, 0.4), phi_12=1.0, phi_jl=2.0, frequency=20.0, **changes):
    """`cos_inclination` is taken as that of J."""
    source = support.one_source(**changes)
    angles = SpinAngles(*np.array([[*sizes, phi_12, phi_jl]]).T, source.cos_inclination)
    viewed = with_angles(source.binary, angles, frequency)
    extrinsic = {name: getattr(source, name) for name in EXTRINSIC}
    return viewed.binary.placed(**extrinsic | {"cos_inclination": viewed.cos_inclination})


def case(name, folder):
    """The arguments of `labrador.infer` for one of `CASES`, and its reference's percentiles."""
    path = folder / f"cases/precessing/{name}.npz"
    reference = json.loads(path.with_suffix(".json").read_text())
    arguments = {
        "event_data": path,
        "waveform": "IMRPhenomXPHM",
        "prior": "paper",
        "reference_frequency": 50,
        "chirp_mass_range": reference["chirp_mass_range"],
    }
    return arguments, reference["percentiles"]


def cdf_gaps(samples, percentiles):
    """For each parameter, the largest difference from a reference's 1st to 99th percentiles."""
    samples = samples | {"cos_theta_jn": np.cos(samples["theta_jn"])}
    levels = np.arange(1, 100) / 100
    return {
        name: np.abs(samples["weight"] @ np.less.outer(samples[name], points) - levels).max()
        for name, points in percentiles.items()
    }
