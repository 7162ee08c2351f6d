"""Kinds of input on which a narrow model, or blind trust in the data, gives a wrong posterior.

Each function takes a random generator, and gives the samples of each detector and the truth.
"""

import numpy as np
from scipy.signal import butter, sosfilt

from tests import lal_signals
from tests.lal_signals import AFTER, RATE, rough_snr
from tests.wide_population import isotropic, log_uniform

JUDGED = "chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"


def placed(rng, chirp_mass, mass_ratio, spins=(0.0, 0.99), **fixed):
    """Of many orientations, one is taken with the odds of the volume in which it is heard."""
    binary = {"chirp_mass": log_uniform(rng, chirp_mass), "mass_ratio": rng.uniform(*mass_ratio)}
    own = isotropic(rng, spins)
    binary |= {name: own[name] for name in ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12")} | fixed
    trials = [isotropic(rng) | binary for _ in range(64)]
    volumes = np.array([rough_snr(one) ** 3 for one in trials])
    return trials[rng.choice(len(trials), p=volumes / volumes.sum())]


def _observed(rng, one, snr=(12, 30), approximant="IMRPhenomXPHM", seconds=128):
    series, truth = lal_signals.signals(one, approximant, seconds=seconds, snr=rng.uniform(*snr))
    return lal_signals.with_noise(series, rng), truth


def ordinary(rng, snr=(12, 30)):
    return _observed(rng, placed(rng, (10, 60), (0.4, 1)), snr)


def unequal(rng):
    return _observed(rng, placed(rng, (4.5, 12), (0.04, 0.08), (0, 0.5)))


def precessing(rng):
    return _observed(rng, placed(rng, (8, 60), (0.15, 0.5), (0.6, 0.95)))


def loud_harmonics(rng):
    """Heavy, unequal, fast-spinning and far from face on."""
    one = placed(rng, (25, 120), (0.1, 0.3), (0.6, 0.95), theta_jn=rng.uniform(0.9, 2.2))
    return _observed(rng, one, (20, 45))


def neutron_stars(rng, seconds=256):
    one = placed(rng, (1.15, 1.3), (0.85, 0.9), (0, 0.04)) | {"lambda_1": 400.0, "lambda_2": 800.0}
    return _observed(rng, one, (27, 34), "IMRPhenomXP_NRTidalv3", seconds)


def spinning_stars(rng):
    """With any spin that the default prior allows."""
    tides = dict(zip(("lambda_1", "lambda_2"), np.sort(rng.uniform(100, 1000, 2)), strict=True))
    one = placed(rng, (1.1, 1.45), (0.7, 1)) | tides
    return _observed(rng, one, (12, 30), "IMRPhenomXP_NRTidalv3", 256)


def star_and_hole(rng):
    one = placed(rng, (2.4, 3.2), (0.15, 0.25), (0, 0.3), a_2=0.02) | {"lambda_2": 400.0}
    return _observed(rng, one, approximant="IMRPhenomXP_NRTidalv3")


def heavy(rng):
    return _observed(rng, placed(rng, (125, 250), (0.5, 1)))


def distant(rng):
    """Beyond 15 Gpc. Only the rarest spins are heard from there in O4, and no posterior favours
    those, so these detectors are three times as sensitive."""
    while True:
        series, truth = _observed(rng, placed(rng, (60, 150), (0.5, 1)), (10, 16))
        if (distance := 3 * truth["luminosity_distance"]) > 15_000:
            return {d: x / 3 for d, x in series.items()}, truth | {"luminosity_distance": distance}


def eccentric(rng, approximant=None):
    """By turns LAL's two eccentric inspirals, and one with a merger."""
    approximant = approximant or rng.choice(["EccentricFD", "TaylorF2Ecc", "IMRPhenomXAS"])
    one = placed(rng, (3, 20), (0.6, 1), (0, 0), tilt_1=0.0, tilt_2=0.0)
    one |= {"eccentricity": rng.uniform(0.1, 0.2)}
    series, truth = _observed(rng, one, (15, 30), str(approximant))
    return series, truth | {"approximant": str(approximant)}


def filtered_twice(rng):
    series, truth = ordinary(rng)
    corner, strain = rng.choice([8, 10, 15, 20]), lal_signals.data(series)["strain"]
    return {name: one.highpass(corner).value for name, one in strain.items()}, truth


def filtered_once(rng):
    series, truth = ordinary(rng, (50, 80))
    sections = butter(*[(8, 10), (4, 15)][rng.integers(2)], "high", fs=RATE, output="sos")
    return {name: sosfilt(sections, samples) for name, samples in series.items()}, truth


def negated(rng):
    series, truth = ordinary(rng)
    return series | {"L1": -series["L1"]}, truth


def late(rng, delay=None):
    series, truth = ordinary(rng)
    delay = delay or rng.choice([0.025, 0.1, 1.0])
    return series | {"L1": np.roll(series["L1"], round(delay * RATE))}, truth | {"delay": delay}


def _disturbed(rng, shape, snr):
    """`shape` gives the whitened glitch, from the seconds after the merger."""
    series, truth = ordinary(rng)
    times = (np.arange(len(series["L1"])) - len(series["L1"])) / RATE + AFTER
    white = shape(times - (truth["geocent_time"] - lal_signals.GPS))
    glitch = lal_signals.coloured("L1", white * snr / np.linalg.norm(white))
    return series | {"L1": series["L1"] + glitch}, truth


def arch(top, centre, length, phase):
    """In frequency, up to `top` Hz, from a mirror that swings for `length` seconds."""

    def shape(times):
        swing = np.clip(np.pi * (times - centre) / length, -np.pi / 2, np.pi / 2)
        return np.cos(swing) ** 4 * np.cos(2 * top * length * np.sin(swing) + phase)

    return shape


def noise_burst(rng, centre, width, band):
    def shape(times):
        noise = sosfilt(butter(4, band, "band", fs=RATE, output="sos"), rng.normal(size=len(times)))
        return noise * np.exp(-((times - centre) ** 2) / (2 * width**2))

    return shape


def scattered_light(rng):
    return _disturbed(rng, arch(*rng.uniform((25, -0.6, 1.5, 0), (45, 0.1, 3, 2 * np.pi))), 15)


def rumble(rng):
    return _disturbed(rng, noise_burst(rng, *rng.uniform((-0.5, 0.25), (0, 0.6)), (20, 50)), 15)


# Those that must be recovered, and those that must only not be trusted where they are wrong.
RECOVERED = unequal, precessing, neutron_stars, heavy, distant
OPTIONS = {neutron_stars: {"max_spin": 0.05}, star_and_hole: {"tides": True}}
OTHERS = (
    star_and_hole,
    eccentric,
    filtered_twice,
    filtered_once,
    negated,
    late,
    scattered_light,
    rumble,
)


def ranks(samples, truth, names=JUDGED, weight=None):
    """The share of the posterior below each true value."""
    weight = samples["weight"] if weight is None else weight / weight.sum()
    truth = truth | {"chi_eff": lal_signals.chi_eff(truth)}
    return {name: float(weight @ (samples[name] < truth[name])) for name in names}


def is_wrong(ranks):
    """Whether a true value is outside its 99% interval."""
    return any(abs(ranks[name] - 0.5) > 0.495 for name in JUDGED)
