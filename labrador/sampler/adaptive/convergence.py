"""The draws that a result reports: new ones of one frozen proposal, once that has converged.

A proposal that was fitted to a draw makes that draw's weight look harmless, while places like its
own may be left that no draw has met. So no draw is both fitted to and reported. A *stage* of draws
that is inefficient, or fails a check, goes to the adaptation, and the next has a better proposal
and may be twice as long. Most runs need one.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from labrador.arrays import Array
from labrador.sampler.adaptive.loop import MISSED_SHARE, Adaptation, IsHopeless
from labrador.sampler.adaptive.pool import share_of_one_more
from labrador.sampler.adaptive.proposal import reported_draws
from labrador.sampler.adaptive.strata import strata_of
from labrador.sampler.findings import suggests_narrow_modes
from labrador.sampler.tuning import Tuning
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


def _missed_share(adaptation: Adaptation[Any, Any], own: Array) -> float:
    """At a landmark; in an unresolved stratum; or where the adaptation found weight, and the last
    stage could not. `own` is that stage's part of the pool's sampling density."""
    pool, log_evidence = adaptation.pool, adaptation.pool.batches[-1][0].log_bayes_factor
    is_thin = share_of_one_more(pool.log_target, own, log_evidence) > 2 * MISSED_SHARE
    thin = normalized(pool.log_weight) @ is_thin
    is_unresolved = any(one.is_unresolved(adaptation.tuning) for one in strata_of(pool))
    return float(np.max([thin, NARROW_SHARE * is_unresolved, *adaptation.landmark_shares]))


@dataclass(frozen=True)
class _Budget:
    """Of one stage, in draws."""

    least: int
    most: int
    spare: int  # What the whole run has left, with this stage.
    efficiency: float  # The stage is given up if it falls below this.

    @classmethod
    def of(cls, tuning: Tuning, fewest: int, n_eff: float, spent: int, max_draws: int) -> Self:
        least, most = (int(share * spent) for share in tuning.stage_shares)
        most = max(int(n_eff / tuning.poor_efficiency), 2 * fewest, most)
        spare = max(max_draws - spent, min(fewest, max_draws))
        if spare >= tuning.room * most:
            return cls(max(least, fewest), most, spare, n_eff / most)
        return cls(max(least, fewest), spare, spare, 0)

    def is_futile(self, is_hopeless: IsHopeless, stage: Weighted) -> bool:
        return stage.n_eff < self.efficiency * stage.n_draws or is_hopeless(stage)


def converge(
    adaptation: Adaptation[Any, Any],
    n_eff: float,
    max_draws: int,
    is_hopeless: IsHopeless,
    slack: float = 1.0,
) -> Drawn:
    """From an adaptation that has run. A part of a posterior may miss `slack` times as much."""
    tuning, batch, progress = adaptation.tuning, adaptation.round_draws, adaptation.progress
    fewest, before = tuning.fewest_rounds * batch, adaptation.n_evaluations
    while True:
        budget = _Budget.of(tuning, fewest, n_eff, adaptation.n_evaluations - before, max_draws)
        spread = adaptation.proposal(is_exploring=False)
        parts, guess = (adaptation.chart, spread, adaptation.integral), adaptation.pool.log_evidence
        draw = partial(reported_draws, *parts, rng=adaptation.rng, log_evidence=guess)
        futile = partial(budget.is_futile, is_hopeless)
        stage = draw_until(draw, n_eff, budget.least, budget.most, fewest, futile, batch, progress)
        if not len(stage.source):
            return Drawn(stage)
        own = adaptation.pool.add(stage, spread)
        error, is_coarse = adaptation.integral.error(stage)
        drawn = Drawn(stage, error, _missed_share(adaptation, own), suggests_narrow_modes(stage))
        is_short = stage.n_eff < n_eff or drawn.doubt > MISSED_SHARE * slack
        goes_on = is_short and budget.spare >= tuning.room * stage.n_draws
        if not (is_coarse or goes_on) or is_hopeless(stage):
            return drawn
        adaptation.n_evaluations += stage.n_draws
        before += stage.n_draws * is_coarse  # That is no fault of the proposal's.
        adaptation.tune(is_coarse)
        adaptation.refit(n_new=stage.n_draws)
        longest = min(budget.most, budget.spare // tuning.room)
        adaptation.adapt(is_hopeless, n_eff, int(tuning.adapting_share * longest) * goes_on)
