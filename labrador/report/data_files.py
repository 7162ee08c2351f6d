"""What a result was made from, for the reader's own figures: noise curves and whitened data.

Each dataset has the attributes of a gwpy series. So gwpy reads it, and `--psd` takes the curves.
"""

from typing import Any, BinaryIO

import h5py
import numpy as np

from labrador import storage
from labrador.arrays import Array
from labrador.report.traces import Traces
from labrador.strain.event import Event


def _add_series(file: h5py.File, name: str, values: Array, **axis: Any) -> None:
    file.create_dataset(name, data=values, dtype="float64").attrs.update(name=name, **axis)


def write_noise_curves(event: Event, file: BinaryIO) -> None:
    """The one-sided PSDs of the likelihood, on its frequencies. One is infinite where unused."""
    with np.errstate(divide="ignore"):
        curves = 1 / event.inverse_psd
    axis = {"x0": event.frequencies[0], "dx": event.resolution, "xunit": "Hz"}
    with h5py.File(file, "w") as stored:
        stored.attrs.update(storage.stamp("result"))
        for detector, psd in zip(event.detectors, curves, strict=True):
            _add_series(stored, detector, psd, unit="1 / Hz", **axis)


def write_whitened(event: Event, traces: Traces, file: BinaryIO) -> None:
    """The curves of the report's figure, in standard deviations of the noise.

    Times are seconds after `gps`. On an axis of GPS times, gwpy's rounding adds up to 0.1 ms.
    """
    times = traces.times
    axis = {"x0": times[0], "dx": np.ptp(times) / (len(times) - 1), "xunit": "s"}
    with h5py.File(file, "w") as stored:
        stored.attrs.update(storage.stamp("result"), gps=event.gps, low_pass=traces.top)
        for kind in ("data", "best", "lower", "upper"):
            for detector, values in zip(event.detectors, getattr(traces, kind), strict=True):
                _add_series(stored, f"{detector}/{kind}", values, **axis)
