"""The draws that a result reports: new ones of one frozen proposal, once that has converged.

A proposal that was fitted to a draw makes that draw's weight look harmless, while places like its
own may be left that no draw has met. So no draw is both fitted to and reported. A *stage* of draws
that is inefficient, or fails a check, goes to the adaptation, and the next has a better proposal
and may be twice as long. Most runs need one.
"""

from dataclasses import dataclass
from functools import partial

from labrador.sampler.adaptive.loop import MISSED_SHARE, Adaptation, IsHopeless
from labrador.sampler.adaptive.proposal import weighted_draws
from labrador.sampler.adaptive.target import Spread
from labrador.sampler.findings import suggests_narrow_modes
from labrador.weighted import Weighted, draw_until
from labrador.weights import normalized

NARROW_SHARE = 0.25  # Of a rugged posterior: what modes that no draw has met may hold.


@dataclass(frozen=True)
class Drawn:
    weighted: Weighted
    error: float = 0.0  # The largest of their log likelihood.
    missed: float = 0.0  # The share of the posterior that they may have missed.
    is_rugged: bool = False  # Whether it `suggests_narrow_modes`.

    @property
    def doubt(self) -> float:
        return max(self.missed, NARROW_SHARE * self.is_rugged)


def _missed_share(adaptation: Adaptation, stage: Weighted, spread: Spread) -> float:
    """At a landmark; or where the adaptation found weight, and the stage could not."""
    pool, own = adaptation.pool, adaptation.pool.emptied()
    own.add(stage, spread)
    is_thin = own.shares(pool.points, pool.log_target, pool.features) > 2 * MISSED_SHARE
    thin = normalized(pool.log_weight) @ is_thin
    return float(max(thin, adaptation.landmark_shares.max(initial=0)))


def _is_futile(is_hopeless: IsHopeless, least_efficiency: float, stage: Weighted) -> bool:
    return stage.n_eff < least_efficiency * stage.n_draws or is_hopeless(stage)


def converge(
    adaptation: Adaptation,
    n_eff: float,
    max_draws: int,
    is_hopeless: IsHopeless,
    slack: float = 1.0,
) -> Drawn:
    """From an adaptation that has run. A part of a posterior may miss `slack` times as much."""
    tuning, batch, progress = adaptation.tuning, adaptation.round_draws, adaptation.progress
    fewest, before = tuning.fewest_rounds * batch, adaptation.n_evaluations
    while True:
        spent = adaptation.n_evaluations - before
        most = max(int(n_eff / tuning.poor_efficiency), 2 * fewest, spent // 2)
        spare = max(max_draws - spent, min(fewest, max_draws))
        # Without room for a better stage, this one goes on however poor it is.
        most, efficiency = (most, n_eff / most) if spare >= 3 * most else (spare, 0)
        spread = adaptation.proposal(is_exploring=False)
        parts, guess = (adaptation.chart, spread, adaptation.integral), adaptation.pool.log_evidence
        draw = partial(weighted_draws, *parts, rng=adaptation.rng, log_evidence=guess)
        is_futile = partial(_is_futile, is_hopeless, efficiency)
        # After a long search, a short stage could pass by luck.
        least = max(fewest, spent // 4)
        stage = draw_until(draw, n_eff, least, most, fewest, is_futile, batch, progress)
        if not len(stage.source):
            return Drawn(stage)
        adaptation.pool.add(stage, spread)
        error, is_coarse = adaptation.integral.error(stage)
        missed = _missed_share(adaptation, stage, spread)
        drawn = Drawn(stage, error, missed, suggests_narrow_modes(stage))
        is_short = stage.n_eff < n_eff or drawn.doubt > MISSED_SHARE * slack
        goes_on = is_short and spare >= 3 * stage.n_draws
        if not (is_coarse or goes_on) or is_hopeless(stage):
            return drawn
        adaptation.n_evaluations += stage.n_draws
        before += stage.n_draws * is_coarse  # That is no fault of the proposal's.
        adaptation.tune(is_coarse)
        adaptation.refit(n_new=stage.n_draws)
        adaptation.adapt(is_hopeless, n_eff, min(most // 2, spare // 6) * goes_on)
