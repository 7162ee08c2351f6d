"""A loopback server that answers as GWOSC's API does, by its client's source and a recording.

Its O4a files have the real names, size, layout and gaps, and hold simulated noise and signals.
"""

import csv
import json
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import h5py
import numpy as np

from labrador.strain.injection import noise_series, signal_series
from tests import support

RATE, LENGTH = 4096, 4096
FILE_START = 1372471296
PAGE_SIZE = 20  # Unless the query has its own.
CHIRP_MASS = 28.0
# The second is invented, to lie just after the boundary between two files.
O4A_EVENTS = {"GW230704_021211": 1372471949.2, "GW230704_020123": FILE_START + 5.3}
GAP = FILE_START + 100, FILE_START + 560  # H1 goes off 100 s later.
_LISTED = ("name", "shortName", "gps", "version", "catalog", "doi", "detectors")
_IDENTIFIERS = ("{name}", "{name}-v{version}", "{name}@{catalog}")
_RUNS = {
    "O1": (1126051217, 1137254417),
    "O2": (1164556817, 1187733618),
    "O3a": (1238166018, 1253977218),
    "O3b": (1256655618, 1269363618),
    "O4a": (1368195220, 1389456018),
}
_SUPEREVENTS = {"GW190521": "S190521g", "GW190521_074359": "S190521r", "GW190412": "S190412m"}
_DATA = FILE_START - 100, FILE_START + 700


def write_o4a_files(folder):
    """Paths by detector and start. Only the later file takes up its full size on disk."""
    rng, count, files = np.random.default_rng(4), (_DATA[1] - _DATA[0]) * RATE, {}
    source = support.one_source(chirp_mass=CHIRP_MASS, distance=2200, time=0.02)
    for row, detector in enumerate(support.DETECTORS):
        samples = noise_series(support.curves()[detector], count, RATE, rng)
        for gps in O4A_EVENTS.values():
            first = (int(gps) - 16 - _DATA[0]) * RATE
            signal = signal_series(source, support.NETWORK, 16 + gps % 1, 20 * RATE, RATE)
            samples[first : first + 20 * RATE] += signal[row]
        off = GAP[0] + 100 * (detector == "H1")
        samples[(off - _DATA[0]) * RATE : (GAP[1] - _DATA[0]) * RATE] = np.nan
        earlier, later = np.split(samples, [(FILE_START - _DATA[0]) * RATE])
        for start, part in ((FILE_START - LENGTH, earlier), (FILE_START, later)):
            path = folder / f"{detector[0]}-{detector}_GWOSC_O4a_4KHZ_R1-{start}-{LENGTH}.hdf5"
            with h5py.File(path, "w") as file:
                strain = file.create_dataset(
                    "strain/Strain",
                    (LENGTH * RATE,),
                    "f8",
                    fillvalue=np.nan,
                    chunks=part is earlier or None,
                )
                offset = LENGTH * RATE - len(part) if part is earlier else 0
                strain[offset : offset + len(part)] = part
                strain.attrs.update(Xstart=start, Xspacing=1 / RATE, Xunits="second", Yunits="")
                file["meta/Detector"] = detector
            files[detector, start] = path
    return files


def version(name, number, catalog, gps, run, detectors=("H1", "L1"), files=(), mass=None):
    parameters = {"chirp_mass_source": mass and mass / 1.25, "redshift": mass and 0.25}
    return {
        "name": name,
        "shortName": f"{name}-v{number}",
        "version": number,
        "catalog": catalog,
        "gps": gps,
        "run": run,
        "doi": "",
        "grace_id": _SUPEREVENTS.get(name),
        "detectors": list(detectors),
        "default_parameters": [{"name": key, "best": value} for key, value in parameters.items()],
        "files": list(files),
    }


def recorded_versions(real_data):
    """The newest of each event as GWOSC listed them, and the older ones of its table of GWTC."""

    def of(row, detectors, mass=None):
        name, gps = row["name"], float(row["gps"])
        run = next((run for run, (start, end) in _RUNS.items() if start <= gps < end), None)
        made = version(name, int(row["version"]), row["catalog"], gps, run, detectors, mass=mass)
        return made | {"shortName": row["shortName"], "doi": row["doi"]}

    listed = json.loads((real_data / "catalog/v2_event-versions.json").read_text())["results"]
    detectors = {row["name"]: row["detectors"] for row in listed}
    versions = {row["shortName"]: of(row, row["detectors"]) for row in listed}
    for row in csv.DictReader((real_data / "catalog/gwtc4p0_cumulative.csv").open()):
        source, redshift = (float(row[key] or 0) for key in ("chirp_mass_source", "redshift"))
        versions[row["shortName"]] = of(
            row, detectors[row["name"]], source * (1 + redshift) or None
        )
    # Neither has GWTC-1, in which this event has both detectors.
    return [*versions.values(), version("GW170608", 3, "GWTC-1-confident", 1180922494.5, "O2")]


class StandIn(ThreadingHTTPServer):
    def __init__(self, run_files, real_data=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.run_files, self.requests = run_files, []
        self.faults = {}  # From a part of a path to the faults that its next requests meet.
        self.largest_page = 2  # So that these few events take several pages.
        first, second = O4A_EVENTS.items()
        self.versions = [
            version(first[0], 1, "GWTC-4.0", first[1], "O4a", mass=CHIRP_MASS),
            version(first[0], 2, "GWTC-4.1", first[1], "O4a"),
            version(second[0], 1, "GWTC-4.0", second[1], "O4a", ("H1", "L1", "V1")),
            version("GW191103_012549", 1, "GWTC-3-confident", 1256779567.5, "O3b"),
        ]
        if real_data:
            for name, gps, detectors, pattern in (
                ("GW150914", 1126259462.4, ("H1", "L1"), "*.hdf5"),
                ("GW200311_115853", 1267963151.3, ("H1", "L1", "V1", "G1"), "*_4KHZ_*.hdf5"),
            ):
                files = sorted((real_data / "strain" / name).glob(pattern))
                self.versions.append(version(name, 1, "GWTC", gps, "O3b", detectors, files))
        listed = [path for event in self.versions for path in event["files"]]
        self.files = {path.name: path for path in [*run_files.values(), *listed]}
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def serve_recording(self, real_data):
        self.versions, self.largest_page = recorded_versions(real_data), 500

    def stop(self):
        self.shutdown()
        self.server_close()

    def find(self, identifier):
        matches = [
            event
            for event in self.versions
            if identifier in (form.format(**event) for form in _IDENTIFIERS)
        ]
        return max(matches, key=lambda event: event["version"], default=None)

    def answer(self, parts, query):
        """A dictionary, a list to be paged, or None for 404."""

        def described(event, *more):
            more += ("default_parameters",) * (query.get("include-default-parameters") == "true")
            url = self.url + "/api/v2/event-versions/{name}-v{version}?format=json".format(**event)
            return {key: event[key] for key in (*_LISTED, *more)} | {"detail_url": url}

        match parts:
            case ["event-versions"]:
                low, high = (
                    float(query.get(f"{end}-gps-time", limit))
                    for end, limit in (("min", 0), ("max", 2e9))
                )
                events = sorted(self.versions, key=lambda event: event["version"])
                if query.get("lastver") != "false":
                    events = {event["name"]: event for event in events}.values()
                events = sorted(events, key=lambda event: -event["gps"])
                return [described(event) for event in events if low <= event["gps"] <= high]
            case ["event-versions", identifier] if event := self.find(identifier):
                return described(event, "run", "grace_id")
            case ["event-versions", identifier, "strain-files"] if event := self.find(identifier):
                return [
                    {
                        "gps_start": int(path.stem.split("-")[2]),
                        "duration": 32,
                        "download_url": f"{self.url}/archive/{path.name}",
                    }
                    for path in event["files"]
                    if path.name[2:4] == query["detector"]
                ]
            case ["runs"]:
                return [
                    {"name": name, "detectors": ["H1", "L1"], "gps_start": start, "gps_end": end}
                    for name, (start, end) in _RUNS.items()
                ]
            case ["runs", _, "strain-files"]:
                archive = f"{self.url}/archive/data/O4a_4KHZ_R1"
                return [
                    {"hdf5_url": f"{archive}/{start // 2**20 * 2**20}/{path.name}"}
                    for (detector, start), path in self.run_files.items()
                    if detector == query["detector"]
                    and int(query["start"]) < start + LENGTH
                    and start <= int(query["stop"])
                ]
        return None


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def head(self, status, length, **headers):
        self.send_response(status)
        for name, value in {"Content_Length": length, **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()

    def send(self, status, body, **headers):
        self.head(status, len(body), **headers)
        self.wfile.write(body)

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.requests.append((self.path, self.headers.get("Range")))
        waiting = (faults for part, faults in server.faults.items() if part in url.path and faults)
        fault = next(waiting, [None]).pop(0)
        if fault == "page":
            return self.send(200, b"<html>Down for maintenance</html>")
        if isinstance(fault, int):
            return self.send(fault, b"", Retry_After=0)
        if url.path.startswith("/archive/"):
            return self.send_file(server.files[url.path.rpartition("/")[2]], fault)

        query = dict(parse_qsl(url.query))
        answer = server.answer(url.path.split("/")[3:], query)
        if isinstance(answer, list):
            size = min(int(query.get("pagesize", PAGE_SIZE)), server.largest_page)
            page, pages = int(query.get("page", 1)), max(-(-len(answer) // size), 1)
            before, after = (
                f"{server.url}{url.path}?{urlencode(query | {'page': number})}"
                for number in (page - 1, page + 1)
            )
            answer = {
                "next": after if page < pages else None,
                "previous": before if page > 1 else None,
                "results_count": len(answer),
                "results_per_page": size,
                "num_pages": pages,
                "page_number": page,
                "results": answer[(page - 1) * size : page * size],
            }
        return self.send(404 if answer is None else 200, json.dumps(answer).encode())

    def send_file(self, path, fault):
        asked = self.headers.get("Range", "bytes=0-") if fault != "no range" else "bytes=0-"
        first, size = int(asked.removeprefix("bytes=").removesuffix("-")), path.stat().st_size
        self.head(206 if first else 200, size - first)
        with path.open("rb") as file:
            file.seek(first)
            if fault == "cut":
                self.wfile.write(file.read(300_000))
            else:
                shutil.copyfileobj(file, self.wfile)
