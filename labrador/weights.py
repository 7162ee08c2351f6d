"""Statistics of importance weights."""

import numpy as np

from labrador.arrays import Array


def normalized(log_weight: Array) -> Array:
    """Weights that add up to one."""
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def effective_size(log_weight: Array) -> float:
    """n_eff = (sum w)^2 / sum w^2."""
    if not np.isfinite(log_weight).any():
        return 0.0
    return float(1 / np.sum(normalized(log_weight) ** 2))


def quantiles(values: Array, weight: Array, levels: tuple[float, ...]) -> Array:
    return np.quantile(values, levels, weights=weight, method="inverted_cdf")


def cdf_gap(values: Array, excess: Array) -> float:
    """The largest difference of two CDFs. At each value, the first distribution has `excess` more
    probability than the second."""
    _, places = np.unique(values, return_inverse=True)
    return float(np.abs(np.bincount(places, excess).cumsum()).max())


def edge_share(values: Array, weight: Array, edge: float, upper: bool) -> float:
    """The share of a posterior beyond `edge`, or within a quarter of its own width of it."""
    mean = np.average(values, weights=weight)
    margin = np.sqrt(np.average((values - mean) ** 2, weights=weight)) / 4
    near = values >= edge - margin if upper else values <= edge + margin
    return float(np.average(near, weights=weight))


def flattened(log_weight: Array, n_eff: float) -> tuple[Array, float]:
    """Normalized weights to the highest power, at most one, that leaves `n_eff`; and that power."""
    finite = np.isfinite(log_weight)
    if not finite.any():
        return np.full(len(log_weight), 1 / len(log_weight)), 0.0
    logs = log_weight[finite] - log_weight[finite].max()

    def size(power: float) -> float:
        weight = np.exp(power * logs)
        return float(weight.sum() ** 2 / (weight @ weight))

    power = 1.0
    if size(power) < n_eff:
        low, high = -14.0, 0.0  # In the logarithm of the power.
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (middle, high) if size(np.exp(middle)) >= n_eff else (low, middle)
        power = float(np.exp(low))
    weight = np.zeros(len(log_weight))
    weight[finite] = normalized(power * logs)
    return weight, power


def evenly_weighted_rows(weight: Array, count: int) -> Array:
    """The rows at `count` evenly spaced levels of the cumulative weight."""
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])


def pareto_k(log_weight: Array) -> float | None:
    """The shape of a generalized Pareto fit to the largest weights, or None if they are too few.

    Above 0.5 the weights behave as if their variance were infinite, and above 0.7 estimates
    converge too slowly to use (Vehtari et al. 2024). The fit is that of Zhang & Stephens (2009).
    """
    count = int(min(len(log_weight) / 5, 3 * np.sqrt(len(log_weight))))
    if count < 5:
        return None
    largest = np.sort(normalized(log_weight))[-count - 1 :]
    excess = largest[1:] - largest[0]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if not quartile > 1e-100:
        return None
    n_grid = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = normalized(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    # Drawn slightly toward 0.5, as Vehtari et al. advise for short tails.
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))
