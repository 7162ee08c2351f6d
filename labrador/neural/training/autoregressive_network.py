"""The autoregressive flow in torch. `labrador.neural.model.autoregressive` describes it.

Rows run along the last axis, so that all eleven heads are one batched product and every step on a
mixture's components vectorizes.
"""

import math
from dataclasses import fields

import torch
from torch import Tensor, nn
from torch.nn import functional

from labrador.neural.config import FlowSettings
from labrador.neural.coordinates.transform import DIMENSIONS
from labrador.neural.model.autoregressive import (
    FREEDOM,
    INPUT_LIMIT,
    LOG_PEAK,
    ORDER,
    AutoregressiveFlow,
)
from labrador.neural.training.optimization import to_array


def _weights(*shape: int, gain: float = 1.0) -> nn.Parameter:
    return nn.Parameter(gain * torch.randn(shape) / math.sqrt(shape[-1]))


def _biases(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(*shape, 1))


class AutoregressiveNetwork(nn.Module):
    """`AutoregressiveFlow` gives the axes of the weights. Here each bias has one more, for rows."""

    earlier: Tensor  # (11, 11): one where the column's coordinate is drawn before the row's.
    visible: Tensor  # (11, 1, embedding + 2 x 11): the inputs that each head may read.

    def __init__(self, settings: FlowSettings, n_features: int, kind: torch.dtype) -> None:
        super().__init__()
        size, width, blocks = settings.embedding, settings.width, range(settings.blocks)
        self.input_weight, self.input_bias = _weights(size, n_features), _biases(size)
        self.embedding_weights = nn.ParameterList(_weights(size, size) for _ in blocks)
        self.embedding_biases = nn.ParameterList(_biases(size) for _ in blocks)
        self.affine_weight = _weights(2 * DIMENSIONS, size, gain=0.01)
        self.affine_bias = _biases(2 * DIMENSIONS)

        self.first_weight = _weights(DIMENSIONS, width, size + 2 * DIMENSIONS)
        self.first_bias = _biases(DIMENSIONS, width)
        self.head_weights = nn.ParameterList(_weights(DIMENSIONS, width, width) for _ in blocks)
        self.head_biases = nn.ParameterList(_biases(DIMENSIONS, width) for _ in blocks)
        self.last_weight = _weights(DIMENSIONS, 3 * settings.components, width, gain=0.01)
        # The small gains and these biases start each mixture near a unit normal: equal shares,
        # means from -1 to 1, and scales of exp(-0.3).
        start = torch.zeros(DIMENSIONS, 3, settings.components)
        start[:, 1], start[:, 2] = torch.linspace(-1, 1, settings.components), -0.3
        self.last_bias = nn.Parameter(start.reshape(DIMENSIONS, -1, 1))
        self.shear = nn.Parameter(torch.zeros(DIMENSIONS, DIMENSIONS))

        rank = torch.tensor(ORDER).argsort()
        earlier = (rank[:, None] > rank).float()
        visible = torch.cat([torch.ones(DIMENSIONS, size), earlier, earlier], dim=1)
        self.register_buffer("earlier", earlier, persistent=False)
        self.register_buffer("visible", visible[:, None], persistent=False)
        with torch.no_grad():  # Earlier coordinates matter as much as the whole embedding.
            self.first_weight[..., size:] *= 2
        self.kind = kind  # Of the hidden layers. Coordinates and densities keep single precision.

    def hidden_matrices(self) -> list[nn.Parameter]:
        return [self.input_weight, *self.embedding_weights, self.first_weight, *self.head_weights]

    def log_densities(self, points: Tensor, inputs: Tensor) -> Tensor:
        """Of each coordinate given the earlier ones, shape (11, rows).

        `points` is (rows, 11), and `inputs` is (rows, features).
        """
        kind = self.kind

        def layer(weight: Tensor, bias: Tensor, values: Tensor) -> Tensor:
            product = torch.addmm if weight.ndim == 2 else torch.baddbmm
            return product(bias.to(kind), weight.to(kind), values)

        embedding = functional.hardswish(
            layer(self.input_weight, self.input_bias, inputs.T.to(kind))
        )
        for weight, bias in zip(self.embedding_weights, self.embedding_biases, strict=True):
            embedding = embedding + functional.hardswish(layer(weight, bias, embedding))
        affine = torch.addmm(self.affine_bias, self.affine_weight, embedding.to(inputs.dtype))
        centre, log_width = affine.split(DIMENSIONS)
        standard = (points.T - centre) * (-log_width).exp()

        seen = torch.cat([standard, points.T]).clamp(-INPUT_LIMIT, INPUT_LIMIT)
        hidden = layer(
            (self.first_weight * self.visible).flatten(0, 1),
            self.first_bias.flatten(0, 1),
            torch.cat([embedding, seen.to(kind)]),
        )
        hidden = functional.hardswish(hidden).unflatten(0, (DIMENSIONS, -1))
        for weight, bias in zip(self.head_weights, self.head_biases, strict=True):
            hidden = hidden + functional.hardswish(layer(weight, bias, hidden))
        raw = layer(self.last_weight, self.last_bias, hidden).to(inputs.dtype)

        logits, means, log_scales = raw.unflatten(1, (3, -1)).unbind(1)
        sheared = standard - (self.shear * self.earlier) @ seen[:DIMENSIONS]
        inverse_scales = (-log_scales).exp()
        bell = 1 / (1 + ((sheared[:, None] - means) * inverse_scales) ** 2 / FREEDOM)
        bell = ((bell**2) ** 2) ** 2
        density = (logits.softmax(dim=1) * inverse_scales * bell).sum(dim=1)
        return (density + 1e-30).log() + LOG_PEAK - log_width

    def loss(self, points: Tensor, inputs: Tensor) -> Tensor:
        return -self.log_densities(points, inputs).sum(dim=0)

    def export(self) -> AutoregressiveFlow:
        masked = {
            "first_weight": self.first_weight * self.visible,
            "shear": self.shear * self.earlier,
        }
        arrays = {}
        for name in (field.name for field in fields(AutoregressiveFlow)):
            value = masked.get(name, getattr(self, name))
            array = to_array(value if isinstance(value, Tensor) else torch.stack(list(value)))
            arrays[name] = array[..., 0] if "bias" in name else array
        return AutoregressiveFlow(**arrays)
