"""The paper's figures and tables, by its own labels. Each has one function that makes it."""

import csv
import pkgutil
import textwrap
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from labrador import storage
from replication.plan import MASSES, Build

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MADE, FIGURE, TABLE = "exhibit.json", "figure.png", "table.csv"

# In the paper's order.
LABELS = {
    "fig:heterodyned": "representation:heterodyned",
    "fig:compression_loss": "representation:compression_loss",
    "fig:data_representation": "diagrams:data_representation",
    "fig:reparametrizations": "reparametrizations:reparametrizations",
    "fig:labrador_flowchart": "diagrams:labrador_flowchart",
    "tab:simulation_prior": "tables:simulation_prior",
    "fig:loss": "performance:loss",
    "fig:pp_plot": "performance:pp_plot",
    "fig:efficiency": "performance:efficiency",
    "fig:injection_corner_plot": "posteriors:injection_corner_plot",
    "fig:real_event_corner_plot": "posteriors:real_event_corner_plot",
    "fig:all_events": "posteriors:all_events",
    "tab:models": "tables:models",
    "fig:mass_ranges": "mass_ranges:mass_ranges",
}


@dataclass(frozen=True)
class Exhibit:
    caption: str
    figure: "Figure | None" = None
    table: list[list[str]] | None = None  # The headings first.
    substitutes: list[str] = field(default_factory=list)  # For what the paper shows.
    fault: str | None = None  # Why it could not be made.


class NoData(Exception):
    """An exhibit's events cannot be used, which costs the report that exhibit alone."""


def model_substitutes(build: Build, *shown: str) -> list[str]:
    """For an exhibit of the models of these masses, or else of both."""
    if build.plan.profile.is_toy:
        return ["Toy models stand in for the paper's"]
    return [
        f"The improved {masses} model stands in for the paper's"
        for masses in shown or MASSES
        if masses not in build.plan.models_of("paper")
    ]


def make(build: Build, label: str) -> None:
    try:
        exhibit: Exhibit = pkgutil.resolve_name(f"{__name__}.{LABELS[label]}")(build)
    except NoData as error:
        exhibit = Exhibit(f"Not made: {error}.", fault=str(error))
    folder = build.exhibit(label)
    if figure := exhibit.figure:
        if exhibit.substitutes:
            width = int(11 * figure.get_figwidth())
            text = textwrap.fill(f"SUBSTITUTE. {'. '.join(exhibit.substitutes)}.", width)
            box = {"facecolor": "#fdf5e3", "edgecolor": "#b7791f"}
            above = 1 + 0.12 / figure.get_figheight()
            figure.text(0.5, above, text, ha="center", va="bottom", color="#7a4e0b", bbox=box)
        with storage.atomic(build / folder / FIGURE) as temporary:
            figure.savefig(temporary, dpi=110, bbox_inches="tight")
    if exhibit.table:
        with storage.atomic(build / folder / TABLE) as at, at.open("w", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(exhibit.table)
    keys = "caption", "table", "substitutes", "fault"
    described = {key: getattr(exhibit, key) for key in keys}
    build.write(folder / MADE, {"exhibit": described})
