"""Finding loud glitches, and inpainting them (Zackay et al. 2021, arXiv:1908.05644).

The samples in a hole are replaced by those that make the doubly whitened data vanish there. No
filter then depends on what the hole held, and unlike a gate it spreads no power from the lines.
"""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.special import ndtri

from labrador.arrays import Array
from labrador.strain.event import Event, Hole
from labrador.strain.whitening import TimeGrid

# Seconds around the GPS time in which nothing is removed, since the signal may be what is loud.
PROTECTED = (-0.5, 0.35)

_LOUD = 8.0  # Standard deviations of a whitened sample. No inspiral below SNR 200 comes near.
_CLEAN = 5.5
_HALF_WIDTHS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # Seconds.
_MAX_HOLES = 24  # In each detector.
_RIDGE = 1e-10  # A hole has more samples than the band can tell apart.


def is_protected(times: Array) -> Array:
    return (times > PROTECTED[0]) & (times < PROTECTED[1])


def hole_around(detector: str, first: float, last: float) -> Hole:
    """As much of this interval as lies on one side of the protected one."""
    if first + last < sum(PROTECTED):
        return Hole(detector, first, min(last, PROTECTED[0]))
    return Hole(detector, max(first, PROTECTED[1]), last)


def _filled(grid: TimeGrid, strain: Array, inverse_psd: Array, hole: Hole) -> Array:
    inside = slice(*np.searchsorted(grid.times, (hole.start, hole.end)))
    weights = inverse_psd / inverse_psd.max()
    padded = np.zeros(grid.length // 2 + 1)
    padded[grid.indices] = weights
    column = scipy.fft.irfft(padded, grid.length)[: inside.stop - inside.start]
    column[0] *= 1 + _RIDGE
    patch = np.zeros(grid.length)
    factor = scipy.linalg.cho_factor(scipy.linalg.toeplitz(column), overwrite_a=True)
    patch[inside] = scipy.linalg.cho_solve(factor, grid.series(strain * weights)[inside])
    return np.asarray(strain - grid.spectrum(patch))


def _with_holes(event: Event, strain: Array, holes: list[Hole]) -> Event:
    warnings = []
    for detector in dict.fromkeys(hole.detector for hole in holes):
        spans = [
            f"{event.gps + hole.start:.2f} to {event.gps + hole.end:.2f}"
            for hole in holes
            if hole.detector == detector
        ]
        what = "a glitch was" if len(spans) == 1 else f"{len(spans)} glitches were"
        more = ", ..." * (len(spans) > 3)
        warnings.append(f"{what} inpainted in {detector}, at GPS {', '.join(spans[:3])}{more}")
    return replace(event, strain=strain, holes=event.holes + tuple(holes)).warn(*warnings)


def inpaint(event: Event, holes: list[Hole]) -> Event:
    grid, strain = TimeGrid(event), event.strain.copy()
    for hole in holes:
        row = event.detectors.index(hole.detector)
        strain[row] = _filled(grid, strain[row], event.inverse_psd[row], hole)
    return _with_holes(event, strain, holes)


def remove_loud_glitches(event: Event) -> Event:
    """Loudest first, each with the shortest hole that leaves its surroundings quiet."""
    grid, strain, holes = TimeGrid(event), event.strain.copy(), []
    is_open = grid.is_usable & ~is_protected(grid.times)
    for row, white in enumerate(grid.whitened(strain)):
        inverse_psd, loudness = event.inverse_psd[row], np.abs(white) * is_open
        # A noise curve that flatters the data must not make glitches of all of it.
        level = max(np.median(loudness[is_open][::7]) / ndtri(0.75), 1)
        scale = np.sqrt(inverse_psd / grid.bandwidths[row])
        for _ in range(_MAX_HOLES):
            if loudness.max() < _LOUD * level:
                break
            time = float(grid.times[loudness.argmax()])
            for half in _HALF_WIDTHS:
                hole = hole_around(event.detectors[row], time - half, time + half)
                filled = _filled(grid, strain[row], inverse_psd, hole)
                loudness = np.abs(grid.series(filled * scale)) * is_open
                if loudness[np.abs(grid.times - time) < 2 * half].max() < _CLEAN * level:
                    break
            strain[row] = filled
            is_done = (grid.times >= hole.start) & (grid.times <= hole.end)
            loudness[is_done] = 0
            holes.append(hole)
    return _with_holes(event, strain, holes) if holes else event
