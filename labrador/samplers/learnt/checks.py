"""Reasons to doubt a trained model on one event."""

from labrador.neural.posterior import AmortizedPosterior
from labrador.samplers.findings import Finding

_FEWEST_INSIDE = 0.2  # Of a model's draws within the prior.


def check_snr(posterior: AmortizedPosterior, is_weighted: bool) -> list[Finding]:
    """Outside the trained SNR the model extrapolates. Importance weights can make up for that."""
    snr = posterior.features.reference.network_snr[0]
    low, high = posterior.model.config.proposal.snr_cut
    if low < snr < high:
        return []
    message = f"the SNR, {snr:.1f}, is outside the trained range of {low:g} to {high:g}"
    return [Finding(message, disqualifies=not is_weighted)]


def check_yield(kept: int, drawn: int, wanted: int, range_was_chosen: bool) -> list[Finding]:
    """For amortized draws, of which a model that knows its event wastes few."""
    if kept < wanted:
        return [Finding(f"only {kept} of {wanted} samples were found in {drawn} draws")]
    if kept < _FEWEST_INSIDE * drawn and not range_was_chosen:
        return [Finding(f"only {kept / drawn:.1%} of the model's draws lie within the prior")]
    return []
