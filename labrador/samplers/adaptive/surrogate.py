"""A guess at the log target from the points evaluated so far, by a small `network`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.runtime import compiled
from labrador.samplers.adaptive import network
from labrador.samplers.adaptive.mixture import whitened
from labrador.samplers.adaptive.target import Chart

_DEPTH = 12.0  # Values further than this below the highest are all alike.


@compiled
def _inputs(white: Array, sides: Array, features: Array) -> Array:
    """Whitened coordinates, kept within 5; their squares; the rest as they are; and a one."""
    size = white.shape[1]
    inputs = np.ones((len(white), 2 * size + features.shape[1] + 2), np.float32)
    for row in range(len(white)):
        for j in range(size):
            bounded = white[row, j] / np.sqrt(1 + white[row, j] ** 2 / 25)
            inputs[row, j], inputs[row, size + j] = bounded, (bounded**2 - 1) / 3
        inputs[row, 2 * size] = sides[row]
        for j in range(features.shape[1]):
            inputs[row, 2 * size + 1 + j] = features[row, j]
    return inputs


def _folded(chart: Chart, points: Array) -> Array:
    return np.column_stack([points[:, :-1], np.abs(points[:, -1])]) if chart.is_mirrored else points


@dataclass(frozen=True)
class Surrogate:
    chart: Chart
    centre: Array
    whitening: Array
    offset: float  # Of the values.
    layers: network.Layers

    @classmethod
    def untrained(
        cls, chart: Chart, points: Array, weight: Array, rng: np.random.Generator
    ) -> Self:
        """For a target of about the extent of these weighted points."""
        _, centre, factor = whitened(_folded(chart, points), weight)
        n_inputs = 2 * chart.n_dimensions + chart.features(points[:1]).shape[1] + 2
        layers = network.random_layers(n_inputs, rng)
        return cls(chart, centre, np.linalg.inv(factor).T, np.nan, layers)

    def _inputs_at(self, points: Array) -> Array:
        white = (_folded(self.chart, points) - self.centre) @ self.whitening
        sides = np.sign(points[:, -1]) * self.chart.is_mirrored
        return _inputs(white, sides, np.ascontiguousarray(self.chart.features(points)))

    def __call__(self, points: Array) -> Array:
        guesses = network.guesses(self.layers, self._inputs_at(points))
        return self.offset + np.minimum(guesses, _DEPTH) + self.chart.log_reference(points)

    def fitted(
        self, points: Array, log_target: Array, n_steps: int, rng: np.random.Generator
    ) -> Self:
        """Trained further."""
        values = log_target - self.chart.log_reference(points)
        offset, (first, second, last) = float(values.max() - _DEPTH / 2), map(np.copy, self.layers)
        last[-1] += np.nan_to_num(self.offset - offset) / network.SCALE
        batches = rng.integers(len(points), size=(n_steps, network.BATCH))
        values = np.maximum(values - offset, -_DEPTH / 2)
        network.train((first, second, last), self._inputs_at(points), values, batches)
        return replace(self, offset=offset, layers=(first, second, last))
