"""The sky map as a multi-order FITS file, in the LVK's layout."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import lal
import numpy as np

from labrador import storage
from labrador.analysis.result import Result
from labrador.analysis.sky_map import SkyMap
from labrador.arrays import Array

_UNITS = {
    "UNIQ": None,
    "PROBDENSITY": "sr-1",
    "DISTMU": "Mpc",
    "DISTSIGMA": "Mpc",
    "DISTNORM": "Mpc-2",
}
_JULIAN_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)


def utc_of(gps: float) -> datetime:
    """By LAL's table of leap seconds, since astropy's may ask the network for a newer one."""
    year, month, day, hour, minute, second = lal.GPSToUTC(int(gps))[:6]
    whole = datetime(year, month, day, hour, minute, tzinfo=UTC)
    return whole + timedelta(seconds=second + gps % 1)


def sky_map_of(result: Result) -> SkyMap:
    return SkyMap(*(result.sky_map[name] for name in _UNITS))


def write_sky_map(result: Result, file: BinaryIO) -> None:
    from astropy.io import fits

    samples, summary = result.samples, result.summary
    mean = samples["weight"] @ samples["luminosity_distance"]
    spread = np.sqrt(samples["weight"] @ (samples["luminosity_distance"] - mean) ** 2)
    time = utc_of(float(result.quantiles("geocent_time")[1]))
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column(name, "K" if name == "UNIQ" else "D", unit, array=result.sky_map[name])
            for name, unit in _UNITS.items()
        ]
    )
    table.header.update(
        {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "NUNIQ",
            "COORDSYS": "C",
            "MOCORDER": int(sky_map_of(result).orders.max()),
            "INDXSCHM": "EXPLICIT",
            "OBJECT": ascii(summary["name"])[1:-1],
            "INSTRUME": ",".join(summary["detectors"]),
            "DATE-OBS": time.replace(tzinfo=None).isoformat(timespec="microseconds"),
            "MJD-OBS": (time - _JULIAN_EPOCH) / timedelta(days=1),
            "CREATOR": "labrador",
            "DISTMEAN": float(mean),
            "DISTSTD": float(spread),
            "TRUSTED": result.trusted,
            "FORMATV": storage.FORMAT_VERSIONS["result"],
        }
    )
    table.writeto(file)


def read_sky_map(path: Path) -> dict[str, Array]:
    from astropy.io import fits

    with storage.reading(path):
        table, header = fits.getdata(path, 1, header=True, memmap=False)
        storage.check_version(header["FORMATV"], "result", path)
        return {
            name: np.array(table[name], np.int64 if name == "UNIQ" else float) for name in _UNITS
        }
