"""GWOSC's strain on the local disk: a cache, filled on first use and enough to run offline."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import platformdirs

from labrador import storage
from labrador.errors import InputError
from labrador.runtime import scratch_folder
from labrador.trust.check import Finding
from labrador.trust.data import DETECTOR_UNUSABLE, GWOSC_VERSION

CACHE_VARIABLE = "LABRADOR_CACHE"
_IDENTIFIER = re.compile(r"([A-Z0-9_.]{3,60}?)(?:-V(\d{1,9})|@([\w.-]{1,60}))?", re.I | re.ASCII)


@dataclass(frozen=True)
class OpenData:
    gps: float
    files: dict[str, list[Path]]  # By detector.
    origin: dict[str, Any]  # For the summary: the name, catalog, version and chirp_mass.
    findings: list[Finding]


def identifier_of(event: str, catalog: str | None) -> str:
    """NAME, NAME-vN or NAME@CATALOG, as GWOSC spells them."""
    if catalog and re.search(r"@|-v\d", event, re.I):
        raise InputError(f"{event} names its version already: leave out --catalog")
    written = event.strip() + (f"@{catalog.strip()}" if catalog else "")
    if not (parts := _IDENTIFIER.fullmatch(written)):
        raise InputError(f"{written!r} is not a GWOSC name, such as GW230704_021211")
    name = re.sub(r"^(gw|lvt)", lambda found: found[0].upper(), parts[1], flags=re.I)
    if re.fullmatch(r"S\d{6}[A-Z]+", name, re.I):  # A superevent.
        name = name.capitalize()
    if parts[2]:
        return f"{name}-v{parts[2]}"
    return name + ("@" + re.sub("^gwtc", "GWTC", parts[3], flags=re.I) if parts[3] else "")


def cache_folder(chosen: str | os.PathLike[str] | None, must_last: bool = False) -> Path:
    if chosen := chosen or os.environ.get(CACHE_VARIABLE):
        return storage.user_path(chosen)
    folder = platformdirs.user_cache_path("labrador")
    try:
        if not (folder.is_dir() or must_last):
            storage.check_writable(folder)
    except InputError:  # There is no home folder.
        return scratch_folder()
    return folder


def _local_path(cache: Path, url: str) -> Path:
    """Releases reuse file names, so each folder on the server has its own here."""
    remote = PurePosixPath(unquote(urlsplit(url).path))
    name = re.sub(r"[^\w.-]|^\.", "_", remote.name, flags=re.ASCII)[-200:] or "strain"
    return cache / "strain" / hashlib.sha256(str(remote.parent).encode()).hexdigest()[:8] / name


def listing_path(cache: Path, target: str | float) -> Path:
    """Where the cache keeps what GWOSC listed for an identifier or a GPS time."""
    key = target if isinstance(target, str) else f"gps-{target:.3f}"
    return cache / "events" / f"{key}.json"


def _listing(cache: Path, target: str | float) -> dict[str, Any]:
    if (path := listing_path(cache, target)).exists():
        document = storage.read_json(path, "listing")
        if not {"gps", "urls", "name", "catalog", "version", "chirp_mass"} <= document.keys():
            raise InputError(f"{path} is damaged: delete it")
        return document
    storage.check_writable(cache)
    from labrador.strain.gwosc_api import list_event, list_time

    listing = asdict(list_event(target) if isinstance(target, str) else list_time(target))
    if not any(listing["urls"].values()):
        raise InputError(f"GWOSC has released no strain for {target}")
    storage.write_json(path, "listing", listing)
    return listing


def released_urls(target: str | float, cache: Path) -> dict[str, list[str]]:
    """By detector, of those that have any strain. No strain is downloaded."""
    return {name: urls for name, urls in _listing(cache, target)["urls"].items() if urls}


def fetch_open_data(target: str | float, cache: Path, detectors: Sequence[str] = ()) -> OpenData:
    """The files of an event's identifier or a GPS time, of all detectors unless some are named."""
    listing = _listing(cache, target)
    released = [detector for detector, urls in listing["urls"].items() if urls]
    if missing := set(detectors) - set(released):
        raise InputError(
            f"GWOSC has strain of {', '.join(released)} for {target}, not {min(missing)}"
        )
    files: dict[str, list[Path]] = {}
    for detector in detectors or released:
        for url in listing["urls"][detector]:
            if not (path := _local_path(cache, url)).exists():
                storage.check_writable(cache)
                from labrador.strain.download import download_hdf5

                download_hdf5(url, path)
            files.setdefault(detector, []).append(path)
    findings = [
        DETECTOR_UNUSABLE.found(f"GWOSC lists {detector} for this event, but has no strain of it")
        for detector in listing["urls"]
        if detector not in released
    ]
    findings += map(GWOSC_VERSION.found, listing.get("warnings", []))  # An old listing has none.
    origin = {key: listing[key] for key in ("name", "catalog", "version", "chirp_mass")}
    return OpenData(listing["gps"], files, origin, [] if detectors else findings)
