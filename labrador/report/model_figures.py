"""Panels that show how a model trained, and how it does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TABLEAU_COLORS
from matplotlib.ticker import MaxNLocator

from labrador.report.corner_plot import COLOUR, OTHER_COLOUR
from labrador.validation.calibration import pp_test
from labrador.validation.efficiency import PUBLISHED_EFFICIENCY, Row
from labrador.weights import normalized

_LEAST_EFFICIENCY = 1e-5


def draw_losses(axes: Axes, notes: Mapping[str, Any]) -> None:
    """`notes` are a network's, from a model's provenance."""
    for part, colour, line in (("training", COLOUR, "-"), ("validation", OTHER_COLOUR, "--")):
        losses = notes[f"{part}_loss"]
        epochs = np.arange(1, len(losses) + 1)
        axes.plot(epochs, losses, line, color=colour, marker=".", label=part.capitalize())
    axes.set(xlabel="Epoch", ylabel="Loss [nat]")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False)


def draw_efficiencies(axes: Axes, curves: Mapping[str, tuple[list[float], str, str]]) -> None:
    """Each label has its efficiencies, a colour and a line style."""
    lowest = PUBLISHED_EFFICIENCY / 10
    for label, (values, colour, line) in curves.items():
        if values:
            shown = np.maximum(values, _LEAST_EFFICIENCY)
            text = f"{label} ({len(values)}): median {100 * np.median(values):.2g}%"
            axes.ecdf(shown, color=colour, linestyle=line, label=text)
            lowest = min(lowest, shown.min() / 1.5)
    axes.axvline(PUBLISHED_EFFICIENCY, color="0.5", lw=0.8, label="Published median")
    axes.set(xscale="log", xlim=(lowest, 1), xlabel="Efficiency", ylabel="Share of events below")
    axes.legend(fontsize=8, loc="upper left", framealpha=0.9, edgecolor="none")


def draw_pp(axes: Axes, ranks: list[Row]) -> None:
    test = pp_test(ranks)
    assert test is not None
    levels = np.array([row["levels"] for row in ranks])
    weight = normalized(np.array([row["log_weight"] for row in ranks]))
    grid = np.linspace(0, 1, 201)
    for sigmas in (1, 2, 3):
        width = sigmas * np.sqrt(grid * (1 - grid) / test["n_eff"])
        axes.fill_between(grid, grid - width, grid + width, color="black", alpha=0.07, lw=0)
    colours = [*TABLEAU_COLORS, "black"]
    for column, (name, p), colour in zip(levels.T, test["p_values"].items(), colours, strict=True):
        axes.ecdf(column, weight, lw=0.9, color=colour, label=f"{name} ({p:.2g})")
    axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="Credible level", ylabel="Weighted share below")
    axes.legend(fontsize=7, frameon=False, loc="upper left", labelspacing=0.2, handlelength=1)
