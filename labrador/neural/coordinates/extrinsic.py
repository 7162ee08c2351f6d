"""Coordinates for place, orientation and time, after Roulet et al. (2022) (section III A 1).

The columns are cos(inclination), cos(theta_net), phi_net-hat, psi, phi_ref-hat, t_rel and D_rel.
theta_net is the angle of the source from the line between the detectors, which their delay fixes,
and phi_net-hat is the azimuth about that line, turned by pi for a source that faces us. The last
three are the phase, the time and the inverse of the amplitude of the signal as it arrives.

Those three are what the primary detector measures, relative to the reference waveform. With an
`aligner` they are what both detectors measure together, of the true waveform: their posterior then
hardly depends on the other eight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network, inclined_response, line_of_sight
from labrador.model.post_newtonian import PIVOT_FREQUENCY, RADIANS_PER_SECOND
from labrador.model.source import Source
from labrador.model.waveform import NEWTONIAN_AMPLITUDE, REFERENCE_PHASE
from labrador.neural.coordinates.alignment import Aligner
from labrador.neural.coordinates.intrinsic import Intrinsic
from labrador.neural.features.pose import Pose, ordered

TURN = 2 * np.pi


class _Offsets(NamedTuple):
    """With t the arrival time in the primary detector less the pose's, the last three columns are
    phase + (`phase` - 2 pi `frequency` t) / 2, t + `time`, and distance / `distance`."""

    phase: Array  # Of the wave, which is twice the orbit's.
    frequency: Array | float  # Hz, where that phase is taken.
    time: Array | float  # Seconds.
    distance: Array  # Mpc, at which the source would have the reference's amplitude.

    def turn(self, time: Array) -> Array:
        return (self.phase - TURN * self.frequency * time) / 2


@dataclass(frozen=True)
class ExtrinsicCoordinates:
    """With `detector_polarization`, psi counts from where the primary detector has no F_cross.

    That is where the posterior of psi peaks, whatever the sky position.
    """

    network: Network
    detector_polarization: bool
    aligner: Aligner | None = None

    @cached_property
    def _frames(self) -> Array:
        """(2, 3, 3). For each choice of primary detector: horizon, zenith, baseline toward it."""
        frames = []
        for primary, secondary in (self.network.locations, self.network.locations[::-1]):
            baseline = primary - secondary
            horizon = np.cross(primary + secondary, baseline)
            frames.append([horizon, np.cross(baseline, horizon), baseline])
        return np.array(frames) / np.linalg.norm(frames, axis=-1, keepdims=True)

    def _polarization_origin(self, patterns: Array) -> Array | float:
        return np.angle(patterns[:, 0]) / 2 if self.detector_polarization else 0.0

    def _geometry(self, longitude: Array, sin_latitude: Array, pose: Pose) -> tuple[Array, Array]:
        """F_plus + i F_cross, and the delay from the geocentre. Each is (n, 2), primary first."""
        return (
            ordered(self.network.patterns(longitude, sin_latitude), pose.order),
            ordered(self.network.delays(longitude, sin_latitude), pose.order),
        )

    def _sky(self, points: Array, pose: Pose) -> tuple[Array, Array]:
        """Longitude and sin(latitude), from the first three columns."""
        cos_inclination, cos_theta, azimuth = points.T[:3]
        direction = line_of_sight(azimuth - np.pi * (cos_inclination > 0), cos_theta)
        x, y, z = np.einsum("ni,nij->jn", direction, self._frames[pose.order[:, 0]])
        return np.arctan2(y, x) % TURN, np.clip(z, -1, 1)

    def _offsets(
        self, intrinsic: Intrinsic, response: Array, delays: Array, pose: Pose, features: Array
    ) -> _Offsets:
        phase = np.angle(response[:, 0]) + RADIANS_PER_SECOND * pose.time - pose.phase
        if self.aligner is None:
            reach = pose.chirp_distance * intrinsic[0] ** (5 / 6) * np.abs(response[:, 0])
            return _Offsets(phase + REFERENCE_PHASE, PIVOT_FREQUENCY, 0.0, reach)

        match = self.aligner.match(intrinsic, features)
        # The source's SNR at 1 Mpc in each detector.
        snrs = np.abs(response) * match.amplitudes / NEWTONIAN_AMPLITUDE
        first = snrs[:, 0] * pose.chirp_distance * pose.primary_snr
        second = snrs[:, 1] * pose.chirp_distance * pose.secondary_snr / pose.amplitude_ratio
        # What the secondary detector adds to the filter output, relative to the primary. Its
        # output falls as a Gaussian in the error of the delay, of width 1 / (2 pi bandwidth).
        miss = delays[:, 1] - delays[:, 0] - pose.delay
        added = second * pose.secondary_snr / (first * pose.primary_snr)
        added *= np.exp(-((TURN * miss * pose.bandwidth) ** 2) / 2)
        lag = np.angle(response[:, 1] / response[:, 0]) - pose.phase_lag
        together = np.angle(1 + added * np.exp(1j * (lag - TURN * match.frequency * miss)))
        return _Offsets(
            phase + match.phase + together,
            match.frequency,
            match.delay + miss * added / (1 + added),
            np.hypot(first, second) / np.hypot(pose.primary_snr, pose.secondary_snr),
        )

    def forward(self, source: Source, pose: Pose, features: Array) -> Array:
        """Shape (n, 7). `pose` has a row for each source; `features` has that, or one for all."""
        direction = line_of_sight(source.longitude, source.sin_latitude)
        x, y, z = np.einsum("nij,nj->in", self._frames[pose.order[:, 0]], direction)
        patterns, delays = self._geometry(source.longitude, source.sin_latitude, pose)
        response = inclined_response(patterns, source.polarization, source.cos_inclination)
        intrinsic = source.chirp_mass, source.mass_ratio, source.chi_1, source.chi_2
        offsets = self._offsets(intrinsic, response, delays, pose, features)
        time = source.time + delays[:, 0] - pose.time
        return np.column_stack(
            [
                source.cos_inclination,
                z,
                (np.arctan2(y, x) + np.pi * (source.cos_inclination > 0)) % TURN,
                (source.polarization - self._polarization_origin(patterns)) % np.pi,
                (source.phase + offsets.turn(time) + np.pi / 2) % TURN - np.pi / 2,
                time + offsets.time,
                source.distance / offsets.distance,
            ]
        )

    def inverse(self, points: Array, intrinsic: Intrinsic, pose: Pose, features: Array) -> Source:
        cos_inclination, _, _, polarization, phase, time, distance = points.T
        longitude, sin_latitude = self._sky(points, pose)
        patterns, delays = self._geometry(longitude, sin_latitude, pose)
        polarization = (polarization + self._polarization_origin(patterns)) % np.pi
        response = inclined_response(patterns, polarization, cos_inclination)
        offsets = self._offsets(intrinsic, response, delays, pose, features)
        time = time - offsets.time
        return Source(
            *intrinsic,
            distance=distance * offsets.distance,
            cos_inclination=cos_inclination,
            longitude=longitude,
            sin_latitude=sin_latitude,
            polarization=polarization,
            phase=(phase - offsets.turn(time)) % TURN,
            time=time + pose.time - delays[:, 0],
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
