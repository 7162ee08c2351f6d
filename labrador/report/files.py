"""Writing and reading a result's folder."""

import itertools
import json
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from labrador import storage
from labrador.analysis.result import Result
from labrador.errors import InputError
from labrador.report.bilby_file import write_bilby_result
from labrador.report.page import figure_image, figure_names, write_report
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


@contextmanager
def _dispensable(result: Result, what: str, path: Path | None = None) -> Iterator[None]:
    """Whatever goes wrong in making this costs it alone, and adds to the result's warnings."""
    try:
        yield
    except Exception as error:
        if path is not None:
            path.unlink(missing_ok=True)
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        if (warning := f"{what} could not be made ({reason})") not in result.warnings:
            result.summary["warnings"] = [*result.warnings, warning]


def _write_views(
    result: Result, folder: Path, plots: bool, truth: Mapping[str, float] | None
) -> None:
    """The files that only show the samples in another form."""
    with _dispensable(result, SKY_MAP, folder / SKY_MAP):
        write_sky_map(result, folder / SKY_MAP)
    images = {}
    if plots:
        with _dispensable(result, PLOT, folder / PLOT):
            from labrador.report.corner_plot import save_corner_plot

            save_corner_plot(result, folder / PLOT, truth)
            images["corner"] = (folder / PLOT).read_bytes()
        for name in figure_names(result):
            with _dispensable(result, f"the report's {name} figure"):
                images[name] = figure_image(result, name)
    with _dispensable(result, BILBY, folder / BILBY):
        write_bilby_result(result, folder / BILBY)
    with _dispensable(result, REPORT, folder / REPORT):
        write_report(result, folder / REPORT, images, truth)


def _write_summary(result: Result, path: Path) -> None:
    """A figure that came out infinite or NaN is null, since JSON has no such numbers."""
    summary = json.loads(json.dumps(result.summary), parse_constant=lambda _: None)
    storage.write_json(path, "result", summary)


def write_result(
    result: Result, folder: Path, plots: bool, truth: Mapping[str, float] | None = None
) -> Path | None:
    """Write every file aside, then move them in, the summary last.

    Only the samples and the summary must succeed. Any other file or figure that fails is left out,
    and named in the warnings of `result` itself.

    A trusted result is never replaced by one that is not: it moves to the subfolder returned.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        staging = Path(name)
        with h5py.File(staging / SAMPLES, "w", track_order=True) as file:
            file.attrs.update(storage.stamp("result"))
            for column, values in result.samples.items():
                file.create_dataset(column, data=values, dtype="float64")
        _write_views(result, staging, plots, truth)
        _write_summary(result, staging / SUMMARY)
        for path in staging.iterdir():
            storage.flush(path)

        kept = _set_aside(folder) if not result.trusted and _holds_trusted_result(folder) else None
        for stale in reversed(FILES):
            (folder / stale).unlink(missing_ok=True)
        for file_name in FILES:
            if (staging / file_name).exists():
                (staging / file_name).replace(folder / file_name)
    return kept
