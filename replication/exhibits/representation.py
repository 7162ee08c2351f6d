"""The figures of section II: heterodyning and compression."""

import numpy as np
from matplotlib.figure import Figure

from labrador.analysis.posing import pose
from labrador.errors import InputError
from labrador.model import post_newtonian
from labrador.neural.features.compression import lost_power
from labrador.neural.features.extraction import extract_features
from labrador.report.corner_plot import COLOUR, OTHER_COLOUR
from labrador.report.figures import heterodyning_figure
from labrador.settings import Settings
from replication.events import NEUTRON_STARS
from replication.exhibits import Exhibit, NoData
from replication.plan import MASSES, Build
from replication.staging import GWOSC, origin_of, staged_event


def heterodyned(build: Build) -> Exhibit:
    planned, model = build.plan.neutron_stars, build.model(build.plan.shown["low-mass"])
    options = Settings(
        method="reweighted", seed=0, chirp_mass=planned.chirp_mass, chirp_mass_range=(1.1, 1.3)
    )
    try:
        problem = pose(staged_event(build, planned.name), [model], options)
    except InputError as error:
        raise NoData(error) from error
    event, representation = problem.event, model.representation
    features = extract_features(event, problem.triggers[0], representation, model.compression)
    reference = features.reference
    expansions = representation.basis.expansions(reference.coefficients, reference.times)
    expansion = expansions[0, 0] * [1, 0, 1, 1, 1]  # With its merger at time zero.
    length = post_newtonian.time_to_merger(planned.chirp_mass, 30.0)
    merger, phasors = float(features.pose.time[0]), np.exp(1j * expansion @ event.powers)
    origin = origin_of(build, planned.name)
    return Exhibit(
        f"Whitened strain of {planned.name}, before and after it is heterodyned against the fitted "
        f"reference waveform, whose network SNR is {reference.network_snr[0]:.0f}.",
        heterodyning_figure(event, merger, length, phasors),
        substitutes=[f"{planned.name} ({origin}) stands in for GWOSC's {NEUTRON_STARS}"]
        * (origin != GWOSC),
    )


def compression_loss(build: Build) -> Exhibit:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, ends = figure.subplots(), []
    for masses, colour in zip(MASSES, (COLOUR, OTHER_COLOUR), strict=True):
        compression = build.run(masses).compression
        lost = lost_power(compression.signal_spectrum, compression.noise_spectrum)
        ends.append(count := int(np.argmax(lost <= 1e-3)))
        axes.semilogy(lost, color=colour, label=f"{masses}: {count} components for 99.9%")
        axes.plot(count, lost[count], "o", color=colour)
    axes.axhline(1e-3, color="0.5", lw=0.8)
    axes.set(xlim=(0, 1.6 * max(ends)), ylim=(1e-5, 1.2), xlabel="SVD components kept")
    axes.set_ylabel("Share of the Wiener-filtered power lost")
    axes.legend(frameon=False)
    return Exhibit(
        "The signal power that is lost by cutting the SVD of the heterodyned data, with the "
        "paper's settings.",
        figure,
        substitutes=["A pilot set of toy size"] * build.plan.profile.is_toy,
    )
