"""Has PyCBC write the files beside this one. Those that are kept are from PyCBC 2.11.0.

It needs an environment of its own, since PyCBC does not take the lock's SciPy.
"""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
START, RATE = 1_400_000_000.25, 512
SAMPLES = 1e-21 * np.sin(np.arange(128.0))
FREQUENCIES = 16.0 * np.arange(65)
PSD = 1e-46 * (1 + FREQUENCIES / 100) * (FREQUENCIES > 0)

if __name__ == "__main__":
    from pycbc.types import FrequencySeries, TimeSeries

    for name in ("strain.hdf", "strain.txt", "strain.npy"):
        TimeSeries(SAMPLES, 1 / RATE, START).save(str(FOLDER / name))
    for name in ("psd.hdf", "psd.txt", "psd.npy", "psd.xml.gz"):
        FrequencySeries(PSD, FREQUENCIES[1]).save(str(FOLDER / name), ifo="H1")
