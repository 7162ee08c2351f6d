"""Filling holes in the data (Zackay et al. 2021, arXiv:1908.05644).

The samples in the holes are replaced by those that make the doubly whitened data vanish there. No
filter then depends on what the holes held, and unlike a gate they spread no power from the lines.

With C the noise covariance and A the matrix that selects those samples, the data d become d - A x,
where (A^T C^-1 A) x = A^T C^-1 d. The lines ring for seconds, which couples one hole to the next,
so all of a detector's holes are one system.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import find_objects, label

from labrador.arrays import Array
from labrador.strain.event import Hole
from labrador.strain.whitening import TimeGrid

_RIDGE = 1e-10  # A hole has more samples than the band can tell apart.
_TOLERANCE = 1e-5  # What may be left in a hole, in standard deviations of doubly whitened noise.
_MOST_ITERATIONS = 100


def filled(grid: TimeGrid, strain: Array, inverse_psd: Array, holes: Sequence[Hole]) -> Array:
    """One detector's `strain`, on the grid's frequencies as its `inverse_psd` is, after inpainting.

    The system is solved by conjugate gradients. Each hole's own block is a Toeplitz matrix, whose
    solution is the preconditioner, so that the memory only grows as the holes' length.
    """
    is_inside = np.zeros(grid.length, dtype=bool)
    for hole in holes:
        is_inside[slice(*np.searchsorted(grid.times, (hole.start, hole.end)))] = True
    if not is_inside.any():
        return strain
    from scipy.linalg import solve_toeplitz  # Most data have no holes, and are spared these.
    from scipy.sparse.linalg import LinearOperator, cg

    lengths = [samples.stop - samples.start for (samples,) in find_objects(label(is_inside)[0])]

    weights = np.zeros(grid.length // 2 + 1)
    weights[grid.indices] = inverse_psd / inverse_psd.max()
    column = scipy.fft.irfft(weights, grid.length)[: max(lengths)]  # Of C^-1, up to a factor.
    ridge = _RIDGE * column[0]
    deviation = np.sqrt(column[0] / (2 * grid.step * inverse_psd.max()))
    column[0] += ridge

    def spread(values: Array) -> Array:
        series = np.zeros(grid.length)
        series[is_inside] = values
        return series

    def coupled(values: Array) -> Array:
        series = scipy.fft.irfft(scipy.fft.rfft(spread(values)) * weights, grid.length)
        return np.asarray(series[is_inside] + ridge * values)

    def each_alone(values: Array) -> Array:
        parts = np.split(values, np.cumsum(lengths)[:-1])
        return np.concatenate([solve_toeplitz(column[: len(part)], part) for part in parts])

    target = grid.series(strain * weights[grid.indices])[is_inside] / deviation
    shape = (len(target), len(target))
    solution, _ = cg(
        LinearOperator(shape, coupled, dtype=float),
        target,
        rtol=0,
        atol=_TOLERANCE * np.sqrt(len(target)),
        maxiter=_MOST_ITERATIONS,
        M=LinearOperator(shape, each_alone, dtype=float),
    )
    return np.asarray(strain - grid.spectrum(spread(solution * deviation)))
