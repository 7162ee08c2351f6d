"""Statistics of importance weights."""

import numpy as np

from labrador.arrays import Array


def normalized(log_weight: Array) -> Array:
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def effective_size(log_weight: Array) -> float:
    """n_eff = (sum w)^2 / sum w^2."""
    if not np.isfinite(log_weight).any():
        return 0.0
    return float(1 / np.sum(normalized(log_weight) ** 2))


def quantiles(values: Array, weight: Array, levels: tuple[float, ...]) -> Array:
    return np.quantile(values, levels, weights=weight, method="inverted_cdf")
