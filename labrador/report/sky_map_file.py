"""The sky map as a multi-order FITS file, in the LVK's layout.

It is written here (FITS standard 4.0, sections 4 and 7.3), since importing astropy would add a
tenth to every run. A test has astropy verify it.
"""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO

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
_BLOCK, _CARD = 2880, 80  # Bytes.
_LONGEST_TEXT = 68  # Of one card.


def utc_of(gps: float) -> datetime:
    """By LAL's table of leap seconds, since astropy's may ask the network for a newer one."""
    year, month, day, hour, minute, second = lal.GPSToUTC(int(gps))[:6]
    whole = datetime(year, month, day, hour, minute, tzinfo=UTC)
    return whole + timedelta(seconds=second + gps % 1)


def sky_map_of(result: Result) -> SkyMap:
    return SkyMap(*(result.sky_map[name] for name in _UNITS))


def _card(key: str, value: Any) -> str:
    if isinstance(value, str):
        text = ascii(value)[1:-1][:_LONGEST_TEXT]
        while len(quoted := text.replace("'", "''")) > _LONGEST_TEXT:
            text = text[:-1]
        return f"{key:8}= '{quoted:8}'".ljust(_CARD)
    text = "FT"[value] if isinstance(value, bool) else repr(value).upper()
    return f"{key:8}= {text:>20}".ljust(_CARD)


def _unit(header: dict[str, Any], data: bytes = b"") -> bytes:
    cards = "".join([*(_card(*item) for item in header.items()), "END"]).encode()
    return cards + b" " * (-len(cards) % _BLOCK) + data + bytes(-len(data) % _BLOCK)


def write_sky_map(result: Result, file: BinaryIO) -> None:
    samples, summary = result.samples, result.summary
    mean = samples["weight"] @ samples["luminosity_distance"]
    spread = np.sqrt(samples["weight"] @ (samples["luminosity_distance"] - mean) ** 2)
    time = utc_of(float(result.quantiles("geocent_time")[1]))
    kinds = [(name, ">i8" if name == "UNIQ" else ">f8") for name in _UNITS]
    table = np.rec.fromarrays([result.sky_map[name] for name in _UNITS], dtype=kinds)
    header = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": table.itemsize}
    header |= {"NAXIS2": len(table), "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(_UNITS)}
    for number, (name, unit) in enumerate(_UNITS.items(), start=1):
        header |= {f"TTYPE{number}": name, f"TFORM{number}": "D" if unit else "K"}
        header |= {f"TUNIT{number}": unit} if unit else {}
    header.update(
        {
            "PIXTYPE": "HEALPIX",
            "ORDERING": "NUNIQ",
            "COORDSYS": "C",
            "MOCORDER": int(sky_map_of(result).orders.max()),
            "INDXSCHM": "EXPLICIT",
            "OBJECT": summary["name"],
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
    file.write(_unit({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}))
    file.write(_unit(header, table.tobytes()))


def read_sky_map(path: Path) -> dict[str, Array]:
    from astropy.io import fits

    with storage.reading(path):
        table, header = fits.getdata(path, 1, header=True, memmap=False)
        storage.check_version(header["FORMATV"], "result", path)
        return {
            name: np.array(table[name], np.int64 if name == "UNIQ" else float) for name in _UNITS
        }
