"""The one loop that takes seeds to a posterior: draw, weigh, fit the next proposal.

Each round fits a mixture to the `Pool` of all rounds so far, with the likelihood at some power: a
half in a survey, and then one. While few draws carry the weight it is flattened further, so the
effective size sets the ladder. Some of each round's draws scout for what the pool has sampled too
thinly, and some go to any missed landmark. None of those rounds is reported: see `convergence`.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from labrador.arrays import Array
from labrador.progress import Listener, silent
from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool, features_of, fit_mixture
from labrador.sampler.adaptive.proposal import teaching_draws
from labrador.sampler.adaptive.screen import Screened
from labrador.sampler.adaptive.strata import Stratum, scouts, strata_of
from labrador.sampler.adaptive.surrogate import Surrogate
from labrador.sampler.adaptive.target import Chart, Integral, Spread
from labrador.sampler.tuning import Tuning
from labrador.trust.sampling import UNCOVERED_FITS
from labrador.weighted import Weighted
from labrador.weights import effective_size, flattened
from labrador.workers import together

MISSED_SHARE = UNCOVERED_FITS.threshold  # Of the posterior.

_HOPELESS_ROUNDS = 3
_MOST_SPOTS = 6  # Of missed landmarks, in one round.
# Of the fitted mixture. A screen takes back most of what a wider one wastes.
_WIDENING, _SCREENED_WIDENING, _BROAD_WIDENING, _SPOT_WIDENING = 1.05, 1.15, 2.0, 0.5
_FITTING_STEPS, _FIRST_FITTING_STEPS = 200, 600  # Of the surrogate.

IsHopeless = Callable[[Weighted], bool]
OwnChart = TypeVar("OwnChart", bound=Chart)
OwnIntegral = TypeVar("OwnIntegral", bound=Integral)


class Adaptation(Generic[OwnChart, OwnIntegral]):
    """The state of a proposal as it learns."""

    def __init__(
        self,
        chart: OwnChart,
        integral: OwnIntegral,
        seeds: Mixture,
        tuning: Tuning,
        rng: np.random.Generator,
        progress: Listener = silent,
        landmarks: Landmarks | None = None,
        known: Landmarks | None = None,
    ) -> None:
        """Its draws must cover the `landmarks`. If the target is `known` at some thousand points,
        a surrogate screens every draw."""
        self.chart, self.integral, self.tuning = chart, integral, tuning
        self.rng, self.progress = rng, progress
        self.seeds = self.fitted = self.scouts = seeds
        self.pool, self.is_tuned = Pool(chart, known is not None), False
        self.landmarks = landmarks or Landmarks(self.pool.points, self.pool.log_target)
        self.round_draws = tuning.round_draws * (2 if landmarks and not known else 1)
        self.n_rounds = self.n_evaluations = 0
        self.strata: list[Stratum] = []  # As of the last fit.
        self.known, self.surrogate = known, None
        if known is not None:
            weight = flattened(known.log_target, len(known) / 6)[0]
            self._features = features_of(chart, known.points)
            self.surrogate = Surrogate.untrained(chart, known.points, self._features, weight, rng)
            self._fit_surrogate(_FIRST_FITTING_STEPS, rng)

    def _fit_surrogate(self, n_steps: int, rng: np.random.Generator) -> None:
        if self.surrogate and self.known is not None:
            self.surrogate = self.surrogate.fitted(
                np.vstack([self.known.points, self.pool.points]),
                np.vstack([self._features, self.pool.features]),
                np.append(self.known.log_target, self.pool.log_target),
                n_steps,
                rng,
            )

    def mixture(self, scout_share: float) -> Mixture:
        if self.fitted is self.seeds:
            return self.seeds
        tuning, widening = self.tuning, _SCREENED_WIDENING if self.surrogate else _WIDENING
        others = [
            self.fitted.widened(_BROAD_WIDENING).times(tuning.broad_share),
            self.seeds.times(tuning.seed_share),
            self.scouts.times(scout_share),
        ]
        rest = 1 - sum(part.share.sum() for part in others)
        return Mixture.concatenate([self.fitted.widened(widening).times(rest), *others])

    def proposal(self, is_exploring: bool, spots: Array | None = None) -> Spread:
        share = self.tuning.scout_shares[2 * self.is_unresolved if is_exploring else 1]
        mixture, exploring = self.mixture(share), self.scouts.times(share)
        if spots is not None and len(spots):
            narrow, share = (
                self.fitted.moved_to(spots).widened(_SPOT_WIDENING),
                self.tuning.spot_share,
            )
            mixture, exploring = mixture.joined(narrow, share), exploring.joined(narrow, share)
        if self.surrogate is None:
            return mixture
        return Screened.of(mixture, self.surrogate, self.rng, exploring if is_exploring else None)

    def visit(self, spread: Spread, count: int) -> Weighted:
        """The integral learns from these draws too."""
        weighted = teaching_draws(self.chart, spread, self.integral, count, self.rng)
        self.n_rounds += 1
        self.n_evaluations += weighted.n_draws
        if len(weighted.source):
            self.pool.add(weighted, spread)
        return weighted

    @property
    def can_fit(self) -> bool:
        return len(self.pool) >= 3 * self.chart.n_dimensions

    def refit(self, power: float = 1.0, n_new: int = 0) -> None:
        """The surrogate is trained the longer, the more draws are new."""
        if len(self.pool) > self.tuning.remembered_draws:
            self.pool = self.pool.later_half()
        pool, tuning = self.pool, self.tuning
        size = max(tuning.fitted_size, tuning.fitted_share * len(pool) * (power == 1))
        weight = pool.tempered(power, size)
        affordable = 1 / (weight @ weight) / (tuning.component_size * self.chart.n_dimensions)
        count = int(np.clip(affordable, *tuning.components))
        self.strata = strata_of(pool)
        _, self.fitted, self.scouts = together(
            self.rng,
            partial(self._fit_surrogate, max(_FITTING_STEPS, n_new // 3)),
            partial(fit_mixture, self.chart, pool.points, weight, count=count),
            partial(scouts, pool, self.strata, min(power, tuning.survey_power), tuning),
        )

    def tune(self, finer: bool = False) -> None:
        best = self.chart.parameters(self.pool.points[[self.pool.log_target.argmax()]])
        self.integral.tune(self.pool.weighted, best, finer)
        self.is_tuned = True

    @property
    def is_unresolved(self) -> bool:
        """Whether a stratum is. In a survey all are."""
        return bool(len(self.landmarks)) and any(s.is_unresolved(self.tuning) for s in self.strata)

    @property
    def landmark_shares(self) -> Array:
        return self.pool.shares(self.landmarks.points, self.landmarks.log_target)

    def _missed(self) -> Array:
        """The points of the landmarks that most need draws, if any do."""
        shares = self.landmark_shares if self.can_fit else np.empty(0)
        worst = np.argsort(-shares)[:_MOST_SPOTS]
        return self.landmarks.points[worst[shares[worst] > MISSED_SHARE / 2]]

    def survey(self, power: float, rounds: tuple[int, int]) -> None:
        """From the draws so far, until they have the survey's effective size at this power."""
        for count in range(rounds[1] * self.can_fit):
            done = effective_size(self.pool.log_tempered(power)) / self.tuning.survey_size
            self.progress("Surveying", done)
            if count >= rounds[0] and done >= 1:
                return
            self.refit(power)
            self.visit(self.proposal(is_exploring=True), self.round_draws)

    def adapt(self, is_hopeless: IsHopeless, size: float, most: int) -> None:
        """Until the pool has that effective size and has missed nothing, or for `most` draws."""
        n_hopeless, missed, end = 0, self._missed(), self.n_evaluations + most
        for _ in range(most // self.round_draws):
            count = max(self.round_draws, int(self.tuning.round_share * len(self.pool)))
            weighted = self.visit(self.proposal(True, missed), count)
            if self.can_fit:
                self.refit(n_new=count)
                missed = self._missed()
            n_hopeless = (n_hopeless + 1) * is_hopeless(weighted)
            if n_hopeless >= _HOPELESS_ROUNDS * (1 + (len(missed) > 0)):
                return
            if not self.is_tuned and self.pool.n_eff > self.tuning.fitted_size:
                self.tune()
            self.progress("Adapting", done := self.pool.n_eff / size)
            if (
                done >= 1 and not len(missed) and not self.is_unresolved
            ) or self.n_evaluations >= end:
                break
        if self.can_fit and not self.is_tuned:
            self.tune()
