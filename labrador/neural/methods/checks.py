"""Reasons to doubt a trained model on one event."""

import numpy as np

from labrador.model.source import Source
from labrador.model.waveform import NEWTONIAN_AMPLITUDE
from labrador.neural.posterior import AmortizedPosterior
from labrador.neural.training.proposal import Proposal
from labrador.trust import sampling
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import cdf_gap, normalized

# Of the farthest trained distance. A posterior that it cuts is piled beyond this.
_NEAR_FARTHEST = 0.9
_QUOTED = {
    "chirp_mass": "the chirp mass",
    "mass_ratio": "the mass ratio",
    "chi_eff": "the effective spin",
    "distance": "the distance",
    "cos_inclination": "the inclination",
    "longitude": "the right ascension",
    "sin_latitude": "the declination",
}


def check_snr(posterior: AmortizedPosterior, is_weighted: bool) -> list[Finding]:
    """Outside the trained SNR the model extrapolates. Importance weights can make up for that."""
    snr = posterior.features.reference.network_snr[0]
    low, high = posterior.model.config.proposal.snr_cut
    if low < snr < high:
        return []
    message = f"the SNR, {snr:.1f}, is outside the trained range of {low:g} to {high:g}"
    check = sampling.UNTRAINED_SNR_WEIGHTED if is_weighted else sampling.UNTRAINED_SNR
    return [check.found(message)]


def share_near_farthest(posterior: AmortizedPosterior, draws: Source) -> float:
    """For a model of table I, whose simulations end at a distance set by the primary detector.

    The model sees only SNRs, so a source is first moved to where it would be as loud in the
    training noise as it is in the event's.
    """
    model, features = posterior.model, posterior.features
    amplitude = features.reference.amplitudes[0, features.pose.order[0, 0]]
    in_training = NEWTONIAN_AMPLITUDE * np.sqrt(model.representation.noise.base_weights.sum())
    moved = draws.distance * in_training / (amplitude * features.pose.chirp_distance[0])
    return float(np.mean(moved > _NEAR_FARTHEST * Proposal(model.config).distances(draws)[1]))


def check_reach(posterior: AmortizedPosterior, draws: Source) -> list[Finding]:
    """Importance weights cannot make up for sources that the model never draws."""
    config, check = posterior.model.config, sampling.BEYOND_MODEL_DISTANCE
    if (
        config.proposal.distance != "primary"
        or share_near_farthest(posterior, draws) < check.threshold
    ):
        return []
    return [
        check.found(
            f"the signal is too faint in {config.features.primary} for the {config.name} model, "
            "which cuts its distance short: use --method refined"
        )
    ]


def check_shift(pilot: Weighted) -> list[Finding]:
    """For amortized draws: how far importance weights would move what an astronomer quotes.

    A CDF of n effective draws has an error of up to 1 / (2 sqrt(n)). So if a few draws hold all
    the weight, the pilot cannot vouch for the model.
    """
    excess = normalized(pilot.log_weight) - 1 / len(pilot.source)
    shift, name = max(
        (cdf_gap(getattr(pilot.source, key), excess), name) for key, name in _QUOTED.items()
    )
    error = 0.5 / np.sqrt(pilot.n_eff)
    if shift + 2 * error < sampling.AMORTIZED_SHIFT.threshold:
        return []
    message = (
        f"importance weights would move the CDF of {name} by {shift:.2f} +- {error:.2f}: "
        "use --method refined"
    )
    return [sampling.AMORTIZED_SHIFT.found(message)]


def check_yield(kept: int, drawn: int, wanted: int, range_was_chosen: bool) -> list[Finding]:
    """For amortized draws, of which a model that knows its event wastes few."""
    if kept < wanted:
        message = f"only {kept} of {wanted} samples were found in {drawn} draws"
        return [sampling.FEW_SAMPLES.found(message)]
    if kept < sampling.FEW_WITHIN_PRIOR.threshold * drawn and not range_was_chosen:
        message = f"only {kept / drawn:.1%} of the model's draws lie within the prior"
        return [sampling.FEW_WITHIN_PRIOR.found(message)]
    return []
