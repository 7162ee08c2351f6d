"""Where each detector is, and how its arms lie.

Those that run today are LAL's. The planned ones are placed as in bilby. LAL has another triangle
under E1 to E3, and gives the names C1 and A1 to a prototype and a resonant bar.
"""

from functools import cache
from typing import Any, NamedTuple

import lal
import numpy as np

from labrador.arrays import Array


class Site(NamedTuple):
    latitude: float  # Degrees, of the corner station, on the WGS-84 ellipsoid.
    longitude: float
    elevation: float  # Metres.
    azimuths: tuple[float, float]  # Of the x and y arms, in degrees north of east.
    length: float  # Of each arm, in metres.
    tilts: tuple[float, float] = (0.0, 0.0)  # Radians above the horizon.

    @property
    def arms(self) -> Array:
        """Unit vectors along the two, in Earth-fixed coordinates."""
        latitude, longitude = np.radians([self.latitude, self.longitude])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
        azimuths, tilts = np.radians(self.azimuths)[:, None], np.array(self.tilts)[:, None]
        level = np.cos(azimuths) * east + np.sin(azimuths) * np.cross(up, east)
        return np.asarray(np.cos(tilts) * level + np.sin(tilts) * up)


PLANNED = {
    # The corners of the Einstein Telescope's triangle, at Virgo's site.
    "E1": Site(43.6314144722, 10.5044966111, 51.884, (70.5674, 130.5674), 10e3),
    "E2": Site(43.7161211740, 10.5458467321, 51.884, (310.5674, 10.5674), 10e3),
    "E3": Site(43.6995817395, 10.4237009426, 51.884, (190.5674, 250.5674), 10e3),
    # Cosmic Explorer, at Hanford's.
    "C1": Site(
        46.4551466667, -119.4076571389, 142.554, (125.9994, 215.994), 40e3, (-6.195e-4, 1.25e-5)
    ),
    # LIGO-India, at Aundha.
    "A1": Site(19.6133060278, 77.0308610278, 440.0, (117.6157, 207.6165), 4e3),
}


@cache
def lal_detector(name: str) -> Any:
    """A `lal.Detector`, with its `location` and its `response` tensor."""
    if name not in PLANNED:
        return lal.cached_detector_by_prefix[name]
    site, frame = PLANNED[name], lal.FrDetector()
    frame.vertexLatitudeRadians = np.radians(site.latitude)
    frame.vertexLongitudeRadians = np.radians(site.longitude)
    frame.vertexElevation = site.elevation
    # LAL's azimuths are east of north.
    frame.xArmAzimuthRadians, frame.yArmAzimuthRadians = np.radians(90 - np.array(site.azimuths))
    frame.xArmAltitudeRadians, frame.yArmAltitudeRadians = site.tilts
    frame.xArmMidpoint = frame.yArmMidpoint = site.length / 2
    return lal.CreateDetector(None, frame, lal.LALDETECTORTYPE_IFODIFF)
