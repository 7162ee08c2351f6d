"""Which events a replication analyses: GWTC-4.0's, those of a local folder, or simulated ones."""

import csv
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np

from labrador.analysis.event_list import read_event_list
from labrador.errors import InputError
from labrador.schema import Section
from labrador.text import read_text

O4A_EVENTS = Path(__file__).parent / "o4a_events.csv"
FEATURED, NEUTRON_STARS = "GW230704_021211", "GW170817"
DETECTORS = ("H1", "L1")
CHIRP_MASS_RANGE = (1.0, 50.0)

# The names under which an example injection is analysed, like an event, and the model of each.
EXAMPLES = {"injection": "low-mass", "paper-injection": "paper-low-mass"}
# Those of O4A_EVENTS for which GWOSC lists one detector. The paper's set is the others.
ONE_DETECTOR = (
    *("GW230529_181500", "GW230726_002940", "GW230814_230901", "GW230911_195324"),
    *("GW231223_202619", "GW231231_154016", "GW240104_164932", "GW240109_050431"),
)

_SEAM = 13.5  # Midway through the overlap of the two models.


class PlannedEvent(Section):
    name: str
    kind: Literal["gwosc", "files", "simulated"]
    chirp_mass: float
    arguments: dict[str, Any]  # Of `labrador.infer`, or of `labrador inject` if simulated.

    @property
    def masses(self) -> str:
        return "low-mass" if self.chirp_mass < _SEAM else "high-mass"


def _simulated(name: str, chirp_mass: float, mass_ratio: float, snr: float) -> PlannedEvent:
    arguments = {"chirp_mass": chirp_mass, "mass_ratio": mass_ratio, "snr": snr}
    return PlannedEvent(name=name, kind="simulated", chirp_mass=chirp_mass, arguments=arguments)


def _listed(path: Path) -> list[PlannedEvent]:
    events = []
    for row in read_event_list(path):
        if row.error:
            raise InputError(row.error)
        if not re.fullmatch(r"\w[\w.-]*", row.name, re.ASCII) or row.name in EXAMPLES:
            raise InputError(f"{path}: {row.name!r} cannot name a job; use letters, digits and _.-")
        arguments = dict(row.arguments)
        if (mass := arguments.pop("chirp_mass", None)) is None:
            raise InputError(f"{path}: {row.name} needs a chirp_mass, which chooses its model")
        if arguments.keys() & {"strain", "event_data"}:
            events.append(
                PlannedEvent(name=row.name, kind="files", chirp_mass=mass, arguments=arguments)
            )
        elif "event" in arguments:
            events.append(
                PlannedEvent(name=row.name, kind="gwosc", chirp_mass=mass, arguments=arguments)
            )
        else:
            raise InputError(f"{path}: {row.name} needs files, or a GWOSC name and no gps")
    return events


def o4a_events() -> list[PlannedEvent]:
    return _listed(O4A_EVENTS)


def paper_events() -> list[PlannedEvent]:
    return [event for event in o4a_events() if event.name not in ONE_DETECTOR]


def _catalogue(folder: Path) -> dict[str, tuple[float, float]]:
    """Each event's GPS time and detector-frame chirp mass, from GWOSC's tables."""
    known = {}
    for path in sorted(folder.glob("catalog/*.csv")):
        try:
            for row in csv.DictReader(read_text(path).splitlines()):
                if row["chirp_mass_source"] and row["redshift"]:
                    mass = float(row["chirp_mass_source"]) * (1 + float(row["redshift"]))
                    known[row["name"]] = float(row["gps"]), round(mass, 2)
        except (KeyError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is not one of GWOSC's event tables: {error!r}") from error
    if not known:
        raise InputError(f"{folder} has no catalog/*.csv, for the events' times and masses")
    return known


def _in_folder(folder: Path) -> list[PlannedEvent]:
    """From `event_data/NAME.npz`, and `strain/NAME/` with an HDF5 file for each detector."""
    events = []
    for name, (gps, mass) in sorted(_catalogue(folder).items()):
        # Where there are two sample rates, the smaller file holds the whole band too.
        files = {
            detector: min(found, key=lambda path: path.stat().st_size)
            for detector in DETECTORS
            if (found := list((folder / "strain" / name).glob(f"*{detector}_*.hdf5")))
        }
        arguments: dict[str, Any]
        if len(files) == len(DETECTORS):
            arguments = {"gps": gps, "strain": {key: str(path) for key, path in files.items()}}
        elif (path := folder / "event_data" / f"{name}.npz").is_file():
            arguments = {"event_data": str(path)}
        else:
            continue
        events.append(PlannedEvent(name=name, kind="files", chirp_mass=mass, arguments=arguments))
    return events


def local_events(data: Path) -> list[PlannedEvent]:
    """Those of an event list, or of a folder, that are in the models' range."""
    data = data.absolute()
    found = _in_folder(data) if data.is_dir() else _listed(data)
    low, high = CHIRP_MASS_RANGE
    if not (events := [event for event in found if low < event.chirp_mass < high]):
        raise InputError(f"{data} has no event of chirp mass {low:g} to {high:g}")
    return events


def _some(events: list[PlannedEvent], most: int) -> list[PlannedEvent]:
    """The featured one, and others spread evenly in order of mass."""
    featured = [event for event in events if event.name == FEATURED]
    others = sorted((e for e in events if e.name != FEATURED), key=lambda event: event.chirp_mass)
    count = min(most - len(featured), len(others))
    return featured + [others[round(at)] for at in np.linspace(0, len(others) - 1, count)]


def choose_events(
    choice: str, most: int, data: Path | None
) -> tuple[list[PlannedEvent], PlannedEvent]:
    """The events to analyse, and GW170817 or what stands in for it."""
    stand_in = _simulated("simulated-BNS", 1.198, 0.87, 32.0)
    if data and choice != "some":
        raise InputError("DATA is for PROFILE=local: the other profiles choose their own events")
    if choice == "simulated":
        return [_simulated("simulated-BBH", 32.0, 0.65, 14.0)], stand_in
    if data:
        events = local_events(data)
        own = [event for event in events if event.name == NEUTRON_STARS]
        return _some(events, most), own[0] if own else stand_in
    real = PlannedEvent(
        name=NEUTRON_STARS, kind="gwosc", chirp_mass=1.198, arguments={"event": NEUTRON_STARS}
    )
    # The whole list is asked for, in case GWOSC has since released the other detector.
    return _some(o4a_events() if choice == "o4a" else paper_events(), most), real


def event_table(events: list[PlannedEvent]) -> list[dict[str, Any]]:
    """The rows of an event list, for `labrador validate --events`."""
    return [
        {"name": event.name, "chirp_mass": event.chirp_mass}
        | {key: event.arguments.get(key) for key in ("catalog", "gps", "event_data")}
        | {f"strain_{name}": event.arguments.get("strain", {}).get(name) for name in DETECTORS}
        for event in events
    ]
