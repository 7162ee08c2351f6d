"""The ladder of models that one region climbs: aligned spins, and then each richer model.

On every rung a survey goes from seeds to the posterior with its likelihood tempered, in a rough
chart. The chart is then fitted to the survey, whose best points become the landmarks that the
result must cover, and the proposal is adapted to the posterior itself. Only the seeds differ.

- The lowest rung has the ridges of the triggers. Its survey needs no sky position.
- A richer model's posterior can lie outside a poorer one's. So it has all that the rung below
  found, widened, with the added parameters from the prior; and the modes that `matching` suggests.
- A heavy signal is mostly its merger, and can be mostly higher modes. If it gains much from the
  richer model, the survey starts again from the prior, at a power so low that it covers all modes.
- A costly model that has a cheap stand-in needs no survey, and starts from that one's posterior.
- Another library's model has one more rung: see `external`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.chart import Chart
from labrador.coordinates.shear import refitted
from labrador.likelihood.harmonic.learner import HarmonicLearner
from labrador.likelihood.learning import Learner
from labrador.likelihood.quadrupole.learner import QuadrupoleLearner
from labrador.likelihood.quadrupole.score import SCORE_EXCESS, PeakScore
from labrador.model.source import EXTRINSIC, Source
from labrador.sampler import seeds
from labrador.sampler.adaptive.landmarks import Landmarks, leading_rows
from labrador.sampler.adaptive.loop import Adaptation
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool, fit_mixture
from labrador.sampler.adaptive.proposal import propose
from labrador.sampler.leads import Group
from labrador.sampler.matching import HEAVIEST_FIT, Match
from labrador.sampler.problem import Problem
from labrador.sampler.region import Region, Span, Stakes, Surveyed
from labrador.search.ridge import Track, trace_ridge
from labrador.weighted import Weighted
from labrador.weights import evenly_weighted_rows, normalized
from labrador.workers import by_rows, together

_ROUGH_FITS, _FITS = 64, 160  # Along a trigger's ridge, and along that of the survey's best point.
_SLICES_REACH = 0.5  # Whole slices of the search are as good as this much reach.
_MASS_BAND = 0.1  # In ln(chirp mass).
_ELITE, _BAND_DRAWS = 16, 64  # Of a band in each round: the points that lead, and the new ones.
_LEAST_LIKELY = 60.0  # In ln L below the best. A band with nothing better is not climbed.
_HELD, _VARIED = 48, 24  # Sources, for the span of time and for the rough nodes.
_CHART_POWER, _CHART_SIZE = 0.75, 250  # Of the weights that a chart is fitted to.
_HEAVY = 12.0  # The least chirp mass at which the prior's modes are few enough to survey.
_FAINT_SNR = 6.0  # That survey's first likelihood is as that of a signal this loud.
_POWER_STEPS, _ROUNDS_AT_EACH = 4, (3, 6)
_POINTS_AT_ONCE = 1024  # On one core.


def _mass_bands(drawn: Weighted) -> list[Array]:
    """The rows in each, the likeliest first."""
    order = np.argsort(-drawn.log_likelihood)
    bands = np.floor(np.log(drawn.source.chirp_mass[order]) / _MASS_BAND)
    return [order[bands == band] for band in np.unique(bands)]


@dataclass(frozen=True)
class Climb:
    """What is the same on every rung."""

    problem: Problem
    bounds: Span  # The chirp masses that no other region has.
    reach: float  # See `Tuning.reaches`.
    window: float  # Seconds to either side of time zero that the likelihood must hold, if any.
    stakes: Stakes
    rng: np.random.Generator

    def _loop(
        self, chart: Chart, integral: Any, first: Mixture, **known: Landmarks
    ) -> Adaptation[Any, Any]:
        problem = self.problem
        return Adaptation(
            chart, integral, first, problem.tuning, self.rng, problem.progress, **known
        )

    def surveyed(self, chart: Chart, integral: Any, first: Mixture) -> Adaptation[Any, Any]:
        tuning, loop = self.problem.tuning, self._loop(chart, integral, first)
        loop.visit(first, tuning.seed_draws)
        loop.survey(tuning.survey_power, tuning.survey_rounds)
        return loop

    def _climb_at_each_mass(self, loop: Adaptation[Any, Any]) -> None:
        """To the peak of the likelihood in each band of chirp mass. The prior is so much lower for
        light binaries that a survey hardly draws them, and a richer model can make up for that."""
        for _ in range(self.problem.tuning.band_rounds):
            points, values = loop.pool.points, (drawn := loop.pool.weighted).log_likelihood
            bands = [
                rows[:_ELITE]
                for rows in _mass_bands(drawn)
                if len(rows) > loop.chart.n_dimensions
                and values[rows[0]] > values.max() - _LEAST_LIKELY
                and drawn.source.chirp_mass[rows[0]] < HEAVIEST_FIT
            ]
            if len(bands) < 2:
                return
            weights = [normalized(-np.arange(len(rows)) / (_ELITE / 3)) for rows in bands]
            pairs = zip(bands, weights, strict=True)
            parts = [Mixture.fit(points[rows], weight, 1, self.rng) for rows, weight in pairs]
            loop.visit(Mixture.equal_shares(parts), _BAND_DRAWS * len(bands))

    def covering(self, chart: Chart, points: Array, survey: Pool) -> list[Mixture]:
        """Its posterior at the survey's power and at one. `points` are its own, in this chart."""
        tuning = self.problem.tuning
        weights = [survey.tempered(power, tuning.fitted_size) for power in (tuning.survey_power, 1)]
        fits = [partial(fit_mixture, chart, points, w, count=tuning.components[0]) for w in weights]
        return together(self.rng, *fits)

    def _landmarks(self, chart: Chart, integral: Learner[Any], leaders: Any) -> Landmarks:
        return Landmarks.at(chart, leaders, integral.precisely(leaders, self.rng))

    def adapted(
        self,
        chart: Chart,
        integral: Learner[Any],
        first: Mixture,
        landmarks: Landmarks,
        surveyed: Surveyed,
        n_spent: int,
        size: float = np.inf,
        **known: Landmarks,
    ) -> Region:
        """It may stop at this effective `size`."""
        loop = self._loop(chart, integral, first, landmarks=landmarks, **known)
        size = min(size, self.stakes.size)
        if self.problem.role == "plain" or size < self.problem.tuning.rival_size:
            loop.round_draws = self.problem.tuning.round_draws
        loop.adapt(self.stakes.is_hopeless, size, self.problem.tuning.most_adapting)
        detection = self.problem.detection
        statistic = detection.statistic(loop.pool.weighted) if len(loop.pool) else -np.inf
        return Region(loop, surveyed, n_spent, statistic)

    def aligned(self, group: Group) -> Region | None:
        """There is none if the survey shows it to be negligible."""
        problem, rng = self.problem, self.rng
        waveform, prior = problem.waveform, problem.prior
        ridges = [trace_ridge(track, waveform, prior, _ROUGH_FITS, rng) for track in group.tracks]
        reach = self.reach - _SLICES_REACH * bool(group.slices)
        rough = seeds.ridge_chart(prior, ridges, group.slices, reach, self.bounds)
        binaries = ridges[0].best.concatenate([ridge.best for ridge in ridges])
        # No binary can follow some triggers of noise, and its time may then be off by seconds.
        times, limit = np.array([ridge.time for ridge in ridges]), 2 * prior.time_window
        is_held = np.append(True, np.abs(times[1:]) < limit)
        held = binaries[is_held], times[is_held].clip(-limit, limit)
        window = self.window or prior.time_window * group.is_scattered
        score = PeakScore.around(problem.hypothesis, held, group.n_nodes, window)
        first = seeds.around_ridges(rough, ridges, rng)
        survey = (loop := self.surveyed(rough, score, first)).pool
        if survey.log_evidence - SCORE_EXCESS < self.stakes.floor:
            return None

        if problem.role == "plain":
            self._climb_at_each_mass(loop)

        # A trigger's template is only an approximation, and at times a side lobe of the signal.
        drawn = survey.weighted
        surveyed, rows = drawn.source, leading_rows(survey, rng)
        rows = np.append(rows, np.setdiff1d([band[0] for band in _mass_bands(drawn)], rows))
        track = Track.of_binary(problem.event, waveform, surveyed[rows[:1]])
        own = trace_ridge(track, waveform, prior, _FITS, rng)
        chart = seeds.ridge_chart(prior, [own], [rough.chirp_mass_range], reach, self.bounds)
        parts = self.covering(chart, chart.points(surveyed), survey)
        first = seeds.blend(chart, parts + seeds.along(chart, [own], rng), rng)
        deficits = survey.log_target.max() - survey.log_target[rows]
        integral = QuadrupoleLearner(score, surveyed[rows], deficits, rng)
        density = survey.log_target - rough.log_reference(survey.points)
        fits = Surveyed(surveyed, drawn.log_likelihood, density.max() - density)[rows]
        landmarks = self._landmarks(chart, integral, integral.binaries)
        return self.adapted(chart, integral, first, landmarks, fits, len(survey))

    def surroundings(self, below: Region, chart: Chart, first: Mixture) -> tuple[Any, ...]:
        """The arguments of a `HarmonicLearner` that say which signals it must serve."""
        pool, power = below.adaptation.pool, self.problem.tuning.survey_power
        source = pool.weighted.source
        held = source[evenly_weighted_rows(pool.tempered(power, _HELD), _HELD)]
        viewed = propose(chart, first, _VARIED, self.rng)[1]
        places = held[:: _HELD // _VARIED][: len(viewed)]
        extrinsic = {name: getattr(places, name) for name in EXTRINSIC}
        varied: Source = viewed.binary.placed(
            **extrinsic | {"cos_inclination": viewed.cos_inclination}
        )
        return source[[pool.log_target.argmax()]].aligned, held, varied, self.window

    def _survey_the_prior(self, loop: Adaptation[Any, Any], chart: Chart, best: float) -> None:
        low, high = chart.chirp_mass_range
        heavy = replace(chart, chirp_mass_range=(max(low, _HEAVY), high))
        self.survey_widely(loop, seeds.everywhere(heavy, 6, self.rng), best)

    def survey_widely(self, loop: Adaptation[Any, Any], wide: Mixture, best: float) -> None:
        """From those seeds, at a power so low that it covers all modes. `best` is the highest ln L
        so far."""
        tuning, loop.seeds = self.problem.tuning, wide
        loop.visit(loop.seeds, 4 * tuning.round_draws)
        weakest = min(_FAINT_SNR**2 / (2 * best), tuning.survey_power)
        for power in np.geomspace(weakest, tuning.survey_power, _POWER_STEPS, endpoint=False):
            loop.survey(power, _ROUNDS_AT_EACH)
        loop.survey(tuning.survey_power, (1, tuning.survey_rounds[1]))

    def richer(self, below: Region, matches: list[Match]) -> Region:
        problem, rng, (cheap, *costlier) = self.problem, self.rng, self.problem.richer_rungs
        rough = seeds.richer_chart(problem, below, self.reach, self.bounds)
        first = seeds.from_below(rough, below, matches, rng)
        surroundings = self.surroundings(below, rough, first)
        integral = HarmonicLearner(cheap.hypothesis, below.integral, *surroundings)
        loop = self.surveyed(rough, integral, first)
        problem.require_some(loop.can_fit, loop.n_evaluations)
        before, best = (x.pool.weighted.log_likelihood.max() for x in (below.adaptation, loop))
        is_heavy = rough.chirp_mass_range[1] > 1.5 * _HEAVY
        if is_heavy and best > max(before, 0) + problem.tuning.unguided_gain:
            self._survey_the_prior(loop, rough, best)

        survey, source = loop.pool, loop.pool.weighted.source
        chart = refitted(rough, source, survey.tempered(_CHART_POWER, _CHART_SIZE))
        points = by_rows(chart.points, _POINTS_AT_ONCE, source)
        first = Mixture.equal_shares(self.covering(chart, points, survey))
        leaders = source[leading_rows(survey, rng)].viewed
        change = chart.log_reference(points) - rough.log_reference(survey.points)
        known = Landmarks(points, survey.log_target + change)
        n_spent, marks = below.n_waveforms + len(survey), self._landmarks(chart, integral, leaders)
        region = self.adapted(chart, integral, first, marks, below.surveyed, n_spent, known=known)
        for rung in costlier if len(region.adaptation.pool) else []:
            loop, n_spent = region.adaptation, region.n_waveforms
            integral = HarmonicLearner(rung.hypothesis, region.integral, *surroundings)
            first = loop.mixture(problem.tuning.scout_shares[1])
            known = Landmarks(loop.pool.points, loop.pool.log_target)
            # Its modes are known, so it needs no more draws than the result does.
            spent = below.surveyed, n_spent, problem.settings.n_eff
            marks = self._landmarks(chart, integral, leaders)
            region = self.adapted(chart, integral, first, marks, *spent, known=known)
        return region
