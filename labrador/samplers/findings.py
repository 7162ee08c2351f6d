"""A reason to doubt a result, and those that its weights give."""

from dataclasses import dataclass

from labrador.physics.weights import normalized
from labrador.samplers.weighted import Weighted

EDGE_SHARE = 0.01  # For a Gaussian posterior, this much is near an edge that cuts off 1.6%.

_POOR_EFFICIENCY = 0.1  # A quarter of a precessing run's usual one.
_HEAVY_TAIL = 0.7  # See `pareto_k`.
_HEAVY_WEIGHT = 0.01  # Of one draw: enough to move a quoted quantile.
_FAILED_SHARE = 0.005  # Ten times this could move a CDF by as much as other errors are allowed to.
_LIKELIHOOD_TOLERANCE = 0.05  # In ln L, which moves a weight by 5%.


@dataclass(frozen=True)
class Finding:
    message: str
    disqualifies: bool = True


def check_size(weighted: Weighted, n_eff: float) -> list[Finding]:
    if weighted.n_eff >= n_eff:
        return []
    return [
        Finding(
            f"the effective sample size is {weighted.n_eff:.0f} after {weighted.n_draws} "
            f"draws, short of {n_eff:g}: try another --seed, a narrower prior or more --max-draws"
        )
    ]


def _has_heavy_tail(weighted: Weighted, pareto_k: float | None) -> bool:
    """When most weights are nearly equal, a few at several times that give a harmless high k."""
    return bool(
        (pareto_k or 0) > _HEAVY_TAIL and normalized(weighted.log_weight).max() > _HEAVY_WEIGHT
    )


def check_narrow_modes(weighted: Weighted, pareto_k: float | None) -> list[Finding]:
    """With precession, a poor proposal whose weights have a heavy tail is the mark of narrow modes.
    Those that no draw has met can hold a quarter of the posterior."""
    efficiency = weighted.n_eff / weighted.n_draws
    if efficiency >= _POOR_EFFICIENCY or not _has_heavy_tail(weighted, pareto_k):
        return []
    message = (
        f"the draws are only {efficiency:.0%} efficient and their weights have a heavy tail, so "
        "narrow modes may be missing: compare another --seed, or check with --method nested"
    )
    return [Finding(message)]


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
        findings.append(Finding(message, disqualifies=False))
    if likelihood_error > _LIKELIHOOD_TOLERANCE:
        findings.append(Finding(f"the fast log likelihood is off by up to {likelihood_error:.2f}"))
    if (failed := weighted.n_failed / weighted.n_draws) > _FAILED_SHARE:
        message = (
            f"LAL could not make the waveform of {failed:.1%} of the draws, and the posterior "
            "leaves such sources out: narrow the prior, with --max-spin say"
        )
        findings.append(Finding(message, disqualifies=failed > 10 * _FAILED_SHARE))
    return findings
