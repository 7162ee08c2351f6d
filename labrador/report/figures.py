"""The report's figures, other than the corner plot."""

from typing import Any

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubplotParams
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, MaxNLocator

from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.result import Fit, Result
from labrador.arrays import Array
from labrador.report.corner_plot import COLOUR, OTHER_COLOUR
from labrador.report.sky_map_file import sky_map_of
from labrador.report.traces import Traces, merger_and_length
from labrador.strain.event import Event
from labrador.weights import evenly_weighted_rows

_WIDTH = 11.0  # Inches.
_LEVELS = (0.5, 0.9)
_ZOOM_BELOW = 25.0  # Degrees, to either side of the densest point.
_SPECTROGRAM_ROWS, _SPECTROGRAM_COLUMNS, _QUALITY = 56, 500, 12.0


def _figure(height: float, margins: tuple[float, float, float, float], **spaces: float) -> Figure:
    """In inches: left, right, bottom and top. An automatic layout would draw it all twice."""
    left, right, bottom, top = np.divide(margins, (_WIDTH, _WIDTH, height, height))
    places = SubplotParams(left, bottom, 1 - right, 1 - top, **spaces)
    return Figure(figsize=(_WIDTH, height), subplotpars=places)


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
        figure = _figure(4.2, (0.5, 0.2, 0.15, 0.15))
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

    figure = _figure(4.2 if is_small else 5.6, (0.5, 0.2, 0.5 if is_small else 0.15, 0.15))
    columns = figure.add_gridspec(1, 1 + is_small, width_ratios=[2, 1][: 1 + is_small])
    axes = _whole_sky(figure, columns[0])
    x, y = np.meshgrid(np.linspace(-np.pi, np.pi, 400), np.linspace(-1.57, 1.57, 200))
    _draw_sky(axes, result, x, y, np.pi - x, y)
    if is_small:
        axes.plot(np.pi - ra[peak], dec[peak], "o", ms=22, mfc="none", mec=OTHER_COLOUR)
        closer, offsets = figure.add_subplot(columns[1]), np.linspace(-radius, radius, 160)
        x, y = np.meshgrid(ra[peak] + offsets / np.cos(dec[peak]), dec[peak] + offsets)
        _draw_sky(closer, result, np.degrees(x), np.degrees(y), x, y)
        closer.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value % 360:g}"))
        closer.set(xlabel="Right ascension [deg]", ylabel="Declination [deg]", box_aspect=1)
        closer.invert_xaxis()
    return figure


def strain_figure(event: Event, traces: Traces) -> Figure:
    """Whitened strain, low-passed above the signal, under the waveforms of some samples."""
    count, times = len(event.detectors), traces.times
    figure = _figure(0.95 + 1.9 * count, (0.7, 0.2, 0.55, 0.4), hspace=0.08)
    panels = figure.subplots(count, sharex=True, sharey=True, squeeze=False)[:, 0]
    for row, axes in enumerate(panels):
        band, label = (traces.lower[row], traces.upper[row]), f"Data below {traces.top:.0f} Hz"
        axes.plot(times, traces.data[row], color="0.55", lw=0.8, label=label)
        axes.fill_between(times, *band, color=COLOUR, alpha=0.35, lw=0, label="90% band")
        axes.plot(times, traces.best[row], color=COLOUR, lw=1.2, label="Best fit")
        axes.set(
            ylabel=f"{event.detectors[row]} [\N{GREEK SMALL LETTER SIGMA}]", xlim=times[[0, -1]]
        )
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="upper center", ncols=3, frameon=False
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
        length = scipy.fft.next_fast_len(2 * len(window))
        series = scipy.fft.ifft((white[band] * window).astype(np.complex64), length, norm="forward")
        places = times * length * resolution
        near = np.arange(np.floor(places[0]), np.ceil(places[-1]) + 1).astype(int)
        rows.append(
            np.interp(places, near, np.abs(series[near % length]) ** 2) / (2 * window @ window)
        )
    return np.array(rows)


def spectrogram_figure(fit: Fit) -> Figure:
    """Each detector's data, and the same with the best fit's phase divided out (section II C)."""
    event, (merger, length) = fit.event, merger_and_length(fit)
    phasors = np.exp(1j * (np.angle(fit.signal) + 2 * np.pi * event.frequencies * merger))
    return heterodyning_figure(event, merger, length, phasors)


def heterodyning_figure(event: Event, merger: float, length: float, phasors: Array) -> Figure:
    """`phasors` are those of a signal of this `length` that merges at time zero."""
    span = float(np.clip(length, 0.4, min(20, event.lead_time, 0.6 / event.resolution)))
    times = np.linspace(-span, min(span / 3, event.trail_time / 2), _SPECTROGRAM_COLUMNS)
    low, high = max(event.frequencies[0], 18) * 1.1, min(event.frequencies[-1] / 1.1, 600)
    centres = np.geomspace(low, high, _SPECTROGRAM_ROWS)
    white = event.strain * np.sqrt(event.measure) * np.exp(2j * np.pi * event.frequencies * merger)

    count = len(event.detectors)
    figure = _figure(0.9 + 2.2 * count, (0.7, 1.1, 0.55, 0.35), wspace=0.04, hspace=0.08)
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
        extent = shown[0], shown[-1], np.log(low), np.log(high)
        shades: dict[str, Any] = {"vmin": 0, "vmax": 16, "interpolation": "none"}
        mesh = axes.imshow(power, extent=extent, origin="lower", aspect="auto", **shades)
        ticks = [hertz for hertz in (30, 60, 120, 250, 500) if low < hertz < high]
        axes.set_yticks(np.log(ticks), map(str, ticks))
        panels[row, 0].set_ylabel(f"{event.detectors[row]} [Hz]")
        panels[0, column].set_title(title, fontsize=11)
        panels[-1, column].set_xlabel("Seconds after the merger")
    bottom, top = figure.subplotpars.bottom, figure.subplotpars.top
    bar = figure.add_axes((0.915, bottom, 0.015, top - bottom))
    figure.colorbar(mesh, bar, label="Power over the noise's", extend="max")
    return figure


def weights_figure(result: Result) -> Figure:
    weight = result.samples["weight"]
    figure = _figure(3.2, (0.75, 0.2, 0.55, 0.15), wspace=0.3)
    spread, tail, growth = figure.subplots(1, 3)
    relative = np.maximum(weight * len(weight), 1e-300)
    bins = np.geomspace(1e-3, max(relative.max(), 10) * 1.01, 60)
    shares = np.histogram(relative, bins, weights=weight)[0]
    spread.stairs(shares, np.log10(bins), fill=True, color=COLOUR)
    spread.set(xlabel="Weight over the mean", ylabel="Share of the posterior")

    ranks = np.unique(np.geomspace(1, len(weight), 400).astype(int))
    tail.plot(*np.log10([ranks, np.sort(relative)[::-1][ranks - 1]]), ".", ms=3, color=COLOUR)
    tail.set(xlabel="Rank", ylabel="Weight over the mean", ylim=np.log10([0.1, 2 * bins[-1]]))
    for axis in (spread.xaxis, tail.xaxis, tail.yaxis):  # A log scale's many ticks are slow.
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(lambda power, _: f"{10**power:g}")

    rows = np.unique(np.linspace(0, len(weight) - 1, 600).astype(int))
    sizes = np.cumsum(weight)[rows] ** 2 / np.maximum(np.cumsum(weight**2)[rows], 1e-300)
    growth.plot(rows + 1, sizes, color=COLOUR)
    growth.set(xlabel="Samples", ylabel="Effective sample size", xlim=(0, None), ylim=(0, None))
    return figure
