"""A guess at the log target from the points evaluated so far, by a small `network`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.runtime import compiled
from labrador.sampler.adaptive import network
from labrador.sampler.adaptive.mixture import whitened
from labrador.sampler.adaptive.target import Chart

_DEPTH = 14.0  # Values further than this below the highest are all alike.
# So a guess within this of that bottom stands for any lower value, and is lowered by this many
# times as much. Over all of a chart the bottom itself could outweigh a narrow posterior.
_NEAR_BOTTOM, _STEEPNESS = 1.5, 8.0
_FARTHEST = 5.0  # Of an input, in its standard deviations.


@compiled
def _inputs(white: Array, sides: Array, features: Array, means: Array, scales: Array) -> Array:
    """Whitened coordinates and their squares, the sides, standardized features, and a one."""
    size, count = white.shape[1], features.shape[1]
    inputs = np.ones((len(white), 2 * size + count + 2), np.float32)
    for row in range(len(white)):
        for j in range(size):
            bounded = white[row, j] / np.sqrt(1 + (white[row, j] / _FARTHEST) ** 2)
            inputs[row, j], inputs[row, size + j] = bounded, (bounded**2 - 1) / 3
        inputs[row, 2 * size] = sides[row]
        for j in range(count):
            standard = (features[row, j] - means[j]) * scales[j]
            inputs[row, 2 * size + 1 + j] = min(max(standard, -_FARTHEST), _FARTHEST)
    return inputs


def _folded(chart: Chart, points: Array) -> Array:
    return np.column_stack([points[:, :-1], np.abs(points[:, -1])]) if chart.is_mirrored else points


@dataclass(frozen=True)
class Surrogate:
    """Its methods take the chart's `features` beside the points, since those take time to make."""

    chart: Chart
    centre: Array
    whitening: Array
    feature_means: Array
    feature_scales: Array  # The inverses of their standard deviations.
    offset: float  # Of the values.
    layers: network.Layers

    @classmethod
    def untrained(
        cls, chart: Chart, points: Array, features: Array, weight: Array, rng: np.random.Generator
    ) -> Self:
        """For a target of about the extent of these weighted points."""
        _, centre, factor = whitened(_folded(chart, points), weight)
        means = weight @ features
        scales = 1 / np.sqrt(weight @ (features - means) ** 2 + 1e-12)
        layers = network.random_layers(2 * chart.n_dimensions + len(means) + 2, rng)
        return cls(chart, centre, np.linalg.inv(factor).T, means, scales, np.nan, layers)

    def _inputs_at(self, points: Array, features: Array) -> Array:
        white = (_folded(self.chart, points) - self.centre) @ self.whitening
        sides = np.sign(points[:, -1]) * self.chart.is_mirrored
        features = np.ascontiguousarray(features)
        return _inputs(white, sides, features, self.feature_means, self.feature_scales)

    def __call__(self, points: Array, features: Array | None = None) -> Array:
        features = self.chart.features(points) if features is None else features
        guesses = network.guesses(self.layers, self._inputs_at(points, features))
        guesses += _STEEPNESS * np.minimum(guesses + _DEPTH / 2 - _NEAR_BOTTOM, 0)
        return self.offset + np.minimum(guesses, _DEPTH) + self.chart.log_reference(points)

    def fitted(
        self,
        points: Array,
        features: Array,
        log_target: Array,
        n_steps: int,
        rng: np.random.Generator,
    ) -> Self:
        """Trained further."""
        values = log_target - self.chart.log_reference(points)
        offset, (first, second, last) = float(values.max() - _DEPTH / 2), map(np.copy, self.layers)
        last[-1] += np.nan_to_num(self.offset - offset) / network.SCALE
        batches = rng.integers(len(points), size=(n_steps, network.BATCH))
        values = np.maximum(values - offset, -_DEPTH / 2)
        network.train((first, second, last), self._inputs_at(points, features), values, batches)
        return replace(self, offset=offset, layers=(first, second, last))
