"""What the extrinsic integrals take and give. `pointing.h` has their first steps."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from labrador.arrays import Array, Batch, evenly_spread
from labrador.kernels import constant

BLOCK: int = constant("BLOCK")  # Points that are worked on together.

# The first columns of the point that an integral chooses.
LONGITUDE, SIN_LATITUDE, TIME, POLARIZATION, LOG_SCORE, COLUMNS = range(6)


class Scene(NamedTuple):
    """Times are in samples of the filter outputs."""

    allowed: Array  # (waveforms, 2): the prior's first and last geocentre time.
    locations: Array  # (detectors, 3), in samples of light travel.
    tensors: Array  # (detectors, 3, 3)
    frame: Array  # This and the next two are those of a `SkyProposal`.
    cells: Array
    slots: Array
    log_dilution: Array  # Of the `dilution_table`.
    per_mpc: float  # That table's steps in one Mpc.
    lattice: Array  # See `lattice_of`.


@dataclass(frozen=True)
class Visits(Batch):
    """Where on the sky each integral was sampled. Each field is (binaries, points)."""

    height: Array
    azimuth: Array
    log_weight: Array


@cache
def lattice_of(n_blocks: int, dimensions: int) -> Array:
    """Evenly spread points of the unit cube, shape (blocks, dimensions, BLOCK)."""
    count = n_blocks * BLOCK
    points = np.column_stack([np.arange(count) / count, evenly_spread(count, dimensions - 1)])
    return np.ascontiguousarray(points.reshape(n_blocks, BLOCK, -1).mT, np.float32)
