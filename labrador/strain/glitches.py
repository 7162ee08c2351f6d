"""Finding loud glitches, and inpainting them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from labrador.arrays import Array
from labrador.strain.event import Event, Hole
from labrador.strain.inpainting import filled
from labrador.strain.whitening import TimeGrid

# Seconds around the GPS time in which nothing is removed, since the signal may be what is loud.
PROTECTED = (-0.5, 0.35)

_LOUD = 8.0  # Standard deviations of a whitened sample. No inspiral below SNR 200 comes near.
_CLEAN = 5.5
_HALF_WIDTHS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # Seconds.
_MAX_HOLES = 24  # In each detector.
# A gate's edge is sharp. Filled on the coarsest grid, it would ring on at the top of the band.
_OVERSAMPLING = {"glitch": 1.0, "gate": 1.1}
_PLURALS = {"glitch": "glitches", "gate": "gates"}


def is_protected(times: Array) -> Array:
    return (times > PROTECTED[0]) & (times < PROTECTED[1])


def hole_around(detector: str, first: float, last: float) -> Hole:
    """As much of this interval as lies on one side of the protected one."""
    if first + last < sum(PROTECTED):
        return Hole(detector, first, min(last, PROTECTED[0]))
    return Hole(detector, max(first, PROTECTED[1]), last)


def _with_holes(event: Event, strain: Array, holes: list[Hole], cause: str = "glitch") -> Event:
    warnings = []
    for detector in dict.fromkeys(hole.detector for hole in holes):
        spans = [
            f"{event.gps + hole.start:.2f} to {event.gps + hole.end:.2f}"
            for hole in holes
            if hole.detector == detector
        ]
        what = f"a {cause} was" if len(spans) == 1 else f"{len(spans)} {_PLURALS[cause]} were"
        more = ", ..." * (len(spans) > 3)
        warnings.append(f"{what} inpainted in {detector}, at GPS {', '.join(spans[:3])}{more}")
    return replace(event, strain=strain, holes=event.holes + tuple(holes)).warn(*warnings)


def _of(detector: str, holes: Iterable[Hole]) -> list[Hole]:
    return [hole for hole in holes if hole.detector == detector]


def inpaint(event: Event, holes: list[Hole], cause: str = "glitch") -> Event:
    """These holes are filled together with those that their detectors already have."""
    if not holes:
        return event
    grid, strain = TimeGrid(event, _OVERSAMPLING[cause]), event.strain.copy()
    for row, detector in enumerate(event.detectors):
        if _of(detector, holes):
            every = _of(detector, [*event.holes, *holes])
            strain[row] = filled(grid, strain[row], event.inverse_psd[row], every)
    return _with_holes(event, strain, holes, cause)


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
                mended = filled(grid, strain[row], inverse_psd, [hole])
                loudness = np.abs(grid.series(mended * scale)) * is_open
                if loudness[np.abs(grid.times - time) < 2 * half].max() < _CLEAN * level:
                    break
            holes.append(hole)
            if len(every := _of(hole.detector, [*event.holes, *holes])) > 1:
                mended = filled(grid, mended, inverse_psd, every)
                loudness = np.abs(grid.series(mended * scale)) * is_open
            strain[row] = mended
            for _, start, end in every:
                loudness[(grid.times >= start) & (grid.times <= end)] = 0
    return _with_holes(event, strain, holes) if holes else event
