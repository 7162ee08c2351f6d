"""Asking GWOSC what it has, through its own client."""

import itertools
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import requests
import tenacity
from gwosc.api import DEFAULT_URL, v2
from gwosc.locate import get_run_urls

from labrador.errors import InputError
from labrador.model.limits import DETECTORS
from labrador.storage import DAMAGE
from labrador.strain.catalogue import SAME_EVENT, Version, choose, time_of, unknown_event
from labrador.strain.conditioning import REACH
from labrador.strain.download import refused, unreachable

MOST_VERSIONS = 100_000  # GWOSC lists under a thousand.

_PAGE_SIZE = 500
_EVERY_VERSION = {"lastver": "false"}  # Without this, only each event's newest is listed.

# The client reports a failure to its logger as well as by the exception that we explain.
logging.getLogger("gwosc").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Listing:
    gps: float
    urls: dict[str, list[str]]  # By detector.
    name: str | None = None
    catalog: str | None = None
    version: int | None = None
    chirp_mass: float | None = None  # The catalogue's, in the detector frame.
    warnings: list[str] = field(default_factory=list)  # About the choice of version.


def _host() -> str:
    """The client reads this variable only once, when it is imported."""
    return os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL).rstrip("/")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except tenacity.RetryError as error:
        if error.last_attempt.failed:
            raise unreachable(_host()) from error
        response = error.last_attempt.result()
        raise refused(response.url, response.status_code) from error
    except requests.HTTPError as error:
        assert error.response is not None
        raise refused(error.response.url, error.response.status_code) from error
    except InputError:
        raise
    except (requests.RequestException, *DAMAGE) as error:
        if isinstance(error, OSError) and not isinstance(error, requests.JSONDecodeError):
            raise unreachable(_host()) from error
        raise InputError(f"{_host()} did not answer as GWOSC's API does: {error!r:.200}") from error


def _every_version() -> list[Version]:
    rows = v2.fetch_event_versions(select=_EVERY_VERSION, host=_host(), pagesize=_PAGE_SIZE)
    versions = [*map(Version.of, itertools.islice(rows, MOST_VERSIONS + 1))]
    if len(versions) > MOST_VERSIONS:
        raise InputError(f"{_host()} lists over {MOST_VERSIONS} events, which is the limit")
    return versions


def _detail(identifier: str) -> dict[str, Any]:
    return dict(v2.fetch_event_version(identifier, host=_host()))


def _superevent_time(name: str, versions: list[Version]) -> float:
    """Only a version's detail names its superevent, so those of the day in the name are asked."""
    that_day = [version for version in versions if version.day == name[1:7]]
    for version in that_day:
        if str(_detail(version.key).get("grace_id")).lower() == name.lower():
            return version.gps
    others = ", ".join(sorted({version.name for version in that_day})) or "none"
    raise InputError(f"GWOSC has no event that was {name}; on that day it has {others}")


def _event_time(name: str, versions: list[Version]) -> float:
    if re.fullmatch(r"S\d{6}[a-z]+", name):
        return _superevent_time(name, versions)
    if (gps := time_of(name, versions)) is not None:
        return gps
    try:  # GWOSC knows aliases that it does not list.
        return float(_detail(name)["gps"])
    except requests.HTTPError as error:
        if getattr(error.response, "status_code", None) == 404:
            raise unknown_event(name, versions) from None
        raise


def _chirp_mass(chosen: Version) -> float | None:
    """From any catalogue that has one, the event's own first."""
    rows = v2.fetch_event_versions(
        segment=(chosen.gps - SAME_EVENT, chosen.gps + SAME_EVENT),
        select=_EVERY_VERSION | {"include-default-parameters": "true"},
        host=_host(),
    )
    for row in sorted(
        rows, key=lambda row: (Version.of(row) == chosen, Version.of(row).rank), reverse=True
    ):
        best = {item["name"]: item.get("best") for item in row.get("default_parameters") or []}
        if best.get("chirp_mass_source") and best.get("redshift") is not None:
            return float(best["chirp_mass_source"] * (1 + best["redshift"]))
    return None


def _run_urls(run: str, detector: str, gps: float) -> list[str]:
    """The run's files that the analysis reads from, which can be two."""
    return list(get_run_urls(run, detector, gps - REACH[0], gps + REACH[1] + 1, host=_host()))


def _event_urls(identifier: str, run: str | None, detector: str, gps: float) -> list[str]:
    files = v2.fetch_event_strain_data(identifier, detector, sample_rate=4096, host=_host())
    # The longest holds any signal whole, and gives the best estimate of the noise.
    if longest := max(files, key=lambda file: file["duration"], default=None):
        return [longest["download_url"]]
    return _run_urls(run, detector, gps) if run else []


def list_event(identifier: str) -> Listing:
    """`identifier` is NAME, NAME-vN or NAME@CATALOG."""
    rest, _, catalog = identifier.partition("@")
    name, _, number = rest.partition("-v")
    with _explained():
        versions = _every_version()
        gps = _event_time(name, versions)
        if not any(abs(version.gps - gps) < SAME_EVENT for version in versions):
            raise unknown_event(name, versions)
        chosen, warnings = choose(versions, gps, int(number) if number else None, catalog)
        event = _detail(chosen.key)
        urls = {
            detector: _event_urls(chosen.key, event.get("run"), detector, chosen.gps)
            for detector in DETECTORS
            if detector in chosen.detectors
        }
        try:
            hint = _chirp_mass(chosen)
        except (requests.HTTPError, KeyError, TypeError, ValueError):  # It only saves time.
            hint = None
        return Listing(chosen.gps, urls, chosen.name, chosen.catalog, chosen.number, hint, warnings)


def list_time(gps: float) -> Listing:
    """The data of the observing run at that time."""
    with _explained():
        for run in v2.fetch_runs(host=_host()):
            if run["gps_start"] <= gps < run["gps_end"]:
                names = [name for name in DETECTORS if name in run["detectors"]]
                urls = {name: _run_urls(run["name"], name, gps) for name in names}
                if any(urls.values()):
                    return Listing(gps, {name: found for name, found in urls.items() if found})
    raise InputError(f"GWOSC has no strain at GPS time {gps:.2f}: give --strain")
