"""`--method refined`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from labrador.arrays import Array
from labrador.sampler.adaptive.convergence import NARROW_SHARE, Drawn, converge
from labrador.sampler.adaptive.loop import MISSED_SHARE
from labrador.sampler.division import aligned_regions, external_regions, richer_regions
from labrador.sampler.problem import Outcome, Part, Problem
from labrador.sampler.region import Region, Span, gap, log_evidence_of, noise_share
from labrador.search.triggers import Trigger
from labrador.trust import prior, sampling
from labrador.trust.check import Finding
from labrador.weighted import Weighted
from labrador.weights import normalized

_SPARE_SIZE = 1.1  # The regions' shares are known only roughly when their draws are allotted.

Rung = Callable[[Problem, Region, Span, float, np.random.Generator], list[Region]]


@dataclass(frozen=True)
class _Choice:
    regions: list[Region]  # To draw from, the likeliest signal's first.
    findings: list[Finding]

    @property
    def shares(self) -> Array:
        if len(self.regions) == 1:
            return np.ones(1)
        return normalized(np.array([region.log_evidence for region in self.regions]))


def _range_text(region: Region) -> str:
    return "{:.5g} {:.5g}".format(*region.span)


def _choose(problem: Problem, regions: list[Region]) -> _Choice:
    """The posterior is that of the whole prior, unless most of that is noise.

    The prior holds so many more heavy and distant sources than light ones that noise at high mass
    can outweigh a clear light signal. Samples of that noise would be of no use to anyone.
    """
    signal, *rest = regions = sorted(regions, key=lambda region: -region.statistic)
    if not signal.is_signal:
        return _Choice([signal], [])
    noise, findings = noise_share(regions), []
    advice = f"for the signal alone, give --chirp-mass-range {_range_text(signal)}"
    if noise > prior.MOSTLY_NOISE.threshold:
        rest = [region for region in rest if region.is_signal]
        message = (
            f"under this prior, sources too faint to hear hold {noise:.0%} or more of the "
            f"posterior, and the samples leave them out: {advice}"
        )
        findings = [prior.MOSTLY_NOISE.found(message)]
    elif noise > prior.PARTLY_NOISE.threshold:
        message = f"{noise:.0%} of the posterior is sources too faint to hear: {advice}"
        findings = [prior.PARTLY_NOISE.found(message)]
    floor = log_evidence_of([signal, *rest]) + np.log(problem.tuning.negligible)
    return _Choice([signal, *(region for region in rest if region.log_evidence > floor)], findings)


def _raised(
    problem: Problem, lower: list[Region], rung: Rung, rng: np.random.Generator
) -> list[Region]:
    """With each region that may matter taken up this rung, the likeliest signal's first. Of the
    rest, only the noise that `_choose` has to know of is kept."""
    signal, *rest = sorted(lower, key=lambda region: -region.statistic)
    problem.require_some(len(signal.adaptation.pool), signal.n_waveforms)
    floor = signal.log_evidence + np.log(problem.tuning.negligible)
    rest = [r for r in rest if r.log_evidence > floor - problem.tuning.rival_gain * r.is_signal]
    done: list[Region] = []
    waiting = [signal, *(region for region in rest if region.is_signal)]
    while waiting:
        below = waiting.pop(0)
        rest = [region for region in rest if region is not below]
        bounds = gap(done + rest, sum(below.span) / 2, problem.prior.chirp_mass_range)
        done += rung(problem, below, bounds, log_evidence_of(done), rng)
        waiting = waiting or [r for r in _choose(problem, done + rest).regions if r in rest]
    return done + rest


def _draw(problem: Problem, choice: _Choice) -> list[Drawn]:
    settings, shares = problem.settings, choice.shares
    if len(shares) == 1:
        loop, is_noise = choice.regions[0].adaptation, problem.detection.finds_nothing
        return [converge(loop, settings.n_eff, settings.max_draws, is_noise)]
    # With sizes n_k in proportion to the shares s_k, the whole has 1 / sum(s_k^2 / n_k) = n_eff.
    sizes = _SPARE_SIZE * settings.n_eff * shares
    caps = np.maximum(settings.max_draws * (shares + 1 / len(shares)) // 2, 1)
    slacks = caps / settings.max_draws / shares / _SPARE_SIZE
    return [
        converge(region.adaptation, size, int(cap), lambda stage: not len(stage.source), slack)
        for region, size, cap, slack in zip(choice.regions, sizes, caps, slacks, strict=True)
    ]


def _check_coverage(choice: _Choice, drawn: list[Drawn]) -> list[Finding]:
    findings, missed, cut, rugged = [], 0.0, 0.0, 0.0
    for region, share, part in zip(choice.regions, choice.shares, drawn, strict=True):
        if len(part.weighted.source):
            missed += share * part.missed
            cut += share * region.is_cut_in_time(part.weighted)
            rugged += share * NARROW_SHARE * part.is_rugged
    if missed > MISSED_SHARE:
        message = (
            "a survey of the prior found good fits that the draws do not cover yet, so a mode may "
            "be missing: raise --max-draws"
        )
        findings.append(sampling.UNCOVERED_FITS.found(message))
    if rugged > MISSED_SHARE:
        message = (
            "the draws are inefficient and their weights have a heavy tail, so narrow modes "
            "may be missing: raise --max-draws"
        )
        findings.append(sampling.NARROW_MODES.found(message))
    if cut > 0.5:
        message = "the posterior is wider in time than the span that was sampled"
        findings.append(sampling.WIDER_IN_TIME.found(message))
    return findings


def _check_rivals(unreached: list[tuple[float, Trigger]], floor: float) -> list[Finding]:
    """Against this ln B."""
    serious = [
        item for promise, item in unreached if promise > floor - prior.RIVAL_SIGNAL.threshold
    ]
    return [
        prior.RIVAL_SIGNAL.found(
            f"a signal of chirp mass {rival.chirp_mass:.3g} and SNR {rival.snr:.1f} may be nearly "
            "as likely, and is left out of the posterior: choose with --chirp-mass-range"
        )
        for rival in serious[:1]
    ]


def _check_left_out(
    problem: Problem, regions: list[Region], choice: _Choice, passed_over: float
) -> list[Finding]:
    """For draws that show a signal. While noise seems to prevail, regions and triggers are left
    out, since no such result is trusted. A richer model or the last draws can overturn that."""
    if choice.regions[0].is_signal and noise_share(regions) > prior.MOSTLY_NOISE.threshold:
        return []  # `_choose` has said so.
    kept = log_evidence_of(choice.regions)
    lost = -np.expm1(kept - log_evidence_of(regions))
    if lost <= prior.MARGINAL_SIGNAL.threshold and passed_over < kept - problem.tuning.faint_margin:
        return []
    message = (
        "the signal is so marginal that it was first taken for noise, and the samples leave out "
        "other masses that may be as likely: for the signal alone, give --chirp-mass-range "
        + _range_text(choice.regions[0])
    )
    return [prior.MARGINAL_SIGNAL.found(message)]


def _parts(regions: list[Region], choice: _Choice, drawn: list[Drawn]) -> list[Part]:
    """Those of the draws that must lie clear of the edges: noise reaches every edge."""
    parts, start = [], 0
    for region, share, part in zip(choice.regions, choice.shares, drawn, strict=True):
        rows = slice(start, start := start + len(part.weighted.source))
        matters = region is choice.regions[0] or (region.is_signal and share > MISSED_SHARE)
        if matters and rows.stop > rows.start:
            # Where another region begins, nothing is cut off.
            low, high = region.span
            low = next((other.span[0] for other in regions if other.span[1] == low), low)
            high = next((other.span[1] for other in regions if other.span[0] == high), high)
            parts.append(Part(rows, {"the sampled range": (low, high)}))
    return parts


def refined(problem: Problem, rng: np.random.Generator) -> Outcome:
    guide = problem.guide
    lowest = guide.plain if guide.richer_rungs else guide
    regions, unreached, passed_over = aligned_regions(lowest, rng)
    floor = log_evidence_of(regions)
    if guide.richer_rungs:
        regions = _raised(guide, regions, richer_regions, rng)
        floor = max(floor, log_evidence_of(regions) - problem.tuning.rival_gain)
    if guide is not problem:
        regions = _raised(problem, regions, external_regions, rng)
    choice = _choose(problem, regions)
    drawn, signal = _draw(problem, choice), choice.regions[0]
    parts = [part.weighted for part in drawn if len(part.weighted.source)]
    problem.require_some(len(parts), sum(part.weighted.n_draws for part in drawn))
    weighted, integral = Weighted.of_parts(parts), signal.integral.frozen
    error = max(part.error for part in drawn)
    outcome = Outcome.of(problem, weighted, error, integral.filters.n_nodes)
    findings = choice.findings + _check_coverage(choice, drawn)
    findings += _check_rivals(unreached, floor)
    if not problem.detection.finds_nothing(outcome.judged):
        findings += _check_left_out(problem, regions, choice, passed_over)
    ends = [end for region in choice.regions for end in region.span]
    spent = {
        "rounds": sum(region.adaptation.n_rounds for region in regions),
        "waveforms": sum(region.n_waveforms for region in regions),
        "extrinsic_points": integral.n_points,
        "regions": [[*region.span] for region in regions],
    }
    return replace(
        outcome,
        figures=outcome.figures
        | {"sampled_chirp_mass_range": [min(ends), max(ends)], "adaptation": spent},
        findings=outcome.findings + findings,
        parts=_parts(regions, choice, drawn),
    )
