"""Reasons to doubt a trained model on one event."""

import numpy as np

from labrador.neural.posterior import AmortizedPosterior
from labrador.neural.training.proposal import Proposal
from labrador.physics.source import Source
from labrador.physics.waveform import NEWTONIAN_AMPLITUDE
from labrador.physics.weights import cdf_gap, normalized
from labrador.samplers.findings import Finding
from labrador.samplers.weighted import Weighted

_FEWEST_INSIDE = 0.2  # Of a model's draws within the prior.
# A posterior that the farthest trained distance cuts is piled against it: more than the second
# share of the model's draws lie beyond the first share of that distance.
_NEAR_FARTHEST, _MOST_NEAR = 0.9, 0.05
# Of a CDF. A Gaussian that is off by a quarter and by a half of its width differs by these.
_NOTABLE_SHIFT, _WORST_SHIFT = 0.1, 0.2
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
    return [Finding(message, disqualifies=not is_weighted)]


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
    config = posterior.model.config
    if config.proposal.distance != "primary" or share_near_farthest(posterior, draws) < _MOST_NEAR:
        return []
    return [
        Finding(
            f"the signal is too faint in {config.features.primary} for the {config.name} model, "
            "which cuts its distance short: use --method refined"
        )
    ]


def check_shift(pilot: Weighted) -> list[Finding]:
    """For amortized draws: how far importance weights would move what an astronomer quotes.

    If a few draws hold all the weight, chance alone makes the shift large. That is as it should
    be, since the pilot then cannot vouch for the model.
    """
    excess = normalized(pilot.log_weight) - 1 / len(pilot.source)
    shift, name = max(
        (cdf_gap(getattr(pilot.source, key), excess), name) for key, name in _QUOTED.items()
    )
    if shift < _NOTABLE_SHIFT:
        return []
    message = (
        f"importance weights would move the CDF of {name} by about {shift:.2f}: "
        "use --method refined"
    )
    return [Finding(message, disqualifies=shift > _WORST_SHIFT)]


def check_yield(kept: int, drawn: int, wanted: int, range_was_chosen: bool) -> list[Finding]:
    """For amortized draws, of which a model that knows its event wastes few."""
    if kept < wanted:
        return [Finding(f"only {kept} of {wanted} samples were found in {drawn} draws")]
    if kept < _FEWEST_INSIDE * drawn and not range_was_chosen:
        return [Finding(f"only {kept / drawn:.1%} of the model's draws lie within the prior")]
    return []
