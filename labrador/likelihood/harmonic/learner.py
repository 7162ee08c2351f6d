"""The harmonics' extrinsic integral, which learns where the likelihood needs its nodes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from labrador.likelihood.full_grid import full_grid_log_likelihood, harmonic_errors
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.learning import Learner
from labrador.model.source import Binary, Source, Viewed
from labrador.weighted import Integrals, Weighted

# R.m.s. errors of the log likelihood. A few draws have several times that of the rest.
_ROUGH_TOLERANCE, _TOLERANCE = 0.35, 0.005
_COARSE_ERROR = 0.05  # If any checked draw is off by this, the nodes are chosen again, more finely.
_MOST_REFINEMENTS, _DENSER = 2, 1.6  # Each halves the tolerance, and makes the fine grid denser.
_TUNED_DRAWS, _CHECKED_DRAWS, _FULLY_CHECKED_DRAWS = 40, 16, 2
# These many draws miss a fault in a twentieth of the posterior once in 27 runs. Among so many one
# may pass `_COARSE_ERROR` harmlessly, so a suspect is off by twice that, or has a large
# `harmonic_errors`. The worst suspects are held to the full grid.
_SCREENED_DRAWS, _MOST_SUSPECTS, _SUSPECT_ERROR, _SUSPECT_SNR = 64, 4, 0.1, 0.03
# If the fine grid itself is off by this, the waveforms have a ripple that it does not resolve. Then
# every checked draw is held to the full grid, and a refinement makes the fine one much denser.
_RIPPLE_ERROR, _MUCH_DENSER = 0.01, 3.0
_COARSE_RIPPLE = 0.025  # Every draw has such errors, and the worst of them twice that of a few.
_LONG_GRID = 12_000  # Frequencies. A fine grid grows past this only by `_DENSER`, to spare memory.

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_FIRST_BLOCKS, _MAX_BLOCKS = 2, 24
_WAVEFORM_COST = 12.0  # In blocks.


class HarmonicLearner(Learner[HarmonicIntegral]):
    def __init__(
        self,
        hypothesis: Hypothesis,
        before: Learner[Any],
        reference: Binary,
        held: Source,
        varied: Source,
        window: float,
    ) -> None:
        """It goes on from what was learnt `before`, with nodes that are rough for the `varied`
        sources if those are as loud as the trigger. The rest is for `Quadrature.around`."""
        event = hypothesis.event
        self.n_refinements = 0
        self.density, self.has_ripple = 1.0, False  # Of the fine grid.
        self._around = event, hypothesis.waveform, reference, held, window
        self.quadrature = Quadrature.around(*self._around)
        louder = self.quadrature.rough_snrs(varied) / hypothesis.snr
        self.varied = replace(varied, distance=varied.distance * louder)[louder > 0]
        filters = HarmonicFilters.for_sources(self.quadrature, self.varied, _ROUGH_TOLERANCE)
        errors = replace(before.frozen.calibration, prior=event.calibration)
        parts = event.network, hypothesis.prior, before.frozen.sky, _FIRST_BLOCKS, errors
        super().__init__(hypothesis, HarmonicIntegral(filters, *parts, hypothesis.snr))
        self.first_sky = before.first_sky

    def _blocks_for(self, variance: float) -> int:
        """The number n that makes (cost + n) (1 + variance / n) least."""
        return int(np.clip(np.rint(np.sqrt(_WAVEFORM_COST * variance)), 1, _MAX_BLOCKS))

    def __call__(self, parameters: Viewed, rng: np.random.Generator) -> Integrals:
        return replace(self.frozen, fine=self.quadrature)(parameters, rng)

    def tune(self, weighted: Weighted, best: Viewed, finer: bool = False) -> None:
        """Accurate for these draws, and still rough for the `varied` sources."""
        if finer:
            self.n_refinements += 1
            most = np.clip(_LONG_GRID / len(self.quadrature.frequencies), _DENSER, _MUCH_DENSER)
            self.density *= most if self.has_ripple else _DENSER
            self.quadrature = Quadrature.around(*self._around, self.density)
        tolerance = _TOLERANCE / 2**self.n_refinements
        typical = weighted.representatives(_TUNED_DRAWS).source
        varied = self.varied[:: max(len(self.varied) // 8, 1)]
        faint = replace(varied, distance=varied.distance * _ROUGH_TOLERANCE / tolerance)
        if typical.calibration is not None:
            faint = replace(faint, calibration=typical.calibration[np.zeros(len(faint), int)])
        sources = typical.concatenate([typical, faint])
        filters = HarmonicFilters.for_sources(self.quadrature, sources, tolerance)
        self.frozen = replace(self.frozen, filters=filters)

    def _suspects(self, weighted: Weighted) -> Weighted:
        many = weighted.representatives(_SCREENED_DRAWS)
        by_nodes = np.abs(self.quadrature.log_likelihood(many.source) - many.log_likelihood)
        by_harmonics = harmonic_errors(self.hypothesis.event, self.hypothesis.waveform, many.source)
        excess = np.maximum(by_nodes / _SUSPECT_ERROR, by_harmonics / _SUSPECT_SNR)
        worst = np.argsort(-excess)[:_MOST_SUSPECTS]
        return many.only(worst[excess[worst] > 1])

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        """Against the fine grid; and for fewer draws, against the full grid that it stands for."""
        some, few = (weighted.representatives(n) for n in (_CHECKED_DRAWS, _FULLY_CHECKED_DRAWS))
        on_full_grid = partial(
            full_grid_log_likelihood, self.hypothesis.event, self.hypothesis.waveform
        )
        fine, full = self.quadrature.log_likelihood(some.source), on_full_grid(few.source)
        errors = np.append(fine - some.log_likelihood, full - few.log_likelihood)
        ripple = np.abs(full - self.quadrature.log_likelihood(few.source)).max()
        self.has_ripple = bool(ripple > _RIPPLE_ERROR)
        if self.has_ripple:
            errors = np.append(errors, on_full_grid(some.source) - some.log_likelihood)
        if len((suspects := self._suspects(weighted)).source):
            errors = np.append(errors, on_full_grid(suspects.source) - suspects.log_likelihood)
        error = float(np.abs(errors).max())
        limit = _COARSE_RIPPLE if self.has_ripple else _COARSE_ERROR
        return error, error > limit and self.n_refinements < _MOST_REFINEMENTS
