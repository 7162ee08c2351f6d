"""Drawing from a trained neural spline flow (Durkan et al. 2019), for one event.

sbi builds the flow and torch trains it, but importing them takes longer than a whole inference,
and with the event fixed much of each network is a constant. So a model stores plain arrays, and
this module evaluates them. A test holds it to sbi's own density.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import constant, kernel
from labrador.neural.coordinates.rescaling import log_normal_density
from labrador.storage import under_prefix, with_prefix

# The smallest bin and slope, as in sbi's splines.
MIN_BIN: float = constant("MIN_BIN")
MIN_SLOPE: float = constant("MIN_SLOPE")
RAW_END_SLOPE = math.log(math.expm1(1 - MIN_SLOPE))  # Gives a slope of one, as at a spline's ends.
_LARGEST_LOGIT = 80.0  # Its exponential is just within single precision.

_invert_splines = kernel("invert_splines")


@dataclass(frozen=True)
class Layer:
    """A spline coupling, then a linear map. Both lead from the data toward the normal."""

    kept: Array  # The columns that condition the splines,
    moved: Array  # and those that the splines act on.
    input_weight: Array  # (width, kept + features)
    input_bias: Array
    block_weights: Array  # (blocks, 2, width, width)
    block_biases: Array
    gate_weights: Array  # (blocks, width, features)
    gate_biases: Array
    output_weight: Array  # (moved x (3 bins - 1), width)
    output_bias: Array
    matrix: Array  # (11, 11)
    shift: Array

    def uncouple(self, points: Array, inputs: Array, bound: float) -> Array:
        """Undo the coupling on `points`, in place. Give the log Jacobian of doing it."""
        on_points, on_inputs = np.split(self.input_weight, [len(self.kept)], axis=1)
        hidden = points[:, self.kept].astype(np.float32) @ on_points.T
        hidden += on_inputs @ inputs + self.input_bias
        # A sigmoid, in a form that cannot overflow.
        gates = (1 + np.tanh((self.gate_weights @ inputs + self.gate_biases) / 2)) / 2
        for weights, biases, gate in zip(self.block_weights, self.block_biases, gates, strict=True):
            inner = np.maximum(hidden, 0) @ weights[0].T
            inner += biases[0]
            hidden += np.maximum(inner, 0, out=inner) @ (weights[1].T * gate)
            hidden += biases[1] * gate
        raw = hidden @ self.output_weight.T
        raw += self.output_bias
        raw = raw.reshape(len(points), len(self.moved), -1)
        n_bins = (raw.shape[-1] + 1) // 3
        # sbi divides these by the root of the width.
        sizes = raw[..., : 2 * n_bins] * np.float32(hidden.shape[1] ** -0.5)
        np.exp(np.clip(sizes, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=sizes), out=sizes)
        sizes, moved = sizes.reshape(*raw.shape[:2], 2, n_bins), points.take(self.moved, axis=1)
        points[:, self.moved], log_jacobian = _invert_splines(sizes, raw, bound, moved)
        return np.asarray(log_jacobian)


@dataclass(frozen=True)
class Flow:
    """`inputs` is always the standardized features of one event, in single precision."""

    layers: tuple[Layer, ...]
    bound: float  # The splines act on coordinates of less than this size.

    def to_arrays(self) -> dict[str, Array]:
        arrays = {"bound": np.array([self.bound])}
        for index, layer in enumerate(self.layers):
            arrays |= with_prefix(str(index), asdict(layer))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        count = sum(name.endswith(".matrix") for name in arrays)
        layers = (Layer(**under_prefix(str(index), arrays)) for index in range(count))
        return cls(tuple(layers), float(arrays["bound"][0]))

    def sample(self, inputs: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws, (count, 11), and their log density."""
        points = rng.standard_normal((count, len(self.layers[0].shift)))
        log_density = log_normal_density(points).sum(axis=1)
        for layer in reversed(self.layers):
            points = (points - layer.shift) @ np.linalg.inv(layer.matrix).T
            log_density += np.linalg.slogdet(layer.matrix)[1]
            log_density += layer.uncouple(points, inputs, self.bound)
        return points, log_density
