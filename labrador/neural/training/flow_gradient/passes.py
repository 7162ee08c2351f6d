"""A batch through the whole flow and back, block by block. It follows `flow_network.flow_loss`."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from labrador.arrays import Array
from labrador.neural.coordinates.rescaling import log_normal_density
from labrador.neural.training.flow_gradient.dense import Dense, gate, gate_back, where_positive
from labrador.neural.training.flow_gradient.products import LANES
from labrador.neural.training.flow_gradient.splines import Splines
from labrador.neural.training.flow_network import flow_layers

_BLOCK_ROWS = 700  # At most, about. Fewer cost more calls, and more leave the cache.


def _dense(layer: Any) -> Dense:
    return Dense(layer.weight, layer.bias)


class _Residual:
    """hidden + second(relu(first(relu(hidden)))) sigmoid(context(inputs))"""

    def __init__(self, block: Any) -> None:
        self.layers = [*map(_dense, [*block.linear_layers, block.context_layer])]

    def forward(self, hidden: Array, inputs: Array) -> Array:
        first, second, context = self.layers
        inner = first.forward(where_positive(hidden, hidden))
        self._gated = second.forward(where_positive(inner, inner)), context.forward(inputs)
        return gate(hidden, *self._gated)

    def backward(self, by_result: Array) -> Array:
        first, second, context = self.layers
        gate_back(by_result, *self._gated)
        by_change, by_logits = self._gated
        context.backward(by_logits, count=0)
        by_inner = where_positive(second.backward(by_change), second.inputs)
        by_result += where_positive(first.backward(by_inner), first.inputs)
        return by_result


class _Transform:
    """A spline coupling, then a linear map."""

    def __init__(self, coupling: Any, linear: Any) -> None:
        network = coupling.transform_net
        self._kept = coupling.identity_features.numpy()
        self._moved = coupling.transform_features.numpy()
        self._first, self._last = _dense(network.initial_layer), _dense(network.final_layer)
        self._blocks = [*map(_Residual, network.blocks)]
        self._splines = Splines(coupling.tail_bound, network.hidden_features**-0.5)
        self._mixing = Dense(linear.weight(), linear.bias)
        self.layers = [self._first, self._last, self._mixing]
        self.layers += [layer for block in self._blocks for layer in block.layers]

    def forward(self, points: Array, inputs: Array) -> tuple[Array, Array]:
        """The new points, and the log Jacobian of the splines. The old points are used up."""
        hidden = self._first.forward(np.concatenate([points[self._kept], inputs]))
        for block in self._blocks:
            hidden = block.forward(hidden, inputs)
        raw = self._last.forward(hidden).reshape(len(self._moved), -1, points.shape[1])
        points[self._moved], log_jacobian = self._splines.forward(points[self._moved], raw)
        return self._mixing.forward(points), log_jacobian

    def backward(self, by_result: Array, by_log_jacobian: Array) -> Array:
        by_points = self._mixing.backward(by_result)
        by_points[self._moved], by_raw = self._splines.backward(
            by_points[self._moved], by_log_jacobian
        )
        by_hidden = self._last.backward(by_raw.reshape(-1, by_points.shape[1]))
        for block in reversed(self._blocks):
            by_hidden = block.backward(by_hidden)
        by_points[self._kept] += self._first.backward(by_hidden, count=len(self._kept))
        return by_points


def _blocks(columns: Array) -> Array:
    """From (rows, columns) to (blocks, columns, rows of a block), with rows of zeros at the end."""
    count = math.ceil(len(columns) / _BLOCK_ROWS)
    # With an even number of lanes, the rows of a matrix would contend for one part of the cache.
    size = (math.ceil(len(columns) / count / LANES) | 1) * LANES
    padded = np.pad(columns, ((0, -len(columns) % size), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, size, columns.shape[1]).swapaxes(1, 2))


@np.errstate(all="ignore")  # The trainer passes over a gradient that is not finite.
def _there_and_back(
    flow: nn.Module, points: Array, inputs: Array, weight: Array
) -> tuple[float, list[tuple[Tensor, Array]]]:
    """The weighted sum of the loss, but for the linear maps' Jacobians; and its gradients."""
    transforms, loss = [_Transform(*pair) for pair in flow_layers(flow)], 0.0
    blocks = map(_blocks, (points, inputs, weight[:, None]))
    for block, context, (share,) in zip(*blocks, strict=True):
        for transform in transforms:
            block, log_jacobian = transform.forward(block, context)
            loss -= float(log_jacobian @ share)
        loss -= float(log_normal_density(block).sum(axis=0) @ share)
        by_points = block * share
        for transform in reversed(transforms):
            by_points = transform.backward(by_points, -share)
    layers = [layer for transform in transforms for layer in transform.layers]
    return loss, [pair for layer in layers for pair in layer.gradients()]


def backpropagate(flow: nn.Module, points: Tensor, inputs: Tensor, weight: Tensor) -> float:
    """The mean of `weight` times `flow_loss`. Its gradient is added to the flow's parameters'.

    The batch is shared among as many threads as torch may use.
    """
    threads = min(torch.get_num_threads(), math.ceil(len(points) / _BLOCK_ROWS))
    arrays = points, inputs, weight / len(weight)
    parts = (np.array_split(array.numpy(), threads) for array in arrays)
    with ThreadPoolExecutor(threads) as pool:
        mapped = pool.map if threads > 1 else map
        results = list(mapped(partial(_there_and_back, flow), *parts))

    # torch does the rest: each linear map is a product of two triangles, and has a Jacobian.
    of_maps = -weight.mean() * sum(linear.logabsdet() for _, linear in flow_layers(flow))
    pairs = [pair for _, gradients in results for pair in gradients]
    torch.autograd.backward(
        [of_maps, *(tensor for tensor, _ in pairs)],
        [torch.ones(()), *(torch.from_numpy(gradient) for _, gradient in pairs)],
    )
    return of_maps.item() + sum(loss for loss, _ in results)
