"""The spins of a precessing result: a disk for each body, and chi_p beside its prior."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.model.source import make_binary
from labrador.model.spins import precession_spin
from labrador.priors.table import PARAMETERS
from labrador.report.corner_plot import COLOUR
from labrador.settings import AUTO, Settings

_RINGS, _SECTORS = 10, 14


def _draw_disk(axes: PolarAxes, size: Array, tilt: Array, weight: Array) -> None:
    """Its cells are equal in magnitude and in cos(tilt), as in the LVK's figures."""
    radii, cosines = np.linspace(0, 1, _RINGS + 1), np.linspace(-1, 1, _SECTORS + 1)
    shares = np.histogram2d(size, np.cos(tilt), (radii, cosines), weights=weight)[0]
    # Each sector is drawn in thin slices, so that its edges follow the circle.
    slices = np.interp(np.arange(8 * _SECTORS + 1) / 8, np.arange(_SECTORS + 1), np.arccos(cosines))
    axes.pcolormesh(slices, radii, np.repeat(shares, 8, axis=1), cmap="Blues", vmin=0)
    axes.set_theta_zero_location("N")
    axes.set_thetalim(0, np.pi)
    axes.set_yticks([0.25, 0.5, 0.75, 1])
    axes.grid(alpha=0.3)


def _prior_chi_p(result: Result) -> Array:
    """Given each sample's masses and aligned spins, which alone can move it a long way."""
    # The spins' prior needs no model, and a user's own is not at hand.
    stored = result.summary["settings"] | {"waveform": AUTO, "waveform_arguments": None}
    if isinstance(table := stored.get("prior"), dict):
        standard = {k: entry for k, entry in table["parameters"].items() if k in PARAMETERS}
        stored["prior"] = table | {"parameters": standard}
    samples, prior = result.samples, Settings.stored(stored).inference_prior
    binary = make_binary(*(samples[k] for k in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")))
    sizes = prior.draw_in_plane_sizes(binary, np.random.default_rng(0))
    return precession_spin(binary.mass_ratio, *sizes)


def spin_figure(result: Result) -> Figure:
    samples, weight = result.samples, result.samples["weight"]
    figure = Figure(figsize=(11, 4.2))  # The constrained layout cuts off the titles of half disks.
    places = figure.add_gridspec(
        1, 3, width_ratios=(1, 1, 1.3), left=0, right=0.98, bottom=0.12, top=0.87, wspace=0.05
    )
    for index, (body, title) in enumerate((("1", "Heavier body"), ("2", "Lighter body"))):
        disk = figure.add_subplot(places[index], projection="polar")
        assert isinstance(disk, PolarAxes)
        _draw_disk(disk, samples[f"a_{body}"], samples[f"tilt_{body}"], weight)
        disk.set_theta_direction(-1 if index else 1)
        disk.set_title(title, fontsize=11)
    axes, bins = figure.add_subplot(places[2]), np.linspace(0, 1, 26).tolist()
    shares = np.histogram(samples["chi_p"], bins, weights=weight, density=True)[0]
    axes.stairs(shares, bins, fill=True, color=COLOUR, label="Posterior")
    label = "Prior, given the aligned spins"
    axes.hist(
        _prior_chi_p(result),
        bins,
        weights=weight,
        density=True,
        histtype="step",
        color="black",
        label=label,
    )
    axes.set(xlabel=r"$\chi_\mathrm{p}$", ylabel="Probability density", xlim=(0, 1))
    axes.margins(y=0.25)
    axes.legend(frameon=False)
    return figure
