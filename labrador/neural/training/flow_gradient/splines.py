"""Rational-quadratic splines, forward and back. `labrador.neural.model.flow` has the formula.

`raw` is (columns, 3 bins - 1, rows): the logits of the bins' widths, those of their heights, and
the slopes between the bins before a softplus. `shares` is the softmax of those logits, (columns,
width or height, bins, rows), and `bins` is the index of each value's own, (columns, rows).
"""

import numpy as np

from labrador.arrays import Array
from labrador.neural.model.flow import MIN_BIN, MIN_SLOPE, RAW_END_SLOPE
from labrador.neural.training.flow_gradient.exponential import exp
from labrador.runtime import compiled

# A plain number would turn a loop to double precision, and halve its speed.
_ZERO, _ONE, _TWO = np.float32(0), np.float32(1), np.float32(2)


class Splines:
    """They act on (-`bound`, `bound`), and their logits are first multiplied by `scale`."""

    def __init__(self, bound: float, scale: float) -> None:
        self._bound, self._scale = bound, np.float32(scale)

    def forward(self, values: Array, raw: Array) -> tuple[Array, Array]:
        """The moved values, (columns, rows), and each row's log Jacobian."""
        span, self._shares = 2 * self._bound, _softmax(raw, self._scale)
        # On the unit interval. One from beyond stays at an end, where the slope is one.
        self._places = (values / span + 0.5).clip(0, 1)
        self._bins = _locate(self._places, self._shares)
        self._own = _pick(self._shares, raw, self._bins)
        slopes = self._own[4:]
        slopes[:] = MIN_SLOPE + np.maximum(slopes, 0) + np.log(1 + np.exp(-np.abs(slopes)))
        moved, derivative = _move(self._places, self._own)
        return values + span * (moved - self._places), np.log(derivative).sum(axis=0)

    def backward(self, by_moved: Array, by_log_jacobian: Array) -> tuple[Array, Array]:
        """The gradients by `values` and by `raw`."""
        span, inside = 2 * self._bound, (self._places > 0) & (self._places < 1)
        by_own = _move_back(self._places, self._own, span * by_moved, by_log_jacobian)
        by_own *= inside
        by_own[4:] *= 1 - np.exp(MIN_SLOPE - self._own[4:])  # The derivative of the softplus.
        # A spline depends on its place only through the distance from its bin's left edge.
        by_values = np.where(inside, -by_own[0] / span, by_moved)
        return by_values, _pick_back(by_own, self._shares, self._bins, self._scale)


@compiled
def _softmax(raw: Array, scale: np.float32) -> Array:
    n_columns, n_bins, n_rows = len(raw), (raw.shape[1] + 1) // 3, raw.shape[2]
    shares = np.empty((n_columns, 2, n_bins, n_rows), np.float32)
    for column, axis in np.ndindex((n_columns, 2)):
        total = np.zeros(n_rows, np.float32)
        for k in range(n_bins):
            logits, share = raw[column, axis * n_bins + k], shares[column, axis, k]
            for row in range(n_rows):
                share[row] = exp(scale * logits[row])
                total[row] += share[row]
        for k in range(n_bins):
            for row in range(n_rows):
                shares[column, axis, k, row] /= total[row]
    return shares


@compiled
def _locate(places: Array, shares: Array) -> Array:
    n_columns, _, n_bins, n_rows = shares.shape
    floor, spare = np.float32(MIN_BIN), np.float32(1 - n_bins * MIN_BIN)
    bins = np.zeros(places.shape, np.float32)
    for column in range(n_columns):
        edge = np.zeros(n_rows, np.float32)
        for k in range(n_bins - 1):
            for row in range(n_rows):
                edge[row] += floor + spare * shares[column, 0, k, row]
                bins[column, row] += _ONE if edge[row] <= places[column, row] else _ZERO
    return bins


@compiled
def _masked(before: np.float32, at: np.float32, k: int, own: np.float32) -> np.float32:
    """`before` for a bin k that comes before a value's own, `at` for its own, and else zero."""
    return before if np.float32(k) < own else at if np.float32(k) == own else _ZERO


@compiled
def _pick(shares: Array, raw: Array, bins: Array) -> Array:
    """(6, columns, rows): each own bin's left edge, bottom, width, height and two raw slopes."""
    n_columns, _, n_bins, n_rows = shares.shape
    floor, spare = np.float32(MIN_BIN), np.float32(1 - n_bins * MIN_BIN)
    own = np.zeros((6, n_columns, n_rows), np.float32)
    for column in range(n_columns):
        for axis, k in np.ndindex((2, n_bins)):
            for row in range(n_rows):
                length = floor + spare * shares[column, axis, k, row]
                own[axis, column, row] += _masked(length, _ZERO, k, bins[column, row])
                own[2 + axis, column, row] += _masked(_ZERO, length, k, bins[column, row])
        for row in range(n_rows):
            k = int(bins[column, row])
            start, end = 2 * n_bins + k - 1, 2 * n_bins + k
            own[4, column, row] = raw[column, start, row] if k > 0 else RAW_END_SLOPE
            own[5, column, row] = raw[column, end, row] if k < n_bins - 1 else RAW_END_SLOPE
    return own


@compiled
def _pick_back(by_own: Array, shares: Array, bins: Array, scale: np.float32) -> Array:
    """The gradient by `raw`. If that by a share s_k is g_k, that by its logit is
    s_k (g_k - sum_j s_j g_j)."""
    n_columns, _, n_bins, n_rows = shares.shape
    factor = scale * np.float32(1 - n_bins * MIN_BIN)
    by_raw = np.zeros((n_columns, 3 * n_bins - 1, n_rows), np.float32)
    for column in range(n_columns):
        for axis in range(2):
            by_edge, by_size = by_own[axis, column], by_own[2 + axis, column]
            total = np.zeros(n_rows, np.float32)
            for k in range(n_bins):
                for row in range(n_rows):
                    by_share = _masked(by_edge[row], by_size[row], k, bins[column, row])
                    total[row] += shares[column, axis, k, row] * by_share
            for k in range(n_bins):
                by_logit = by_raw[column, axis * n_bins + k]
                for row in range(n_rows):
                    by_share = _masked(by_edge[row], by_size[row], k, bins[column, row])
                    by_logit[row] = factor * shares[column, axis, k, row] * (by_share - total[row])
        for row in range(n_rows):
            k = int(bins[column, row])
            if k > 0:
                by_raw[column, 2 * n_bins + k - 1, row] = by_own[4, column, row]
            if k < n_bins - 1:
                by_raw[column, 2 * n_bins + k, row] = by_own[5, column, row]
    return by_raw


@compiled
def _terms(places: Array, own: Array, column: int, row: int) -> tuple[np.float32, ...]:
    """x, the mean slope s, x (1 - x), and the three polynomials N, D and P with which

    moved = bottom + height N / D,    derivative = P (s / D)^2.
    """
    width, start, end = own[2, column, row], own[4, column, row], own[5, column, row]
    x = min(max((places[column, row] - own[0, column, row]) / width, _ZERO), _ONE)
    slope, middle = own[3, column, row] / width, x * (_ONE - x)
    numerator = slope * x * x + start * middle
    denominator = slope + (start + end - _TWO * slope) * middle
    steepness = end * x * x + _TWO * slope * middle + start * (_ONE - x) * (_ONE - x)
    return x, slope, middle, numerator, denominator, steepness


@compiled
def _move(places: Array, own: Array) -> tuple[Array, Array]:
    moved, derivative = np.empty_like(places), np.empty_like(places)
    for column in range(len(places)):
        for row in range(places.shape[1]):
            _, slope, _, numerator, denominator, steepness = _terms(places, own, column, row)
            moved[column, row] = own[1, column, row] + own[3, column, row] * numerator / denominator
            derivative[column, row] = steepness * slope * slope / (denominator * denominator)
    return moved, derivative


@compiled
def _move_back(places: Array, own: Array, by_moved: Array, by_log_jacobian: Array) -> Array:
    """The gradient by `own`: the chain rule through `_terms`, from its last line to its first."""
    by_own = np.empty_like(own)
    for column in range(len(places)):
        for row in range(places.shape[1]):
            x, slope, middle, numerator, denominator, steepness = _terms(places, own, column, row)
            width, height = own[2, column, row], own[3, column, row]
            start, end, rest = own[4, column, row], own[5, column, row], _ONE - x
            by_value, by_log = by_moved[column, row], by_log_jacobian[row]

            by_n, by_p = by_value * height / denominator, by_log / steepness
            by_d = -(by_n * numerator + _TWO * by_log) / denominator
            by_middle = by_d * (start + end - _TWO * slope) + by_n * start + _TWO * by_p * slope
            by_x = by_middle * (rest - x) + _TWO * (
                x * by_n * slope + by_p * (x * end - rest * start)
            )
            by_slope = by_d + _TWO * (middle * (by_p - by_d) + by_log / slope) + by_n * x * x

            by_own[0, column, row] = -by_x / width
            by_own[1, column, row] = by_value
            by_own[2, column, row] = -(by_slope * slope + by_x * x) / width
            by_own[3, column, row] = by_value * numerator / denominator + by_slope / width
            by_own[4, column, row] = (by_d + by_n) * middle + by_p * rest * rest
            by_own[5, column, row] = by_d * middle + by_p * x * x
    return by_own
