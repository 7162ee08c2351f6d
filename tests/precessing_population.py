"""IMRPhenomXPHM injections whose posteriors can be checked for calibration.

As in `population`, they follow a prior times a known emphasis, and are selected on what the search
finds. The emphasis takes a source's SNR from its aligned-spin quadrupole, which is cheap.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from labrador.analysis.posing import pose
from labrador.coordinates.aligned import Cube, Space
from labrador.model.spins import SpinAngles, with_angles
from labrador.search.triggers import noise_allowance
from labrador.strain.observation import Observation
from labrador.weights import normalized
from tests import support
from tests.population import CANDIDATES, FOUND_SNR, TIME_WINDOW, Population

WAVEFORM, REFERENCE_FREQUENCY = "IMRPhenomXPHM", 20.0
CHIRP_MASSES, SNR_RANGE = (5.0, 120.0), (8.0, 60.0)
NETWORKS = ("H1", "L1"), ("H1", "L1", "V1")
PRIORS = "paper", "lvk"


@dataclass(frozen=True)
class PrecessingPopulation:
    site: Population
    prior_name: str

    def settings(self, **changes):
        choices = {"method": "refined", "n_eff": 1000, "waveform": WAVEFORM, "max_spin": 0.99}
        choices |= {"chirp_mass_range": (1, 120), "q_min": 0.1, "max_distance": 15_000}
        choices |= {"prior": self.prior_name, "strict_limits": True}
        return support.settings(**choices | changes)

    def emphasis(self, source):
        """Of sources with aligned spins, whose inclination is theta_jn."""
        snr, prior = self.site.snr(source), self.settings().inference_prior
        inside = (snr > SNR_RANGE[0]) & (snr < SNR_RANGE[1]) & (np.abs(source.time) < TIME_WINDOW)
        inside &= source.chirp_mass > CHIRP_MASSES[0]
        masses = normalized(self.site.log_mass_emphasis(source.chirp_mass))
        return masses * snr**2 * inside / prior.dilution(source.distance)


@cache
def _candidates(population, seed):
    """Sources at 1 Mpc, their SNRs, and the population's weight on each."""
    cube = np.random.default_rng(seed).random((14, CANDIDATES))
    prior, turns = population.settings().inference_prior, 2 * np.pi * cube
    own = Cube(Space(prior), CHIRP_MASSES)
    aligned = own.binary(cube[:4].T)
    sizes = prior.in_plane_spin(aligned.chi_1, cube[4]), prior.in_plane_spin(aligned.chi_2, cube[5])
    angles = SpinAngles(*sizes, turns[6], turns[7], 2 * cube[8] - 1)
    viewed = with_angles(aligned, angles, REFERENCE_FREQUENCY)
    source = viewed.binary.placed(
        distance=np.ones(CANDIDATES),
        cos_inclination=viewed.cos_inclination,
        longitude=turns[9],
        sin_latitude=2 * cube[10] - 1,
        polarization=turns[11] / 2,
        phase=turns[12],
        time=TIME_WINDOW * (2 * cube[13] - 1),
    )
    reach = population.site.snr(replace(source.plain, cos_inclination=angles.cos_theta_jn))
    log_weight = own.log_prior(aligned) + 3 * np.log(reach)
    log_weight += population.site.log_mass_emphasis(source.chirp_mass)
    return source, reach, normalized(log_weight)


def injection(models, seed, index, **choices):
    """The population, the source and the problem of one event that the search has found."""
    rng = np.random.default_rng([seed, index])
    site = Population(NETWORKS[index % 2], "O4")
    population = PrecessingPopulation(site, PRIORS[index // 2 % 2])
    settings = population.settings(**{"seed": index} | choices)
    candidates, reach, weight = _candidates(population, seed)
    while True:
        row = rng.choice(CANDIDATES, 1, p=weight)
        distance = reach[row] * rng.uniform(1 / SNR_RANGE[1], 1 / SNR_RANGE[0])
        source = replace(candidates[row], distance=distance)
        if not settings.inference_prior.contains(source)[0]:
            continue
        event = support.inject(site.noise(rng), source, waveform=settings.signal_model)[0]
        problem = pose(Observation(event), models, settings)
        if problem.triggers[0].snr > noise_allowance(FOUND_SNR, len(event.detectors)):
            return population, source, problem
