"""The `Integral` of another library's model.

The harmonics of `splitting` only choose a source's extrinsic parameters. A draw that may be
reported is then made again with all of its parameters, on the full grid, and its weight is
corrected by that likelihood. So the weights are the model's own, whatever its symmetries. To spare
calls, a draw of less than a typical weight is kept only with a chance in proportion, and its weight
is divided by that chance (Russian roulette).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.external.memory import Memory
from labrador.likelihood.external.splitting import Splitter
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.matched_filters import Waveforms
from labrador.likelihood.pointing import Visits
from labrador.model.source import EXTRINSIC, Source, Viewed
from labrador.weighted import Integrals

_LOG_LEAST_CHANCE = -2.0


@dataclass(frozen=True, kw_only=True)
class ExternalIntegral(HarmonicIntegral):
    hypothesis: Hypothesis
    typical: Source  # One. A model is first called at its distance.
    memory: Memory
    confirms: bool = False  # Whether each draw is made again.

    rows_at_once = 8

    @property
    def splitter(self) -> Splitter:
        assert isinstance(self.filters.align, Splitter)
        return self.filters.align

    @property
    def _has_given_phases(self) -> bool:
        return not self.splitter.n_phases or super()._has_given_phases

    def _given(self, viewed: Viewed, rng: np.random.Generator) -> tuple[Array, Array]:
        """Without harmonics, the one phase is that of the call."""
        polarizations, phases = super()._given(viewed, rng)
        assert isinstance(viewed, Source)
        return polarizations, phases if self.splitter.n_phases else viewed.phase[:, None].copy()

    def placed(self, viewed: Viewed, rng: np.random.Generator) -> Source:
        """For a first call, with a phase from the prior."""
        extrinsic = {name: getattr(self.typical, name).repeat(len(viewed)) for name in EXTRINSIC}
        extrinsic["phase"] = self.prior.angle_at("phase", rng.random(len(viewed)))
        return viewed.binary.placed(**extrinsic | {"cos_inclination": viewed.cos_inclination})

    def _of_chunk(
        self, record: bool, viewed: Viewed, log_typical: Array, rng: np.random.Generator
    ) -> tuple[Integrals, Visits]:
        """Whole sources are called as they are."""
        source = viewed if isinstance(viewed, Source) else self.placed(viewed, rng)
        compute = partial(super()._of_chunk, record, source, log_typical)
        way = record, self.confirms, self.splitter.n_phases, self.splitter.by_sequence
        integrals, visits = self.memory.recalled(compute, source, way, record, rng)
        return integrals, visits

    def exactly(self, source: Source) -> Array:
        """ln L on the full grid, or minus infinity where the model fails."""
        values = full_grid_log_likelihood(self.hypothesis.event, self.hypothesis.waveform, source)
        return np.where(values == 0, -np.inf, values)

    def _exact(
        self, drawn: Integrals, waveforms: Waveforms, log_typical: Array, rng: np.random.Generator
    ) -> Integrals:
        if not self.confirms or not len(rows := np.flatnonzero(np.isfinite(drawn.log_integral))):
            return drawn
        log_chance = np.clip(drawn.log_integral[rows] - log_typical[rows], _LOG_LEAST_CHANCE, 0)
        is_kept = rng.random(len(rows)) < np.exp(log_chance)
        drawn.log_integral[rows[~is_kept]] = -np.inf
        has_failed = drawn.has_failed.copy()
        if len(kept := rows[is_kept]):
            exact = self.exactly(drawn.source[kept])
            drawn.log_integral[kept] += exact - drawn.log_likelihood[kept] - log_chance[is_kept]
            drawn.log_likelihood[kept], has_failed[kept] = exact, np.isneginf(exact)
        return replace(drawn, has_failed=has_failed)
