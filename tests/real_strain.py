"""GWOSC's 32 s files as gwpy series, for tests that spoil them as analysts do."""

from functools import cache

import numpy as np
from gwpy.timeseries import TimeSeries

TIMES = {"GW150914": 1126259462.4, "GW151226": 1135136350.6, "GW200311_115853": 1267963151.3}
GPS = TIMES["GW150914"]
PSDS = "released/GWTC1_GW150914_PSDs.dat"


def strain_files(real_data, event="GW150914", detectors=("H1", "L1")):
    """Those at 4 kHz."""
    folder = real_data / "strain" / event
    return {name: max(folder.glob(f"*{name}_*.hdf5")) for name in detectors}


@cache
def _series(path):
    return TimeSeries.read(path, format="hdf5.gwosc")


def strain_series(real_data, event="GW150914", detectors=("H1", "L1"), change=TimeSeries.copy):
    files = strain_files(real_data, event, detectors)
    return {name: change(_series(path)) for name, path in files.items()}


def with_values(series, values):
    return TimeSeries(values, t0=series.t0, dt=series.dt)


def whitened(event):
    """Each frequency of noise has a mean squared modulus of two."""
    return event.strain * np.sqrt(event.measure)
