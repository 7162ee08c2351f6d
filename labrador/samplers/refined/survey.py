"""A search with true waveforms around the triggers.

A trigger's template is only an approximation, and at times a side lobe of the signal. The survey
casts much wider than the trigger's ridge, then closes in on what it finds. It needs no sky
position: a waveform is judged by the sum of its highest squared SNRs in each detector.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch
from labrador.likelihood.filters import Filters
from labrador.physics.source import Binary
from labrador.physics.weights import flattened
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.adaptive.proposal import propose
from labrador.samplers.refined.chart import RidgeChart

_NARROWINGS, _NARROWING_DRAWS, _LEADERS = 2, 512, 60  # Tuned on injections.


@dataclass(frozen=True)
class Probes(Batch):
    binaries: Binary
    powers: Array  # (n, detectors): squared SNRs.
    time: Array  # Of arrival, in the loudest detector.

    @property
    def power(self) -> Array:
        return np.asarray(self.powers.sum(axis=1))

    @property
    def best(self) -> "Probes":
        return self[np.argmax(self.power, keepdims=True)]

    @property
    def leading(self) -> Array:
        """Weights that favour the best few dozen."""
        return flattened(self.power / 2, _LEADERS)[0]


def probe(
    chart: RidgeChart, mixture: Mixture, filters: Filters, count: int, rng: np.random.Generator
) -> Probes:
    binaries = propose(chart, mixture, count, rng)[1]
    return Probes(binaries, *filters.peaks(binaries))


def close_in(
    chart: RidgeChart, probes: Probes, filters: Filters, rng: np.random.Generator
) -> Probes:
    """These probes, and more around the best of them."""
    for _ in range(_NARROWINGS):
        weight = probes.leading
        kept = weight > 1e-3 * weight.max()
        points = chart.points(probes.binaries[kept])
        mixture = Mixture.fit(points, weight[kept] / weight[kept].sum(), 4, rng)
        more = probe(chart, mixture.widened(1.2), filters, _NARROWING_DRAWS, rng)
        probes = Probes.concatenate([probes, more])
    return probes
