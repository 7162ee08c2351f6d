"""The panels of a corner plot.

They are all drawn in one `Axes`, since Matplotlib takes seconds to make one for each. Panel
(row, column) is the unit square whose lower left corner is at `PITCH` (column, -row).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from labrador.arrays import Array

PITCH = 1.05
_BINS, _BLUR = 32, 0.9  # The blur is in bins.
_LEVELS = (0.5, 0.9)
_TICK = 0.025  # Its length.
_INCHES, _MARGINS = 12.0, (0.95, 0.15, 0.95, 0.4)  # Left, right, bottom and top.


def _credible_levels(density: Array) -> Array:
    """The probability of each cell and all that are denser."""
    order, levels = np.argsort(-density, axis=None), np.empty(density.size)
    levels[order] = np.cumsum(density.ravel()[order]) / max(density.sum(), 1e-300)
    return np.where(density > 0, levels.reshape(density.shape), 1)


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Their places from 0 to 1, and their labels. One at an end would run into its neighbour's."""
    values = np.array(MaxNLocator(4).tick_values(low, high))
    decimals = next(
        n
        for n in range(13)
        if n == 12 or np.allclose(values.round(n), values, 0, (high - low) / 1e4)
    )
    labels = (f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}") for value in values)
    pairs = zip((values - low) / (high - low), labels, strict=True)
    return [(place, label) for place, label in pairs if 0.08 < place < 0.92]


@dataclass(frozen=True)
class Sampled:
    columns: Array  # (parameters, samples)
    weight: Array
    colour: str
    line: Any = "solid"


class CornerGrid:
    def __init__(self, labels: Sequence[str], spans: Sequence[tuple[float, float]]) -> None:
        self.spans, self.count = np.array(spans), len(spans)
        self.figure, (left, right, bottom, top) = (
            Figure((_INCHES, _INCHES)),
            np.divide(_MARGINS, _INCHES),
        )
        self.axes = self.figure.add_axes((left, bottom, 1 - left - right, 1 - bottom - top))
        last = PITCH * (self.count - 1)
        self.axes.set(xlim=(0, last + 1), ylim=(-last, 1))
        self.axes.set_axis_off()
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
        lines = [
            square + PITCH * np.array([c, -r]) for r in range(self.count) for c in range(r + 1)
        ]
        for k, (label, span) in enumerate(zip(labels, spans, strict=True)):
            for place, text in _ticks(*span):
                x, y = PITCH * k + place, place - PITCH * k
                lines += [[(x, -PITCH * r), (x, -PITCH * r - _TICK)] for r in range(k, self.count)]
                lines += [[(PITCH * c, y), (PITCH * c - _TICK, y)] for c in range(k)]
                self._write(text, (x, -last), (0, -6), ha="center", va="top", rotation=45)
                if k:
                    self._write(text, (0, y), (-6, 0), ha="right", va="center", rotation=45)
            self._write(label, (PITCH * k + 0.5, -last), (0, -56), ha="center")
            if k:
                self._write(
                    label, (0, 0.5 - PITCH * k), (-50, 0), ha="right", va="center", rotation=90
                )
        self._lines(lines, color="black", linewidth=0.8, clip_on=False, zorder=3)

    def _write(
        self, text: str, place: tuple[float, float], points: tuple[int, int], **style: Any
    ) -> None:
        """So many `points` from that place."""
        shift = np.multiply(
            points, np.ptp(self.axes.get_xlim()) / 72 / (_INCHES - sum(_MARGINS[:2]))
        )
        self.axes.text(place[0] + shift[0], place[1] + shift[1], text, **style)

    def _lines(self, lines: Any, **style: Any) -> None:
        self.axes.add_collection(LineCollection(lines, **style), autolim=False)

    def entitle(self, titles: Sequence[str]) -> None:
        for k, title in enumerate(titles):
            self._write(title, (PITCH * k + 0.5, 1 - PITCH * k), (0, 8), ha="center", fontsize=11)

    def mark(self, values: Sequence[float | None], colour: str) -> None:
        lines = []
        for k, (value, (low, high)) in enumerate(zip(values, self.spans, strict=True)):
            if value is not None:
                x, y = (value - low) / (high - low) + PITCH * np.array([k, -k])
                lines += [[(x, -PITCH * r), (x, 1 - PITCH * r)] for r in range(k, self.count)]
                lines += [[(PITCH * c, y), (PITCH * c + 1, y)] for c in range(k)]
        self._lines(lines, color=colour, linewidth=1.2, zorder=2.5)

    def draw(self, posteriors: Sequence[Sampled], is_filled: bool) -> None:
        """Histograms, which share a scale, and the contours of 50% and 90%."""
        heights = [self._draw_contours(one, is_filled) for one in posteriors]
        tallest = 1.1 * np.max(heights, axis=(0, 2)) + 1e-300
        x = np.linspace(0, 1, _BINS + 1).repeat(2)
        for one, own in zip(posteriors, heights, strict=True):
            y = np.pad((own / tallest[:, None]).repeat(2, axis=1), ((0, 0), (1, 1)))
            steps = [np.column_stack([x + PITCH * k, y[k] - PITCH * k]) for k in range(self.count)]
            self._lines(steps, color=one.colour, linestyle=one.line, linewidth=1.1)

    def _draw_contours(self, one: Sampled, is_filled: bool) -> Array:
        """It gives the histograms."""
        # One more bin to either side takes the samples that are out of range.
        places = (one.columns - self.spans[:, :1]) / np.diff(self.spans) * (_BINS - 1e-9)
        cells, size = np.floor(places.clip(-1, _BINS)).astype(int) + 1, _BINS + 2
        weight, side = one.weight / one.weight.sum(), size + 1  # With a gap between panels.
        mosaic = np.full((self.count, side, self.count, side), np.nan)
        for c, r in combinations(range(self.count), 2):
            counts = np.bincount(cells[r] * size + cells[c], weight, size**2).reshape(size, size)
            levels = _credible_levels(gaussian_filter(counts[1:-1, 1:-1], _BLUR))
            mosaic[-1 - r, :-1, c, :-1] = np.pad(levels, 1, "edge")
        if self.count > 1:
            within = np.r_[0, (np.arange(_BINS) + 0.5) / _BINS, 1, (1 + PITCH) / 2]
            x = np.add.outer(PITCH * np.arange(self.count), within).ravel()
            grid = x, x - PITCH * (self.count - 1), np.ma.masked_invalid(mosaic.reshape(len(x), -1))
            if is_filled:
                shades = [to_rgba(one.colour, alpha) for alpha in (1, 1 / 3)]
                self.axes.contourf(*grid, (0, *_LEVELS), colors=shades)
            self.axes.contour(*grid, _LEVELS, colors=one.colour, linestyles=one.line)
        return np.array([np.bincount(own, weight, size)[1:-1] for own in cells])
