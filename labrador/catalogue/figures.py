"""The figures of a catalogue paper, of its trusted events."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.stats import binom

from labrador.arrays import Array
from labrador.catalogue.columns import label_of
from labrador.catalogue.event import DRAWN, Event
from labrador.catalogue.truth import RANKED, p_values
from labrador.report.corner_plot import COLOUR

MOST_OUTLINED = 100  # Events. More would hide each other, so each is then a point with its bars.

_MOST_NAMED, _LONGEST_LABEL = 20, 24
_BINS, _SMOOTHING = 40, 1.7  # The kernel's width is in bins.
_LOGARITHMIC = "chirp_mass_source", "mass_1_source", "mass_2_source", "luminosity_distance"
_BOUNDS = {"mass_ratio": (0, 1), "chi_eff": (-1, 1), "chi_p": (0, 1)}
_MASS = "chirp_mass_source"
# Each figure's panels, by their x and y.
_PLANES = {
    "masses": [("mass_1_source", "mass_2_source"), (_MASS, "mass_ratio")],
    "spins": [(_MASS, "chi_eff"), (_MASS, "chi_p")],
    "distance": [(_MASS, "luminosity_distance")],
}


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_LABEL else f"{name[:11]}…{name[-12:]}"


def _colour(number: int, count: int) -> Any:
    """The strong colours come before the pale ones."""
    return colormaps["tab20"](2 * number % 20 + number // 10) if count <= _MOST_NAMED else COLOUR


def _binned(event: Event, name: str) -> tuple[Array, Array, Callable[[Array], Array]]:
    """The draws on the scale of their axis, the edges of their bins, and the way back."""
    is_log = name in _LOGARITHMIC
    values = np.log(event.draws[name]) if is_log else event.draws[name]
    low, high = np.quantile(values, (0.002, 0.998))
    margin = (high - low) / 6 + 1e-9
    ends = np.clip([low - margin, high + margin], *_BOUNDS.get(name, (-np.inf, np.inf)))
    return values, np.linspace(ends[0], ends[1], _BINS + 1), np.exp if is_log else np.asarray


def _outline(axes: Axes, event: Event, plane: tuple[str, str], **style: Any) -> None:
    """Around the densest 90% of the draws. The kernel is reflected at a parameter's bounds, and
    the component masses are smoothed as chirp mass and mass ratio, where they form no arc."""
    is_components = plane[0] == "mass_1_source"
    across, up = (_binned(event, k) for k in ((_MASS, "mass_ratio") if is_components else plane))
    counts = np.histogram2d(across[0], up[0], (across[1], up[1]))[0]
    density = gaussian_filter(counts, _SMOOTHING, mode="reflect")
    level = np.quantile(density, 0.1, weights=counts, method="inverted_cdf")
    # Two more points at each end close the line along a bound.
    x, y = (
        back(np.pad((edges[1:] + edges[:-1]) / 2, 2, constant_values=(edges[0], edges[-1])))
        for _, edges, back in (across, up)
    )
    x, y = np.meshgrid(x, y, indexing="ij")
    if is_components:
        x = x * (1 + y) ** 0.2 / np.maximum(y, 1e-3) ** 0.6
        y = x * y
    axes.contour(x, y, np.pad(np.pad(density, 1, mode="edge"), 1), [level], **style)


def _scale(axes: Axes, which: str, name: str, span: tuple[float, float]) -> None:
    axes.set(**{f"{which}label": label_of(name)})
    if name not in _LOGARITHMIC:
        axes.set(**{f"{which}lim": _BOUNDS[name]})
        return
    axes.set(**{f"{which}scale": "log", f"{which}lim": span})
    decades, axis = np.log10(span[1] / span[0]), getattr(axes, f"{which}axis")
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 0.8 else (1, 2, 5) if decades < 1.2 else (1, 3)
    axis.set_major_locator(LogLocator(subs=steps if decades < 2.2 else (1,)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def _span(events: Sequence[Event], name: str) -> tuple[float, float]:
    ends = np.array([event.intervals[name] for event in events if name in event.intervals])
    return ends.min() / 1.5, ends.max() * 1.5


def _draw_plane(axes: Axes, events: Sequence[Event], plane: tuple[str, str]) -> None:
    count = len(events)
    numbers = [n for n, event in enumerate(events) if event.intervals.keys() >= {*plane}]
    x, y = (np.array([events[n].intervals[name] for n in numbers]).T for name in plane)
    if count > MOST_OUTLINED:
        bars = np.diff(y, axis=0), np.diff(x, axis=0)
        axes.errorbar(x[1], y[1], *bars, "none", ecolor=COLOUR, lw=0.6, alpha=min(25 / count, 0.2))
    else:
        thickness = 1.3 if count <= _MOST_NAMED else 0.5
        for n in numbers:
            _outline(axes, events[n], plane, colors=[_colour(n, count)], linewidths=thickness)
    axes.scatter(x[1], y[1], 7, [_colour(n, count) for n in numbers], zorder=3, linewidths=0)
    for which, name in zip("xy", plane, strict=True):
        _scale(axes, which, name, _span(events, name))
    if plane[0] == "mass_1_source":
        masses = np.array([1e-2, 1e4])
        axes.fill_between(masses, masses, masses[1], color="0.92", linewidth=0)  # m_2 > m_1.
    axes.grid(alpha=0.3)


def _planes_figure(events: Sequence[Event], planes: list[tuple[str, str]]) -> Figure:
    planes = [plane for plane in planes if any(plane[1] in event.intervals for event in events)]
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    for axes, plane in zip(figure.subplots(1, len(planes), squeeze=False)[0], planes, strict=True):
        _draw_plane(axes, events, plane)
    if (count := len(events)) <= _MOST_NAMED:
        lines = [Line2D([], [], color=_colour(number, count)) for number in range(count)]
        legend = figure.legend(lines, ["-"] * count, loc="outside right upper", fontsize=8)
        for text, event in zip(legend.get_texts(), events, strict=True):
            text.set(text=_short(event.name), parse_math=False)
    return figure


def _violins(events: Sequence[Event]) -> Figure:
    """Each event's marginal posteriors, with its 90% intervals."""
    names, count = [k for k in DRAWN if any(k in event.draws for event in events)], len(events)
    figure = Figure(figsize=(11, 0.9 + 0.3 * max(count, 3)), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, gridspec_kw={"wspace": 0.08})
    for axes, name in zip(panels, names, strict=True):
        for row, event in enumerate(events):
            if name in event.draws:
                values, edges, back = _binned(event, name)
                half = gaussian_filter1d(np.histogram(values, edges)[0] / 1, _SMOOTHING)
                half *= 0.45 / half.max()
                places, colour = back((edges[1:] + edges[:-1]) / 2), _colour(row, count)
                axes.fill_between(places, row - half, row + half, color=colour, alpha=0.7, lw=0)
                axes.plot(event.intervals[name], [row] * 3, "k|-", lw=0.6, ms=3, mew=0.8)
        _scale(axes, "x", name, _span(events, name))
        axes.tick_params(labelsize=8, left=False)
        axes.grid(axis="x", alpha=0.3)
    panels[0].set_yticks(range(count), [_short(event.name) for event in events], parse_math=False)
    panels[0].set_ylim(count - 0.4, -0.6)
    return figure


def _pp_figure(events: Sequence[Event]) -> Figure:
    """The bands hold 68, 95 and 99.7% of calibrated curves at each credible level."""
    figure, levels = Figure(figsize=(7.5, 5.2), layout="constrained"), np.linspace(0, 1, 201)
    axes, count = figure.subplots(), len(events)
    for share in (0.683, 0.954, 0.997):
        low, high = binom.interval(share, count, levels)
        axes.fill_between(levels, low / count, high / count, color="black", alpha=0.08, lw=0)
    for name, p_value in p_values([event.ranks for event in events]).items():
        ranks = np.sort([event.ranks[name] for event in events])
        text = f"{RANKED[name]} ($p$ = {p_value:.2g})"
        axes.stairs(np.arange(count + 1) / count, [0, *ranks, 1], baseline=None, label=text)
    reweighted = sum(not event.not_reweighted for event in events)
    title = f"{count} simulated events, {reweighted} reweighted to their population"
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect=1, title=title)
    axes.set(xlabel="Credible level", ylabel="Share of events with the truth below that level")
    figure.legend(loc="outside right center", fontsize=9)
    return figure


def _png(figure: Figure) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name may be in any script.
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    return buffer.getvalue()


def draw_figures(events: Sequence[Event]) -> dict[str, bytes]:
    """As PNG, by name."""
    if not (trusted := [event for event in events if event.draws]):
        return {}
    images = {name: _png(_planes_figure(trusted, planes)) for name, planes in _PLANES.items()}
    if len(trusted) <= MOST_OUTLINED:
        images["events"] = _png(_violins(trusted))
    if simulated := [event for event in trusted if event.ranks]:
        images["p-p"] = _png(_pp_figure(simulated))
    return images
