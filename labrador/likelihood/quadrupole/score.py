"""A score of aligned-spin binaries that needs no sky position, for surveys.

A waveform is judged by the sum of its highest squared SNRs in each detector, and by the share of
the prior's volume in which it is that loud. That is the extrinsic integral but for a factor that
varies slowly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.filters import Filters
from labrador.likelihood.hypothesis import Hypothesis
from labrador.model.source import Binary
from labrador.weighted import Integrals

# The score's evidence is above ln B by more than this. It takes each detector at its best time
# and phase, and the prior on the time alone costs about this much. Injections give 11 to 30.
SCORE_EXCESS = 5.0
_ROUGH_SNR = 8.0  # Its filters are as accurate as a signal this loud needs.


@dataclass(frozen=True)
class PeakScore:
    hypothesis: Hypothesis
    filters: Filters
    window: float

    @classmethod
    def around(
        cls, hypothesis: Hypothesis, held: tuple[Binary, Array], n_nodes: int, window: float
    ) -> Self:
        """The first of the `held` is the reference. The rest is as in `Filters.around`."""
        parts = hypothesis.event, hypothesis.waveform, held[0][:1], held
        return cls(hypothesis, Filters.around(*parts, _ROUGH_SNR, n_nodes, window), window)

    def learn(self, log_weight: Array) -> None:
        """It has nothing to adapt."""

    def recording(self, binaries: Binary, _: np.random.Generator) -> Integrals:
        peaks = self.filters.peaks(binaries)
        power = peaks.powers.sum(axis=1)
        volume = self.hypothesis.prior.share_within(peaks.reach / np.sqrt(power + 1))
        log_score = power / 2 + np.log(np.maximum(volume, 1e-30))
        return Integrals(binaries, power / 2, log_score, np.zeros(len(power), bool))
