"""The corner plot of a result, or of several."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from labrador.analysis.angles import PERIODS, nearest_turn, on_branch
from labrador.analysis.bilby_prior import fixed_parameters, prior_name
from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.report.comparison import compared, sampled_by_all, shared_branch
from labrador.report.corner_grid import CornerGrid, Sampled
from labrador.report.symbols import axis_label
from labrador.weights import quantiles

_PLOTTED = (
    *("chirp_mass", "mass_ratio", "chi_eff", "chi_p", "lambda_tilde", "eccentricity"),
    *("luminosity_distance", "theta_jn", "ra", "dec"),
)
LABELS = {name: axis_label(name) for name in _PLOTTED}
_FIXABLE = {name: axis_label(name) for name in (*_PLOTTED, "lambda_1", "lambda_2")}
_BOUNDS = {
    "lambda_tilde": (0, np.inf),
    "mass_ratio": (0, 1),
    "eccentricity": (0, 1),
    "chi_p": (0, 1),
    "theta_jn": (0, np.pi),
    "dec": (-np.pi / 2, np.pi / 2),
}
COLOUR, OTHER_COLOUR = "#1f6fb2", "#c2410c"
# An overlay takes both in turn. Their counts share no factor, so the pairs long differ.
_COLOURS = COLOUR, OTHER_COLOUR, "black", "#15803d", "#9333ea", "#ca8a04", "#0e9aa7"
QUICK_PNG = {"compress_level": 2}  # It is a tenth larger, in a third of the time.
_LINES = "solid", "dashed", "dotted", "dashdot"


@dataclass(frozen=True)
class _Scale:
    """One parameter's axis."""

    name: str
    span: tuple[float, float]
    branch: float | None  # Where its turn begins, for an angle that lies across zero.
    truth: float | None

    def values(self, result: Result) -> Array:
        return on_branch(self.name, result.samples[self.name], self.branch)


def plotted(results: Sequence[Result]) -> list[str]:
    sampled = sampled_by_all(results)
    return (
        [name for name in LABELS if name in sampled] or compared(results)[:8] or ["log_likelihood"]
    )


def _scale(results: Sequence[Result], name: str, truth: Mapping[str, float] | None) -> _Scale:
    branch = shared_branch(results, name)
    ends = [
        quantiles(on_branch(name, samples[name], branch), samples["weight"], (0.001, 0.999))
        for samples in (result.samples for result in results)
    ]
    low, high = np.min(ends), np.max(ends)
    if (true := (truth or {}).get(name)) is not None:
        true = nearest_turn(name, true, (low + high) / 2)
        low, high = min(low, true), max(high, true)
    margin = 0.04 * (high - low) or 1e-3 * max(abs(low), 1)
    # Smoothed contours would otherwise spill past a physical bound.
    least, most = _BOUNDS.get(name, (-np.inf, np.inf))
    if name in PERIODS:
        start = branch or 0.0
        least, most = min(start, low), max(start + PERIODS[name], high)
    return _Scale(name, (max(low - margin, least), min(high + margin, most)), branch, true)


def _title(result: Result, name: str) -> str:
    low, median, high = result.quantiles(name)
    decimals = max(0, 1 - int(np.floor(np.log10((high - low) / 2 or 1))))
    above, below = high - median, median - low
    return f"${median:.{decimals}f}^{{+{above:.{decimals}f}}}_{{-{below:.{decimals}f}}}$"


def _size(result: Result) -> str:
    summary = result.summary
    size = f"{summary['n_draws']} draws"
    if summary["n_eff"] is not None:
        size = f"effective sample size {summary['n_eff']:.0f} of {size}"
    return f"{summary['method']}: {size}"


def _caption(result: Result) -> str:
    summary = result.summary
    name, time = summary["name"], f"GPS {summary['gps']:.2f}"
    lines = [
        *textwrap.wrap(name, 50) * (name != time),
        f"{time}, {' + '.join(summary['detectors'])}",
        f"{summary['waveform']['approximant']}, {prior_name(result)} prior",
        _size(result),
        "Medians and 90% intervals; contours at 50% and 90%",
        "Masses are in the detector frame",
    ]
    lines = [line.replace("$", r"\$") for line in lines]
    fixed = fixed_parameters(result)
    values = [f"{label} = {fixed[key]:.6g}" for key, label in _FIXABLE.items() if key in fixed]
    lines += [
        f"Fixed: {', '.join(values[first : first + 3])}" for first in range(0, len(values), 3)
    ]
    return "\n".join(lines + ["NOT TO BE TRUSTED: see the warnings"] * (not result.trusted))


def _label(name: str) -> str:
    return r"$\ln \mathcal{L}$" if name == "log_likelihood" else axis_label(name)


def _grid(scales: Sequence[_Scale]) -> CornerGrid:
    return CornerGrid([_label(scale.name) for scale in scales], [scale.span for scale in scales])


def _sampled(result: Result, scales: Sequence[_Scale], *style: str) -> Sampled:
    columns = np.array([scale.values(result) for scale in scales])
    return Sampled(columns, result.samples["weight"], *style)


def save_corner_plot(
    result: Result, file: BinaryIO, truth: Mapping[str, float] | None = None
) -> None:
    scales = [_scale([result], name, truth) for name in plotted([result])]
    figure = (grid := _grid(scales)).figure
    grid.draw([_sampled(result, scales, COLOUR)], is_filled=True)
    grid.mark([scale.truth for scale in scales], OTHER_COLOUR)
    grid.entitle([_title(result, scale.name) for scale in scales])
    figure.text(0.97, 0.95, _caption(result), ha="right", va="top", fontsize=13, linespacing=1.6)
    figure.savefig(file, format="png", dpi=110, pil_kwargs=QUICK_PNG)


def overlay(
    results: Mapping[str, Result],
    names: Sequence[str],
    truth: Mapping[str, float] | None = None,
    spanned: slice = slice(None),
) -> Figure:
    """The results under their keys. The `spanned` ones set the ranges."""
    scales = [_scale([*results.values()][spanned], name, truth) for name in names]
    figure, handles, posteriors = (grid := _grid(scales)).figure, [], []
    styles: Any = zip(cycle(_COLOURS), cycle(_LINES))
    for (label, result), (colour, line) in zip(results.items(), styles, strict=False):
        doubt = "" if result.trusted else ", NOT TO BE TRUSTED"
        text = f"{textwrap.fill(label, 50)}\n{_size(result)}{doubt}".replace("$", r"\$")
        handles.append(Line2D([], [], color=colour, linestyle=line, label=text))
        posteriors.append(_sampled(result, scales, colour, line))
    grid.draw(posteriors, is_filled=False)
    grid.mark([scale.truth for scale in scales], "0.4")
    title = "Contours at 50% and 90%; masses in the detector frame"
    figure.legend(handles=handles, loc="upper right", fontsize=12, title=title, labelspacing=1)
    return figure


def save_overlay(results: Mapping[str, Result], path: Path) -> None:
    overlay(results, plotted([*results.values()])).savefig(path, dpi=110)
