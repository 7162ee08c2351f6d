"""Where each harmonic's waveform is made. LAL's time goes with the number of these nodes.

A spline through them gives the signal with an error dh, and the log likelihood is then off by
<noise|dh>: a Gaussian of width |dh|. An interval's part of |dh|^2 goes as the ninth power of its
length, so the nodes are fewest when every interval has the same part.

Now and then a waveform has a kink, fast precession or a late ringdown that those nodes cannot
follow. Its values on them are then rough, which `roughness` shows.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline
from scipy.sparse import diags_array

from labrador.arrays import Array
from labrador.workers import each

_FIRST_NODES, _FEWEST_NODES = 32, 12
_PASSES = 3, 8  # The least and the most.
_ORDER = 9
_AIM = 0.7  # Of the allowed |dh|^2, since the error falls more slowly than that law at a kink.
_SPREAD = 0.3  # In ln f: how far from the given signals' features another signal may have its own.
_DIFFERENCES = 8  # The order of `roughness`. A smooth ratio leaves little at this order.


def _errors(frequencies: Array, ratios: Array, weights: Array, rows: Array) -> Array:
    """Each interval's part of |dh|^2, in the mean over the signals."""
    missed = CubicSpline(frequencies[rows], ratios[..., rows], axis=-1)(frequencies) - ratios
    power = np.sum(np.mean(missed.real**2 + missed.imag**2, axis=0) * weights, axis=0)
    return np.add.reduceat(power, rows[:-1])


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
    for count in range(_PASSES[1]):
        pairs = zip(ratios, chosen, strict=True)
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


def roughness(frequencies: Array, rows: Array, weights: Array) -> tuple[Any, Array]:
    """A sparse matrix that takes a ratio on the nodes to its divided differences in ln f; and the
    weights, of shape (detectors, differences), that turn their squares into a squared SNR.

    That SNR is about |dh| for what falls between the nodes, and a few times |dh| for the rest.
    """
    order = min(_DIFFERENCES, len(rows) - 1)
    logs = sliding_window_view(np.log(frequencies[rows]), order + 1)
    factors = 1 / np.prod(logs[:, :, None] - logs[:, None] + np.eye(order + 1), axis=2)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    matrix = diags_array(factors.T, offsets=-np.arange(order + 1), shape=(len(rows), len(logs)))
    nearest = np.add.reduceat(weights, np.append(0, (rows[:-1] + rows[1:] + 1) // 2), axis=1)
    return matrix, nearest @ matrix.power(2)
