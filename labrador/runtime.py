"""What the process may use: its cores, and a place for temporary files."""

import os
import tempfile
from functools import cache
from pathlib import Path


def allocated_cores() -> int:
    """The cores granted to this process. Batch systems announce them in OMP_NUM_THREADS."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("OMP_NUM_THREADS", "")
    if granted.isdigit() and int(granted) > 0:
        return min(int(granted), visible or 1)
    return visible or 1


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="labrador-")


def scratch_folder() -> Path:
    """A private folder that lasts until the process ends."""
    return Path(_scratch().name)
