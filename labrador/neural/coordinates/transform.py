"""The analytic change of variables from a source to the paper's theta_T (section III A)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model.source import Source
from labrador.neural.coordinates.alignment import Aligner
from labrador.neural.coordinates.extrinsic import ExtrinsicCoordinates
from labrador.neural.coordinates.intrinsic import InspiralCoordinates, MergerCoordinates
from labrador.neural.features.pose import Pose
from labrador.neural.features.representation import Representation

# The columns of a point, of shape (n, 11). Four from `intrinsic.py` come first, and `extrinsic.py`
# defines these seven.
COS_INCLINATION, COS_THETA, AZIMUTH, POLARIZATION, PHASE, TIME, DISTANCE = range(4, 11)
DIMENSIONS = 11


@dataclass(frozen=True)
class Transform:
    intrinsic: InspiralCoordinates | MergerCoordinates
    extrinsic: ExtrinsicCoordinates

    @classmethod
    def of(cls, representation: Representation) -> Self:
        settings, proposal = representation.config.coordinates, representation.config.proposal
        return cls(
            InspiralCoordinates.from_metric(representation.inspiral_metric, proposal.mass_ratio_min)
            if settings.intrinsic == "inspiral"
            else MergerCoordinates(proposal.chirp_mass, proposal.mass_ratio_min),
            ExtrinsicCoordinates(
                representation.network,
                settings.polarization_origin == "detector",
                Aligner(representation) if settings.aligned else None,
            ),
        )

    def forward(self, source: Source, pose: Pose, features: Array) -> Array:
        extrinsic = self.extrinsic.forward(source, pose, features)
        return np.hstack([self.intrinsic.forward(source), extrinsic])

    def inverse(self, points: Array, pose: Pose, features: Array) -> Source:
        intrinsic = self.intrinsic.inverse(points[:, :COS_INCLINATION])
        return self.extrinsic.inverse(points[:, COS_INCLINATION:], intrinsic, pose, features)

    def log_jacobian(self, source: Source, points: Array) -> Array:
        """ln |d points / d source|, for a source and its image."""
        return self.intrinsic.log_jacobian(source) + self.extrinsic.log_jacobian(source, points)
