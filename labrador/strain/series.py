"""What every form of strain is opened as."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.strain.quality import Flag


@dataclass(frozen=True)
class Series:
    """A time series as it is stored."""

    start: float
    spacing: float
    length: int
    label: str  # Whatever may name the detector.
    read: Callable[[int, int], Array]  # The samples from one index up to another.
    flags: tuple[Flag, ...] = ()


def of_array(samples: Any, start: float, spacing: float, label: str, origin: str) -> Series:
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise InputError(f"{origin} does not hold one series of real numbers")
    return Series(float(start), float(spacing), len(samples), label, lambda i, j: samples[i:j])
