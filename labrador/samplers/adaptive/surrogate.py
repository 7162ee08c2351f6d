"""A small neural network that guesses the log target from the points evaluated so far.

It has two hidden layers with the activation x / (1 + exp(-x)), and is fitted by Adam (Kingma & Ba
2015, arXiv:1412.6980). For a value y and a guess f the loss is

    exp(y - f) - (y - f),

which is least where exp(f) is the mean of exp(y). So where it cannot follow the target, it errs on
the high side. It is written out here since a fit takes a tenth of a second, and importing torch
takes twenty times that.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.samplers.adaptive.mixture import whitened
from labrador.samplers.adaptive.target import Chart

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_WIDTH, _BATCH, _RATE, _DECAY = 48, 192, 0.01, 0.12
_DEPTH = 12.0  # Values further than this below the highest are all alike.
_SCALE = 4.0  # Of the output.
_STEEPEST = 2.5  # y - f, beyond which the loss is linear.
_MEMORIES = 0.9, 0.99  # Adam's, of the gradient and of its square.


def _forward(layers: list[Array], inputs: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """The guesses; and each hidden layer's outputs and sigmoids. A layer's last row is its bias."""
    hidden = []
    for layer in layers[:-1]:
        sums = inputs @ layer[:-1] + layer[-1]
        sigmoid = (1 + np.tanh(sums / 2)) / 2
        hidden.append((inputs := sums * sigmoid, sigmoid))
    return _SCALE * (inputs @ layers[-1][:-1, 0] + layers[-1][-1, 0]), hidden


def _gradients(layers: list[Array], inputs: Array, values: Array) -> list[Array]:
    guesses, hidden = _forward(layers, inputs)
    slope = (1 - np.exp(np.minimum(values - guesses, _STEEPEST)))[:, None]
    gradients: list[Array] = []
    for layer, (outputs, sigmoid) in zip(layers[:0:-1], hidden[::-1], strict=True):
        gradients.insert(0, np.vstack([outputs.T @ slope, slope.sum(axis=0)]))
        slope = slope @ layer[:-1].T * (sigmoid + outputs * (1 - sigmoid))
    return [np.vstack([inputs.T @ slope, slope.sum(axis=0)]), *gradients]


def _folded(chart: Chart, points: Array) -> Array:
    return np.column_stack([points[:, :-1], np.abs(points[:, -1])]) if chart.is_mirrored else points


@dataclass(frozen=True)
class Surrogate:
    chart: Chart
    centre: Array
    whitening: Array
    offset: float  # Of the values.
    layers: list[Array]

    @classmethod
    def untrained(
        cls, chart: Chart, points: Array, weight: Array, rng: np.random.Generator
    ) -> Self:
        """For a target of about the extent of these weighted points."""
        _, centre, factor = whitened(_folded(chart, points), weight)
        n_inputs = 2 * chart.n_dimensions + 1 + chart.features(points[:1]).shape[1]
        layers = [
            np.float32((n + 1) ** -0.5) * rng.standard_normal((n + 1, m), np.float32)
            for n, m in pairwise([n_inputs, _WIDTH, _WIDTH, 1])
        ]
        return cls(chart, centre, np.linalg.inv(factor).T, np.nan, layers)

    def _inputs(self, points: Array) -> Array:
        white = (_folded(self.chart, points) - self.centre) @ self.whitening
        white = white / np.sqrt(1 + white**2 / 25)
        side = np.sign(points[:, -1:]) * self.chart.is_mirrored
        columns = white, (white**2 - 1) / 3, side, self.chart.features(points)
        return np.hstack(columns, dtype=np.float32)

    def __call__(self, points: Array) -> Array:
        guesses = _forward(self.layers, self._inputs(points))[0].astype(np.float64)
        return self.offset + np.minimum(guesses, _DEPTH) + self.chart.log_reference(points)

    def fitted(
        self, points: Array, log_target: Array, n_steps: int, rng: np.random.Generator
    ) -> Self:
        """Trained further."""
        values, layers = log_target - self.chart.log_reference(points), [*map(np.copy, self.layers)]
        offset = float(values.max() - _DEPTH / 2)
        layers[-1][-1] += np.nan_to_num(self.offset - offset) / _SCALE
        inputs, values = self._inputs(points), np.maximum(values - offset, -_DEPTH / 2).astype("f4")
        means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
        for step, rows in enumerate(rng.integers(len(points), size=(n_steps, _BATCH)), start=1):
            rate = _RATE * min(step / 20, 1.05 - step / n_steps)
            size = rate * (1 - _MEMORIES[1] ** step) ** 0.5 / (1 - _MEMORIES[0] ** step)
            gradients = _gradients(layers, inputs[rows], values[rows])
            for layer, gradient, mean, square in zip(
                layers, gradients, means, squares, strict=True
            ):
                mean += (1 - _MEMORIES[0]) * (gradient - mean)
                square += (1 - _MEMORIES[1]) * (gradient**2 - square)
                layer -= size * mean / (np.sqrt(square) + 1e-8) + rate * _DECAY * layer
        return replace(self, offset=offset, layers=layers)
