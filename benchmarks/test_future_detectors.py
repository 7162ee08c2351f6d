"""Injections that bilby makes in the Einstein Telescope, analysed from 5 Hz."""

import time
from functools import partial

import bilby
import numpy as np
import pytest
from scipy import stats

import labrador
from benchmarks.parallel import in_parallel
from labrador.model.post_newtonian import time_to_merger
from labrador.weights import evenly_weighted_rows
from tests.future_signals import AFTER, GPS, Simulation

SEED, INJECTIONS, TRUSTED = 6, 30, 27  # The code was tuned on another seed.
CHIRP_MASSES, SNRS, LEAST_MASS_RATIO = (10, 300), (15, 300), 0.2
LOWEST = 5.0
SPINS = {"IMRPhenomXAS": "chi_1 chi_2", "IMRPhenomXPHM": "a_1 a_2 tilt_1 tilt_2"}
OTHERS = "chirp_mass mass_ratio luminosity_distance theta_jn ra dec psi geocent_time log_likelihood"


def draw(waveform, index):
    """Log-uniform in chirp mass and SNR, and otherwise from the default prior."""
    bilby.core.utils.random.seed([SEED, index])
    priors = bilby.gw.prior.BBHPriorDict()
    for name in ("mass_1", "mass_2"):
        del priors[name]
    priors["chirp_mass"] = bilby.prior.LogUniform(*CHIRP_MASSES)
    priors["mass_ratio"] = bilby.gw.prior.UniformInComponentsMassRatio(LEAST_MASS_RATIO, 1)
    priors["geocent_time"] = bilby.prior.Uniform(GPS - 0.1, GPS + 0.1)
    priors["luminosity_distance"] = 1000.0
    priors["snr"] = bilby.prior.LogUniform(*SNRS)
    source = {name: float(value) for name, value in priors.sample().items()}
    snr = source.pop("snr")
    if is_aligned := waveform == "IMRPhenomXAS":
        for body in "12":
            source[f"chi_{body}"] = source.pop(f"a_{body}") * np.cos(source.pop(f"tilt_{body}"))
        del source["phi_12"], source["phi_jl"]
    # So long that no harmonic wraps around. That of m = 4 starts at half the frequency.
    seconds = 1.2 * time_to_merger(source["chirp_mass"], LOWEST / (2 - is_aligned)) + 2 * AFTER
    duration = max(32, 16 * int(np.ceil(seconds / 16)))
    simulation = Simulation(["ET"], waveform, duration, LOWEST, seed=[SEED, index, 1])
    source["luminosity_distance"] *= simulation.snr(source) / snr
    simulation.inject(source)
    return source, snr, simulation


def population_weights(samples):
    """From the default prior, which goes as the chirp mass, to that of `draw`."""
    chirp_mass, distance = samples["chirp_mass"], samples["luminosity_distance"]
    volume = bilby.gw.prior.UniformSourceFrame(10, 230_000, name="luminosity_distance")
    weight = samples["weight"] / (chirp_mass**2 * distance * volume.prob(distance))
    weight *= (CHIRP_MASSES[0] < chirp_mass) & (chirp_mass < CHIRP_MASSES[1])
    weight *= samples["mass_ratio"] > LEAST_MASS_RATIO
    return weight / weight.sum()


def measure(waveform, index):
    source, snr, simulation = draw(waveform, index)
    arguments, started = simulation.arguments(), time.process_time()
    result = labrador.infer(
        **arguments, waveform=waveform, minimum_frequency=LOWEST, seed=index, cores=1
    )
    seconds = time.process_time() - started
    samples, summary = result.samples, result.summary
    over_bilby = [
        samples["log_likelihood"][row]
        - simulation.log_likelihood({name: samples[name][row] for name in source}, summary["band"])
        for row in evenly_weighted_rows(samples["weight"], 4)
    ]
    # bilby's segment is the longer, so it hears more of the higher modes.
    log_likelihood = simulation.log_likelihood(source, summary["band"]) + np.mean(over_bilby)
    truth, names = (
        source | {"log_likelihood": log_likelihood},
        f"{OTHERS} {SPINS[waveform]}".split(),
    )
    weight = population_weights(samples)
    # The triangle's modes on the sky are 90 degrees apart in azimuth, and mirrored in its plane.
    cosines = np.sin(samples["dec"]) * np.sin(source["dec"])
    cosines += np.cos(samples["dec"]) * np.cos(source["dec"]) * np.cos(samples["ra"] - source["ra"])
    return {
        "chirp_mass": source["chirp_mass"],
        "snr": snr,
        "seconds": seconds,
        "trusted": result.trusted,
        "warnings": summary["warnings"],
        "n_eff": summary["n_eff"],
        "draws": summary["n_draws"],
        "ranks": {name: weight @ (samples[name] < truth[name]) for name in names},
        "near_the_truth": weight @ (cosines > np.cos(np.radians(30))),
        "best_over_truth": samples["log_likelihood"].max() - truth["log_likelihood"],
        "over_bilby": over_bilby,
    }


@pytest.fixture(scope="module", params=SPINS)
def events(request):
    kept = f"future-detectors/{request.param}"
    return in_parallel(partial(measure, request.param), range(INJECTIONS), kept)


def test_most_are_trusted(events, report):
    doubted = [row for row in events if not row["trusted"]]
    seconds = np.quantile([row["seconds"] for row in events], (0.5, 1))
    report(
        f"Einstein Telescope: {len(events) - len(doubted)} of {len(events)} are trusted, in "
        f"{seconds[0]:.0f} CPU s in the median and {seconds[1]:.0f} at most"
    )
    for row in doubted:
        report(f"  chirp mass {row['chirp_mass']:.0f}, SNR {row['snr']:.0f}: {row['warnings'][0]}")
    assert len(events) - len(doubted) >= TRUSTED


def test_they_are_calibrated(events, report):
    chances = {
        name: stats.kstest([row["ranks"][name] for row in events], "uniform").pvalue
        for name in events[0]["ranks"]
    }
    report("Einstein Telescope, P-P: " + ", ".join(f"{k} {p:.2g}" for k, p in chances.items()))
    assert min(chances.values()) > 0.01 / len(chances)


def test_no_trusted_posterior_lacks_the_truth(events):
    for row in (row for row in events if row["trusted"]):
        assert row["near_the_truth"] > 1e-3
        assert row["best_over_truth"] > -2
        # The higher modes that our segment misses have an SNR of up to 0.55, and so move ln L.
        assert np.ptp(row["over_bilby"]) < 2
        assert abs(np.mean(row["over_bilby"])) < 1 + 1e-4 * row["snr"] ** 2
