"""Telling the form of a file by its content, whatever its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from labrador.errors import InputError
from labrador.storage import reading
from labrador.text import opening

Form = Literal["frames", "numpy", "hdf5", "json", "xml", "text"]

_LONGEST_FRAME_ENDING = 64  # Bytes.


@contextmanager
def _reading_frames(path: Path) -> Iterator[None]:
    """LAL prints no trace beside its errors. It would crash the process on a file that has lost its
    end-of-file record, which starts with its own length."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_FRAME_ENDING, 0))
        tail = file.read()
    if not any(
        tail[-length:][:8] in (length.to_bytes(8, "little"), length.to_bytes(8, "big"))
        for length in range(8, len(tail) + 1)
    ):
        raise InputError(f"cannot read {path}: the frame file is truncated")
    import lal

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


@contextmanager
def opened(path: Path, what: str = "") -> Iterator[tuple[Form, Any]]:
    """Its form, with the mapped array or the open HDF5 file if it is one of those.

    Whatever goes wrong with the file, while it is open too, is an `InputError`.
    """
    with reading(path, what):
        with path.open("rb") as file:
            signature = file.read(len(np.lib.format.MAGIC_PREFIX))
        if signature.startswith(b"IGWD\0"):
            with _reading_frames(path):
                yield "frames", None
        elif signature == np.lib.format.MAGIC_PREFIX:
            yield "numpy", np.load(path, mmap_mode="r", allow_pickle=False)
        elif h5py.is_hdf5(path):
            with h5py.File(path) as hdf5:
                yield "hdf5", hdf5
        elif opening(path).startswith(("<?xml", "<LIGO_LW", "<!DOCTYPE LIGO_LW")):
            yield "xml", None
        else:
            yield "json" if opening(path).startswith("{") else "text", None
