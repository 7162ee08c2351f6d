"""Injections whose posteriors under the default prior can be checked for calibration.

The default prior itself would give almost nothing but faint, heavy sources. So the population is
that prior times a known `emphasis`, which makes it nearly log-uniform in chirp mass and uniform in
1 / SNR. A posterior times the same emphasis is the posterior under the population. Events are then
selected on what the search finds, which depends on the data alone and so biases no posterior.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from labrador.analysis.posing import pose
from labrador.likelihood.full_grid import signal_snrs
from labrador.model.source import Source, spins_from_mean
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.sampler.detection import Detection
from labrador.search.bins import Bins
from labrador.search.triggers import noise_allowance
from labrador.strain.observation import Observation
from labrador.weights import normalized
from tests import support

# Detectors, the noise of LIGO, and how often.
NETWORKS = [
    (("H1", "L1"), "O4", 0.5),
    (("H1", "L1"), "O1", 0.1),
    (("L1",), "O4", 0.1),
    (("H1", "V1"), "O4", 0.1),
    (("H1", "L1", "V1"), "O4", 0.1),
    (("H1", "L1", "V1", "K1"), "O4", 0.1),
]
PRIOR = support.settings().inference_prior
SNR_RANGE = (5.0, 100.0)
TIME_WINDOW = 0.2
FOUND_SNR = 8.5
CANDIDATES = 40_000


@dataclass(frozen=True)
class Population:
    detectors: tuple
    era: str

    def noise(self, rng):
        return support.noise_event(rng, detectors=self.detectors, era=self.era)

    def snr(self, source):
        event, bins = self.noise(None), Bins(15, 1024, 96)
        weights = bins.sum(event.inspiral_weights, event.frequencies) * bins.centres ** (7 / 3)
        norms = np.abs(PAPER_WAVEFORM.face_on(bins.centres, source)) ** 2 @ weights.T
        response = np.abs(event.network.response(source)) ** 2
        return np.sqrt(np.sum(norms * response, axis=1)) / source.distance

    def log_mass_emphasis(self, chirp_mass):
        detection = Detection.of(self.noise(None), PRIOR)
        return -2 * np.log(chirp_mass) - 3 * np.log(detection.reach(chirp_mass))

    def emphasis(self, source):
        snr = self.snr(source)
        inside = (snr > SNR_RANGE[0]) & (snr < SNR_RANGE[1]) & (np.abs(source.time) < TIME_WINDOW)
        return normalized(self.log_mass_emphasis(source.chirp_mass)) * snr**2 * inside


@cache
def _candidates(population, seed):
    """Sources at 1 Mpc, and the population's weight on each."""
    cube = np.random.default_rng(seed).random((10, CANDIDATES))
    low, high = PRIOR.chirp_mass_range
    chirp_mass, mass_ratio = low * (high / low) ** cube[0], PRIOR.mass_ratio_min ** cube[1]
    source = Source(
        *(chirp_mass, mass_ratio, *spins_from_mean(2 * cube[2] - 1, cube[3], mass_ratio)),
        *(np.ones(CANDIDATES), 2 * cube[4] - 1, 2 * np.pi * cube[5], 2 * cube[6] - 1),
        *(np.pi * cube[7], 2 * np.pi * cube[8], TIME_WINDOW * (2 * cube[9] - 1)),
    )
    # The spins and angles follow the prior already; the masses are log-uniform.
    masses = chirp_mass**2 * (1 + mass_ratio) ** 0.4 * mass_ratio**-0.2
    reach = population.snr(source)
    log_weight = np.log(masses * reach**3) + population.log_mass_emphasis(chirp_mass)
    return source, reach, normalized(log_weight)


def _sources(seed, index, span, snr_range):
    """An endless supply of the population, a source of it, and its event."""
    rng = np.random.default_rng([seed, index])
    while True:
        detectors, era, _ = NETWORKS[rng.choice(len(NETWORKS), p=[row[2] for row in NETWORKS])]
        population = Population(detectors, era)
        candidates, reach, weight = _candidates(population, seed)
        row = rng.choice(CANDIDATES, 1, p=weight)
        distance = reach[row] * rng.uniform(1 / snr_range[1], 1 / snr_range[0])
        source = replace(candidates[row], distance=distance)
        if PRIOR.contains(source)[0] and span[0] <= source.chirp_mass[0] <= span[1]:
            yield population, source, support.inject(population.noise(rng), source)[0]


def _posed(event, models, index, choices):
    """With no hint."""
    settings = support.settings(**{"method": "refined", "n_eff": 1000, "seed": index} | choices)
    return pose(Observation(event), models, settings)


def injection(models, seed, index, span=(0, np.inf), **choices):
    """The population, the source and the problem of one event that the search has found."""
    for population, source, event in _sources(seed, index, span, SNR_RANGE):
        # It saves a search that would find nothing: noise cannot make up this much.
        signal = PAPER_WAVEFORM.detector_strain(event.frequencies, event.network, source)[0]
        if np.linalg.norm(signal_snrs(event, signal)[0]) < FOUND_SNR - 2:
            continue
        problem = _posed(event, models, index, choices)
        if problem.triggers[0].snr > noise_allowance(FOUND_SNR, len(event.detectors)):
            return population, source, problem
    raise AssertionError


def unselected(models, seed, index, snr_range, span=(0, np.inf), **choices):
    """The same for a source of an optimal SNR in this range, whether it is found or not."""
    population, source, event = next(_sources(seed, index, span, snr_range))
    return population, source, _posed(event, models, index, choices)
