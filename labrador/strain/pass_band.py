"""Finding, from the spectrum of its noise, the frequencies that a filter took out of the strain.

A filter removes the signal along with the noise. The likelihood would take its stop band for the
most sensitive frequencies of all, see no signal there, and put the source too far away.

The noise of a ground-based detector has one broad minimum. It rises without a break towards 10 Hz,
and above the minimum it rises too, no faster than shot noise (a power of f^2). A spectrum that
falls away at either end, or that has a trough, has been filtered. The gain and the phase within
the pass band cannot be told from the detector's own response, nor one pass from two, so no band is
safe. The exception is a sheer edge, as a simulation, a cut in the frequency domain or a long FIR
filter leaves. Those change nothing on its other side.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, label, median_filter

from labrador.arrays import Array
from labrador.trust.check import Finding
from labrador.trust.data import BAND_LIMITED, CURVE_SHAPE, FILTER_ROLL_OFF

# Hz: where spectra start, unless the band starts lower. Calibrated strain is itself high-passed
# just below.
LOWEST = 10.0

_STEPS_PER_OCTAVE = 96  # Of the logarithmic grid on which the continuum is taken.
_CONTINUUM = 33  # Steps, or 12% to either side. Clusters of lines are narrower than half of that.
_SURROUNDINGS = 65  # Steps, or 26% to either side: what a trough is compared with.
_TROUGH_BINS = 9  # Of the spectrum. A narrower notch takes about 1% of a signal at most.
_BUCKET = 100.0  # Hz: roughly where the minimum lies.
_SEISMIC_POWER = 8  # The steepest fall of the noise towards that minimum, from 60 Hz on.
# Hz. Below this the power of the noise rises at least as f^-2. Underground, as in the Einstein
# Telescope, it is level down to 7 Hz.
_WALL, _UNDERGROUND_WALL = 20.0, 5.0
_HIGH_PASSES, _LOW_PASSES = (LOWEST, 200.0), (60.0, np.inf)  # Hz: where each is looked for.
_DEEP = FILTER_ROLL_OFF.threshold  # Power this far below the continuum's is a stop band.
_SHOULDER = 2.0  # And this far below it is the edge of one.
_CLIFF = 25.0  # A smooth filter takes longer to fall by this much more than it took to get there.
# A filter's gain settles beyond its shoulder within this many times the interval in which its power
# falls from there to _DEEP. Butterworth filters of order 4 to 8, and gwpy's, set this.
_SETTLING = 4.0
_LEAST_MARGIN, _MOST_MARGIN = 6, 96  # Steps: 4%, and an octave.
_FINEST = 0.25  # Hz: the bins in which an edge is judged.
_NEARBY = np.linspace(0, 0.1, 33)  # Of a frequency: where the continuum beside it is taken.
_SLACK = 1.0  # Hz. A sheer edge this near an end of the band is that end.
_BEYOND = 1.25  # A notch matters up to this many times the top of the band.


@dataclass(frozen=True)
class PassBand:
    """In Hz. An end is None where no roll-off was found."""

    low: float | None = None
    high: float | None = None
    notches: tuple[tuple[float, float], ...] = ()
    is_sheer: bool = True  # Whether every edge is.
    heard: tuple[float, float] = (0.0, np.inf)  # Beyond a sheer end there is no noise to measure.

    def narrows(self, low: float, high: float) -> bool:
        return bool(self.notches) or self.within(low, high) != (low, high)

    def within(self, low: float, high: float) -> tuple[float, float]:
        return max(low, self.low or low), min(high, self.high or high)

    def keeps(self, frequencies: Array) -> Array:
        """Whether each lies outside the notches."""
        kept = np.ones(len(frequencies), dtype=bool)
        for first, last in self.notches:
            kept &= (frequencies < first) | (frequencies > last)
        return kept

    def findings(self, detector: str, low: float, high: float) -> list[Finding]:
        """For an analysis that would have run from `low` to `high`."""
        found = [f"high-passed (they roll off below {self.low:g} Hz)"] if self.low else []
        found += [f"low-passed (they roll off above {self.high:g} Hz)"] if self.high else []
        if self.notches:
            spans = ", ".join(f"{first:.0f}-{last:.0f}" for first, last in self.notches[:4])
            found.append(f"notched ({spans} Hz, which is left out)")
        if not self.is_sheer:
            message = (
                f"the {detector} data were {' and '.join(found)}. Such a filter changes the "
                "signal's amplitude or phase far from its corner: give unfiltered strain"
            )
            return [FILTER_ROLL_OFF.found(message, detector)]
        if not self.narrows(low, high):
            return []
        low, high = self.within(low, high)
        message = (
            f"the {detector} data are band-limited, as if {' and '.join(found)}, so their band is "
            f"{low:.4g}-{high:.4g} Hz"
        )
        return [BAND_LIMITED.found(message, detector)]


def _roll_off(level: Array, searched: Array, allowance: float) -> list[int]:
    """The steps at which the pass band has ended and the stop band has begun, if they do, for a
    `level` (ln power) that should never fall."""
    fall = np.maximum.accumulate(level) - level
    if not len(deep := np.flatnonzero(searched & (fall > np.log(_DEEP) + allowance))):
        return []
    width = deep[0] - np.flatnonzero(fall[: deep[0]] < np.log(_SHOULDER))[-1]
    # A cluster of lines beside a sharp edge looks like a wide shoulder, but the edge stays sharp.
    if len(cliff := np.flatnonzero(fall[deep[0] :] > fall[deep[0]] + np.log(_CLIFF))):
        width = min(width, cliff[0])
    margin = np.clip(_SETTLING * width, _LEAST_MARGIN, _MOST_MARGIN)
    return [max(int(deep[0] - width - margin), 0), min(deep[0] + _LEAST_MARGIN, len(level) - 1)]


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
    counts, steps = np.diff(starts, append=len(level) - 1) + 1, np.empty(len(starts))
    for count in np.unique(counts):
        spans = sliding_window_view(level, count)[starts[counts == count]]
        steps[counts == count] = np.sort(spans)[:, [(count - 1) // 2, count // 2]].mean(axis=1)
    return np.asarray(median_filter(steps, width, mode="reflect"))


def _grid(frequencies: Array) -> Array:
    octaves = np.log2(frequencies[-1] / frequencies[0])
    return np.geomspace(frequencies[0], frequencies[-1], int(octaves * _STEPS_PER_OCTAVE) + 2)


def _allowance(n_segments: float) -> float:
    """Near 10 Hz the continuum rests on few bins. The thresholds cover a dozen segments."""
    return float(4 * max(n_segments**-0.5 - 12**-0.5, 0))


def _sheer_edge(frequencies: Array, level: Array, inside: float, outside: float) -> float | None:
    """The first one on the way from the frequency `inside` the pass band to that `outside`."""
    step = np.copysign(max(frequencies[1] - frequencies[0], _FINEST), outside - inside)
    way = np.arange(inside - 12 * step, outside + 6 * step, step)
    # In each: 8 bins of the pass band, its last 4, the 3 of the edge, and 3 beyond it.
    spans = sliding_window_view(np.interp(way, frequencies, level), 18)
    before, last = np.median(spans[:, :8], axis=1), np.median(spans[:, 8:12], axis=1)
    # A cluster of lines ends as steeply, but at the level of the continuum.
    continuum = np.median(np.interp(inside - np.sign(step) * inside * _NEARBY, frequencies, level))
    fall = np.minimum(last, continuum + np.log(_DEEP)) - spans[:, 15:].max(axis=1)
    is_whole = last > before - np.log(_DEEP)
    if not len(found := np.flatnonzero(is_whole & (fall > np.log(BAND_LIMITED.threshold)))):
        return None
    return float(way[found[0] + 12])


def find_pass_band(
    frequencies: Array,
    psd: Array,
    band: tuple[float, float],
    detector: str,
    n_segments: float = np.inf,
) -> PassBand:
    """From the median of `n_segments` periodograms, for an analysis of this `band`. The
    `frequencies` start at `LOWEST` or in the band, and end before the anti-aliasing filter."""
    wall = _UNDERGROUND_WALL if detector.startswith("E") else _WALL
    measured, grid = np.log(np.maximum(psd, np.finfo(float).tiny)), _grid(frequencies)
    level = measured.copy()
    surroundings = np.interp(frequencies, grid, _continuum(frequencies, level, grid, _SURROUNDINGS))
    notches = _notches(level, surroundings)
    for bins in notches:
        level[bins] = surroundings[bins]
    smooth, allowance = _continuum(frequencies, level, grid, _CONTINUUM), _allowance(n_segments)

    # Each end is followed outwards from the minimum, with the natural slopes divided out.
    low, high, edges, heard = None, None, [], [0.0, np.inf]
    down = np.flatnonzero(grid < 2 * _HIGH_PASSES[1])[::-1]
    without_shot = (smooth - np.log1p((grid / _BUCKET) ** 2 + (wall / grid) ** 2))[down]
    if ends := _roll_off(without_shot, grid[down] < _HIGH_PASSES[1], allowance):
        settled, stopped = grid[down[ends]]
        edges.append(edge := _sheer_edge(frequencies, measured, settled, stopped))
        low = band[0] if edge and edge <= band[0] + _SLACK else float(np.ceil(settled))
        heard[0] = edge or 0.0

    up = np.flatnonzero(grid > _LOW_PASSES[0])
    without_seismic = (smooth - np.log1p((_BUCKET / grid) ** _SEISMIC_POWER))[up]
    if len(up) and (ends := _roll_off(without_seismic, grid[up] > 0, allowance)):
        settled, stopped = grid[up[ends]]
        edges.append(edge := _sheer_edge(frequencies, measured, settled, stopped))
        high = band[1] if edge and edge >= band[1] - _SLACK else float(np.floor(settled))
        heard[1] = edge or np.inf

    spans = [(float(frequencies[bins][0]), float(frequencies[bins][-1])) for bins in notches]
    first, last = low or 0, high or _BEYOND * band[1]
    inside = tuple(span for span in spans if first < span[0] and span[1] < last)
    for span in inside:
        edges += [_sheer_edge(frequencies, measured, end, sum(span) / 2) for end in span]
    return PassBand(low, high, inside, None not in edges, (heard[0], heard[1]))


def overstated_below(
    spectrum: Array, expected: Array, frequencies: Array, n_segments: int
) -> float | None:
    """The frequency below which the noise falls far short of the PSD that is `expected`."""
    grid = _grid(frequencies)
    ratio = _continuum(frequencies, np.log(spectrum / expected), grid, _CONTINUUM)
    # A curve that is too high everywhere is another fault.
    limit = min(np.median(ratio), 0) - np.log(CURVE_SHAPE.threshold) - _allowance(n_segments)
    short = grid[(ratio < limit) & (grid < _HIGH_PASSES[1])]
    return float(short[-1]) if len(short) else None
