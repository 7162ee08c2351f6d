"""The integral over calibration errors: each waveform is given one draw of them.

The data hardly narrow the prior of the errors, but they do move it. So the draws have the prior's
width, and a centre that is learnt. In units of that width, a draw x about the centre c has the
weight exp(c . c / 2 - c . x).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model.calibration import Calibration


@dataclass(frozen=True)
class CalibrationProposal:
    prior: Calibration | None = None  # Without one the detectors are exact, and nothing is drawn.
    # Of the posterior draws so far, in the prior's deviations from its own.
    mean: Array | float = 0.0
    n_eff: float = 0.0  # Their effective number.

    @property
    def centre(self) -> Array:
        """Most nodes lie where there is no signal, and their mean is only noise. That is shrunk
        away, by the non-negative garrote (Breiman 1995)."""
        significance = np.square(self.mean) * self.n_eff
        return np.asarray(self.mean * (1 - 1 / np.maximum(significance, 1)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array | None, Array]:
        """Errors, as in `Source.calibration`; and the log of their prior over this proposal."""
        if self.prior is None:
            return None, np.zeros(count)
        centre = self.centre
        scaled = centre + rng.standard_normal((count, *self.prior.mean.shape))
        log_ratio = np.sum(centre * (centre / 2 - scaled), axis=(1, 2, 3))
        return self.prior.mean + self.prior.deviation * scaled, log_ratio

    def refitted(self, errors: Array | None, weight: Array) -> Self:
        """With more draws of the posterior, whose weights add up to one."""
        if self.prior is None or errors is None:
            return self
        deviation, n_eff = self.prior.deviation, float(1 / (weight @ weight))
        moved = np.tensordot(weight, errors, 1) - self.prior.mean
        mean = np.divide(moved, deviation, out=np.zeros_like(moved), where=deviation > 0)
        total = self.n_eff + n_eff
        return type(self)(self.prior, (self.mean * self.n_eff + mean * n_eff) / total, total)


EXACT = CalibrationProposal()
