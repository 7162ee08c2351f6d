"""Sums against the cardinal cubic splines s_b(f) of relative binning (section II C)."""

import numpy as np
import scipy.linalg
from scipy.interpolate import BSpline

from labrador.arrays import Array


def project_onto_nodes(values: Array, frequencies: Array, nodes: Array) -> Array:
    """sum_f values[..., f] s_b(f) for each node b, where s_b is 1 at that node and 0 at the rest.

    The cardinal splines are dense, so the sum runs over sparse B-splines and changes basis after.
    """
    knots = np.concatenate([np.repeat(nodes[0], 4), nodes[2:-2], np.repeat(nodes[-1], 4)])
    at_frequencies = BSpline.design_matrix(frequencies, knots, 3, extrapolate=True)
    at_nodes = BSpline.design_matrix(nodes, knots, 3).toarray()
    sums = at_frequencies.T @ values.reshape(-1, len(frequencies)).T
    return scipy.linalg.solve(at_nodes.T, sums).T.reshape(*values.shape[:-1], len(nodes))
