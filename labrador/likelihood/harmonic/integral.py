"""The `Integral` of a waveform with harmonics, over time, sky, polarization, phase and distance.

In a draw that may be reported, a waveform that is too rough for the filters' nodes has its
likelihood from `grids`. That is costly, so one with less than a typical weight is kept only with a
chance in proportion, and its weight is divided by that chance (Russian roulette).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.likelihood.distance import DrawnSnr
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.grids import FinerGrids
from labrador.likelihood.integral import Integral
from labrador.likelihood.matched_filters import HIGHEST_ORDER, Waveforms
from labrador.likelihood.pointing import BLOCK, COLUMNS, LOG_SCORE
from labrador.model.source import Source, Viewed
from labrador.weighted import Integrals

# Of points: the blocks of the first stage, and the points of the second, for each of `n_blocks`.
_JUDGED, _KEPT = 3, 32
_PHASE_STEP = 0.1  # Radians between the draws of a phase that has a prior of its own.
_PHASE_WIDENING = 0.9  # Of the curvature, in the proposal for the phase.
_LOG_LEAST_CHANCE = -2.5  # A rough likelihood can be too low, and this bounds the harm.

# As in `orientation.c`.
_DIMENSIONS = 5
_IMAGE, _PEAK, _MATCHED, _CURVATURE = range(COLUMNS, COLUMNS + 4)

_integral = kernel("harmonic_integral")


def _matched_snr(sums: Array, phase: Array) -> tuple[Array, Array]:
    """x and sqrt(n) of `phase.h`. `sums` are (points, 2, HIGHEST_ORDER + 1): z_m, and N_d."""
    powers = np.exp(1j * np.outer(phase, np.arange(HIGHEST_ORDER + 1)))
    d = np.sum(sums[:, 0] * powers.conj(), axis=1).real
    n = 2 * np.sum(sums[:, 1] * powers, axis=1).real - sums[:, 1, 0].real
    reach = np.sqrt(np.maximum(n, 1e-30))
    return d / reach, reach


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
        """Of psi and the phase: see `orientation.c`."""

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
        orders = self.filters.align.waveform.orders
        log_score, chosen, visits = _integral(
            *(waveforms.series, waveforms.norms, orders),
            *self._scene(waveforms, _JUDGED * self.n_blocks, _DIMENSIONS),
            rng.random((len(viewed), _DIMENSIONS + 2)),
            *self._given(viewed, rng),
            n_kept=_KEPT * self.n_blocks,
        )
        source = self._placed(viewed.binary, viewed.cos_inclination, waveforms, chosen)
        outputs = self.filters.outputs(waveforms, source)
        patterns = self.network.antenna_patterns(source)
        squares = patterns[..., [0, 0, 1]] * patterns[..., [0, 1, 1]]
        sums = np.zeros((len(viewed), 2, HIGHEST_ORDER + 1), np.complex128)
        sums[:, 0, orders] = np.einsum("mnkp,nkp->nm", outputs, patterns)
        sums[:, 1, :-1] = np.einsum("nkdt,nkt->nd", waveforms.norms[:, :, :-1], squares)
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
        image, peak = chosen[:, _IMAGE], chosen[:, _PEAK]
        if self._has_given_phases:
            phase, log_narrowing = peak, np.zeros(len(peak))
            drawn = DrawnSnr.near(np.maximum(_matched_snr(sums, phase)[0], 0), rng)
        else:
            drawn = DrawnSnr.near(chosen[:, _MATCHED], rng)
            concentration = _PHASE_WIDENING * drawn.value * chosen[:, _CURVATURE] / 4
            miss = rng.vonmises(0, concentration)
            phase = image + (peak + miss / 2 - image + np.pi / 2) % np.pi - np.pi / 2
            log_narrowing = np.log(i0e(concentration)) + concentration * (1 - np.cos(miss))
        matched, reach = _matched_snr(sums, phase)
        snr, distance, log_ratio = drawn.placed(reach, matched, self.prior, rng)
        return phase, distance, snr * (matched - snr / 2), log_ratio + log_narrowing
