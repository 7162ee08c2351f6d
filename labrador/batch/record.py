"""The record in an event's folder of the request that its result answers.

It is written after the result, and has the result's checksums. So a result that was cut short,
damaged or replaced by another run is never taken for the event's.
"""

from pathlib import Path

from labrador import storage
from labrador.batch.task import Task
from labrador.errors import InputError
from labrador.report.files import PLOT, SAMPLES, SUMMARY

RECORD = "request.json"


def _checksums(folder: Path) -> dict[str, str]:
    return {name: storage.checksum(folder / name) for name in (SAMPLES, SUMMARY)}


def write_record(task: Task, folder: Path) -> None:
    record = {"request": task.digest, "sha256": _checksums(folder)}
    storage.write_json(folder / RECORD, "batch", record)


def is_finished(task: Task, folder: Path) -> bool:
    digest = task.digest
    try:
        record = storage.read_json(folder / RECORD, "batch")
        is_same = record.get("request") == digest and record.get("sha256") == _checksums(folder)
    except (InputError, OSError):
        return False
    return is_same and (not task.plots or (folder / PLOT).exists())
