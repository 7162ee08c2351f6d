"""Writing and reading a result's folder."""

import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from labrador import storage
from labrador.analysis.result import Result
from labrador.errors import InputError
from labrador.report.bilby_file import write_bilby_result
from labrador.report.page import write_report
from labrador.report.sky_map_file import read_sky_map, write_sky_map

SAMPLES, PLOT, SUMMARY = "samples.h5", "corner.png", "summary.json"
BILBY, SKY_MAP, REPORT = "bilby_result.json", "skymap.multiorder.fits", "report.html"
FILES = (SAMPLES, BILBY, SKY_MAP, PLOT, REPORT, SUMMARY)  # In the order that they are moved in.
_ALWAYS = {"method", "gps", "detectors", "trusted", "warnings", "n_draws", "n_eff"}


def read_result(folder: Path) -> Result:
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a result: it has no {SUMMARY}")
    document = storage.read_json(folder / SUMMARY, "result")
    if missing := _ALWAYS - document.keys():
        raise InputError(f"{folder / SUMMARY} is incomplete: it has no {min(missing)}")
    try:
        with h5py.File(folder / SAMPLES) as file:
            stamp = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
            storage.check_stamp(stamp, "result", folder / SAMPLES)
            samples = {name: np.asarray(file[name], dtype=np.float64) for name in file}
    except (OSError, TypeError) as error:
        raise InputError(f"cannot read {folder / SAMPLES}: {error}") from error
    weight = samples.get("weight", np.zeros(0))
    if not weight.sum() > 0 or any(column.shape != weight.shape for column in samples.values()):
        raise InputError(f"{folder / SAMPLES} does not hold weighted columns of one length")
    own = storage.stamp("result")
    summary = {key: value for key, value in document.items() if key not in own}
    return Result(
        samples, summary, read_sky_map(folder / SKY_MAP) if (folder / SKY_MAP).exists() else {}
    )


def _holds_trusted_result(folder: Path) -> bool:
    try:
        return storage.read_json(folder / SUMMARY, "result").get("trusted") is True
    except InputError:
        return False


def _set_aside(folder: Path) -> Path:
    names = (folder / f"previous-{number}" for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    kept.mkdir()
    for name in reversed(FILES):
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
        with h5py.File(staging / SAMPLES, "w", track_order=True) as file:
            file.attrs.update(storage.stamp("result"))
            for column, values in result.samples.items():
                file.create_dataset(column, data=values, dtype="float64")
        storage.write_json(staging / SUMMARY, "result", result.summary)
        write_bilby_result(result, staging / BILBY)
        write_sky_map(result, staging / SKY_MAP)
        if plots:
            from labrador.report.corner_plot import save_corner_plot

            save_corner_plot(result, staging / PLOT, truth)
        write_report(result, staging / REPORT, staging / PLOT if plots else None, truth)
        for path in staging.iterdir():
            storage.flush(path)

        kept = _set_aside(folder) if not result.trusted and _holds_trusted_result(folder) else None
        for stale in reversed(FILES):
            (folder / stale).unlink(missing_ok=True)
        for file_name in FILES:
            if (staging / file_name).exists():
                (staging / file_name).replace(folder / file_name)
    return kept
