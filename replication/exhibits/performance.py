"""The figures of section V that describe a whole model."""

from matplotlib.figure import Figure

from labrador.report.corner_plot import COLOUR, OTHER_COLOUR
from labrador.report.model_figures import draw_efficiencies, draw_losses, draw_pp
from replication.analyses import planned_events, with_data
from replication.exhibits import Exhibit, model_substitutes
from replication.exhibits.posteriors import event_substitutes
from replication.plan import MASSES, Build


def loss(build: Build) -> Exhibit:
    figure = Figure(figsize=(9, 6), layout="constrained")
    caption = "The weighted loss of each network. The training loss is averaged over its epoch."
    for row, masses in zip(figure.subplots(2, 2), MASSES, strict=True):
        notes = build.model(build.plan.shown[masses]).provenance
        for axes, network in zip(row, ("rescaler", "flow"), strict=True):
            axes.set_title(f"{masses}: {network}")
            if "training_loss" in notes[network]:
                draw_losses(axes, notes[network])
            else:
                axes.text(0.5, 0.5, "This model has no such network.", ha="center")
                axes.set_axis_off()
    return Exhibit(caption, figure, substitutes=model_substitutes(build))


def pp_plot(build: Build) -> Exhibit:
    figure = Figure(figsize=(10, 5), layout="constrained")
    for axes, masses in zip(figure.subplots(1, 2), MASSES, strict=True):
        draw_pp(axes, rows := build.read(build.ranks(build.plan.shown[masses]))["rows"])
        axes.set_title(f"{masses}: {len(rows)} injections")
    return Exhibit(
        "The credible level at which the amortized posterior holds the truth, with injections "
        "weighted to the prior. The bands are 1, 2 and 3 standard deviations, and the legend has "
        "the p-values of weighted Kolmogorov-Smirnov tests.",
        figure,
        substitutes=model_substitutes(build),
    )


def efficiency(build: Build) -> Exhibit:
    events, curves = planned_events(build, build.plan.shown), {}
    for masses, colour in zip(MASSES, (COLOUR, OTHER_COLOUR), strict=True):
        simulated = [row["efficiency"] for row in build.efficiencies(build.plan.shown[masses])]
        real = [event.efficiency for event in with_data(events) if event.masses == masses]
        curves[f"{masses}, injections"] = simulated, colour, "--"
        curves[f"{masses}, events"] = real, colour, "-"
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    draw_efficiencies(figure.subplots(), curves)
    draws = build.plan.profile.draws
    return Exhibit(
        f"The efficiency of importance sampling. An injection gets {draws:,} draws. An event gets "
        "at most as many. It stops at n_eff 1000, after 20,000 or more, which flatters it.",
        figure,
        substitutes=model_substitutes(build) + event_substitutes(events),
    )
