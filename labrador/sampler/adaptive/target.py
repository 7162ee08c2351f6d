"""What the adaptive sampler is handed: a chart of the sampled parameters, and an integral over the
rest. It looks inside neither, so any physics in any number of dimensions will do.

With x a point of the chart, a draw from the proposal q has the weight

    w = (integral of the likelihood over the other parameters) prior(x) / q(x).
"""

from typing import Any, Protocol

import numpy as np

from labrador.arrays import Array
from labrador.weighted import Integrals, Weighted

Parameters = Any  # A `Batch` with named fields, which only the chart and the integral read.


class Chart(Protocol):
    """Coordinates without bounds or periods. Points have the shape (n, `n_dimensions`)."""

    @property
    def n_dimensions(self) -> int: ...

    @property
    def is_mirrored(self) -> bool:
        """Whether a mode is likely to have a twin, with the sign of the last coordinate changed."""

    def log_reference(self, points: Array) -> Array:
        """The part of the log prior that stays as it is when the posterior is tempered."""

    def features(self, points: Array) -> Array:
        """Columns in which the target may be smoother than in the coordinates."""

    def strata(self, points: Array) -> Array:
        """Whole numbers that cut it into a few slabs, across its longest degeneracy."""

    def parameters(self, points: Array) -> Parameters:
        """Some may lie outside the prior."""

    def points(self, parameters: Parameters) -> Array:
        """The inverse of `parameters`. It takes the draws of an `Integral` too."""

    def contains(self, parameters: Parameters) -> Array:
        """Whether each lies within the part of the prior that is sampled."""

    def log_prior(self, points: Array, parameters: Parameters) -> Array:
        """The prior's density in these coordinates, for points within it."""


class Spread(Protocol):
    """A distribution of points, such as a `Mixture`. It may withdraw some of its draws, as rows of
    NaN. Its density is that of the rest, and then integrates to less than one."""

    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def density(self, points: Array) -> Array: ...


class Integral(Protocol):
    """An unbiased estimate. It may have a proposal and an accuracy of its own to adapt."""

    def __call__(
        self, parameters: Parameters, rng: np.random.Generator, log_typical: Array
    ) -> Integrals:
        """For draws that may be reported. Each would have the mean weight if its integral were
        `log_typical`, so one far below that deserves little time."""

    def recording(self, parameters: Parameters, rng: np.random.Generator) -> Integrals:
        """For adapting. It may be less accurate, and keeps what `learn` needs."""

    def learn(self, log_weight: Array) -> None:
        """Adapt to the last `recording`, whose rows have these weights."""

    def tune(self, weighted: Weighted, best: Parameters, finer: bool = False) -> None:
        """Become accurate for such draws, of which `best` is the likeliest so far."""

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        """The error of these draws' log likelihood, and whether to `tune` it finer."""
