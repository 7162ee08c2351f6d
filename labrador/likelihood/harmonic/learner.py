"""The harmonics' extrinsic integral, which learns where the likelihood needs its nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from labrador.likelihood.full_grid import full_grid_log_likelihood, harmonic_errors
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import ROUGH, FinerGrids
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.hypothesis import Hypothesis
from labrador.likelihood.learning import Learner
from labrador.model.source import Binary, Source, Viewed
from labrador.weighted import Weighted

# R.m.s. errors of the log likelihood. A few draws have several times that of the rest.
_ROUGH_TOLERANCE, _TOLERANCE = 0.35, 0.005
_COARSE_ERROR = 0.05  # If any checked draw is off by this, the likelihood is refined.
# Each refinement halves the tolerances, and makes the fine grid denser. Each of the `FinerGrids`
# is then denser again than the one before.
_MOST_REFINEMENTS, _DENSER, _NEXT_GRID = 2, 1.6, 3.0
_TUNED_DRAWS = 40
# The screened draws miss a fault in a twentieth of the posterior once in 27 runs. Among so many one
# may pass `_COARSE_ERROR` harmlessly, so a suspect is off by twice that, or has a large
# `harmonic_errors`. Every fourth is checked. The full grid takes one of those, the worst suspects,
# and the roughest draw, since the finer grids can share its error.
_SCREENED_DRAWS, _MOST_SUSPECTS, _SUSPECT_SNR = 64, 4, 0.03
_GRID_ERROR = 0.01  # If the finer grids are themselves off by this, they can check no draw.

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_FIRST_BLOCKS, _MAX_BLOCKS = 3, 24
_WAVEFORM_COST = 30.0  # In blocks.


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
        self._around = event, hypothesis.waveform, reference, held, window
        self.quadrature = Quadrature.around(*self._around)
        self.finer = FinerGrids(hypothesis, [self.quadrature])
        louder = self.quadrature.with_snr(varied)[1] / hypothesis.snr
        self.varied = replace(varied, distance=varied.distance * louder)[louder > 0]
        filters = HarmonicFilters.for_sources(self.quadrature, self.varied, _ROUGH_TOLERANCE)
        errors = replace(before.frozen.calibration, prior=event.calibration)
        parts = event.network, hypothesis.prior, before.frozen.sky, _FIRST_BLOCKS, errors
        super().__init__(hypothesis, HarmonicIntegral(filters, *parts, hypothesis.snr))
        self.first_sky = before.first_sky

    def _blocks_for(self, variance: float) -> int:
        """The number n that makes (cost + n) (1 + variance / n) least."""
        return int(np.clip(np.rint(np.sqrt(_WAVEFORM_COST * variance)), _FIRST_BLOCKS, _MAX_BLOCKS))

    @property
    def exact(self) -> HarmonicIntegral:
        return replace(self.frozen, finer=self.finer)

    def _refine(self) -> None:
        self.n_refinements += 1
        event, density = self.hypothesis.event, _DENSER**self.n_refinements
        grids = [Quadrature.around(*self._around, density)]
        while len(grids[-1].nodes) * _NEXT_GRID < len(event.frequencies):
            grids.append(Quadrature.around(*self._around, density * _NEXT_GRID ** len(grids)))
        # The nodes are chosen from the first, which would share their errors.
        self.quadrature = grids[0]
        self.finer = FinerGrids(self.hypothesis, grids[1:], True, ROUGH / 2**self.n_refinements)

    def tune(self, weighted: Weighted, best: Viewed, finer: bool = False) -> None:
        """Accurate for these draws, and still rough for the `varied` sources."""
        if finer:
            self._refine()
        tolerance = _TOLERANCE / 2**self.n_refinements
        typical = weighted.representatives(_TUNED_DRAWS).source
        varied = self.varied[:: max(len(self.varied) // 8, 1)]
        faint = replace(varied, distance=varied.distance * _ROUGH_TOLERANCE / tolerance)
        if typical.calibration is not None:
            faint = replace(faint, calibration=typical.calibration[np.zeros(len(faint), int)])
        sources = typical.concatenate([typical, faint])
        filters = HarmonicFilters.for_sources(self.quadrature, sources, tolerance)
        self.frozen = replace(self.frozen, filters=filters)

    def error(self, weighted: Weighted) -> tuple[float, bool]:
        """Against the finer grids; and for fewer draws, against the full grid."""
        event, waveform = self.hypothesis.event, self.hypothesis.waveform
        many = weighted.representatives(_SCREENED_DRAWS)
        source, claimed = many.source, many.log_likelihood
        better = self.finer(source, claimed, np.full(len(source), np.inf))
        by_nodes = np.abs(better - claimed) / (2 * _COARSE_ERROR)
        excess = np.maximum(by_nodes, harmonic_errors(event, waveform, source) / _SUSPECT_SNR)
        worst, checked = np.argsort(-excess)[:_MOST_SUSPECTS], np.arange(len(source))[::-4]
        filters = self.frozen.filters
        roughness = filters.roughness(filters(source.viewed, source.calibration), source)
        roughest = np.nan_to_num(roughness, posinf=0).argmax()
        few = np.union1d([checked[0], roughest], worst[excess[worst] > 1])
        exact, limit = full_grid_log_likelihood(event, waveform, source[few]), _COARSE_ERROR
        if np.abs(exact - better[few]).max() > _GRID_ERROR:
            better[checked] = full_grid_log_likelihood(event, waveform, source[checked])
            limit /= 2  # Many draws then have such errors, and the worst twice that of a few.
        better[few] = exact
        error = float(np.abs(better - claimed)[np.union1d(checked, few)].max())
        return error, error > limit and self.n_refinements < _MOST_REFINEMENTS
