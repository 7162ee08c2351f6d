"""Writing a result's folder."""

import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path

import h5py

from labrador import storage
from labrador.errors import InputError
from labrador.inference.result import Result

SAMPLES, PLOT, SUMMARY = "samples.h5", "corner.png", "summary.json"


def _holds_trusted_result(folder: Path) -> bool:
    try:
        return storage.read_json(folder / SUMMARY, "result").get("trusted") is True
    except InputError:
        return False


def _set_aside(folder: Path) -> Path:
    names = (folder / f"previous-{number}" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    kept.mkdir()
    for name in (SUMMARY, SAMPLES, PLOT):
        if (folder / name).exists():
            (folder / name).rename(kept / name)
    return kept


def write_result(
    result: Result, folder: Path, plots: bool, truth: Mapping[str, float] | None = None
) -> Path | None:
    """Write every file aside, then move them in, the summary last.

    A trusted result is never replaced by one that is not: it moves to the subfolder returned.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        staging = Path(name)
        with h5py.File(staging / SAMPLES, "w") as file:
            file.attrs.update(storage.stamp("result"))
            for column, values in result.samples.items():
                file.create_dataset(column, data=values, dtype="float64")
        storage.write_json(staging / SUMMARY, "result", result.summary)
        if plots:
            from labrador.report.corner_plot import save_corner_plot

            save_corner_plot(result, staging / PLOT, truth)

        kept = _set_aside(folder) if not result.trusted and _holds_trusted_result(folder) else None
        for stale in (SUMMARY, PLOT):
            (folder / stale).unlink(missing_ok=True)
        for file_name in (SAMPLES, PLOT, SUMMARY):
            if (staging / file_name).exists():
                (staging / file_name).replace(folder / file_name)
    return kept
