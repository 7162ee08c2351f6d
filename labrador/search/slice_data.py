"""The data as one slice of the search needs them.

Once the phase in the middle of a slice is divided out, any of its signals passes a frequency f
within some seconds dt(f) of time zero, and bins much narrower than 1 / dt(f) lose none of it. Those
are far fewer than the frequencies of a long segment, and all later work is done on them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.search.bins import dechirped_sums, sum_between
from labrador.strain.event import Event

_TURNS_PER_BIN = 0.05  # It costs a signal at the end of the slice at most 0.4% of its SNR.


def divided_cells(
    low: float, high: float, offsets: Array, turns: float, margin: float = 0
) -> Array:
    """The edges of cells of 1 Hz, each cut into equal bins across which none of the phases
    `offsets`, delayed by up to `margin` seconds, changes by more than `turns`."""
    whole = np.arange(np.floor(low), np.floor(high) + 2)
    spread = np.abs(post_newtonian.passage_time(offsets, whole[:-1])).max(axis=0) + margin
    numbers = np.append(0, np.cumsum(np.maximum(np.ceil(spread / turns), 1).astype(int)))
    return np.interp(np.arange(numbers[-1] + 1), numbers, whole)


@dataclass(frozen=True)
class SliceData:
    """Scaled so that the weights add up to one. See `bins.Binned`."""

    frequencies: Array  # (bins,): Hz, the mean of those summed.
    powers: Array  # (5, bins): see `post_newtonian.powers`.
    data: Array  # (detectors, bins): the terms of <d|h>, for f^(-7/6) and the phase `frame`.
    weights: Array  # (detectors, bins)
    frame: Array  # (5,)
    unit: float

    @classmethod
    def of(cls, event: Event, lowest: float, examples: Array, window: float) -> Self:
        """From `lowest` Hz, for signals like `examples` (n, 5) within `window` s of time zero."""
        frame, grid = examples.mean(axis=0), event.frequencies
        low = grid[np.searchsorted(grid, lowest)]
        edges = divided_cells(low, grid[-1], examples - frame, _TURNS_PER_BIN, window)
        bounds = np.searchsorted(grid, edges.clip(low))
        is_new = np.diff(bounds, prepend=-1) > 0
        bounds, edges = bounds[is_new], edges[is_new].clip(low)
        data = dechirped_sums(event.inspiral_filtered, event.powers, frame[None], bounds)
        weights = sum_between(edges, event.inspiral_weights, grid)
        frequencies, unit = (grid[bounds[:-1]] + grid[bounds[1:] - 1]) / 2, weights.sum() ** -0.5
        powers = post_newtonian.powers(frequencies)
        return cls(frequencies, powers, data * unit, weights * unit**2, frame, float(unit))

    def within(self, low: float, high: float) -> Self:
        kept = slice(*np.searchsorted(self.frequencies, (low, high)))
        fields = ("frequencies", "powers", "data", "weights")
        return replace(self, **{name: getattr(self, name)[..., kept].copy() for name in fields})

    def dechirped(self, edges: Array, expansions: Array) -> Array:
        """The data between `edges`, with this phase divided out: (5,), or one for each detector."""
        terms = self.data, self.powers, (expansions - self.frame).reshape(-1, 5)
        return np.asarray(dechirped_sums(*terms, np.searchsorted(self.frequencies, edges)))
