"""Antenna patterns and light travel times, in Earth-fixed coordinates and for whole batches."""

from dataclasses import dataclass
from typing import Self

import lal
import numpy as np

from labrador.arrays import Array
from labrador.model.calibration import Calibration
from labrador.model.sites import lal_detector
from labrador.model.source import Source


def line_of_sight(longitude: Array, sin_latitude: Array) -> Array:
    """Unit vectors toward the sources, shape (n, 3)."""
    cos_latitude = np.sqrt(1 - sin_latitude**2)
    return np.column_stack(
        [cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), sin_latitude]
    )


def sidereal_angle(gps: float, time: Array) -> Array:
    """Right ascension minus longitude, `time` seconds after `gps`."""
    start = lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(gps))
    return start + 2 * np.pi / lal.DAYSID_SI * time


@dataclass(frozen=True)
class Network:
    """Some detectors. Results have one row per source and one column per detector."""

    locations: Array  # (detectors, 3), light seconds from the geocentre.
    tensors: Array  # (detectors, 3, 3)
    calibration: Calibration | None = None  # If it is uncertain.

    @classmethod
    def of(cls, names: tuple[str, ...], calibration: Calibration | None = None) -> Self:
        detectors = [lal_detector(name) for name in names]
        return cls(
            np.array([detector.location for detector in detectors]) / lal.C_SI,
            np.array([detector.response for detector in detectors], dtype=np.float64),
            calibration,
        )

    @property
    def longest_delay(self) -> float:
        return float(np.linalg.norm(self.locations[:, None] - self.locations, axis=-1).max())

    def delays(self, longitude: Array, sin_latitude: Array) -> Array:
        """Arrival time at each detector minus that at the geocentre."""
        return -line_of_sight(longitude, sin_latitude) @ self.locations.T

    def patterns(self, longitude: Array, sin_latitude: Array) -> Array:
        """F_plus + i F_cross at zero polarization angle; an angle psi turns it by -2 psi."""
        sin, cos = np.sin(longitude), np.cos(longitude)
        west = np.column_stack([sin, -cos, np.zeros_like(sin)])
        north = np.column_stack(
            [-sin_latitude * cos, -sin_latitude * sin, np.sqrt(1 - sin_latitude**2)]
        )
        circular = west + 1j * north
        return np.sum((circular @ self.tensors) * circular, axis=-1).T

    def antenna_patterns(self, source: Source) -> Array:
        """F_plus and F_cross, shape (sources, detectors, 2)."""
        patterns = self.patterns(source.longitude, source.sin_latitude)
        return turned_patterns(patterns, source.polarization)

    def response(self, source: Source) -> Array:
        """The complex factor R between a detector's strain and that of an ideal orientation."""
        patterns = self.patterns(source.longitude, source.sin_latitude)
        return inclined_response(patterns, source.polarization, source.cos_inclination)

    def arrival_times(self, source: Source) -> Array:
        return source.time[:, None] + self.delays(source.longitude, source.sin_latitude)


def turned_patterns(patterns: Array, polarization: Array) -> Array:
    """F_plus and F_cross at these polarization angles, from `Network.patterns`."""
    turned = patterns * np.exp(-2j * polarization)[:, None]
    return np.stack([turned.real, turned.imag], axis=-1)


def inclined_response(patterns: Array, polarization: Array, cos_inclination: Array) -> Array:
    """R = F_plus (1 + cos^2 iota) / 2 - i F_cross cos iota, shape (sources, detectors)."""
    turned = patterns * np.exp(-2j * polarization)[:, None]
    cosine = cos_inclination[:, None]
    return (1 + cosine**2) / 2 * turned.real - 1j * cosine * turned.imag
