"""Precessing sources from all over the default prior, made with LAL alone.

As in `population`, they follow that prior times a known `emphasis`, which makes them nearly
log-uniform in chirp mass, and uniform in 1 / SNR to either side of `FAINT_SNR`. A posterior times
the same emphasis is the posterior under the population.
"""

from functools import cache

import lal
import numpy as np
from astropy.cosmology import Planck15

from labrador.weights import quantiles
from tests import bilby_oracle, lal_signals
from tests.lal_signals import GPS, rough_snr

CHIRP_MASSES, Q_MIN, SNR_RANGE, TIME_WINDOW = (3.0, 250.0), 0.03, (8.0, 60.0), 0.2
CANDIDATES = 12_000
FAINT_SNR = 12.0  # Half are below it.


def isotropic(rng, spins=(0.0, 0.99)):
    """Spins, angles and a time, at 1 Mpc."""
    turns = dict(
        zip(("phi_12", "phi_jl", "ra", "phase"), rng.uniform(0, 2 * np.pi, 4), strict=True)
    )
    tilt_1, tilt_2, theta_jn, polar = np.arccos(rng.uniform(-1, 1, 4))
    return lal_signals.source(
        **turns,
        **{"tilt_1": tilt_1, "tilt_2": tilt_2, "theta_jn": theta_jn, "dec": np.pi / 2 - polar},
        **dict(zip(("a_1", "a_2"), rng.uniform(*spins, 2), strict=True)),
        psi=rng.uniform(0, np.pi),
        geocent_time=GPS + rng.uniform(-TIME_WINDOW, TIME_WINDOW),
        luminosity_distance=1.0,
    )


def log_uniform(rng, span):
    return float(np.exp(rng.uniform(*np.log(span))))


@cache
def _candidates():
    """Sources, their SNRs at 1 Mpc, their weights in a volume, and how those go with ln(mass)."""
    rng = np.random.default_rng(0)
    sources = [
        isotropic(rng)
        | {"chirp_mass": log_uniform(rng, CHIRP_MASSES), "mass_ratio": log_uniform(rng, (Q_MIN, 1))}
        for _ in range(CANDIDATES)
    ]
    reach = np.array([rough_snr(one) for one in sources])
    mass, ratio = np.array([[one["chirp_mass"], one["mass_ratio"]] for one in sources]).T
    volume = reach**3 * (1 + ratio) ** 0.4 * ratio**-0.2  # Uniform in the two masses.
    groups = np.array_split(np.argsort(mass), 12)
    means = [[np.log(mass[rows]).mean(), np.log(volume[rows].mean())] for rows in groups]
    trend = np.polynomial.Polynomial.fit(*np.transpose(means), 4)
    return sources, reach, volume / np.exp(trend(np.log(mass))), trend


def _inverse_snrs(is_faint):
    return np.sort(1 / np.array([FAINT_SNR, SNR_RANGE[not is_faint]]))


def draw(rng, is_faint):
    sources, reach, weight, _ = _candidates()
    row = rng.choice(CANDIDATES, p=weight / weight.sum())
    distance = reach[row] * rng.uniform(*_inverse_snrs(is_faint))
    return sources[row] | {"luminosity_distance": distance}


def injection(seed, index):
    """The arguments of `labrador.infer`, and the source. Those of an even index are faint."""
    rng = np.random.default_rng([seed, index])
    truth = draw(rng, is_faint=index % 2 == 0)
    return lal_signals.data(lal_signals.with_noise(lal_signals.signals(truth)[0], rng)), truth


def unreached(result, truth):
    """The source's ln L by bilby, less the posterior's median. A missed mode can show as a large
    one: in 15 Gaussian dimensions it is at most 7.2, and a mode with 1% of the weight adds 5."""
    masses = dict(zip(("mass_1", "mass_2"), lal_signals.masses(truth), strict=True))
    columns = {k: [x] for k, x in truth.items()} | {k: [x / lal.MSUN_SI] for k, x in masses.items()}
    (own,) = bilby_oracle.log_likelihoods(result.fit.event, result.fit.waveform, columns, [0])
    samples = result.samples
    return float(own - quantiles(samples["log_likelihood"], samples["weight"], (0.5,))[0])


@cache
def _sources_per_volume():
    """Comoving volume and source-frame time per luminosity volume, against that distance."""
    z = np.geomspace(1e-5, 30, 2000)
    comoving, distance = (
        f(z).value for f in (Planck15.comoving_distance, Planck15.luminosity_distance)
    )
    return distance, np.gradient(comoving, distance) / (1 + z) ** 3


def emphasis(one):
    mass, snr = one["chirp_mass"], rough_snr(one)
    is_inside = CHIRP_MASSES[0] < mass < CHIRP_MASSES[1] and one["mass_ratio"] > Q_MIN
    is_inside &= SNR_RANGE[0] < snr < SNR_RANGE[1] and abs(one["geocent_time"] - GPS) < TIME_WINDOW
    if not is_inside:
        return 0.0
    dilution = np.interp(one["luminosity_distance"], *_sources_per_volume())
    return (
        snr**2
        / np.ptp(_inverse_snrs(snr < FAINT_SNR))
        / (mass**2 * np.exp(_candidates()[3](np.log(mass))) * dilution)
    )
