"""Importance sampling of the amortized posterior (section V A)."""

import numpy as np

from labrador.inference.amortized import Draws
from labrador.inference.likelihood import NODE_TOLERANCE, RelativeBinning
from labrador.inference.weighted import Weighted
from labrador.physics.prior import FAINTEST_SNR, Prior
from labrador.strain.event import Event

_NODE_COUNTS = (96, 160, 320, 640, 1280)


def weigh(draws: Draws, n_draws: int, prior: Prior, likelihood: RelativeBinning) -> Weighted:
    """`n_draws` also counts the draws outside the prior, whose weight is zero."""
    log_likelihood, snr = likelihood.with_snr(draws.source)
    log_weight = log_likelihood + prior.log_density(draws.source) - draws.log_density
    weighted = Weighted(draws.source, log_likelihood, log_weight, n_draws, n_draws)
    return weighted.only(snr > FAINTEST_SNR)


def tuned_likelihood(
    event: Event, prior: Prior, pilot: Draws, n_draws: int
) -> tuple[RelativeBinning, Weighted]:
    """Relative binning around the best pilot draw, with as many nodes as this event needs; and
    the pilot as that weighs it."""
    middle = np.argsort(pilot.source.chirp_mass)[[len(pilot) // 2]]
    rough = RelativeBinning.around(event, pilot.source[middle], _NODE_COUNTS[0])
    best = pilot.source[np.argmax(rough(pilot.source), keepdims=True)]
    for n_nodes in _NODE_COUNTS:
        likelihood = RelativeBinning.around(event, best, n_nodes)
        weighted = weigh(pilot, n_draws, prior, likelihood)
        if not len(weighted.source) or weighted.likelihood_error(event) < NODE_TOLERANCE:
            break
    return likelihood, weighted
