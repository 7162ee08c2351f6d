"""A layer `weight @ inputs + bias`, and the steps between such layers, forward and back."""

import numpy as np
from torch import Tensor

from labrador.arrays import Array
from labrador.neural.training.flow_gradient.exponential import exp
from labrador.neural.training.flow_gradient.products import LANES, add_product
from labrador.runtime import compiled


class Dense:
    """It remembers its last inputs, and adds up the gradients of all the blocks that it is sent."""

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        self._tensors = weight, bias
        self._weight, self._bias = weight.detach().numpy(), bias.detach().numpy()
        n_outputs, n_inputs = weight.shape
        self._by_weight = np.zeros((n_outputs, n_inputs + -n_inputs % LANES), np.float32)
        self._by_bias = np.zeros(n_outputs, np.float32)

    def forward(self, inputs: Array) -> Array:
        self.inputs = inputs
        return _affine(self._weight, self._bias, inputs)

    def backward(self, by_outputs: Array, count: int | None = None) -> Array:
        """The gradient by the inputs, or by the first `count` of them."""
        _add_gradients(by_outputs, self.inputs, self._by_weight, self._by_bias)
        transposed = self._weight[:, :count].T
        return _affine(transposed, np.zeros(len(transposed), np.float32), by_outputs)

    def gradients(self) -> list[tuple[Tensor, Array]]:
        weight, bias = self._tensors
        return [(weight, self._by_weight[:, : weight.shape[1]]), (bias, self._by_bias)]


@compiled
def _affine(weight: Array, bias: Array, inputs: Array) -> Array:
    outputs = np.empty((len(weight), inputs.shape[1]), np.float32)
    for index in range(len(outputs)):
        for row in range(outputs.shape[1]):
            outputs[index, row] = bias[index]
    add_product(weight, inputs, outputs)
    return outputs


@compiled
def _add_gradients(by_outputs: Array, inputs: Array, by_weight: Array, by_bias: Array) -> None:
    n_inputs, n_rows = inputs.shape
    transposed = np.empty((n_rows, by_weight.shape[1]), np.float32)
    for row in range(n_rows):
        for index in range(n_inputs):
            transposed[row, index] = inputs[index, row]
        for index in range(n_inputs, transposed.shape[1]):
            transposed[row, index] = 0
    add_product(by_outputs, transposed, by_weight)
    for index in range(len(by_bias)):
        total = np.float32(0)
        for row in range(n_rows):
            total += by_outputs[index, row]
        by_bias[index] += total


@compiled
def where_positive(values: Array, condition: Array) -> Array:
    """`values`, or zero where `condition` is not positive: a ReLU, and also its gradient."""
    result = np.empty_like(values)
    for index in range(len(values)):
        for row in range(values.shape[1]):
            value = values[index, row]
            result[index, row] = value if condition[index, row] > 0 else np.float32(0)
    return result


@compiled
def gate(hidden: Array, change: Array, logits: Array) -> Array:
    """hidden + change sigmoid(logits). It leaves that product in `change`, and the sigmoid in
    `logits`, for `gate_back`."""
    result = np.empty_like(hidden)
    for index in range(len(hidden)):
        for row in range(hidden.shape[1]):
            logits[index, row] = np.float32(1) / (np.float32(1) + exp(-logits[index, row]))
            change[index, row] *= logits[index, row]
            result[index, row] = hidden[index, row] + change[index, row]
    return result


@compiled
def gate_back(by_result: Array, change: Array, logits: Array) -> None:
    """Replace what `gate` left in `change` and `logits` with the gradients by them."""
    for index in range(len(by_result)):
        for row in range(by_result.shape[1]):
            by_change = by_result[index, row] * logits[index, row]
            logits[index, row] = change[index, row] * (by_result[index, row] - by_change)
            change[index, row] = by_change
