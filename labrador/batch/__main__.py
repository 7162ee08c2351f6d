"""What the jobs of a list's DAG run: the two commands that a `Workflow` asks for."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.analysis.request import analyse_request
from labrador.batch import staging
from labrador.batch.staging import DOWNLOADS, INPUTS, OUTCOME, REQUEST, RESULTS
from labrador.errors import InputError
from labrador.report.files import FILES, write_result
from labrador.strain.loading import chosen_detectors
from labrador.strain.open_data import fetch_open_data, identifier_of, listing_path


def _fetch(request: dict[str, Any], key: str) -> dict[str, Any]:
    """Fill the user's cache, and make of it one with this event alone, for the node."""
    inputs, cache = request["inputs"], Path(request["cache"])
    if "event" in inputs:
        target = identifier_of(inputs["event"], inputs.get("catalog"))
    else:
        target = inputs["gps"]
    found = fetch_open_data(target, cache, chosen_detectors(inputs.get("detectors")))
    strain = [file for files in found.files.values() for file in files]
    for file in [listing_path(cache, target), *strain]:
        staging.place(file, DOWNLOADS / key / file.relative_to(cache))
    return {}


def _infer(request: dict[str, Any], key: str) -> dict[str, Any]:
    arguments, out = request["settings"] | request["inputs"], RESULTS / key
    originals = request["originals"]
    if staging.needs_gwosc(request["inputs"]):
        if "status" in (fetched := storage.read_json(DOWNLOADS / key / OUTCOME, "batch")):
            return fetched
        arguments["cache"] = cache = DOWNLOADS / key
        for file in cache.glob("strain/*/*"):
            originals[str(file)] = str(request["cache"] / file.relative_to(cache))
    result = analyse_request(arguments, out)
    inputs = staging.with_original_paths(result.summary["inputs"], originals)
    result = replace(result, summary=result.summary | {"name": request["name"], "inputs": inputs})
    write_result(result, out, request["plots"], request["truth"])
    return {"sha256": {at: storage.checksum(out / at) for at in FILES if (out / at).exists()}}


def _last_words(log: Path) -> str:
    with suppress(OSError, IndexError):
        return ": " + log.read_text(errors="replace").strip().splitlines()[-1][:300]
    return ""


def main(words: list[str] | None = None) -> None:
    """Bad input is an outcome, since no retry would mend it. Any other error fails the job."""
    parser = argparse.ArgumentParser()
    parser.add_argument("command", choices=["job", "give-up"])
    parser.add_argument("name")
    parser.add_argument("--status")
    parser.add_argument("--log", type=Path)
    given = parser.parse_args(words)
    stage, key = given.name.split("-")
    work, folder = (_fetch, DOWNLOADS) if stage == "fetch" else (_infer, RESULTS)
    if given.command == "give-up":
        message = f"its job {given.name} ended with status {given.status}{_last_words(given.log)}"
        outcome = {"status": "failed", "message": message}
    else:
        request = storage.read_json(INPUTS / key / REQUEST, "batch")
        try:
            outcome = work(request, key)
        except InputError as error:
            outcome = {"status": "refused", "message": str(error)}
            for staged, original in request["originals"].items():
                outcome["message"] = outcome["message"].replace(staged, original)
    storage.write_json(folder / key / OUTCOME, "batch", outcome)


if __name__ == "__main__":
    main()
