"""An event's inputs and result, in the folders that HTCondor sends to a node and back.

Paths are relative to the folder of the DAG, which a job starts in, or in a copy of.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from labrador import storage
from labrador.batch.record import write_record
from labrador.batch.rows import Row, row_of, row_of_result
from labrador.batch.task import Task
from labrador.errors import InputError
from labrador.report.files import FILES, SUMMARY, exchange, holds_trusted_result
from labrador.strain.open_data import cache_folder

# Each has a folder for each event, named by its key.
INPUTS, DOWNLOADS, RESULTS = Path("inputs"), Path("downloads"), Path("results")
REQUEST = "request.json"  # Among the inputs.
OUTCOME = "outcome.json"  # Of a job: its files' checksums, or a status and a message.


def place(file: Path, target: Path) -> None:
    """HTCondor sends the file that a link points to, so the data are not stored twice."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    target.symlink_to(file.resolve())


def needs_gwosc(arguments: Mapping[str, Any]) -> bool:
    is_local = any(arguments.get(name) for name in ("strain", "event_data", "injection"))
    return not is_local and bool(arguments.keys() & {"event", "gps"})


def check_sendable(task: Task) -> None:
    """Only files can go to a node."""
    values = [*task.inputs(str).values()]
    while values:
        if isinstance(value := values.pop(), Mapping | list | tuple):
            values += value.values() if isinstance(value, Mapping) else value
        elif not isinstance(value, str | float | int | os.PathLike):
            raise InputError(f"--runner condor takes files, and no {type(value).__name__}")
    if callable(task.settings.waveform):
        raise InputError("--runner condor takes a waveform's name, and no function")


def stage(task: Task, work: Path, key: str) -> None:
    """The settings go as a summary has them, with the table of any prior file."""
    originals: dict[str, str] = {}
    recipe = storage.user_path(task.arguments.get("injection", ""))

    def placed(file: Path) -> str:
        """Under its whole path, since readers heed its name, and a recipe names its files relative
        to itself. No submit file has that path."""
        whole = file.resolve() if file == recipe else file.parent.resolve() / file.name
        target = INPUTS / key / "files" / whole.relative_to("/")
        place(file, work / target)
        originals[str(target)] = str(file)
        return str(target)

    for file in task.recipe_files:
        placed(file)
    inputs = task.inputs(placed)
    if "model" in inputs:
        originals[str(INPUTS / key / "model")] = str(inputs["model"])
        inputs["model"] = str(INPUTS / key / "model")
        for file in task.model_files:
            place(file, work / inputs["model"] / file.name)
    cache = cache_folder(inputs.pop("cache", None), must_last=True).absolute()
    request = {
        "name": task.name,
        "settings": task.settings.described(),
        "inputs": inputs,
        "truth": task.truth,
        "plots": task.plots,
        "originals": originals,
        "cache": str(cache),
    }
    storage.write_json(work / INPUTS / key / REQUEST, "batch", request)


def with_original_paths(inputs: Any, originals: Mapping[str, str]) -> Any:
    """A summary's `inputs`, with the user's own paths in place of those on the node."""
    if isinstance(inputs, Mapping):
        return {name: with_original_paths(item, originals) for name, item in inputs.items()}
    if isinstance(inputs, list):
        return [with_original_paths(item, originals) for item in inputs]
    if not (isinstance(inputs, str) and originals):
        return inputs
    staged = f"^({'|'.join(map(re.escape, originals))})(?=:|$)"  # A label may follow.
    return re.sub(staged, lambda found: originals[found[0]], inputs)


def _move_in(source: Path, names: set[str], folder: Path) -> None:
    """As `write_result` does: a trusted result is never replaced by one that is not."""
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
        new = Path(temporary)
        for name in names:
            storage.flush(Path(shutil.copyfile(source / name, new / name)))
        old = new / "replaced"
        if holds_trusted_result(folder) and not holds_trusted_result(new):
            places = (folder / f"previous-{number}" for number in count(1))
            old = next(path for path in places if not path.exists())
        exchange(folder, new, old)


def collect(task: Task, source: Path, folder: Path) -> Row | None:
    """Move a job's result to the event's folder. None if it has not all arrived."""
    try:
        outcome = storage.read_json(source / OUTCOME, "batch")
        if "status" in outcome:
            return row_of(task.name, outcome["status"], outcome["message"])
        names = outcome["sha256"].keys() & FILES | {SUMMARY}
        if any(storage.checksum(source / name) != outcome["sha256"][name] for name in names):
            return None
    except (InputError, OSError):
        return None
    with storage.claimed(folder):
        _move_in(source, names, folder)
        write_record(task, folder)
    for name in names:
        with suppress(OSError):
            (source / name).unlink()
    return row_of_result(task.name, folder)
