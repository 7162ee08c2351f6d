"""Finding, from the spectrum of its noise, the frequencies that a filter took out of the strain.

A filter removes the signal along with the noise. The likelihood would take its stop band for the
most sensitive frequencies of all, see no signal there, and put the source too far away.

The noise of a ground-based detector has one broad minimum. It rises without a break towards 10 Hz,
and above the minimum it rises too, no faster than shot noise (a power of f^2). A spectrum that
falls away at either end, or that has a trough, has been filtered. The gain and the phase within
the pass band cannot be told from the detector's own response.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from labrador.arrays import Array

LOWEST = 10.0  # Hz. Calibrated strain is itself high-passed just below.

_STEPS_PER_OCTAVE = 96  # Of the logarithmic grid on which the continuum is taken.
_CONTINUUM = 33  # Steps, or 12% to either side. Clusters of lines are narrower than half of that.
_SURROUNDINGS = 65  # Steps, or 26% to either side: what a trough is compared with.
_TROUGH_BINS = 9  # Of the spectrum. A narrower notch takes about 1% of a signal at most.
_BUCKET = 100.0  # Hz: roughly where the minimum lies.
_SEISMIC_POWER = 8  # The steepest fall of the noise towards that minimum, from 60 Hz on.
_WALL = 20.0  # Hz. Below this the power of the noise rises at least as f^-2.
_HIGH_PASSES, _LOW_PASSES = (LOWEST, 200.0), (60.0, np.inf)  # Hz: where each is looked for.
_DEEP = 5.0  # Power this far below the continuum's is a stop band. Public strain reaches 2.
_SHOULDER = 2.0  # And this far below it is the edge of one.
_CLIFF = 25.0  # A smooth filter takes longer to fall by this much more than it took to get there.
# A filter's gain settles beyond its shoulder within this many times the interval in which its power
# falls from there to _DEEP. Butterworth filters of order 4 to 8, and gwpy's, set this.
_SETTLING = 4.0
_LEAST_MARGIN, _MOST_MARGIN = 6, 96  # Steps: 4%, and an octave.


@dataclass(frozen=True)
class PassBand:
    """In Hz. An end is None where no roll-off was found."""

    low: float | None = None
    high: float | None = None
    notches: tuple[tuple[float, float], ...] = ()

    @property
    def is_filtered(self) -> bool:
        return self != PassBand()

    def within(self, low: float, high: float) -> tuple[float, float]:
        return max(low, self.low or low), min(high, self.high or high)

    def keeps(self, frequencies: Array) -> Array:
        """Whether each lies outside the notches."""
        kept = np.ones(len(frequencies), dtype=bool)
        for first, last in self.notches:
            kept &= (frequencies < first) | (frequencies > last)
        return kept

    def warnings(self, detector: str, low: float, high: float) -> list[str]:
        """For an analysis that would have run from `low` to `high`."""
        found = [f"high-passed (they roll off below {self.low:g} Hz)"] if self.low else []
        found += [f"low-passed (they roll off above {self.high:g} Hz)"] if self.high else []
        if self.notches:
            spans = ", ".join(f"{first:.0f}-{last:.0f}" for first, last in self.notches[:4])
            found.append(f"notched ({spans} Hz, which is left out)")
        if not found:
            return []
        low, high = self.within(low, high)
        return [
            f"the {detector} data were {' and '.join(found)}, so their band is "
            f"{low:.4g}-{high:.4g} Hz. The distance is only as good as the filter's gain in that "
            "band (gwpy's default ones lose up to 37%), and the masses as its phase: give "
            "unfiltered strain if you can"
        ]


def _settled(level: Array, searched: Array, allowance: float) -> int | None:
    """The step at which the pass band ends, for a `level` (ln power) that should never fall."""
    fall = np.maximum.accumulate(level) - level
    if not len(deep := np.flatnonzero(searched & (fall > np.log(_DEEP) + allowance))):
        return None
    width = deep[0] - np.flatnonzero(fall[: deep[0]] < np.log(_SHOULDER))[-1]
    # A cluster of lines beside a sharp edge looks like a wide shoulder, but the edge stays sharp.
    if len(cliff := np.flatnonzero(fall[deep[0] :] > fall[deep[0]] + np.log(_CLIFF))):
        width = min(width, cliff[0])
    return max(int(deep[0] - width - np.clip(_SETTLING * width, _LEAST_MARGIN, _MOST_MARGIN)), 0)


def _notches(level: Array, surroundings: Array) -> list[slice]:
    """The troughs of `level` below its `surroundings`, out to their shoulders and a little more."""
    depth = surroundings - median_filter(level, _TROUGH_BINS, mode="nearest")
    found = []
    for (bins,) in find_objects(label(depth > np.log(_SHOULDER))[0]):
        # One bin of an estimate from few segments scatters more than the continuum does.
        if depth[bins].max() > 2 * np.log(_DEEP) and bins.start > 0 and bins.stop < len(level):
            margin = (bins.stop - bins.start) // 2
            found.append(slice(max(bins.start - margin, 0), bins.stop + margin))
    return found


def _continuum(frequencies: Array, level: Array, grid: Array, width: int) -> Array:
    """A running median on the logarithmic `grid`. It passes over lines, and keeps an edge where it
    is."""
    starts = np.minimum(np.searchsorted(frequencies, grid), len(level) - 1)
    steps = [np.median(level[i : j + 1]) for i, j in pairwise([*starts, len(level)])]
    return np.asarray(median_filter(steps, width, mode="reflect"))


def find_pass_band(
    frequencies: Array, psd: Array, n_segments: float = np.inf, expected: Array | None = None
) -> PassBand:
    """From the median of `n_segments` periodograms. The `frequencies` start at `LOWEST` or above,
    and end before the anti-aliasing filter.

    A gentle high-pass hides in the seismic wall, unless the PSD that is `expected` shows how high
    that wall should be. That is NaN where it is not known.
    """
    level = np.log(np.maximum(psd, np.finfo(float).tiny))
    octaves = np.log2(frequencies[-1] / frequencies[0])
    grid = np.geomspace(frequencies[0], frequencies[-1], int(octaves * _STEPS_PER_OCTAVE) + 2)

    surroundings = np.interp(frequencies, grid, _continuum(frequencies, level, grid, _SURROUNDINGS))
    notches = _notches(level, surroundings)
    for bins in notches:
        level[bins] = surroundings[bins]
    smooth = _continuum(frequencies, level, grid, _CONTINUUM)
    # Near 10 Hz the continuum rests on few bins. _DEEP covers their scatter in a dozen segments.
    allowance = 4 * max(n_segments**-0.5 - 12**-0.5, 0)

    # Each end is followed outwards from the minimum, with the natural slopes divided out.
    down = np.flatnonzero(grid < 2 * _HIGH_PASSES[1])[::-1]
    slopes = [smooth - np.log1p((grid / _BUCKET) ** 2 + (_WALL / grid) ** 2)]
    if expected is not None and (known := np.isfinite(expected)).any():
        ratio = np.interp(frequencies, frequencies[known], (level - np.log(expected))[known])
        ratio = _continuum(frequencies, ratio, grid, _CONTINUUM)
        # Noise that the curve lacks is another fault, and no level from which to fall.
        slopes.append(np.minimum(ratio, min(float(np.median(ratio[down])), 0)))
    ends = (_settled(slope[down], grid[down] < _HIGH_PASSES[1], allowance) for slope in slopes)
    low = max((float(np.ceil(grid[down[end]])) for end in ends if end is not None), default=None)

    up, high = np.flatnonzero(grid > _LOW_PASSES[0]), None
    without_seismic = (smooth - np.log1p((_BUCKET / grid) ** _SEISMIC_POWER))[up]
    if len(up) and (end := _settled(without_seismic, grid[up] > 0, allowance)) is not None:
        high = float(np.floor(grid[up[end]]))

    spans = [(float(frequencies[bins][0]), float(frequencies[bins][-1])) for bins in notches]
    inside = (span for span in spans if span[1] > (low or 0) and span[0] < (high or np.inf))
    return PassBand(low, high, tuple(inside))
