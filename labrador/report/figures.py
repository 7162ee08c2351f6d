"""The report's figures, other than the corner plot."""

from functools import partial

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, NullFormatter, ScalarFormatter

from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.result import Fit, Result
from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.report.corner_plot import COLOUR, OTHER_COLOUR
from labrador.report.sky_map_file import sky_map_of
from labrador.strain.event import Event
from labrador.strain.whitening import TimeGrid
from labrador.weights import evenly_weighted_rows

_WIDTH = 11.0  # Inches.
_LEVELS = (0.5, 0.9)
_ZOOM_BELOW = 25.0  # Degrees, to either side of the densest point.
_SHOWN_FROM = 30.0  # Hz: the figures follow a signal from this frequency.
_SPECTROGRAM_ROWS, _SPECTROGRAM_COLUMNS, _QUALITY = 56, 500, 12.0


def _draw_sky(axes: Axes, result: Result, x: Array, y: Array, ra: Array, dec: Array) -> None:
    """The map at the sky positions `ra` and `dec`, drawn at `x` and `y`."""
    sky_map = sky_map_of(result)
    rows = sky_map.rows_at(ra.ravel(), dec.ravel()).reshape(ra.shape)
    axes.pcolormesh(x, y, sky_map.probdensity[rows], cmap="Blues", vmin=0, rasterized=True)
    if (levels := sky_map.credible_levels()[rows]).min() < max(_LEVELS):
        axes.contour(x, y, levels, _LEVELS, colors="black", linewidths=(0.9, 0.5))
    axes.grid(alpha=0.4)


def _whole_sky(figure: Figure, place: SubplotSpec) -> Axes:
    """As seen from inside: right ascension `ra` is at x = pi - `ra`."""
    axes = figure.add_subplot(place, projection="mollweide")
    hours = np.arange(3, 24, 3)
    axes.set_xticks(np.pi - hours * np.pi / 12, [f"{hour}h" for hour in hours])
    axes.grid(alpha=0.4)
    return axes


def sky_figure(result: Result) -> Figure:
    """The whole sky, and a closer view if the source is well localized."""
    if (fixed := fixed_parameters(result)).keys() >= {"ra", "dec"}:
        figure = Figure(figsize=(_WIDTH, 4.2), layout="constrained")
        axes = _whole_sky(figure, figure.add_gridspec()[0])
        axes.plot(np.pi - fixed["ra"] % (2 * np.pi), fixed["dec"], "*", ms=16, color=OTHER_COLOUR)
        return figure

    ra, dec = result.samples["ra"], result.samples["dec"]
    rows = evenly_weighted_rows(result.samples["weight"], 1000)
    sky_map = sky_map_of(result)
    peak = rows[sky_map.probdensity[sky_map.rows_at(ra[rows], dec[rows])].argmax()]
    east = ((ra[rows] - ra[peak] + np.pi) % (2 * np.pi) - np.pi) * np.cos(dec[peak])
    radius = 1.6 * np.quantile(np.hypot(east, dec[rows] - dec[peak]), 0.85) + 1e-3
    is_small = np.degrees(radius) < _ZOOM_BELOW and abs(dec[peak]) + radius < np.pi / 2

    figure = Figure(figsize=(_WIDTH, 4.2 if is_small else 5.6), layout="constrained")
    columns = figure.add_gridspec(1, 1 + is_small, width_ratios=[2, 1][: 1 + is_small])
    axes = _whole_sky(figure, columns[0])
    x, y = np.meshgrid(np.linspace(-np.pi, np.pi, 540), np.linspace(-1.57, 1.57, 270))
    _draw_sky(axes, result, x, y, np.pi - x, y)
    if is_small:
        axes.plot(np.pi - ra[peak], dec[peak], "o", ms=22, mfc="none", mec=OTHER_COLOUR)
        closer, offsets = figure.add_subplot(columns[1]), np.linspace(-radius, radius, 220)
        x, y = np.meshgrid(ra[peak] + offsets / np.cos(dec[peak]), dec[peak] + offsets)
        _draw_sky(closer, result, np.degrees(x), np.degrees(y), x, y)
        closer.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:g}"))
        closer.set(xlabel="Right ascension [deg]", ylabel="Declination [deg]", box_aspect=1)
        closer.invert_xaxis()
    return figure


def _merger_and_length(fit: Fit) -> tuple[float, float]:
    length = post_newtonian.time_to_merger(fit.best.chirp_mass[0], _SHOWN_FROM)
    return float(fit.event.network.arrival_times(fit.best).mean()), length


def strain_figure(fit: Fit) -> Figure:
    """Whitened strain, low-passed above the signal, under the waveforms of some samples."""
    event, grid = fit.event, TimeGrid(fit.event)
    merger, length = _merger_and_length(fit)
    shown = (grid.times > merger - np.clip(1.2 * length, 0.15, 0.5)) & (grid.times < merger + 0.06)
    signals = partial(fit.waveform.detector_strain, event.frequencies, event.network, roughly=True)
    best = signals(fit.best)[0]
    power = np.cumsum(np.sum(event.measure * np.abs(best) ** 2, axis=0))
    top = 1.3 * event.frequencies[np.searchsorted(power, 0.98 * power[-1])]
    low_pass = 1 / np.sqrt(1 + (event.frequencies / top) ** 12)
    # The noise keeps unit variance.
    low_pass /= np.sqrt(np.mean(low_pass**2))

    def whitened(strain: Array) -> Array:
        return grid.whitened(strain * low_pass)[:, shown]

    drawn = [whitened(signals(fit.typical[row : row + 1])[0]) for row in range(len(fit.typical))]
    low, high = np.quantile(drawn, (0.05, 0.95), axis=0)
    count, times = len(event.detectors), grid.times[shown]
    figure = Figure(figsize=(_WIDTH, 0.8 + 1.9 * count), layout="constrained")
    panels = figure.subplots(count, sharex=True, sharey=True, squeeze=False)[:, 0]
    for row, (axes, data, model) in enumerate(
        zip(panels, whitened(event.strain), whitened(best), strict=True)
    ):
        axes.plot(times, data, color="0.55", lw=0.8, label=f"Data below {top:.0f} Hz")
        axes.fill_between(
            times, low[row], high[row], color=COLOUR, alpha=0.35, lw=0, label="90% band"
        )
        axes.plot(times, model, color=COLOUR, lw=1.2, label="Best fit")
        axes.set(ylabel=rf"{event.detectors[row]} [$\sigma$]", xlim=times[[0, -1]])
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    panels[-1].set_xlabel(f"Seconds after GPS {event.gps:.3f}")
    return figure


def _spectrogram(
    frequencies: Array, white: Array, centres: Array, quality: float, times: Array
) -> Array:
    """Power over that of the noise, through Gaussian filters of this quality factor."""
    resolution, rows = frequencies[1] - frequencies[0], []
    for centre in centres:
        width = centre / quality
        band = slice(*np.searchsorted(frequencies, (centre - 3 * width, centre + 3 * width)))
        window = np.exp(-(((frequencies[band] - centre) / width) ** 2) / 2)
        length = scipy.fft.next_fast_len(4 * len(window))
        power = np.abs(scipy.fft.ifft(white[band] * window, length, norm="forward")) ** 2
        places = times * length * resolution
        near = np.arange(np.floor(places[0]), np.ceil(places[-1]) + 1).astype(int)
        rows.append(np.interp(places, near, power[near % length]) / (2 * window @ window))
    return np.array(rows)


def spectrogram_figure(fit: Fit) -> Figure:
    """Each detector's data, and the same with the best fit's phase divided out (section II C)."""
    event, (merger, length) = fit.event, _merger_and_length(fit)
    signal = fit.waveform.detector_strain(event.frequencies, event.network, fit.best, True)[0]
    phasors = np.exp(1j * (np.angle(signal) + 2 * np.pi * event.frequencies * merger))
    return heterodyning_figure(event, merger, length, phasors)


def heterodyning_figure(event: Event, merger: float, length: float, phasors: Array) -> Figure:
    """`phasors` are those of a signal of this `length` that merges at time zero."""
    span = float(np.clip(length, 0.4, min(20, event.lead_time, 0.6 / event.resolution)))
    times = np.linspace(-span, min(span / 3, event.trail_time / 2), _SPECTROGRAM_COLUMNS)
    low, high = max(event.frequencies[0], 18) * 1.1, min(event.frequencies[-1] / 1.1, 600)
    centres = np.geomspace(low, high, _SPECTROGRAM_ROWS)
    white = event.strain * np.sqrt(event.measure) * np.exp(2j * np.pi * event.frequencies * merger)

    count = len(event.detectors)
    figure = Figure(figsize=(_WIDTH, 0.9 + 2.2 * count), layout="constrained")
    panels = figure.subplots(count, 2, sharex="col", sharey=True, squeeze=False)
    # A long chirp is narrow in frequency, and a heterodyned one is short in time.
    views = [
        (1, _QUALITY * max(length, 0.3) ** 0.45, times, "As recorded"),
        (phasors.conj(), _QUALITY / 2, np.linspace(-0.3, 0.3, len(times)), "Heterodyned"),
    ]
    for row, column in np.ndindex(panels.shape):
        factor, quality, shown, title = views[column]
        power = _spectrogram(event.frequencies, (white * factor)[row], centres, quality, shown)
        axes: Axes = panels.flat[2 * row + column]
        mesh = axes.pcolormesh(
            shown, centres, power, vmin=0, vmax=16, cmap="viridis", rasterized=True
        )
        axes.set(yscale="log", yticks=[30, 60, 120, 250, 500], ylim=(low, high))
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        panels[row, 0].set_ylabel(f"{event.detectors[row]} [Hz]")
        panels[0, column].set_title(title, fontsize=11)
        panels[-1, column].set_xlabel("Seconds after the merger")
    figure.colorbar(
        mesh, ax=panels, label="Power over the noise's", extend="max", aspect=12 * count
    )
    return figure


def weights_figure(result: Result) -> Figure:
    weight = result.samples["weight"]
    figure = Figure(figsize=(_WIDTH, 3.2), layout="constrained")
    spread, tail, growth = figure.subplots(1, 3)
    relative = np.maximum(weight * len(weight), 1e-300)
    bins = np.geomspace(1e-3, max(relative.max(), 10) * 1.01, 60)
    spread.hist(relative, bins, weights=weight, color=COLOUR)
    spread.set(xscale="log", xlabel="Weight over the mean", ylabel="Share of the posterior")

    ranks = np.unique(np.geomspace(1, len(weight), 400).astype(int))
    tail.loglog(ranks, np.sort(relative)[::-1][ranks - 1], ".", ms=3, color=COLOUR)
    tail.set(xlabel="Rank", ylabel="Weight over the mean", ylim=(0.1, 2 * bins[-1]))

    rows = np.unique(np.linspace(0, len(weight) - 1, 600).astype(int))
    sizes = np.cumsum(weight)[rows] ** 2 / np.maximum(np.cumsum(weight**2)[rows], 1e-300)
    growth.plot(rows + 1, sizes, color=COLOUR)
    growth.set(xlabel="Samples", ylabel="Effective sample size", xlim=(0, None), ylim=(0, None))
    return figure
