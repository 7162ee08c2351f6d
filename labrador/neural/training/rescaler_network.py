"""The rescaler's network in torch, and its loss (section III C c)."""

import itertools
import math

import torch
from torch import Tensor, nn

from labrador.arrays import Array
from labrador.neural.config import RescalerSettings
from labrador.neural.coordinates.transform import DIMENSIONS, POLARIZATION
from labrador.neural.model.rescaler import (
    BELOW_DIAGONAL,
    COSINE,
    LOG_DIAGONAL,
    N_OUTPUTS,
    SINE,
    below_diagonal,
)
from labrador.neural.training.optimization import to_array


def build_rescaler(settings: RescalerSettings, n_features: int) -> nn.Sequential:
    network = nn.Sequential()
    for inputs, outputs in itertools.pairwise([n_features] + [settings.width] * settings.layers):
        network.extend([nn.Linear(inputs, outputs), nn.SiLU()])
    last = nn.Linear(settings.width, N_OUTPUTS)
    with torch.no_grad():  # Start from the affine fit alone.
        last.weight.zero_()
        last.bias.zero_()
        last.bias[COSINE] = 0.1  # At zero the circular mean would have no direction.
    return network.append(last)


def rescaler_loss(
    settings: RescalerSettings, network: nn.Module, targets: Tensor, inputs: Tensor
) -> Tensor:
    """The Gaussian cross-entropy of each row, plus the error of the circular mean.

    The first is |L^T (vartheta - mean)|^2 / 2 - ln |L| + 11 ln(2 pi) / 2.

    `targets`, (rows, 11), are preconditioned, except that the polarization is still an angle,
    scaled to one turn. Its centre is fitted as the mean of a unit vector: the cross-entropy jumps
    where the angle wraps, and gives no usable gradient.
    """
    outputs = network(inputs)
    angle, cosine, sine = targets[:, POLARIZATION], outputs[:, COSINE], outputs[:, SINE]
    circular_error = (cosine - angle.cos()) ** 2 + (sine - angle.sin()) ** 2
    turns = ((angle - torch.atan2(sine, cosine).detach()) / (2 * math.pi) + 0.5) % 1
    centred = torch.special.ndtri(turns.clamp(1e-7, 1 - 1e-7))
    is_polarization = torch.arange(DIMENSIONS, device=inputs.device) == POLARIZATION
    residual = torch.where(is_polarization, centred[:, None], targets - outputs[:, :DIMENSIONS])

    # residual @ (unit lower triangle), as two thin products: a batch of 11 x 11 ones is far slower.
    rows, columns = torch.as_tensor(below_diagonal(settings), device=inputs.device)
    identity = torch.eye(DIMENSIONS, device=inputs.device)
    mixed = (
        residual + (outputs[:, BELOW_DIAGONAL] * (residual @ identity[:, rows])) @ identity[columns]
    )
    log_diagonal = outputs[:, LOG_DIAGONAL]
    terms = ((mixed * log_diagonal.exp()) ** 2 + math.log(2 * math.pi)) / 2 - log_diagonal
    return terms.sum(dim=1) + circular_error


def export_layers(network: nn.Sequential) -> tuple[tuple[Array, Array], ...]:
    linear = (module for module in network if isinstance(module, nn.Linear))
    return tuple((to_array(module.weight), to_array(module.bias)) for module in linear)
