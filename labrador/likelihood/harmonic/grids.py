"""Finer grids of frequencies, for the waveforms that the filters' nodes cannot follow.

The precession angles of an unequal binary can oscillate or jump between any nodes, and a faint
signal's posterior can reach chirp masses far from the reference's. Such a draw is rough on the
nodes, and passes from grid to grid until two give it the same likelihood. A run starts with one
grid. Only if its draws fail their check does it pay for more, and for the full grid after those.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.full_grid import full_grid_log_likelihood, harmonic_errors
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.model.source import Source

ROUGH = 0.05  # Below this roughness, one log likelihood in a thousand is off by 0.05.


@dataclass(frozen=True)
class FinerGrids:
    hypothesis: Hypothesis
    grids: list[Quadrature]  # The coarsest first.
    ends_on_the_full_grid: bool = False  # That has LAL's whole waveform, and not its harmonics.
    limit: float = ROUGH

    def __call__(self, source: Source, on_nodes: Array, roughness: Array) -> Array:
        """The log likelihood of sources that have this one, and this roughness, on the nodes."""
        values, is_unsettled = on_nodes.copy(), roughness > self.limit
        for grid in self.grids:
            if len(rows := np.flatnonzero(is_unsettled)):
                finer = grid(source[rows])
                is_unsettled[rows] = np.abs(finer - values[rows]) > self.limit
                values[rows] = finer
        if self.ends_on_the_full_grid:
            event, waveform = self.hypothesis.event, self.hypothesis.waveform
            is_unsettled |= harmonic_errors(event, waveform, source) > self.limit
            if len(rows := np.flatnonzero(is_unsettled)):
                values[rows] = full_grid_log_likelihood(event, waveform, source[rows])
        return values
