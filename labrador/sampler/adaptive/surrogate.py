"""A guess at the log target from the points evaluated so far, by a small network."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import constant, kernel
from labrador.sampler.adaptive.mixture import whitened
from labrador.sampler.adaptive.target import Chart

_DEPTH = 14.0  # Values further than this below the highest are all alike.
# So a guess within this of that bottom stands for any lower value, and is lowered by this many
# times as much. Over all of a chart the bottom itself could outweigh a narrow posterior.
_NEAR_BOTTOM, _STEEPNESS = 1.5, 8.0

_WIDTH, _BATCH, _SCALE = map(constant, ("WIDTH", "BATCH", "SCALE"))
_inputs, _guesses = kernel("surrogate_inputs"), kernel("surrogate_guesses")
_train = kernel("surrogate_training")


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
    weights: Array  # The network's: see `surrogate.c`.

    @classmethod
    def untrained(
        cls, chart: Chart, points: Array, features: Array, weight: Array, rng: np.random.Generator
    ) -> Self:
        """For a target of about the extent of these weighted points."""
        _, centre, factor = whitened(_folded(chart, points), weight)
        means = weight @ features
        scales = 1 / np.sqrt(weight @ (features - means) ** 2 + 1e-12)
        n_inputs = 2 * chart.n_dimensions + len(means) + 2
        fan_in = np.repeat([n_inputs, _WIDTH], [n_inputs, _WIDTH + 1])[:, None]
        weights = (rng.standard_normal((len(fan_in), _WIDTH)) / np.sqrt(fan_in)).astype(np.float32)
        return cls(chart, centre, np.linalg.inv(factor).T, means, scales, np.nan, weights)

    def _inputs_at(self, points: Array, features: Array) -> Array:
        white = (_folded(self.chart, points) - self.centre) @ self.whitening
        sides = np.sign(points[:, -1]) * self.chart.is_mirrored
        return np.asarray(_inputs(white, sides, features, self.feature_means, self.feature_scales))

    def __call__(self, points: Array, features: Array | None = None) -> Array:
        features = self.chart.features(points) if features is None else features
        guesses = _guesses(self._inputs_at(points, features), self.weights).astype(float)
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
        offset, weights = float(values.max() - _DEPTH / 2), self.weights.copy()
        weights[-1, -1] += np.nan_to_num(self.offset - offset) / _SCALE
        batches = rng.integers(len(points), size=(n_steps, _BATCH))
        values = np.maximum(values - offset, -_DEPTH / 2)
        _train(self._inputs_at(points, features), values, batches, weights)
        return replace(self, offset=offset, weights=weights)
