"""Finding series in HDF5 files, wherever gwpy, PyCBC or PESummary put them."""

from typing import Any

import h5py

from labrador.errors import InputError

MOST_OBJECTS = 20_000  # Groups and datasets. An LVK release of many analyses has a few thousand.
DEEPEST = 32  # Groups within groups. The time to reach an object grows with its depth.


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those of every group, by their paths."""
    names: list[str] = []

    def is_enough(name: str) -> bool | None:
        names.append(name)
        return len(names) > MOST_OBJECTS or name.count("/") > DEEPEST or None

    if file.visit(is_enough):
        raise InputError(
            f"{file.filename} holds over {MOST_OBJECTS} objects, which is the limit"
            if len(names) > MOST_OBJECTS
            else f"{file.filename} nests its groups over {DEEPEST} deep, which is the limit"
        )
    return {name: item for name in names if isinstance(item := file[name], h5py.Dataset)}


def series_in(file: h5py.File, unit: str) -> dict[str, tuple[h5py.Dataset, float, float]]:
    """gwpy's and PyCBC's, by path, each with the start and the step of its axis in `unit`."""
    found = {}
    for name, item in _datasets(file).items():
        axis = item.attrs
        if {"x0", "dx"} <= set(axis) and as_text(axis.get("xunit", unit)) == unit:
            found[name] = item, axis["x0"], axis["dx"]
        elif unit == "s" and {"start_time", "delta_t"} <= set(axis):
            found[name] = item, axis["start_time"], axis["delta_t"]
        elif unit == "Hz" and "delta_f" in axis:
            found[name] = item, 0.0, axis["delta_f"]
    return found
