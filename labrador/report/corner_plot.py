"""The corner plot of a result."""

import logging
from collections.abc import Mapping
from pathlib import Path

import corner
import numpy as np
from matplotlib.figure import Figure

from labrador.inference.result import Result

_LABELS = {
    "chirp_mass": r"$\mathcal{M}$ [$M_\odot$]",
    "mass_ratio": "$q$",
    "chi_eff": r"$\chi_\mathrm{eff}$",
    "luminosity_distance": r"$d_L$ [Mpc]",
    "theta_jn": r"$\theta_{JN}$",
    "ra": "RA",
    "dec": "Dec",
}
_BOUNDS = {"mass_ratio": (0, 1), "theta_jn": (0, np.pi), "ra": (0, 2 * np.pi)}
_COLOUR, _TRUTH_COLOUR = "#1f6fb2", "#c2410c"


def _plotted_range(result: Result, name: str, truth: float | None) -> tuple[float, float]:
    low, high = result.quantiles(name, (0.001, 0.999))
    if truth is not None:
        low, high = min(low, truth), max(high, truth)
    margin = 0.04 * (high - low) or 1e-3 * max(abs(low), 1)
    # Smoothed contours would otherwise spill past a physical bound.
    least, most = _BOUNDS.get(name, (-np.inf, np.inf))
    return max(low - margin, least), min(high + margin, most)


def _title(result: Result, name: str) -> str:
    low, median, high = result.quantiles(name)
    decimals = max(0, 1 - int(np.floor(np.log10((high - low) / 2 or 1))))
    above, below = high - median, median - low
    return f"${median:.{decimals}f}^{{+{above:.{decimals}f}}}_{{-{below:.{decimals}f}}}$"


def _caption(result: Result) -> str:
    summary = result.summary
    size = f"{summary['n_draws']} draws"
    if summary["n_eff"] is not None:
        size = f"effective sample size {summary['n_eff']:.0f} of {size}"
    lines = [
        f"GPS {summary['gps']:.2f}, {' + '.join(summary['detectors'])}",
        f"{summary['method']}: {size}",
        "Medians and 90% intervals; contours at 50% and 90%",
        "Masses are in the detector frame",
    ]
    return "\n".join(lines + ["NOT TO BE TRUSTED: see the warnings"] * (not result.trusted))


def save_corner_plot(result: Result, path: Path, truth: Mapping[str, float] | None = None) -> None:
    truths = [(truth or {}).get(name) for name in _LABELS]
    count = len(result.samples["weight"])
    # corner refuses fewer samples than parameters; repeating them all changes no histogram.
    rows = np.tile(np.arange(count), len(_LABELS) // count + 1)
    figure = Figure(figsize=(12, 12))
    # corner logs to the root logger when too few samples carry weight; the result says so already.
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        corner.corner(
            np.column_stack([result.samples[name][rows] for name in _LABELS]),
            weights=result.samples["weight"][rows],
            range=[_plotted_range(result, *pair) for pair in zip(_LABELS, truths, strict=True)],
            labels=list(_LABELS.values()),
            truths=truths,
            truth_color=_TRUTH_COLOUR,
            bins=32,
            smooth=0.9,
            levels=(0.5, 0.9),
            color=_COLOUR,
            plot_datapoints=False,
            plot_density=False,
            fill_contours=True,
            max_n_ticks=4,
            labelpad=0.08,
            fig=figure,
        )
    finally:
        logging.disable(previous)
    for axes, name in zip(figure.axes[:: len(_LABELS) + 1], _LABELS, strict=True):
        axes.set_title(_title(result, name), fontsize=11)
    figure.text(0.97, 0.95, _caption(result), ha="right", va="top", fontsize=13, linespacing=1.6)
    figure.savefig(path, dpi=110, bbox_inches="tight")
