"""Draw the README's picture: `python docs/figures/gw150914.py H1_FILE L1_FILE`.

The files are GWOSC's 32 s of strain around GW150914.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import labrador
from labrador.report.corner_plot import COLOUR
from labrador.report.sky_map_file import sky_map_of
from labrador.strain.whitening import TimeGrid

GPS = 1126259462.4
SITES = {"H1": "Hanford", "L1": "Livingston"}
LOW_PASS = 300.0  # Hz: above the ringdown.
LEVELS = (0, 0.5, 0.9)  # Of the credible regions.
SHADES = [(COLOUR, 0.9), (COLOUR, 0.35)]


def draw_strain(panels: list[Axes], result: labrador.Result) -> None:
    assert result.fit is not None
    event, grid = result.fit.event, TimeGrid(result.fit.event)
    best = result.fit.waveform.detector_strain(event.frequencies, event.network, result.fit.best)[0]
    low_pass = 1 / np.sqrt(1 + (event.frequencies / LOW_PASS) ** 12)
    low_pass /= np.sqrt(np.mean(low_pass**2))  # The noise keeps unit variance.
    data, model = (grid.whitened(strain * low_pass) for strain in (event.strain, best))
    for row, axes in enumerate(panels):
        axes.plot(grid.times, data[row], color="0.6", lw=0.8, label="Whitened strain")
        axes.plot(grid.times, model[row], color=COLOUR, lw=1.5, label="Best fit")
        axes.set(xlim=(-0.15, 0.07), xticks=np.arange(-3, 2) * 0.05, ylim=(-10, 10))
        axes.set_ylabel(rf"{SITES[event.detectors[row]]} [$\sigma$]")
    panels[0].legend(loc="upper left", ncols=2, frameon=False, borderaxespad=0)
    panels[0].tick_params(labelbottom=False)
    panels[1].set_xlabel(f"Seconds after GPS {GPS}")


def draw_masses(axes: Axes, result: labrador.Result) -> None:
    masses = [result.samples[f"mass_{body}_source"] for body in "12"]
    smooth = gaussian_kde(masses, 0.2, result.samples["weight"])
    first, second = np.meshgrid(np.linspace(28, 46, 150), np.linspace(20, 38, 150))
    # Reflected in the line of equal masses, where the posterior ends.
    density = smooth([first.ravel(), second.ravel()]) + smooth([second.ravel(), first.ravel()])
    order = np.argsort(-density)
    enclosed = np.empty(len(density))
    enclosed[order] = np.cumsum((density * (second <= first).ravel())[order])
    axes.contourf(
        first, second, enclosed.reshape(first.shape) / enclosed.max(), LEVELS, colors=SHADES
    )
    axes.fill([28, 38, 28], [28, 38, 38], color="0.93")
    axes.set(xlabel=r"Heavier mass [$M_\odot$]", ylabel=r"Lighter mass [$M_\odot$]")


def draw_sky(axes: Axes, result: labrador.Result) -> None:
    """Around the south pole."""
    sky_map = sky_map_of(result)
    ra, from_pole = np.meshgrid(np.linspace(0, 2 * np.pi, 720), np.linspace(0, 90, 300))
    rows = sky_map.rows_at(ra.ravel(), np.radians(from_pole.ravel() - 90))
    enclosed = sky_map.credible_levels()[rows].reshape(ra.shape)
    axes.contourf(ra, from_pole, enclosed, LEVELS, colors=SHADES)
    axes.set_xticks(np.arange(4) * np.pi / 2, [f"{hour}h" for hour in range(0, 24, 6)])
    axes.set_yticks([30, 60], [r"$-60^\circ$", r"$-30^\circ$"], ha="right")
    axes.set_rlabel_position(255)
    axes.set_xlabel("The southern sky")


def main(hanford: str, livingston: str) -> None:
    strain = {"H1": hanford, "L1": livingston}
    result = labrador.infer(strain=strain, gps=GPS, n_eff=10_000, seed=0)
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    cells = figure.add_gridspec(2, 3, width_ratios=[1.9, 1, 1])
    draw_strain([figure.add_subplot(cells[row, 0]) for row in range(2)], result)
    draw_masses(figure.add_subplot(cells[:, 1]), result)
    draw_sky(figure.add_subplot(cells[:, 2], projection="polar"), result)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
