"""Coordinates for place, orientation and time, after Roulet et al. (2022) (section III A 1).

The columns are cos(inclination), cos(theta_net), phi_net-hat, psi, phi_ref-hat, t_rel and D_rel.
The last three are what the primary detector measures, relative to the reference waveform.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.intrinsic import Intrinsic
from labrador.features.pose import Pose, ordered
from labrador.physics.detectors import Network, inclined_response, line_of_sight
from labrador.physics.post_newtonian import RADIANS_PER_SECOND
from labrador.physics.source import Source
from labrador.physics.waveform import REFERENCE_PHASE

TURN = 2 * np.pi


@dataclass(frozen=True)
class ExtrinsicCoordinates:
    """With `detector_polarization`, psi counts from where the primary detector has no F_cross.

    That is where the posterior of psi peaks, whatever the sky position.
    """

    network: Network
    detector_polarization: bool

    @cached_property
    def _frames(self) -> Array:
        """For each choice of primary detector, the rows: horizon, zenith, baseline toward it."""
        frames = []
        for primary, secondary in (self.network.locations, self.network.locations[::-1]):
            baseline = primary - secondary
            horizon = np.cross(primary + secondary, baseline)
            frames.append([horizon, np.cross(baseline, horizon), baseline])
        return np.array(frames) / np.linalg.norm(frames, axis=-1, keepdims=True)

    def _polarization_origin(self, patterns: Array) -> Array | float:
        return np.angle(patterns[:, 0]) / 2 if self.detector_polarization else 0.0

    def _geometry(self, longitude: Array, sin_latitude: Array, pose: Pose) -> tuple[Array, Array]:
        return (
            ordered(self.network.patterns(longitude, sin_latitude), pose.order),
            ordered(self.network.delays(longitude, sin_latitude), pose.order),
        )

    def _sky(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        cos_inclination, cos_theta, azimuth = points.T[:3]
        direction = line_of_sight(azimuth - np.pi * (cos_inclination > 0), cos_theta)
        x, y, z = np.einsum("ni,nij->jn", direction, self._frames[pose.order[:, 0]])
        return np.arctan2(y, x) % TURN, np.clip(z, -1, 1)

    @staticmethod
    def _phase_offset(response: Array, arrival_time: Array, pose: Pose) -> Array:
        seen = REFERENCE_PHASE + np.angle(response) + RADIANS_PER_SECOND * arrival_time
        return (seen - pose.phase) / 2

    def forward(self, source: Source, pose: Pose) -> Array:
        """`pose` has one row for each source."""
        direction = line_of_sight(source.longitude, source.sin_latitude)
        x, y, z = np.einsum("nij,nj->in", self._frames[pose.order[:, 0]], direction)
        patterns, delays = self._geometry(source.longitude, source.sin_latitude, pose)
        response = inclined_response(patterns, source.polarization, source.cos_inclination)[:, 0]
        arrival_time = source.time + delays[:, 0]
        phase = source.phase + self._phase_offset(response, arrival_time, pose)
        chirp_distance = source.distance / (source.chirp_mass ** (5 / 6) * np.abs(response))
        return np.column_stack(
            [
                source.cos_inclination,
                z,
                (np.arctan2(y, x) + np.pi * (source.cos_inclination > 0)) % TURN,
                (source.polarization - self._polarization_origin(patterns)) % np.pi,
                (phase + np.pi / 2) % TURN - np.pi / 2,
                arrival_time - pose.time,
                chirp_distance / pose.chirp_distance,
            ]
        )

    def inverse(self, points: Array, intrinsic: Intrinsic, pose: Pose) -> Source:
        cos_inclination, _, _, polarization, phase, time, distance = points.T
        longitude, sin_latitude = self._sky(points, pose)
        patterns, delays = self._geometry(longitude, sin_latitude, pose)
        polarization = (polarization + self._polarization_origin(patterns)) % np.pi
        response = inclined_response(patterns, polarization, cos_inclination)[:, 0]
        arrival_time = time + pose.time
        return Source(
            *intrinsic,
            distance=distance * pose.chirp_distance * intrinsic[0] ** (5 / 6) * np.abs(response),
            cos_inclination=cos_inclination,
            longitude=longitude,
            sin_latitude=sin_latitude,
            polarization=polarization,
            phase=(phase - self._phase_offset(response, arrival_time, pose)) % TURN,
            time=arrival_time - delays[:, 0],
        )

    @staticmethod
    def log_jacobian(source: Source, points: Array) -> Array:
        """Of `forward`. Everything but the distance is a rotation or a shift."""
        return np.log(points[:, -1] / source.distance)

    def responses(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        """R in the primary and the secondary detector, and the delay from one to the other."""
        patterns, delays = self._geometry(*self._sky(points, pose), pose)
        polarization = points[:, 3] + self._polarization_origin(patterns)
        return inclined_response(patterns, polarization, points[:, 0]), delays[:, 1] - delays[:, 0]
