"""Spending a training step on the simulations that carry the weight.

Even with counterweights, most simulations weigh far less than the mean, and each costs as much as
a heavy one. So a row is kept with a chance p that follows its weight, and its weight is divided
by p. The loss keeps its expectation (Horvitz & Thompson 1952).
"""

import torch
from torch import Tensor


def _chances(weight: Tensor, count: int) -> Tensor:
    """min(1, weight / level), with the level at which they add up to `count`."""
    ranked = weight.sort(descending=True).values
    # If the k heaviest rows are certain, the others share count - k places.
    of_the_rest = ranked.flip(0).cumsum(0).flip(0)[:count]
    level = (of_the_rest / torch.arange(count, 0, -1, device=weight.device)).min()
    return (weight / level.clamp(min=1e-30)).clamp(max=1)


def thinned(weight: Tensor, count: int, offset: float) -> tuple[Tensor, Tensor]:
    """The indices of `count` rows, and weights with which a mean over them stands for one over all.

    The rows are taken at even steps of the summed chances, from an `offset` between 0 and 1. That
    keeps them as evenly spread as the Halton sequence that they come from.
    """
    chances = _chances(weight.double(), min(count, len(weight)))
    passed = (chances.cumsum(0) + offset).floor()
    (kept,) = passed.diff(prepend=passed.new_zeros(1)).nonzero(as_tuple=True)
    return kept, (weight[kept] / chances[kept] * len(kept) / len(weight)).to(weight.dtype)
