"""The draws that a result reports, in stages that go on until they have converged.

Each stage draws from a frozen proposal, and most runs need one. After a stage that falls short the
proposal is fitted again, to all draws so far, and the next stage is longer. Every stage is kept,
since to drop one for its large weights would bias the evidence low. Only a likelihood that was too
coarse voids them.

A proposal that was fitted to a draw makes that draw's weight look harmless, while modes like its
own may be left that no draw has met. So the last stage is also judged alone, by the weights that it
had before anything was fitted to it.
"""

from dataclasses import dataclass
from functools import partial

from labrador.sampler.adaptive.loop import MISSED_SHARE, Adaptation, IsHopeless
from labrador.sampler.adaptive.pool import Pool
from labrador.sampler.adaptive.proposal import weighted_draws
from labrador.sampler.findings import suggests_narrow_modes
from labrador.weighted import Weighted, draw_until
from labrador.weights import normalized

NARROW_SHARE = 0.25  # Of a rugged posterior: what modes that no draw has met may hold.


@dataclass(frozen=True)
class Drawn:
    weighted: Weighted
    error: float = 0.0  # The largest of their log likelihood.
    missed: float = 0.0  # The share of the posterior that they may have missed.
    is_rugged: bool = False  # Whether the last stage `suggests_narrow_modes`.

    @property
    def doubt(self) -> float:
        return max(self.missed, NARROW_SHARE * self.is_rugged)


def _missed_share(adaptation: Adaptation, kept: Pool) -> float:
    """At a landmark; or where the adaptation found weight, and the kept draws could not."""
    pool = adaptation.pool
    is_thin = kept.shares(pool.points, pool.log_target, pool.features) > 2 * MISSED_SHARE
    thin = normalized(pool.log_weight) @ is_thin
    return float(max(thin, adaptation.landmark_shares.max(initial=0)))


def converge(
    adaptation: Adaptation,
    n_eff: float,
    max_draws: int,
    is_hopeless: IsHopeless,
    slack: float = 1.0,
) -> Drawn:
    """From an adaptation that has run. A part of a posterior may miss `slack` times as much."""
    tuning, batch = adaptation.tuning, adaptation.round_draws
    fewest = tuning.fewest_rounds * batch
    kept, spent = adaptation.pool.emptied(), 0
    while True:
        spread = adaptation.proposal(is_exploring=False)
        draw = partial(
            weighted_draws, adaptation.chart, spread, adaptation.integral, rng=adaptation.rng
        )
        wanted = max(n_eff - kept.n_eff, n_eff / 2)
        most = min(int(max(n_eff / tuning.poor_efficiency, fewest, spent / 2)), max_draws - spent)
        stage = draw_until(
            draw, wanted, fewest, most, fewest, is_hopeless, batch, adaptation.progress
        )
        if not len(stage.source):
            return Drawn(kept.weighted if len(kept) else stage)
        spent += stage.n_draws
        kept.add(stage, spread)
        adaptation.pool.add(stage, spread)

        weighted = kept.weighted
        error, is_coarse = adaptation.integral.error(weighted)
        drawn = Drawn(
            weighted, error, _missed_share(adaptation, kept), suggests_narrow_modes(stage)
        )
        is_short = kept.n_eff < n_eff or drawn.doubt > MISSED_SHARE * slack
        if not (is_coarse or (is_short and spent < max_draws)) or is_hopeless(stage):
            return drawn
        if is_coarse:
            adaptation.n_evaluations += spent
            kept, spent = adaptation.pool.emptied(), 0
        adaptation.tune(is_coarse)
        adaptation.refit(n_new=stage.n_draws)
        adaptation.adapt(is_hopeless, lambda _: 1)
