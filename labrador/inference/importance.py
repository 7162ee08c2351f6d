"""Importance sampling of the amortized posterior (section V A)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from labrador.arrays import Array
from labrador.inference.amortized import BATCH, AmortizedPosterior, Draws
from labrador.inference.likelihood import RelativeBinning, full_grid_log_likelihood
from labrador.physics.source import Source
from labrador.physics.weights import effective_size, normalized
from labrador.strain.event import Event

# A short run has not met its largest weights yet, and overstates its efficiency.
_MIN_DRAWS = 20_000
# Without a signal no number of draws converges, so a run that shows none by then is ended.
_PATIENCE = 100_000
_AUDIBLE_SNR = 8.0
DETECTION_THRESHOLD = 3.0

_NODE_COUNTS = (160, 320, 640, 1280)
_NODE_TOLERANCE = 0.02
_CHECKED_DRAWS = 8


@dataclass(frozen=True)
class Weighted:
    """`n_draws` also counts the draws outside the prior, whose weight is zero."""

    source: Source
    log_likelihood: Array
    log_weight: Array
    n_draws: int
    log_audible_ratio: Array  # See `detection_statistic`.

    @property
    def n_eff(self) -> float:
        return effective_size(self.log_weight)

    @property
    def best(self) -> Source:
        return self.source[np.argmax(self.log_likelihood, keepdims=True)]

    @property
    def log_bayes_factor(self) -> float:
        """Of signal against noise: the log of the mean weight."""
        return float(logsumexp(self.log_weight) - np.log(self.n_draws))

    @property
    def log_bayes_factor_error(self) -> float:
        return float(np.sqrt(max(1 / self.n_eff - 1 / self.n_draws, 0)))

    @property
    def detection_statistic(self) -> float:
        """The log Bayes factor for sources within the horizon, log-uniform in chirp mass.

        The inference prior reaches far beyond the horizon and favours heavy sources, so a clear
        neutron-star signal can have a negative `log_bayes_factor`.
        """
        return float(logsumexp(self.log_weight + self.log_audible_ratio) - np.log(self.n_draws))

    def likelihood_error(self, event: Event) -> float:
        """The largest error of relative binning, over draws spread evenly in posterior weight."""
        levels = (np.arange(_CHECKED_DRAWS) + 0.5) / _CHECKED_DRAWS
        rows = np.unique(np.searchsorted(np.cumsum(normalized(self.log_weight)), levels))
        exact = full_grid_log_likelihood(event, self.source[rows])
        return float(np.abs(exact - self.log_likelihood[rows]).max())


def _log_audible_ratio(posterior: AmortizedPosterior, chirp_mass: Array) -> Array:
    pose, prior = posterior.features.pose, posterior.prior
    reach = pose.chirp_distance * np.hypot(
        pose.primary_snr, pose.secondary_snr / pose.amplitude_ratio
    )
    horizon = np.minimum(reach * chirp_mass ** (5 / 6) / _AUDIBLE_SNR, prior.distance_max)
    low, high = prior.chirp_mass_range
    masses = (high**2 - low**2) / (2 * np.log(high / low) * chirp_mass**2)
    return np.log(masses * (prior.distance_max / horizon) ** 3)


def weigh(
    draws: Draws, n_draws: int, posterior: AmortizedPosterior, likelihood: RelativeBinning
) -> Weighted:
    source = draws.source
    log_likelihood = likelihood(source)
    log_weight = log_likelihood + posterior.prior.log_density(source) - draws.log_density
    audible = _log_audible_ratio(posterior, source.chirp_mass)
    return Weighted(source, log_likelihood, log_weight, n_draws, audible)


def tuned_likelihood(event: Event, posterior: AmortizedPosterior, pilot: Draws) -> RelativeBinning:
    """Relative binning around the best pilot draw, with as many nodes as this event needs."""
    middle = np.argsort(pilot.source.chirp_mass)[[len(pilot) // 2]]
    rough = RelativeBinning.around(event, pilot.source[middle], _NODE_COUNTS[0])
    best = pilot.source[np.argmax(rough(pilot.source), keepdims=True)]
    for n_nodes in _NODE_COUNTS:
        likelihood = RelativeBinning.around(event, best, n_nodes)
        weighted = weigh(pilot, len(pilot), posterior, likelihood)
        if weighted.likelihood_error(event) < _NODE_TOLERANCE:
            break
    return likelihood


def reweight(
    posterior: AmortizedPosterior,
    likelihood: RelativeBinning,
    n_eff: float,
    max_draws: int,
    rng: np.random.Generator,
) -> Weighted:
    """Draw until the effective sample size is `n_eff`, or `max_draws` are spent."""
    batches, n_draws = [], 0
    log_sum = log_square_sum = log_audible_sum = -np.inf
    while n_draws < max_draws:
        count = min(BATCH, max_draws - n_draws)
        batch = weigh(posterior.draw(count, rng), count, posterior, likelihood)
        batches.append(batch)
        n_draws += count
        if len(batch.source):
            log_sum = np.logaddexp(log_sum, logsumexp(batch.log_weight))
            log_square_sum = np.logaddexp(log_square_sum, logsumexp(2 * batch.log_weight))
            log_audible_sum = np.logaddexp(
                log_audible_sum, batch.detection_statistic + np.log(count)
            )
            if n_draws >= _MIN_DRAWS and 2 * log_sum - log_square_sum >= np.log(n_eff):
                break
        if n_draws >= _PATIENCE and log_audible_sum - np.log(n_draws) < DETECTION_THRESHOLD:
            break
    return Weighted(
        Source.concatenate([batch.source for batch in batches]),
        np.concatenate([batch.log_likelihood for batch in batches]),
        np.concatenate([batch.log_weight for batch in batches]),
        n_draws,
        np.concatenate([batch.log_audible_ratio for batch in batches]),
    )
