"""The distance of a source, which every extrinsic integral draws last, as an optimal SNR."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import beta, logsumexp

from labrador.arrays import Array
from labrador.model.marginal import Marginal
from labrador.model.prior import FAINTEST_SNR, Prior

DILUTION_STEPS = 4096  # Of about 100 Mpc under the widest prior.
_SNR_FREEDOM = 12  # Of the Student distribution that the optimal SNR is drawn from.
_CANDIDATES = 8  # Distances of each kind, among which one is chosen under a prior of its own.


def _log_student(offset: Array, scale: Array | float = 1.0) -> Array:
    norm = np.sqrt(_SNR_FREEDOM) * beta(0.5, _SNR_FREEDOM / 2) * scale
    return np.asarray(-(_SNR_FREEDOM + 1) / 2 * np.log1p(offset**2 / _SNR_FREEDOM) - np.log(norm))


@lru_cache(8)
def _blurred(own: Marginal, snr: float) -> Array:
    """Its density of sources, as a signal of this SNR would blur it."""
    edges = np.geomspace(max(own.low, 1e-4 * own.high), own.high, 257)
    seen = own.high * 2 * (np.arange(DILUTION_STEPS + 1) + 0.5) / DILUTION_STEPS
    kernel = np.exp(_log_student(snr * (1 - np.divide.outer(seen, edges[1:]))))
    table = (kernel @ np.diff(own.level(edges)) + 1e-100) / seen**3
    return np.asarray(table * own.high**3)


def dilution_table(prior: Prior, snr: float) -> Array:
    """The prior's density of sources, in even steps out to twice its limit. Past the limit it only
    fades, since noise blurs the distance."""
    if own := prior.marginals.get("distance"):
        return _blurred(own, snr)
    reach = np.linspace(0, 2, DILUTION_STEPS + 1)
    return prior.dilution(np.minimum(reach, 1) * prior.distance_max) / (1 + reach**12)


@dataclass(frozen=True)
class DrawnSnr:
    value: Array  # Never below `FAINTEST_SNR`.
    log_density: Array  # Of the draw. It is infinite where the prior allows none so faint.

    @classmethod
    def near(cls, matched: Array, rng: np.random.Generator) -> Self:
        """Optimal SNRs near those that the `matched` ones imply."""
        # The target is snr^(-9/2) exp(-(snr - matched)^2 / 2): the prior in volume gives a power of
        # -4, and the integral over phase one of -1/2. `centre` is its mode, and 1 - 4.5 / centre^2
        # its curvature there. A Student distribution has that curvature at sqrt(13 / 12) times the
        # width, and that variance at sqrt(10 / 12); 0.96 lies between.
        mode = (matched + np.sqrt(np.maximum(matched**2 - 18, 0))) / 2
        centre = np.maximum(mode, FAINTEST_SNR + 0.7)
        scale = 0.96 / np.sqrt(1 - 4.5 / np.maximum(centre**2, 16))
        offset = rng.standard_t(_SNR_FREEDOM, len(matched))
        log_density = _log_student(offset, scale)
        snr = centre + scale * offset
        return cls(np.maximum(snr, FAINTEST_SNR), np.where(snr > FAINTEST_SNR, log_density, np.inf))

    def placed(
        self, reach: Array, matched: Array, prior: Prior, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """The optimal SNR and the distance of sources that have an SNR of one at `reach` Mpc; and
        ln(the distance's prior / its proposal)."""
        if own := prior.marginals.get("distance"):
            return _chosen(own, reach[:, None], matched[:, None], rng)
        distance = reach / self.value
        within = np.minimum(distance, prior.distance_max)
        log_ratio = prior.log_distance_density(within) + np.log(within / self.value)
        log_ratio = np.where(distance == within, log_ratio - self.log_density, -np.inf)
        return self.value, within, log_ratio


def _chosen(
    own: Marginal, reach: Array, matched: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """As `DrawnSnr.placed`, for a prior that may be narrower than the likelihood or wider. Half of
    the candidates follow each, and one is chosen by its weight under their mixture."""
    rows, shape = np.arange(len(reach)), (len(reach), _CANDIDATES)
    by_data = np.maximum(matched + rng.standard_t(_SNR_FREEDOM, shape), FAINTEST_SNR / 2)
    by_prior = own.quantile((np.arange(_CANDIDATES) + rng.random(shape)) / _CANDIDATES)
    distance = np.hstack([reach / by_data, by_prior])
    snr, density = reach / distance, own.density(distance)
    mixture = density + np.exp(_log_student(snr - matched)) * snr / distance
    ratio = density * (snr > FAINTEST_SNR) / (_CANDIDATES * mixture + 1e-300)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_fit = -((snr - matched) ** 2) / 2
        log_weight = np.log(ratio) + log_fit
        column = np.argmax(log_weight + rng.gumbel(size=snr.shape), axis=1)
        log_ratio = logsumexp(log_weight, axis=1) - log_fit[rows, column]
    return snr[rows, column], distance[rows, column], log_ratio
