"""Writing and reading a result's folder."""

import io
import itertools
import json
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from labrador import storage
from labrador.analysis.result import Result
from labrador.errors import InputError
from labrador.report.bilby_file import write_bilby_result
from labrador.report.data_files import write_noise_curves, write_whitened
from labrador.report.page import figure_names, write_figure, write_report
from labrador.report.sky_map_file import read_sky_map, write_sky_map
from labrador.report.traces import Traces
from labrador.storage import CHECKPOINTS, INTEGRALS
from labrador.trust.files import OUTPUT_MISSING

SAMPLES, PLOT, SUMMARY = "samples.h5", "corner.png", "summary.json"
BILBY, SKY_MAP, REPORT = "bilby_result.json", "skymap.multiorder.fits", "report.html"
NOISE_CURVES, WHITENED = "noise_curves.h5", "whitened.h5"  # A mixture has neither.
# In the order that they are moved in.
FILES = (SAMPLES, BILBY, SKY_MAP, NOISE_CURVES, WHITENED, PLOT, REPORT, SUMMARY)
_ALWAYS = {"method", "gps", "detectors", "trusted", "warnings", "n_draws", "n_eff"}


def read_result(folder: Path) -> Result:
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder} is not a result: it has no {SUMMARY}")
    document = storage.read_json(folder / SUMMARY, "result")
    if missing := _ALWAYS - document.keys():
        raise InputError(f"{folder / SUMMARY} is incomplete: it has no {min(missing)}")
    with storage.reading(folder / SAMPLES), h5py.File(folder / SAMPLES) as file:
        stamp = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
        storage.check_stamp(stamp, "result", folder / SAMPLES)
        samples = {name: np.asarray(file[name], dtype=np.float64) for name in file}
    weight = samples.get("weight", np.zeros(0))
    if not weight.sum() > 0 or any(column.shape != weight.shape for column in samples.values()):
        raise InputError(f"{folder / SAMPLES} does not hold weighted columns of one length")
    summary = {key: value for key, value in document.items() if key not in storage.stamp("result")}
    sky_map = read_sky_map(folder / SKY_MAP) if (folder / SKY_MAP).exists() else {}
    return Result(samples, summary, sky_map)


def holds_trusted_result(folder: Path) -> bool:
    try:
        return storage.read_json(folder / SUMMARY, "result").get("trusted") is True
    except InputError:
        return False


def _made(result: Result, what: str, write: Callable[[BinaryIO], None]) -> bytes | None:
    """Whatever goes wrong in making this costs it alone, and adds to the result's findings.

    It is made in memory, so that a full disk is never taken for such a mishap.
    """
    try:
        write(buffer := io.BytesIO())
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        finding = OUTPUT_MISSING.found(f"{what} could not be made ({reason})")
        if finding.message not in result.warnings:
            result.summary["warnings"] = [*result.warnings, finding.message]
            result.summary["findings"] = [*result.summary.get("findings", ()), finding.described()]
        return None
    return buffer.getvalue()


def _views(result: Result, plots: bool, truth: Mapping[str, float] | None) -> dict[str, bytes]:
    """The files that only show the samples and the data in another form."""
    views, images = {SKY_MAP: _made(result, SKY_MAP, partial(write_sky_map, result))}, {}
    traces = None
    if fit := result.fit:
        traces = cache(partial(Traces.of, fit))
        views[NOISE_CURVES] = _made(result, NOISE_CURVES, partial(write_noise_curves, fit.event))
        views[WHITENED] = _made(
            result, WHITENED, lambda to: write_whitened(fit.event, traces(), to)
        )
    for name in figure_names(result) if plots else ():
        what = PLOT if name == "corner" else f"the report's {name} figure"
        images[name] = _made(result, what, partial(write_figure, result, name, truth, traces))
    views[PLOT] = images.get("corner")
    drawn = {name: image for name, image in images.items() if image}
    views[BILBY] = _made(result, BILBY, partial(write_bilby_result, result))
    views[REPORT] = _made(result, REPORT, partial(write_report, result, images=drawn, truth=truth))
    return {name: content for name, content in views.items() if content}


def _write_summary(result: Result, path: Path, truth: Mapping[str, float] | None) -> None:
    """A figure that came out infinite or NaN is null, since JSON has no such numbers."""
    summary = result.summary | ({"truth": dict(truth)} if truth else {})
    summary = json.loads(json.dumps(summary), parse_constant=lambda _: None)
    storage.write_json(path, "result", summary)


def exchange(folder: Path, new: Path, old: Path) -> None:
    """Move the folder's result to `old`, and that of `new` in. An error puts everything back."""
    moves = [(folder / name, old / name) for name in reversed(FILES)]
    moves += [(new / name, folder / name) for name in FILES]
    old.mkdir()
    with ExitStack() as undo:
        undo.callback(old.rmdir)
        for origin, target in moves:
            if origin.is_file():
                origin.rename(target)
                undo.callback(target.rename, origin)
        undo.pop_all()


def write_result(
    result: Result, folder: Path, plots: bool, truth: Mapping[str, float] | None = None
) -> Path | None:
    """Write every file aside, then move them in, the summary last.

    A file or figure that cannot be made, other than the samples and the summary, is left out, and
    named in the findings of `result` itself. One that cannot be written raises an OSError, and the
    folder stays as it was.

    A trusted result is never replaced by one that is not: it moves to the subfolder returned.
    """
    with threadpool_limits(1):  # The figures call LAL.
        views = _views(result, plots, truth)
    kept = None
    if not result.trusted and holds_trusted_result(folder):
        names = (folder / f"previous-{number}" for number in itertools.count(1))
        kept = next(name for name in names if not name.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
            staging = Path(name)
            with storage.new_hdf5(staging / SAMPLES, track_order=True) as file:
                file.attrs.update(storage.stamp("result"))
                for column, values in result.samples.items():
                    file.create_dataset(column, data=values, dtype="float64")
            for file_name, content in views.items():
                (staging / file_name).write_bytes(content)
            _write_summary(result, staging / SUMMARY, truth)
            for path in staging.iterdir():
                storage.flush(path)
            exchange(folder, staging, kept or staging / "replaced")
    except OSError as error:
        raise OSError(error.errno, f"cannot write to {folder}: {error.strerror}") from error
    if result.trusted:  # Another run would not use them, and they are large.
        shutil.rmtree(folder / CHECKPOINTS / INTEGRALS, ignore_errors=True)
        with suppress(OSError):
            (folder / CHECKPOINTS).rmdir()
    return kept
