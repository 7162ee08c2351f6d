"""Functions on the unit cube whose integral is a region's part of the Bayes factor."""

from typing import Any, Protocol

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.aligned import Cube, Space
from labrador.likelihood.cogwheel.folded import Folded
from labrador.likelihood.cogwheel.marginalized import Marginalized
from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.cogwheel.viewing import AZIMUTHS, viewed_at_levels
from labrador.model.source import Source, Viewed
from labrador.sampler.problem import Problem


class Target(Protocol):
    n_dimensions: int
    periodic: list[int]
    likelihood: Any  # cogwheel's.

    def __call__(self, cube: Array) -> tuple[float, ...]:
        """The logarithm; and then a source's fields of `EXTRINSIC`, and its log likelihood."""

    def sources(self, cube: Array, extrinsic: dict[str, Array]) -> tuple[Source, Array]:
        """Those of many points; and the logarithm of what their weights lack of the prior."""


def is_marginalized(problem: Problem) -> bool:
    """cogwheel's integral is over the whole sky, so a known position has all parameters sampled."""
    return problem.settings.marginalize and not problem.prior.sky


class BuiltInTarget:
    """For `lvk` and `paper`. The coordinates are those of a `Cube`, the `shaping_angles`,
    and then any extrinsic ones."""

    def __init__(self, problem: Problem, region: Region, rng: np.random.Generator):
        self.prior, self.waveform, self.region = problem.prior, problem.waveform, region
        kind = Marginalized if is_marginalized(problem) else Folded
        self.extrinsic = kind(problem.event, self.waveform, self.prior, region, rng)
        self.likelihood = self.extrinsic.likelihood
        angles, n_intrinsic = self.waveform.shaping_angles, Space(self.prior).n_aligned
        self.n_shaping = n_intrinsic + len(angles)
        self.n_dimensions = self.n_shaping + self.extrinsic.n_dimensions
        self.periodic = [n_intrinsic + k for k, name in enumerate(angles) if name in AZIMUTHS]
        self.periodic += [self.n_dimensions + k for k in self.extrinsic.periodic]

    def _viewed(self, cube: Array) -> tuple[Viewed, Array]:
        """With the prior's log density."""
        own = Cube(Space(self.prior), self.region.chirp_mass_range)
        # Stored checkpoints have the mass ratio before chi_eff.
        columns = [0, 2, 1, *range(3, own.space.n_aligned)]
        aligned = own.binary(np.clip(cube[:, columns], 1e-9, 1 - 1e-9))
        levels = cube[:, len(columns) : self.n_shaping]
        return viewed_at_levels(aligned, levels, self.prior, self.waveform), own.log_prior(aligned)

    def __call__(self, cube: Array) -> tuple[float, ...]:
        viewed, (log_prior,) = self._viewed(cube[None])
        value, *drawn = self.extrinsic(viewed, cube[self.n_shaping :])
        return value + log_prior, *drawn

    def sources(self, cube: Array, extrinsic: dict[str, Array]) -> tuple[Source, Array]:
        source = self._viewed(cube)[0].binary.placed(**extrinsic)
        log_ratio = self.prior.log_distance_density(source.distance)
        log_ratio -= self.region.log_distance_density(source.distance, self.prior)
        return source, np.where(self.prior.contains(source), log_ratio, -np.inf)
