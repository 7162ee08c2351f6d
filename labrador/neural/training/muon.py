"""Muon (Jordan et al. 2024): momentum whose update has all singular values near one.

torch's own takes one matrix at a time, which for stacks of small ones costs more than the gradient.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

# These three are the defaults of torch.optim.Muon. The quintic a s + b s^3 + c s^5 is applied to
# each singular value s. It is steep at zero, and so brings them all near one in a few steps.
_MOMENTUM = 0.95
_QUINTIC = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
_ADAM_SIZE = 0.2  # The root mean square of a typical Adam update, so that one rate serves both.


def orthogonalized(matrices: Tensor) -> Tensor:
    """Newton-Schulz steps on a stack of matrices, each no taller than it is wide."""
    first, third, fifth = _QUINTIC
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(_ITERATIONS):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=third, alpha=fifth)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=first)
    return matrices


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], weight_decay: float, kind: torch.dtype) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})
        self.kind = kind

    def _with_momentum(self, weights: Tensor) -> Tensor:
        """The gradient of a matrix or of a stack, as a stack."""
        assert weights.grad is not None
        momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
        momentum.lerp_(weights.grad, 1 - _MOMENTUM)
        return weights.grad.lerp(momentum, _MOMENTUM).reshape(-1, *weights.shape[-2:])

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        (group,) = self.param_groups
        by_shape = defaultdict(list)
        for weights in group["params"]:
            by_shape[weights.shape[-2:]].append(weights)
        for (rows, columns), alike in by_shape.items():
            stacks = [self._with_momentum(weights) for weights in alike]
            updates = torch.cat(stacks).to(self.kind)
            updates = orthogonalized(updates.mT).mT if rows > columns else orthogonalized(updates)
            rate = group["lr"] * _ADAM_SIZE * math.sqrt(max(rows, columns))
            for weights, update in zip(alike, updates.split([*map(len, stacks)]), strict=True):
                weights.mul_(1 - group["lr"] * group["weight_decay"])
                weights.add_(update.reshape(weights.shape), alpha=-rate)
