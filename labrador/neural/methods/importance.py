"""Importance sampling of the amortized posterior (section V A)."""

from itertools import pairwise

import numpy as np

from labrador.likelihood.full_grid import likelihood_error
from labrador.likelihood.relative_binning import NODE_TOLERANCE, RelativeBinning
from labrador.model.prior import FAINTEST_SNR, Prior
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.posterior import Draws
from labrador.strain.event import Event
from labrador.weighted import Weighted

_NODE_COUNTS = (96, 160, 320, 640, 1280)
_TAIL_DEPTH = 5.0  # How far below the mean a log weight is still of the posterior.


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
    rough = RelativeBinning.around(event, PAPER_WAVEFORM, pilot.source[middle], _NODE_COUNTS[0])
    best = pilot.source[np.argmax(rough(pilot.source), keepdims=True)]
    ladder = (
        RelativeBinning.around(event, PAPER_WAVEFORM, best, n_nodes) for n_nodes in _NODE_COUNTS
    )
    for likelihood, finer in pairwise(ladder):
        weighted = weigh(pilot, n_draws, prior, likelihood)
        if not len(weighted.source):
            return likelihood, weighted
        # The error is largest in the posterior's tails, which the full grid's few draws would miss.
        many = weighted.only(weighted.log_weight > weighted.log_bayes_factor - _TAIL_DEPTH)
        change = np.abs(finer(many.source) - many.log_likelihood).max()
        if (
            change < NODE_TOLERANCE
            and likelihood_error(event, PAPER_WAVEFORM, weighted) < NODE_TOLERANCE
        ):
            return likelihood, weighted
    return finer, weigh(pilot, n_draws, prior, finer)
