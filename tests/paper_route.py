"""A simulation as the paper makes it: the full 32 s grid, and SciPy's differential evolution.

It shares only the phase basis with the fast route, which it is the oracle and the baseline of.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import differential_evolution

from tests import support


@dataclass
class Fit:
    coefficients: np.ndarray
    times: np.ndarray
    snr: float
    heterodyned: np.ndarray  # The paper's d'_kb, for weights that add up to one.


def fit(event, representation, guess, rng):
    """Maximize the likelihood of equation 1 in a box around the trigger `guess`."""
    basis, frequencies = representation.basis, event.frequencies
    weights = 4 * event.resolution * event.inverse_psd * frequencies ** (-7 / 3)
    filtered = weights * frequencies ** (7 / 6) * event.strain
    norms = weights.sum(axis=1)
    centre, time = basis.project(
        representation.bins,
        (guess.expansions[guess.louder] @ representation.bins.powers)[None],
        representation.fitter.weights[None],
    )

    def split(point):
        times = np.full(2, point[-2])
        times[1 - guess.louder] += point[-1]
        return point[:-2], times

    def dechirped(point):
        coefficients, times = split(point)
        phase = basis.expansions(coefficients[None], times[None])[0] @ event.powers
        return filtered * np.exp(-1j * phase)

    def squared_snr(point):
        return np.sum(np.abs(dechirped(point).sum(axis=1)) ** 2 / norms)

    box = [(value - 1.5, value + 1.5) for value in centre[0]]
    box += [(time[0] - 0.004, time[0] + 0.004), (-0.012, 0.012)]
    best = differential_evolution(lambda point: -squared_snr(point), box, rng=rng)

    terms = dechirped(best.x)
    amplitudes = terms.sum(axis=1) / norms
    nodes = representation.nodes
    splines = CubicSpline(nodes, np.eye(len(nodes)))(frequencies)
    heterodyned = terms / amplitudes[:, None] @ splines / weights.sum()
    return Fit(*split(best.x), np.sqrt(-best.fun), heterodyned)


def simulate(representation, rng):
    source = support.random_sources(representation.config, 1, rng)
    snr = 1 / rng.uniform(1 / 50, 1 / 10)
    event, source = support.inject(support.noise_event(rng), source, snr)
    guess = support.true_trigger(representation, source)
    return event, guess, fit(event, representation, guess, rng)
