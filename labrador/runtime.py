"""What the process may use: its cores, and a place for compiled code."""

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorize sums, without the promise that no value is NaN or infinite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def allocated_cores() -> int:
    """The cores granted to this process. Batch systems announce them in OMP_NUM_THREADS."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = os.environ.get("OMP_NUM_THREADS", "")
    if granted.isdigit() and int(granted) > 0:
        return min(int(granted), visible or 1)
    return visible or 1


def compiled(function: Function) -> Function:
    """Compile with numba on first use, caching the machine code wherever it can be written."""
    import numba

    # A callee that is not inlined exists twice, optimized differently, and the run that compiles
    # would then round otherwise than those that load the cache.
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    compile_cached = numba.njit(cache=True, **options)
    try:
        return cast(Function, compile_cached(function))
    except RuntimeError:  # A read-only install, and no home folder.
        # The cache holds code, so it goes where no other user can have planted any.
        numba.config.CACHE_DIR = str(scratch_folder())  # type: ignore[attr-defined]
        return cast(Function, compile_cached(function))


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="labrador-")


def scratch_folder() -> Path:
    """A private folder that lasts until the process ends."""
    return Path(_scratch().name)
