"""The masses that each model covers. The paper gives no numbers for the other codes."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullFormatter, ScalarFormatter

from replication.exhibits import Exhibit
from replication.plan import MASSES, Build


@dataclass(frozen=True)
class _Range:
    name: str
    colour: str
    chirp_mass: tuple[float, float]
    mass_ratio_min: float
    components: tuple[float, float] = (0, np.inf)
    source: str = ""


_OTHERS = (
    _Range(
        *("Dingo and Dingo-T1", "#2f855a", (15, 150), 0.125, (10, 120)),
        "dingo-gw/dingo, examples/gnpe_model at 93e3844 and examples/dingo_t1 at bf966b5",
    ),
    _Range(
        *("Dingo-BNS", "#7c3aed", (1.184, 2.168), 0.05, (1, 2)),
        "dingo-gw/dingo, the low-spin settings of examples/binary_neutron_stars at 89ed703",
    ),
    _Range(
        *("AMPLFI", "#6b7280", (10, 100), 0.125, (0, np.inf)),
        "ML4GW/amplfi, amplfi/train/priors.py at 0c02100",
    ),
)


def mass_ranges(build: Build) -> Exhibit:
    proposals = [build.plan.configs[masses].proposal for masses in MASSES]
    ours = [
        _Range(f"labrador, {masses}", colour, proposal.chirp_mass, proposal.mass_ratio_min)
        for masses, colour, proposal in zip(MASSES, ("#1f6fb2", "#c2410c"), proposals, strict=True)
    ]
    first, second = np.meshgrid(np.geomspace(0.9, 500, 500), np.geomspace(0.3, 160, 500))
    chirp_mass = (first * second) ** 0.6 / (first + second) ** 0.2
    figure = Figure(figsize=(7, 5.6), layout="constrained")
    axes, handles = figure.subplots(), []
    for item in (*ours, *_OTHERS):
        # Positive inside every bound, and smooth enough to draw the edge from.
        ratios = [
            chirp_mass / item.chirp_mass[0],
            item.chirp_mass[1] / chirp_mass,
            second / first / item.mass_ratio_min,
            first / second,
            second / max(item.components[0], 1e-9),
            item.components[1] / first,
        ]
        inside = np.log(np.min(ratios, axis=0))
        axes.contourf(first, second, inside, [0, np.inf], colors=[item.colour], alpha=0.22)
        axes.contour(first, second, inside, [0], colors=[item.colour], linewidths=1.2)
        handles.append(Patch(color=item.colour, alpha=0.5, label=item.name))
    axes.set(xscale="log", yscale="log", xlabel=r"$m_1$ [$M_\odot$]", ylabel=r"$m_2$ [$M_\odot$]")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.legend(handles=handles, frameon=False, loc="upper left")
    sources = "; ".join(f"{item.name}: {item.source}" for item in _OTHERS)
    return Exhibit(
        "Detector-frame masses that each model covers. The other codes' ranges are those of the "
        f"settings in their repositories, which their papers' may differ from ({sources}). Models "
        "with no such source are left out.",
        figure,
    )
