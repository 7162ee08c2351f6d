"""Putting inputs into the build's folder, from where a batch system can send them anywhere."""

import os
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from labrador import storage
from labrador.analysis.request import INPUTS
from labrador.errors import InputError
from labrador.neural.model import bundle
from labrador.neural.model.bundle import DESCRIPTION
from labrador.schema import BUILTIN_CURVE_PREFIX
from labrador.strain.loading import load_observation
from labrador.strain.observation import Observation
from labrador.strain.open_data import cache_folder, fetch_open_data, identifier_of, released_urls
from replication.events import DETECTORS, PlannedEvent, o4a_events
from replication.plan import LOST, Build

STAGED = "event.json"

# Where an event's data are from. Only the first can count toward a claim on O4a.
O4A, GWOSC, OTHER, SIMULATED = "O4a from GWOSC", "GWOSC", "other files", "simulated"
UNKNOWN = "unknown"  # Of an event whose job failed for good.

_FILES_BY_DETECTOR = ("strain", "asd", "psd")
_SIMULATED_GPS = 1_400_000_000.0


def _place(source: Path, target: Path) -> str:
    with storage.atomic(target) as temporary:
        try:
            os.link(source.resolve(), temporary)
        except OSError:
            try:
                shutil.copyfile(source, temporary)
            except FileNotFoundError as error:
                raise InputError(f"cannot read {source}: {error.strerror}") from error
    return target.name


def stage_model(build: Build, model: str) -> None:
    files = (bundle.SHIPPED_MODELS / model).iterdir()
    for path in sorted(files, key=lambda path: path.name == DESCRIPTION):
        with storage.atomic(build / build.model_folder(model) / path.name) as temporary:
            shutil.copyfile(path, temporary)


def origin_of_download(name: str, catalog: str | None, urls: list[str]) -> str:
    """A mirror or a stand-in may serve anything under an event's name."""
    hosts = {urlsplit(url).hostname or "" for url in urls}
    if not all(f".{host}".endswith(".gwosc.org") for host in hosts):
        return OTHER
    is_listed = name in {event.name for event in o4a_events()}
    return O4A if is_listed and catalog == "GWTC-4.0" else GWOSC


def _simulate(event: PlannedEvent, folder: Path) -> dict[str, Any]:
    from labrador.report.injection_files import Injection, write_injection

    unset = dict.fromkeys(("lambda_1", "lambda_2", "distance", "duration"))
    place = {"theta_jn": 0.6, "ra": 2.0, "dec": 0.6, "psi": 0.4, "phase": 1.0}
    settings = {"gps": _SIMULATED_GPS, "sample_rate": 2048, "zero_noise": False, "seed": 0}
    injection = Injection(chi_1=0, chi_2=0, **unset, **place, **settings, **event.arguments)
    files = write_injection(injection, {}, folder)
    return {
        "gps": _SIMULATED_GPS,
        "strain": {name: [path.name] for name, path in files.strain.items()},
        "asd": {name: [path.name] for name, path in files.asd.items()},
    }


def stage_event(build: Build, event: PlannedEvent) -> None:
    """`event.json` goes last, with file names relative to its folder."""
    folder, arguments, origin = build / build.data(event.name), dict(event.arguments), OTHER
    if event.kind == "gwosc":
        catalog = arguments.pop("catalog", None)
        identifier = identifier_of(arguments.pop("event"), catalog)
        urls = released_urls(identifier, cache := cache_folder(None))
        origin = origin_of_download(
            event.name, catalog, [at for ats in urls.values() for at in ats]
        )
        if set(DETECTORS) <= urls.keys():
            found = fetch_open_data(identifier, cache, DETECTORS)
            arguments |= {"gps": found.gps, "strain": found.files}
    if event.kind == "simulated":
        arguments, origin = _simulate(event, folder), SIMULATED
    else:

        def placed(source: str | Path, prefix: str) -> str:
            if str(source).startswith(BUILTIN_CURVE_PREFIX):
                return str(source)
            return _place(Path(source), folder / f"{prefix}-{Path(source).name}")

        if "event_data" in arguments:
            arguments["event_data"] = placed(arguments["event_data"], "data")
        for key in arguments.keys() & _FILES_BY_DETECTOR:
            arguments[key] = {
                name: [
                    placed(at, key + name) for at in (paths if isinstance(paths, list) else [paths])
                ]
                for name, paths in arguments[key].items()
                if name in DETECTORS
            }
    kept = {key: value for key, value in arguments.items() if key in INPUTS}
    build.write(build.data(event.name) / STAGED, {"origin": origin, "arguments": kept})


def origin_of(build: Build, name: str) -> str:
    return str(build.read(build.data(name) / STAGED).get("origin", UNKNOWN))


def loss_of(build: Build, name: str) -> str | None:
    """Why an event's data never came, if they did not."""
    return build.read(build.data(name) / STAGED).get(LOST)


def staged_event(build: Build, name: str) -> Observation:
    if loss := loss_of(build, name):
        raise InputError(loss)
    folder = build / build.data(name)
    arguments = build.read(build.data(name) / STAGED)["arguments"]
    if not arguments.keys() & {"strain", "event_data"}:
        raise InputError(f"GWOSC has no strain of both {' and '.join(DETECTORS)}")

    def located(file: str) -> str:
        return file if file.startswith(BUILTIN_CURVE_PREFIX) else str(folder / file)

    if "event_data" in arguments:
        arguments["event_data"] = located(arguments["event_data"])
    for key in arguments.keys() & _FILES_BY_DETECTOR:
        files = {detector: [*map(located, names)] for detector, names in arguments[key].items()}
        arguments[key] = files if key == "strain" else {at: one for at, (one,) in files.items()}
    return load_observation(**arguments | {"detectors": DETECTORS})
