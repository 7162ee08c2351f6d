"""Asking GWOSC what it has, through its own client."""

import difflib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import requests
import tenacity
from gwosc.api import DEFAULT_URL, v2
from gwosc.locate import get_run_urls

from labrador.errors import InputError
from labrador.physics.limits import DETECTORS
from labrador.strain.conditioning import REACH
from labrador.strain.download import refused, unreachable

_SAME_EVENT = 1.0  # Seconds.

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


def _host() -> str:
    """The client reads this variable only once, when it is imported."""
    return os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL).rstrip("/")


def _status(error: requests.HTTPError) -> int:
    return getattr(error.response, "status_code", 0)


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
        raise refused(getattr(error.response, "url", _host()), _status(error)) from error
    except InputError:
        raise
    except (requests.JSONDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{_host()} did not answer as GWOSC's API does: {error!r}") from error
    except requests.RequestException as error:
        raise unreachable(_host()) from error


def _unknown(identifier: str) -> InputError:
    name = identifier.partition("@")[0].partition("-v")[0]
    rows = list(v2.fetch_event_versions(host=_host(), pagesize=500))
    if held := sorted({row["catalog"] for row in rows if row["name"] == name}):
        return InputError(f"GWOSC has no {identifier}, but has {name} in {', '.join(held)}")
    names = sorted({row["name"] for row in rows})
    near = [other for other in names if other.startswith(name)]
    near = near[:3] or difflib.get_close_matches(name, names, 1)
    return InputError(
        f"GWOSC has no event {name}" + (f": did you mean {' or '.join(near)}?" if near else "")
    )


def _chirp_mass(gps: float, catalog: str | None) -> float | None:
    """From any catalogue that has one, the event's own first."""
    rows = v2.fetch_event_versions(
        segment=(gps - _SAME_EVENT, gps + _SAME_EVENT),
        select={"include-default-parameters": "true"},
        host=_host(),
    )
    for row in sorted(rows, key=lambda row: row.get("catalog") != catalog):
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
    with _explained():
        try:
            event: dict[str, Any] = v2.fetch_event_version(identifier, host=_host())
        except requests.HTTPError as error:
            if _status(error) == 404:
                raise _unknown(identifier) from None
            raise
        gps, catalog = float(event["gps"]), event.get("catalog")
        urls = {
            detector: _event_urls(identifier, event.get("run"), detector, gps)
            for detector in DETECTORS
            if detector in event["detectors"]
        }
        try:
            hint = _chirp_mass(gps, catalog)
        except (requests.HTTPError, KeyError, TypeError):  # It only saves time.
            hint = None
        name = event.get("name", identifier)
        return Listing(gps, urls, name, catalog, event.get("version"), hint)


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
