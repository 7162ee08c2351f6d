"""Adapting a proposal to one posterior, and drawing from it once it is frozen.

Each round fits a mixture to the `Pool` of all rounds so far. While few draws carry the weight it is
flattened by a power, so that the proposal narrows gradually. Some of each round's draws scout for
what the pool has sampled too thinly, and some go to any landmark that it has missed. None of those
draws is reported: a result's come from a frozen proposal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.progress import Listener, silent
from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool, affordable_components, features_of, fit_mixture
from labrador.sampler.adaptive.proposal import weighted_draws
from labrador.sampler.adaptive.screen import Screened
from labrador.sampler.adaptive.surrogate import Surrogate
from labrador.sampler.adaptive.target import Chart, Integral, Spread
from labrador.trust.sampling import UNCOVERED_FITS
from labrador.weighted import BATCH, Weighted, draw_until
from labrador.weights import flattened, normalized
from labrador.workers import together

MISSED_SHARE = UNCOVERED_FITS.threshold  # Of the posterior.

# These were tuned on injections. They decide the cost of a run, and not its expected value.
_HOPELESS_ROUNDS = 3
_FIRST_FITS = 3  # A new surrogate is trained for as long as in this many rounds.
_BROAD_WIDENING, _SPOT_WIDENING = 2.0, 0.6
_SCOUT_POWER = 0.5
_SPOT_SHARE, _MOST_SPOTS = 0.3, 6

_ATTEMPTS = 3
_POOR_EFFICIENCY = 0.08
_PATIENCE = 32_768  # Draws of the last attempt.

IsHopeless = Callable[[Weighted], bool]


@dataclass(frozen=True)
class Effort:
    """How draws are spent. The defaults were tuned on cheap integrals in four dimensions. These
    decide the cost of a run, and not its expected value."""

    round: int = 1024  # Draws.
    most_rounds: int = 24
    flattened_size: float = 250  # The effective size that the weights are flattened to, at least.
    enough: float = 1200  # The effective size of all rounds that ends the adaptation.
    points_per_component: float = 80  # Effective ones.
    widening: float = 1.05
    broad_share: float = 0.05  # This and the start's are the defensive parts.
    start_share: float = 0.03
    scout_share: float = 0.2
    frozen_scout_share: float = 0.05
    batch: int = BATCH  # Final draws between looks at their effective size.
    fewest_draws: int = 4096  # A shorter run has not met its largest weights yet.
    hopeless_efficiency: float = 0.003  # Below it a run is given up, and its n_eff means little.
    screening: float = 0.7  # With a `Surrogate`: the power of a `Screened` proposal.
    fitting_steps: int = 200  # Of that surrogate, after each round.

    def will_not_converge(self, weighted: Weighted) -> bool:
        return weighted.n_eff < self.hopeless_efficiency * weighted.n_draws


class Adaptation:
    """The state of a proposal as it learns."""

    def __init__(
        self,
        chart: Chart,
        integral: Integral,
        start: Mixture,
        landmarks: Landmarks,
        rng: np.random.Generator,
        effort: Effort | None = None,
        progress: Listener = silent,
        known: Landmarks | None = None,
    ) -> None:
        """If the target is `known` at some thousand points, a surrogate screens every draw."""
        self.effort, self.progress = effort or Effort(), progress
        self.chart, self.integral, self.landmarks, self.rng = chart, integral, landmarks, rng
        self.start = self.fitted = self.scouts = start
        self.pool, self.is_tuned = Pool(chart, known is not None), False
        self.n_rounds = self.n_evaluations = 0
        self.is_settled = False  # Whether its last `run` ended before the rounds did.
        self.known, self.surrogate = known, None
        if known is not None:
            weight = flattened(known.log_target, len(known) / 6)[0]
            self._features = features_of(chart, known.points)
            self.surrogate = Surrogate.untrained(chart, known.points, self._features, weight, rng)
            self._fit_surrogate(_FIRST_FITS, rng)

    def _fit_surrogate(self, n_fits: int, rng: np.random.Generator) -> None:
        if self.surrogate and self.known is not None:
            self.surrogate = self.surrogate.fitted(
                np.vstack([self.known.points, self.pool.points]),
                np.vstack([self._features, self.pool.features]),
                np.append(self.known.log_target, self.pool.log_target),
                n_fits * self.effort.fitting_steps,
                rng,
            )

    def _screened(self, mixture: Mixture, exploring: Mixture | None = None) -> Spread:
        if self.surrogate is None:
            return mixture
        return Screened.of(mixture, self.surrogate, self.effort.screening, self.rng, exploring)

    def _mixture(self, scout_share: float) -> Mixture:
        if self.fitted is self.start:
            return self.start
        effort = self.effort
        defensive = effort.broad_share + effort.start_share + scout_share
        parts = [
            self.fitted.widened(effort.widening).times(1 - defensive),
            self.fitted.widened(_BROAD_WIDENING).times(effort.broad_share),
            self.start.times(effort.start_share),
            self.scouts.times(scout_share),
        ]
        return Mixture.concatenate(parts)

    @property
    def mixture(self) -> Mixture:
        return self._mixture(self.effort.frozen_scout_share)

    @property
    def frozen(self) -> Spread:
        return self._screened(self.mixture)

    def draw(self, spread: Spread, count: int) -> Weighted:
        return weighted_draws(self.chart, spread, self.integral, count, self.rng)

    @property
    def landmark_shares(self) -> Array:
        return self.pool.shares(self.landmarks.points, self.landmarks.log_target)

    def _missed(self) -> Array:
        """The points of the landmarks that most need draws, if any do."""
        shares = self.landmark_shares
        worst = np.argsort(-shares)[:_MOST_SPOTS]
        return self.landmarks.points[worst[shares[worst] > MISSED_SHARE / 2]]

    def _exploring(self, missed: Array) -> Spread:
        share = self.effort.scout_share
        mixture, scouts = self._mixture(share), self.scouts.times(share)
        if not len(missed):
            return self._screened(mixture, scouts)
        spots = self.fitted.moved_to(missed).widened(_SPOT_WIDENING).times(_SPOT_SHARE)
        parts = (Mixture.concatenate([x.times(1 - _SPOT_SHARE), spots]) for x in (mixture, scouts))
        return self._screened(*parts)

    def refit(self) -> float:
        """Fit the next proposal, and give the power that flattened the weights."""
        pool, effort = self.pool, self.effort
        weight, power = flattened(pool.log_weight, min(effort.flattened_size, len(pool) / 3))
        count = affordable_components(weight, effort.points_per_component)
        _, self.fitted, self.scouts = together(
            self.rng,
            partial(self._fit_surrogate, 1),
            partial(fit_mixture, self.chart, pool.points, weight, count=count),
            partial(pool.scouts, _SCOUT_POWER),
        )
        return power

    def tune(self, finer: bool = False) -> None:
        best = self.chart.parameters(self.pool.points[[self.pool.log_target.argmax()]])
        self.integral.tune(self.pool.weighted, best, finer)
        self.is_tuned = True

    def run(self, is_hopeless: IsHopeless, enough: Callable[[Pool], float] | None = None) -> None:
        """Until no landmark is missed, and the pool has the effective size that is `enough`."""
        n_hopeless, missed = 0, self._missed() if len(self.pool) else self.pool.points
        for remaining in reversed(range(self.effort.most_rounds)):
            mixture, integral = self._exploring(missed), self.integral
            weighted = weighted_draws(
                self.chart, mixture, integral.recording, self.effort.round, self.rng, integral.learn
            )
            self.n_rounds += 1
            self.n_evaluations += weighted.n_draws
            if is_usable := len(weighted.source) >= 3 * self.chart.n_dimensions:
                self.pool.add(weighted, mixture)
                power, missed = self.refit(), self._missed()
            n_hopeless = (n_hopeless + 1) * is_hopeless(weighted)
            if n_hopeless >= _HOPELESS_ROUNDS * (1 + (len(missed) > 0)):
                self.is_settled = True
                return
            if is_usable and not self.is_tuned and (power == 1 or not remaining):
                self.tune()
            done = self.pool.n_eff / (enough(self.pool) if enough else self.effort.enough)
            self.progress("Adapting", done)
            if done >= 1 and not len(missed):
                self.is_settled = True
                return
        self.is_settled = False


@dataclass(frozen=True)
class Drawn:
    weighted: Weighted
    error: float  # The largest of their log likelihood.
    missed: float  # The share of the posterior that they may have missed.


def _missed_share(adaptation: Adaptation, final: Pool) -> float:
    """At a landmark; or where the adaptation found weight, and the final draws could not."""
    pool = adaptation.pool
    is_thin = final.shares(pool.points, pool.log_target, pool.features) > 2 * MISSED_SHARE
    thin = normalized(pool.log_weight) @ is_thin
    return float(max(thin, adaptation.landmark_shares.max(initial=0)))


def _at_least(size: float) -> Callable[[Pool], float]:
    return lambda _: size


def refine(adaptation: Adaptation, n_eff: float, max_draws: int, is_hopeless: IsHopeless) -> Drawn:
    """Weighted draws from an adaptation that has run.

    If they show the proposal to be poor, it adapts again and more are drawn. The first are kept,
    since to drop a run for its large weights would bias the evidence low. Only a likelihood that
    was too coarse voids them.
    """
    final, spent, effort = adaptation.pool.emptied(), 0, adaptation.effort
    fewest = effort.fewest_draws
    for remaining in reversed(range(_ATTEMPTS)):
        mixture, left = adaptation.frozen, max_draws - spent
        cap = min(int(max(n_eff / _POOR_EFFICIENCY, fewest)), left) if remaining else left
        checks = (fewest, is_hopeless) if remaining else (_PATIENCE, effort.will_not_converge)
        draw = partial(adaptation.draw, mixture)
        new = draw_until(draw, n_eff, fewest, cap, *checks, effort.batch, adaptation.progress)
        if not len(new.source):
            return Drawn(final.weighted if len(final) else new, 0.0, 0.0)
        spent += new.n_draws
        final.add(new, mixture)
        adaptation.pool.add(new, mixture)
        weighted, missed = final.weighted, _missed_share(adaptation, final)
        error, is_coarse = adaptation.integral.error(weighted)
        is_poor = weighted.n_eff < n_eff or missed > MISSED_SHARE
        if not (remaining and (is_coarse or (is_poor and spent < max_draws))) or is_hopeless(new):
            break
        if is_coarse:
            adaptation.n_evaluations += spent
            final, spent = adaptation.pool.emptied(), 0
        adaptation.tune(is_coarse)
        adaptation.refit()
        if is_poor:
            adaptation.run(
                is_hopeless, _at_least(adaptation.pool.n_eff + min(n_eff, effort.enough))
            )
    return Drawn(weighted, error, missed)
