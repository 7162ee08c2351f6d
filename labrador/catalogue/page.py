"""`index.html`: one file, which needs no network."""

import base64
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from labrador.analysis.derived import MASS_GAP_MAX
from labrador.catalogue.columns import SHOWN, quoted
from labrador.catalogue.event import Event
from labrador.catalogue.tables import present
from labrador.model.limits import NEUTRON_STAR_MAX
from labrador.report.files import REPORT
from labrador.report.page import templates_in


def _link(event: Event, out: Path) -> str:
    """It is relative, so that the catalogue and the results can be moved together."""
    if not (event.facts and (report := event.folder / REPORT).is_file()):
        return ""
    return quote(os.fsencode(os.path.relpath(report.resolve(), out.resolve())))


def _fits(events: Sequence[Event]) -> list[str]:
    """Those that any remnant was found with."""
    fits = ((key, *fit) for e in events for key, own in e.fits.items() for fit in own.items())
    return [f"{key.replace('_', ' ')} from {fit} ({by})" for key, fit, by in dict.fromkeys(fits)]


def page(
    events: Sequence[Event],
    cosmology: str,
    notes: list[str],
    images: Mapping[str, bytes],
    out: Path,
) -> str:
    environment = templates_in(Path(__file__).parent)
    return environment.get_template("page.html").render(
        events=events,
        counts=Counter(event.status for event in events),
        links={event.name: _link(event, out) for event in events},
        columns={name: SHOWN[name] for name in present([*SHOWN], events)},
        quoted=quoted,
        cosmology=cosmology,
        notes=notes,
        fits=_fits(events),
        mass_gap=(NEUTRON_STAR_MAX, MASS_GAP_MAX),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )
