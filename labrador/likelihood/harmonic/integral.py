"""The `Integral` of a waveform with harmonics, over time, sky, polarization, phase and distance.

In a draw that may be reported, a waveform that is too rough for the filters' nodes has its
likelihood from `grids`. That is costly, so one with less than a typical weight is kept only with a
chance in proportion, and its weight is divided by that chance (Russian roulette).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e

from labrador.arrays import Array
from labrador.likelihood.distance import DrawnSnr
from labrador.likelihood.harmonic import orientation
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import FinerGrids
from labrador.likelihood.harmonic.phase import matched_snr
from labrador.likelihood.integral import Integral
from labrador.likelihood.matched_filters import Waveforms
from labrador.likelihood.pointing import BLOCK, LOG_SCORE
from labrador.model.source import Source, Viewed
from labrador.weighted import Integrals

# Of points: the blocks of the first stage, and the points of the second, for each of `n_blocks`.
_JUDGED, _KEPT = 3, 32
_PHASE_STEP = 0.1  # Radians between the draws of a phase that has a prior of its own.
_PHASE_WIDENING = 0.9  # Of the curvature, in the proposal for the phase.
_LOG_LEAST_CHANCE = -2.5  # A rough likelihood can be too low, and this bounds the harm.


@dataclass(frozen=True)
class HarmonicIntegral(Integral[HarmonicFilters]):
    finer: FinerGrids | None = None  # For rough waveforms. Without them they stay on the nodes.

    rows_at_once = 128

    @property
    def n_points(self) -> int:
        return _JUDGED * self.n_blocks * BLOCK

    @property
    def _has_given_phases(self) -> bool:
        """The images trade the phase against psi, which takes both to be uniform."""
        return bool(self.prior.marginals.keys() & {"psi", "phase"})

    def _given(self, viewed: Viewed, rng: np.random.Generator) -> tuple[Array, Array]:
        """Of psi and the phase: see `orientation.integrate`."""

        def evenly(name: str, size: int) -> Array:
            return self.prior.angle_at(
                name, (np.arange(size) + rng.random((len(viewed), size))) / max(size, 1)
            )

        span = np.ptp(self.prior.angle_at("phase", np.array([0, 1])))
        n_phases = int(span / _PHASE_STEP + 1) * self._has_given_phases
        polarizations = evenly("psi", BLOCK * ("psi" in self.prior.marginals))
        return rng.permuted(polarizations, axis=1), evenly("phase", n_phases)

    def _integrate(
        self, viewed: Viewed, waveforms: Waveforms, record: bool, rng: np.random.Generator
    ) -> tuple[Source, Array, Array, Array]:
        visits = np.empty((3, len(viewed), _KEPT * self.n_blocks))
        orders = np.array(self.filters.align.waveform.orders)
        log_score, chosen, sums = orientation.integrate(
            waveforms.series,
            waveforms.norms,
            orders,
            self._scene(waveforms, _JUDGED * self.n_blocks, orientation.DIMENSIONS),
            rng.random((len(viewed), orientation.DIMENSIONS + 2)),
            self._given(viewed, rng),
            visits,
        )
        source = self._placed(viewed.binary, viewed.cos_inclination, waveforms, chosen)
        outputs = self.filters.outputs(waveforms, source)
        sums[:, 0, orders] = np.einsum(
            "mnkp,nkp->nm", outputs, self.network.antenna_patterns(source)
        )
        phase, distance, log_likelihood, log_ratio = self._complete(chosen, sums, rng)
        source = replace(source, distance=distance, phase=phase % (2 * np.pi))
        log_ratio += log_score - chosen[:, LOG_SCORE]
        return source, log_likelihood, log_likelihood + log_ratio, visits

    def _exact(
        self, drawn: Integrals, waveforms: Waveforms, log_typical: Array, rng: np.random.Generator
    ) -> Integrals:
        if not self.finer or not len(rows := np.flatnonzero(np.isfinite(drawn.log_integral))):
            return drawn
        roughness = self.filters.roughness(waveforms, drawn.source)[rows]
        log_chance = np.clip(drawn.log_integral[rows] - log_typical[rows], _LOG_LEAST_CHANCE, 0)
        log_chance[roughness <= self.finer.limit] = 0
        is_kept = rng.random(len(rows)) < np.exp(log_chance)
        drawn.log_integral[rows[~is_kept]] = -np.inf
        if len(kept := rows[is_kept]):
            exact = self.finer(drawn.source[kept], drawn.log_likelihood[kept], roughness[is_kept])
            drawn.log_integral[kept] += exact - drawn.log_likelihood[kept] - log_chance[is_kept]
            drawn.log_likelihood[kept] = exact
        return drawn

    def _complete(
        self, chosen: Array, sums: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Draw the phase and distance. Give them, ln L, and ln(prior / proposal).

        For an optimal SNR rho, ln L = rho x(phase) - rho^2 / 2. Each image owns the half turn of
        phase around it, and twice the phase is drawn there from the von Mises distribution that
        the quadrupole alone would have.
        """
        image, peak = chosen[:, orientation.IMAGE], chosen[:, orientation.PEAK]
        if self._has_given_phases:
            phase, log_narrowing = peak, np.zeros(len(peak))
            drawn = DrawnSnr.near(np.maximum(matched_snr(sums, phase)[0], 0), rng)
        else:
            drawn = DrawnSnr.near(chosen[:, orientation.MATCHED], rng)
            concentration = _PHASE_WIDENING * drawn.value * chosen[:, orientation.CURVATURE] / 4
            miss = rng.vonmises(0, concentration)
            phase = image + (peak + miss / 2 - image + np.pi / 2) % np.pi - np.pi / 2
            log_narrowing = np.log(i0e(concentration)) + concentration * (1 - np.cos(miss))
        matched, reach = matched_snr(sums, phase)
        snr, distance, log_ratio = drawn.placed(reach, matched, self.prior, rng)
        return phase, distance, snr * (matched - snr / 2), log_ratio + log_narrowing
