"""Spending a fit on the simulations that carry the weight.

Even with counterweights, most simulations weigh far less than the mean, and each costs as much as
a heavy one. So a row is kept with a chance p that follows its weight, and its weight is divided
by p. The loss keeps its expectation (Horvitz & Thompson 1952).
"""

import numpy as np

from labrador.arrays import Array


def _chances(weight: Array, count: int) -> Array:
    """min(1, weight / level), with the level at which they add up to `count`."""
    # If the k heaviest rows are certain, the others share count - k places.
    of_the_rest = np.sort(weight).cumsum()[::-1][:count]
    level = (of_the_rest / np.arange(count, 0, -1)).min()
    return np.minimum(weight / max(level, 1e-30), 1)


def thinned(weight: Array, count: int, offset: float) -> tuple[Array, Array]:
    """The indices of `count` rows, and weights with which a mean over them stands for one over all.

    The rows are taken at even steps of the summed chances, from an `offset` between 0 and 1. That
    keeps them as evenly spread as the Halton sequence that they come from.
    """
    chances = _chances(weight.astype(np.float64), min(count, len(weight)))
    kept = np.flatnonzero(np.diff(np.floor(chances.cumsum() + offset), prepend=0))
    return kept, (weight[kept] / chances[kept] * len(kept) / len(weight)).astype(weight.dtype)
