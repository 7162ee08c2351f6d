"""The figures of section V that set posteriors beside nested sampling's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter1d

from labrador.arrays import Array
from labrador.report.corner_plot import COLOUR, LABELS, OTHER_COLOUR, overlay, plotted
from replication.analyses import Analysed, analysed, planned_events, with_data
from replication.events import FEATURED, ONE_DETECTOR, paper_events
from replication.exhibits import Exhibit, NoData, model_substitutes
from replication.plan import Build
from replication.staging import O4A

_STYLES = {"amortized": (COLOUR, "-"), "reweighted": (OTHER_COLOUR, "--"), "nested": ("black", ":")}
_LEGEND = (
    "Amortized draws are solid blue, the same with importance weights dashed orange, and nested "
    "sampling dotted black."
)


def event_substitutes(events: list[Analysed]) -> list[str]:
    events = [event for event in events if event.name not in ONE_DETECTOR and not event.learnt_loss]
    genuine, listed = sum(event.outcome["origin"] == O4A for event in events), len(paper_events())
    if genuine < len(events):
        origins = " and ".join(sorted({event.outcome["origin"] for event in events} - {O4A}))
        return [f"These events ({origins}) are not the paper's O4a set"]
    return [f"Only {genuine} of the {listed} O4a events"] * (genuine < listed)


def _usable(events: list[Analysed]) -> list[Analysed]:
    if not (usable := with_data(events)):
        raise NoData(f"no event has usable data; {events[0].name}: {events[0].outcome['refused']}")
    return usable


def _corner(event: Analysed, truth: Mapping[str, float] | None = None) -> Figure:
    if not (weighted := event.results.get("reweighted")):
        figure = Figure(figsize=(8, 1))
        figure.text(0.5, 0.5, f"{event.name}: {event.outcome['refused']}", ha="center", wrap=True)
        return figure
    # The same draws without their weights, since these have their likelihoods.
    count = len(weighted.samples["weight"])
    plain = replace(
        weighted,
        samples=weighted.samples | {"weight": np.full(count, 1 / count)},
        summary=weighted.summary | {"method": "amortized", "n_eff": None},
    )
    results = {event.name: plain, f"Reweighted, efficiency {event.efficiency:.1%}": weighted}
    if "nested" in event.results:
        results["cogwheel and nautilus"] = event.results["nested"]
    names = [*plotted([*results.values()]), "log_likelihood"]
    return overlay(results, names, truth, spanned=slice(-2, None))


def injection_corner_plot(build: Build) -> Exhibit:
    model = build.plan.shown["low-mass"]
    example = analysed(build, build.plan.examples[model], model)
    return Exhibit(
        f"The {example.masses} injection of median efficiency, with its true values in grey. "
        + _LEGEND,
        _corner(example, example.outcome["truth"]),
        substitutes=model_substitutes(build, example.masses),
    )


def real_event_corner_plot(build: Build) -> Exhibit:
    events = _usable(planned_events(build, build.plan.shown))
    complete = [event for event in events if len(event.results) == len(_STYLES)] or events
    event = next((at for at in events if at.name == FEATURED), complete[len(complete) // 2])
    is_genuine = event.name == FEATURED and event.outcome["origin"] == O4A
    other = f"{event.name} ({event.outcome['origin']}) stands in for GWOSC's {FEATURED}"
    return Exhibit(
        f"{event.name}. {_LEGEND}",
        _corner(event),
        substitutes=model_substitutes(build, event.masses) + [other] * (not is_genuine),
    )


def _ridge(axes: Axes, row: int, event: Analysed, values: dict[str, Array], edges: Array) -> None:
    """Each method's density above the line of `row`, on one scale."""
    densities = {
        method: gaussian_filter1d(
            np.histogram(column, edges, weights=event.results[method].samples["weight"])[0], 1.0
        )
        for method, column in values.items()
    }
    scale = 0.85 / max(max(density.max() for density in densities.values()), 1e-300)
    for method, density in densities.items():
        colour, line = _STYLES[method]
        shown = np.where(density * scale > 0.004, row + 0.42 - density * scale, np.nan)
        axes.plot((edges[1:] + edges[:-1]) / 2, shown, line, color=colour, lw=1.1)
    axes.axhline(row + 0.42, color="0.9", lw=0.5, zorder=0)


def all_events(build: Build) -> Exhibit:
    events = _usable(planned := planned_events(build, build.plan.shown))
    figure = Figure(figsize=(12, 1.4 + 0.46 * len(events)), layout="constrained")
    panels = figure.subplots(1, 6, sharey=True, width_ratios=[0.7, 0.7, 1, 1, 1, 1.2])
    spans = {
        "chirp_mass": np.linspace(-4.5, 4.5, 50),
        "mass_ratio": np.linspace(0.1, 1, 40),
        "chi_eff": np.linspace(-1, 1, 100),
        "luminosity_distance": np.geomspace(30, 15_000, 120),
    }
    for row, event in enumerate(events):
        if not event.results:
            continue
        panels[0].plot(max(event.efficiency, 1e-5), row, "o", ms=4, color=OTHER_COLOUR)
        low, centre, high = [*event.results.values()][-1].quantiles("chirp_mass", (0.16, 0.5, 0.84))
        panels[1].plot(centre, row, "o", ms=4, color="black")
        for axes, (name, edges) in zip(panels[2:], spans.items(), strict=True):
            values = {method: result.samples[name] for method, result in event.results.items()}
            if name == "chirp_mass":
                width = (high - low) / 2 or 1e-3 * centre
                values = {method: (column - centre) / width for method, column in values.items()}
            _ridge(axes, row, event, values, edges)

    panels[0].set_yticks(range(len(events)), [event.name for event in events], fontsize=8)
    panels[0].set(xscale="log", xlim=(5e-6, 1), xticks=[1e-4, 1e-2, 1], xlabel="Efficiency")
    panels[0].set_ylim(len(events) - 0.4, -0.6)
    panels[1].set(xscale="log", xlim=(1, 60), xlabel=LABELS["chirp_mass"])
    for axes, (name, edges) in zip(panels[2:], spans.items(), strict=True):
        axes.set(xlim=edges[[0, -1]], xlabel=LABELS[name])
    panels[2].set_xlabel(r"$(\mathcal{M} - \overline{\mathcal{M}}) / \sigma$")
    panels[-1].set_xscale("log")
    handles = [Line2D([], [], color=at[0], ls=at[1], label=key) for key, at in _STYLES.items()]
    legend = panels[3].legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False
    )
    legend.set_in_layout(False)
    panels[3].set_title(" ", pad=16)  # Leaves room for it.
    return Exhibit(
        "Every event, from the most efficient down. The chirp mass is shown around each event's "
        "own median, in units of its width. An event without a signal has no nested run.",
        figure,
        substitutes=model_substitutes(build) + event_substitutes(planned),
    )
