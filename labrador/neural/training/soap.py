"""SOAP (Vyas et al. 2024): Adam, in the basis in which a matrix's gradients are uncorrelated.

For the gradient G of a matrix, that basis is the eigenvectors of the running means of G G^T and of
G^T G. The features are strongly correlated and of very unequal use, so the loss is a narrow valley
that lies along no weight's own axis. torch has no such optimizer.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.99  # Of the second moments: both Adam's and those that give the basis.
_STEPS_PER_BASIS = 20
_TINY = 1e-12


class Soap(torch.optim.Optimizer):
    """Matrices of one shape are stepped as one stack, whose state the first of them holds."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        by_shape = defaultdict(list)
        for weights in group["params"]:
            by_shape[weights.shape].append(weights)
        for alike in by_shape.values():
            gradients = torch.stack([weights.grad for weights in alike])
            for weights, update in zip(
                alike, _update(self.state[alike[0]], gradients), strict=True
            ):
                weights.mul_(1 - group["lr"] * group["weight_decay"])
                weights.add_(update, alpha=-group["lr"])


def _update(state: dict[str, Tensor], gradients: Tensor) -> Tensor:
    """The step at a rate of one, for a stack (matrices, rows, columns)."""
    products = {"left": gradients @ gradients.mT, "right": gradients.mT @ gradients}
    if not state:
        # The first gradient only gives the basis. In its own basis it has no scale to step by.
        for side, product in products.items():
            state[f"{side}_moment"] = product * (1 - _MEMORY)
            state[side] = torch.linalg.eigh(product.double())[1].flip(-1).float()
        state.update(step=torch.zeros(()), mean=gradients * 0, square=gradients * 0)
        return gradients * 0

    step = int(state["step"].add_(1))
    left, right = state["left"], state["right"]
    mean = left.mT @ state["mean"].lerp_(gradients, 1 - _MOMENTUM) @ right
    square = state["square"].lerp_((left.mT @ gradients @ right) ** 2, 1 - _MEMORY)
    # Both running means began at zero.
    correction = (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
    update = left @ (correction * mean / (square.sqrt() + _TINY)) @ right.mT

    for axis, (side, product) in enumerate(products.items(), start=1):
        moment = state[f"{side}_moment"].lerp_(product, 1 - _MEMORY)
        if step % _STEPS_PER_BASIS == 0:  # One step of the power method, largest eigenvalue first.
            turned = moment @ state[side]
            order = (turned * state[side]).sum(dim=1).argsort(descending=True, stable=True)
            state[side] = torch.linalg.qr(turned.take_along_dim(order[:, None], 2))[0].contiguous()
            state["square"] = state["square"].take_along_dim(order.unsqueeze(3 - axis), axis)
    return update
