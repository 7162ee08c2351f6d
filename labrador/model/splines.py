"""Cubic splines, as SciPy's by default, and the sums against them that relative binning takes.

A run makes hundreds of small ones, and SciPy's take a tenth of a run to import and to check their
arguments. `benchmarks/test_kernels.py` compares the two.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel

_spline_pieces, _piecewise = kernel("spline_pieces"), kernel("piecewise")
_b_splines, _interpolator = kernel("b_splines"), kernel("interpolator")
_cardinal_sums = kernel("cardinal_sums")


def _check(nodes: Array, fewest: int) -> None:
    if len(nodes) < fewest or not (nodes[1:] > nodes[:-1]).all():
        raise ValueError(f"a spline needs {fewest} or more nodes that increase")


@dataclass(frozen=True)
class Spline:
    """Polynomials between nodes. The first and the last go on beyond them."""

    nodes: Array
    pieces: Array  # (..., intervals, powers of the distance from an interval's start)

    @classmethod
    def through(cls, nodes: Array, values: Array) -> Self:
        """`values` are real, of shape (..., nodes)."""
        _check(nodes, 3)
        pieces = _spline_pieces(nodes, values.reshape(-1, len(nodes)))
        return cls(nodes, pieces.reshape(*values.shape[:-1], *pieces.shape[1:]))

    def __call__(self, x: Array | float) -> Array:
        """Of the shape (..., *x.shape)."""
        pieces = self.pieces.reshape(-1, *self.pieces.shape[-2:])
        values = _piecewise(self.nodes, pieces, np.ravel(x))
        return np.asarray(values.reshape(self.pieces.shape[:-2] + np.shape(x)))

    def derivative(self) -> Self:
        return type(self)(self.nodes, self.pieces[..., 1:] * np.arange(1, self.pieces.shape[-1]))

    def integral(self) -> Self:
        """From the first node."""
        powers = np.arange(1, self.pieces.shape[-1] + 1)
        raised = self.pieces / powers
        areas = np.vecdot(raised, np.diff(self.nodes)[:, None] ** powers)
        starts = np.cumsum(areas, axis=-1) - areas
        return type(self)(self.nodes, np.concatenate([starts[..., None], raised], axis=-1))


@dataclass(frozen=True)
class BSplines:
    """Those whose sums are the splines through some nodes, at some frequencies."""

    nodes: Array
    first: Array  # (frequencies,): the first of the four that are not zero.
    values: Array  # (frequencies, 4)

    @classmethod
    def of(cls, frequencies: Array, nodes: Array) -> Self:
        _check(nodes, 4)
        knots = np.concatenate([nodes[[0, 0, 0, 0]], nodes[2:-2], nodes[[-1, -1, -1, -1]]])
        return cls(nodes, *_b_splines(knots, frequencies))

    @property
    def interpolator(self) -> Array:
        """What takes values at the nodes to the B-splines' coefficients: the LU factors of the
        B-splines at their own nodes, as the five diagonals of L - 1 + U, shape (nodes, 5)."""
        own = self.of(self.nodes, self.nodes)
        return np.asarray(_interpolator(own.first, own.values))

    def project(self, values: Array) -> Array:
        """sum_f values[..., f] s_b(f) for each node b, where the *cardinal* spline s_b is 1 at that
        node and 0 at the rest (section II C of the paper)."""
        rows = values.reshape(-1, values.shape[-1])
        sums = _cardinal_sums(self.first, self.values, self.interpolator, rows)
        sums = sums if np.iscomplexobj(values) else sums.real.copy()
        return np.asarray(sums.reshape(*values.shape[:-1], -1))
