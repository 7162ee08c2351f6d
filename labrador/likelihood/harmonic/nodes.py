"""Where each harmonic's waveform is made. LAL's time goes with the number of these nodes.

A spline through them gives the signal with an error dh, and the log likelihood is then off by
<noise|dh>: a Gaussian of width |dh|. An interval's part of |dh|^2 goes as the ninth power of its
length, so the nodes are fewest when every interval has the same part.

Now and then a waveform has a kink, fast precession or a late ringdown that those nodes cannot
follow. Its values on them are then rough, which `roughness` shows.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labrador.arrays import Array
from labrador.kernels import constant, kernel
from labrador.model.splines import BSplines
from labrador.workers import each

_FIRST_NODES, _FEWEST_NODES = 32, 12
_PASSES = 3, 8  # The least and the most.
_ORDER = 9
_AIM = 0.7  # Of the allowed |dh|^2, since the error falls more slowly than that law at a kink.
_SPREAD = 0.3  # In ln f: how far from the given signals' features another signal may have its own.
_TAPS: int = constant(
    "TAPS"
)  # Of `roughness`. A smooth ratio leaves little in so high a difference.

_spline_errors = kernel("spline_errors")


def _errors(frequencies: Array, parts: Array, weights: Array, rows: Array) -> Array:
    """Each interval's part of |dh|^2, in the mean over the signals. Their ratios' real and
    imaginary `parts` are (frequencies, detectors, 2 signals)."""
    own = BSplines.of(frequencies, frequencies[rows])
    power = _spline_errors(parts, weights, rows, own.interpolator, own.first, own.values)
    return np.asarray(np.add.reduceat(power, rows[:-1]) / (parts.shape[2] / 2))


def _respaced(rows: Array, pieces: Array) -> Array:
    """With each interval cut into so many pieces, which need not be whole."""
    ends = np.append(0, np.cumsum(pieces))
    levels = np.linspace(0, ends[-1], max(int(np.ceil(ends[-1])) + 1, _FEWEST_NODES))
    return np.unique(np.rint(np.interp(levels, ends, rows)).astype(np.int64))


def _graded(frequencies: Array, rows: Array) -> Array:
    """With the density of each interval's nodes falling off as a Gaussian to either side of it."""
    logs = np.log(frequencies)
    lengths, middles = np.diff(logs[rows]), (logs[1:] + logs[:-1])[:, None] / 2
    beyond = np.maximum(np.maximum(logs[rows[:-1]] - middles, middles - logs[rows[1:]]), 0)
    density = np.max(np.exp(-((beyond / _SPREAD) ** 2) / 2) / lengths, axis=1)
    return _respaced(np.arange(len(frequencies)), density * np.diff(logs))


def choose_nodes(
    frequencies: Array, ratios: Array, weights: Array, tolerance: float
) -> list[Array]:
    """For each harmonic, the rows of `frequencies` that keep the r.m.s. |dh| within `tolerance`.

    `ratios` are (harmonics, signals, detectors, frequencies), and `weights`, which turn their
    squares into a squared SNR, are (detectors, frequencies).
    """
    first: Array = np.searchsorted(
        frequencies, np.geomspace(frequencies[0], frequencies[-1], _FIRST_NODES)
    )
    chosen = [np.unique(np.append(first[:-1], len(frequencies) - 1))] * len(ratios)
    parts = np.ascontiguousarray(ratios.swapaxes(1, 3)).view(float)
    for count in range(_PASSES[1]):
        pairs = zip(parts, chosen, strict=True)
        errors = each(_errors, [(frequencies, own, weights, rows) for own, rows in pairs])
        if count >= _PASSES[0] and sum(error.sum() for error in errors) < tolerance**2:
            break
        roots = [error ** (1 / _ORDER) for error in errors]
        gain = (sum(root.sum() for root in roots) / (_AIM * tolerance**2)) ** (1 / (_ORDER - 1))
        # An interval may halve its nodes at each pass, and no more: its error can be small by luck.
        chosen = [
            _respaced(rows, np.maximum(gain * root, 0.5))
            for rows, root in zip(chosen, roots, strict=True)
        ]
    return [_graded(frequencies, rows) for rows in chosen]


def roughness(frequencies: Array, rows: Array, weights: Array) -> tuple[Array, Array]:
    """The factors, of shape (taps, nodes), that take a ratio from each node on to a divided
    difference in ln f; and the weights, (detectors, nodes), that make a squared SNR of those.

    That SNR is about |dh| for what falls between the nodes, and a few times |dh| for the rest.
    """
    order = min(_TAPS, len(rows)) - 1
    logs = sliding_window_view(np.log(frequencies[rows]), order + 1)
    factors = 1 / np.prod(logs[:, :, None] - logs[:, None] + np.eye(order + 1), axis=2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    nearest = np.add.reduceat(weights, np.append(0, (rows[:-1] + rows[1:] + 1) // 2), axis=1)
    own = np.vecdot(sliding_window_view(nearest, order + 1, axis=1), factors**2)
    return np.pad(factors.T, ((0, _TAPS - order - 1), (0, order))), np.pad(
        own, ((0, 0), (0, order))
    )
