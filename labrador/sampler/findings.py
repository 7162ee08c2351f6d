"""The reasons to doubt a result that its weights give."""

from labrador.trust import sampling
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import normalized, pareto_k

_HEAVY_WEIGHT = 0.01  # Of one draw: enough to move a quoted quantile.


def check_size(weighted: Weighted, n_eff: float) -> list[Finding]:
    if weighted.n_eff >= n_eff:
        return []
    return [
        sampling.FEW_SAMPLES.found(
            f"the effective sample size is {weighted.n_eff:.0f} after {weighted.n_draws} "
            f"draws, short of {n_eff:g}: raise --max-draws"
        )
    ]


def _has_heavy_tail(weighted: Weighted, pareto_k: float | None) -> bool:
    """When most weights are nearly equal, a few at several times that give a harmless high k."""
    return bool(
        (pareto_k or 0) > sampling.HEAVY_TAIL.threshold
        and normalized(weighted.log_weight).max() > _HEAVY_WEIGHT
    )


def suggests_narrow_modes(weighted: Weighted) -> bool:
    """A poor proposal whose weights have a heavy tail is the mark of those. The ones that no draw
    has met can hold a quarter of the posterior."""
    is_poor = weighted.n_eff / weighted.n_draws < sampling.NARROW_MODES.threshold
    return is_poor and _has_heavy_tail(weighted, pareto_k(weighted.log_weight))


def check_weights(
    weighted: Weighted, n_eff: float, pareto_k: float | None, likelihood_error: float
) -> list[Finding]:
    findings = check_size(weighted, n_eff)
    if _has_heavy_tail(weighted, pareto_k):
        heaviest = normalized(weighted.log_weight).max()
        message = (
            f"the weights have a heavy tail (Pareto k {pareto_k:.2f}, and one draw holds "
            f"{heaviest:.1%}), so the errors may be understated: raise --n-eff"
        )
        findings.append(sampling.HEAVY_TAIL.found(message))
    if likelihood_error > sampling.INEXACT_LIKELIHOOD.threshold:
        message = f"the fast log likelihood is off by up to {likelihood_error:.2f}"
        findings.append(sampling.INEXACT_LIKELIHOOD.found(message))
    if (failed := weighted.n_failed / weighted.n_draws) > sampling.FAILED_WAVEFORMS.threshold:
        message = (
            f"the model could not make the waveform of {failed:.1%} of the draws, and the "
            "posterior leaves such sources out: narrow the prior, with --max-spin say"
        )
        many, some = sampling.MANY_FAILED_WAVEFORMS, sampling.FAILED_WAVEFORMS
        findings.append((many if failed > many.threshold else some).found(message))
    return findings
