"""What an extrinsic integral learns while the adaptive sampler drives it: where the source is on
the sky, how the detectors are miscalibrated, and how many points each waveform needs."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.integral import Integral
from labrador.likelihood.pointing import Visits
from labrador.model.source import Source
from labrador.weighted import Integrals, Weighted
from labrador.weights import flattened, quantiles

Frozen = TypeVar("Frozen", bound=Integral[Any])

_FIRST_SKY_SHARE = 0.1
_PRECISE_BLOCKS = 6
_TELLING_POWER = 0.3  # Weights that are flattened further are of waveforms that hardly fit.


def _shares_of_points(visits: Visits) -> Array:
    """Each point's share of its own integral."""
    peak = np.nan_to_num(visits.log_weight.max(axis=1, keepdims=True), neginf=0)
    weight = np.exp(visits.log_weight - peak)
    return weight / np.maximum(weight.sum(axis=1, keepdims=True), 1)


class Learner(ABC, Generic[Frozen]):
    """An `adaptive.target.Integral`."""

    def __init__(self, hypothesis: Hypothesis, frozen: Frozen) -> None:
        self.hypothesis = hypothesis
        self.frozen: Frozen = frozen
        self.first_sky = np.empty((2, 0))  # Positions that suit the landmarks, of equal weight.
        self.n_waveforms = 0  # That it made for itself.

    @abstractmethod
    def _blocks_for(self, variance: float) -> int:
        """For an integral whose relative variance would be this with one block."""

    @abstractmethod
    def tune(self, weighted: Weighted, best: Any, finer: bool = False) -> None: ...

    @abstractmethod
    def error(self, weighted: Weighted) -> tuple[float, bool]: ...

    def is_near_an_end(self, source: Source) -> Array:
        """Whether each signal reaches a detector close to the first or last time that is held."""
        return np.asarray(self.frozen.filters.is_near_an_end(source))

    def band_middles(self, count: int) -> Array:
        """In Hz, of so many bands that each hold as much of the signal's squared SNR."""
        spectrum = self.frozen.filters.align.spectrum
        power = np.maximum(spectrum.power, 0)  # A spline's weights can be negative.
        return quantiles(spectrum.nodes, power, tuple((np.arange(count) + 0.5) / count))

    def precisely(self, parameters: Any, rng: np.random.Generator) -> Integrals:
        """With less noise, for a few."""
        self.n_waveforms += len(parameters)
        n_blocks = max(self.frozen.n_blocks, _PRECISE_BLOCKS)
        return replace(self.frozen, n_blocks=n_blocks)(parameters, rng)

    def _refit_sky(self, visits: Visits, weight: Array) -> None:
        """Some of it stays where the landmarks are, so that no mode is starved of its position."""
        if (kept := weight > 1e-4 * weight.max(initial=0)).any():
            positions = np.hstack([[visits.height[kept], visits.azimuth[kept]], self.first_sky])
            count = self.first_sky.shape[1]
            first = np.full(count, _FIRST_SKY_SHARE / max(count, 1))
            shares = np.append(weight[kept] / weight[kept].sum(), first)
            sky = self.frozen.sky.refitted(positions, shares / shares.sum())
            self.frozen = replace(self.frozen, sky=sky)

    @property
    def exact(self) -> Frozen:
        """For draws that may be reported."""
        return self.frozen

    def __call__(
        self, parameters: Any, rng: np.random.Generator, log_typical: Array | float = -np.inf
    ) -> Integrals:
        return self.exact(parameters, rng, log_typical)

    def recording(self, parameters: Any, rng: np.random.Generator) -> Integrals:
        integrals, self._visits = self.frozen.with_visits(parameters, rng)
        self._errors = integrals.source.calibration
        return integrals

    def learn(self, log_weight: Array) -> None:
        if (count := np.isfinite(log_weight).sum()) < 8:
            return
        weight, power = flattened(log_weight, count / 8)
        calibration = self.frozen.calibration.refitted(self._errors, weight)
        rows = weight > 0.02 * (weight @ weight)
        visits, weight = self._visits[rows], weight[rows] / weight[rows].sum()
        shares = _shares_of_points(visits)
        self._refit_sky(visits, shares * weight[:, None])
        if power > _TELLING_POWER:
            n_blocks = self._blocks_for(self.frozen.n_blocks * weight @ np.sum(shares**2, axis=1))
            self.frozen = replace(self.frozen, n_blocks=n_blocks, calibration=calibration)
