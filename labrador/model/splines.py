"""Sums against the cardinal cubic splines s_b(f) of relative binning (section II C)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from labrador.arrays import Array
from labrador.runtime import compiled


def b_splines(frequencies: Array, nodes: Array) -> Any:
    """Those of the cubic spline through `nodes`, as a sparse (frequencies, nodes) array."""
    knots = np.concatenate([np.repeat(nodes[0], 4), nodes[2:-2], np.repeat(nodes[-1], 4)])
    return BSpline.design_matrix(frequencies, knots, 3, extrapolate=True)


def interpolator(nodes: Array) -> Array:
    """For `to_coefficients`: the LU factors of the `b_splines` at their own nodes, as the five
    diagonals of L - 1 + U, shape (nodes, 5). That matrix needs no pivoting (de Boor & Pinkus 1977).
    """
    factors = splu(b_splines(nodes, nodes).tocsc(), "NATURAL", diag_pivot_thresh=0)
    lower = [np.pad(factors.L.diagonal(-k), (k, 0)) for k in (2, 1)]
    return np.column_stack([*lower, *(np.pad(factors.U.diagonal(k), (0, k)) for k in range(3))])


@compiled
def to_coefficients(factors: Array, values: Array) -> None:
    """Replace `values` at the nodes, of shape (nodes, splines), with coefficients of B-splines."""
    count = len(values)
    for b in range(1, count):
        own, near, far = values[b], values[b - 1], values[max(b - 2, 0)]
        second, first = factors[b, 0], factors[b, 1]
        for j in range(len(own)):
            own[j] -= first * near[j] + second * far[j]
    values[-1] /= factors[-1, 2]
    for b in range(count - 2, -1, -1):
        own, near, far = values[b], values[b + 1], values[min(b + 2, count - 1)]
        scale, first, second = 1 / factors[b, 2], factors[b, 3], factors[b, 4]
        for j in range(len(own)):
            own[j] = scale * (own[j] - first * near[j] - second * far[j])


@dataclass(frozen=True)
class NodeBasis:
    """s_b is 1 at node b and 0 at the rest.

    The cardinal splines are dense, so sums run over sparse B-splines and change basis after.
    """

    at_frequencies: Any  # The `b_splines`.
    at_nodes: Any

    @classmethod
    def of(cls, frequencies: Array, nodes: Array) -> Self:
        return cls(b_splines(frequencies, nodes), b_splines(nodes, nodes))

    def project(self, values: Array) -> Array:
        """sum_f values[..., f] s_b(f) for each node b."""
        sums = self.at_frequencies.T @ values.reshape(-1, values.shape[-1]).T
        factors = splu(self.at_nodes.T.astype(sums.dtype), permc_spec="NATURAL")
        return np.asarray(factors.solve(sums).T.reshape(*values.shape[:-1], -1))
