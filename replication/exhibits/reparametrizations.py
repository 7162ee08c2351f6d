"""The figure of section III: the same posteriors in three systems of coordinates."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labrador.arrays import Array
from labrador.neural.coordinates import transform
from labrador.neural.coordinates.folding import fold
from labrador.neural.model.autoregressive import AutoregressiveFlow
from labrador.validation.injections import Injection
from replication.analyses import injection_at
from replication.exhibits import Exhibit, model_substitutes
from replication.plan import Build

_CANDIDATES, _DRAWS = 24, 1500
_COLOURS = ("#1f6fb2", "#c2410c", "#2f855a")

# Each row of panels: the two columns that it shows, and their names before and after the transform.
_ROWS = (
    ((0, 1), (r"$\mathcal{M}$ [$M_\odot$]", r"$\chi_\mathrm{eff}$"), (r"$\mu_1$", r"$\mu_2$")),
    (
        (transform.COS_INCLINATION, transform.DISTANCE),
        (r"$\cos\iota$", "$D$ [Mpc]"),
        (r"$\cos\iota$", r"$\hat D_\mathrm{rel}$"),
    ),
    (
        (transform.POLARIZATION, transform.PHASE),
        (r"$\psi$", r"$\phi_\mathrm{ref}$"),
        (r"$\psi$", r"$\hat\phi_\mathrm{ref}$"),
    ),
    (
        (transform.AZIMUTH, transform.COS_THETA),
        ("Longitude", "sin(latitude)"),
        (r"$\hat\phi_\mathrm{net}$", r"$\cos\theta_\mathrm{net}$"),
    ),
)


def _three_ways(injection: Injection, rng: np.random.Generator) -> list[Array]:
    """With the physical parameters in the columns of the coordinates that replace them."""
    posterior = injection.posterior
    model, features, source = (
        posterior.model,
        posterior.features,
        posterior.draw(_DRAWS, rng).source,
    )
    pose = features.pose[np.zeros(len(source), dtype=int)]
    folded = fold(model.transform.forward(source, pose, features.values))[0]
    rescaled = model.rescaler.forward(folded, features.values)[0]
    if isinstance(model.flow, AutoregressiveFlow):
        inputs = model.rescaler.preconditioner.inputs(features.values)[0]
        rescaled = model.flow.standardized(rescaled, inputs)
    names = "chirp_mass chi_eff mass_ratio chi_2 cos_inclination sin_latitude longitude"
    names += " polarization phase time distance"
    return [np.column_stack([getattr(source, name) for name in names.split()]), folded, rescaled]


def reparametrizations(build: Build) -> Exhibit:
    model = build.plan.shown["low-mass"]
    candidates = [injection_at(build, model, index) for index in range(_CANDIDATES)]
    # Of like mass, so that one panel holds them all and still shows the shape of each.
    chosen = sorted(candidates, key=lambda item: -item.source.chirp_mass[0])[1 : 1 + len(_COLOURS)]
    figure, rng = Figure(figsize=(10.5, 12), layout="constrained"), np.random.default_rng(0)
    panels = figure.subplots(len(_ROWS), 3)
    for injection, colour in zip(chosen, _COLOURS, strict=True):
        for stage, points in enumerate(_three_ways(injection, rng)):
            for axes, (columns, *_) in zip(panels[:, stage], _ROWS, strict=True):
                axes.plot(*points[:, columns].T, ".", ms=1.5, alpha=0.35, color=colour)
    for row, (_, physical, transformed) in zip(panels, _ROWS, strict=True):
        for axes, (x, y) in zip(row, (physical, transformed, transformed), strict=True):
            axes.set(xlabel=x, ylabel=y)
            axes.xaxis.set_major_locator(MaxNLocator(5))
        shown = np.hstack([line.get_xydata().ravel() for line in row[2].lines])
        limit = max(4, 1.2 * np.quantile(np.abs(shown), 0.98))
        row[2].set(xlim=(-limit, limit), ylim=(-limit, limit))
    for axes, title in zip(
        panels[0], ("Physical", "Transformed and folded", "Rescaled"), strict=True
    ):
        axes.set_title(title)
    return Exhibit(
        "Amortized posteriors of three injections. The transform straightens their degeneracies, "
        "folding leaves one mode, and rescaling removes what differs from event to event."
        + (
            " The improved models have no rescaler network: theirs is the flow's first step, "
            "which centres and scales each coordinate but leaves the correlations to the rest."
        )
        * ("low-mass" not in build.plan.models_of("paper")),
        figure,
        substitutes=model_substitutes(build, "low-mass"),
    )
