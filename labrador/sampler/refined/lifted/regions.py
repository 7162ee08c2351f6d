"""From an aligned-spin region to one of the whole waveform."""

from dataclasses import replace
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.precession import LiftedChart
from labrador.coordinates.ridge import RidgeChart
from labrador.likelihood.harmonic.learner import HarmonicLearner
from labrador.model.source import EXTRINSIC, Source
from labrador.sampler.adaptive.landmarks import Landmarks, leading_rows
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool, fit_mixture
from labrador.sampler.adaptive.proposal import propose
from labrador.sampler.adaptive.sampler import Adaptation, Effort
from labrador.sampler.problem import Problem
from labrador.sampler.refined.lifted import survey
from labrador.sampler.refined.lifted.matching import distinct_fits, matched_mixtures
from labrador.sampler.refined.regions import Region, Stakes
from labrador.sampler.refined.start import Span
from labrador.weights import evenly_weighted_rows, quantiles
from labrador.workers import by_rows, together

# These were tuned on injections. They decide the cost of a run, and not its expected value.
EFFORT = Effort(
    round=512,
    most_rounds=40,
    flattened_size=250,
    enough=1200,
    points_per_component=150,
    widening=1.15,
    scout_share=0.15,
    batch=512,
    fewest_draws=2048,
    hopeless_efficiency=0.02,
)
_REACHES = (0.5, 4.0)  # How far the range of ln(chirp mass) is widened to either side, in turn.
_HELD, _VARIED = 48, 24  # Sources, for the span of time and for the rough nodes.
_TIMED_BANDS = 7  # Of equal squared SNR, over which the precession is averaged.
# One that needed a census and then more rounds than this has many modes, and may have others.
_SMOOTH_ROUNDS = 20
_POINTS_AT_ONCE = 1024  # On one core.
_CHART_SIZE, _START_SIZE, _START_COMPONENTS = 250, 150, 3


def _widened(span: Span, reach: float, bounds: Span) -> Span:
    low, high = np.clip(np.array(span) * (span[1] / span[0]) ** np.array([-reach, reach]), *bounds)
    return float(low), float(high)


def _first_chart(problem: Problem, aligned: Region, span: Span) -> LiftedChart:
    ridge, waveform = aligned.adaptation.chart, problem.waveform
    assert isinstance(ridge, RidgeChart)
    spectrum = aligned.integral.frozen.filters.align.spectrum
    levels = tuple((np.arange(_TIMED_BANDS) + 0.5) / _TIMED_BANDS)
    frequencies = waveform.reference_frequency, *quantiles(spectrum.nodes, spectrum.power, levels)
    return LiftedChart(
        replace(ridge, prior=problem.prior, chirp_mass_range=span),
        frequencies if waveform.approximant.precesses else None,
    )


def _matched(
    problem: Problem, ridge: RidgeChart, aligned: Region, rng: np.random.Generator
) -> list[Mixture]:
    """Where strong precession may have a mode of its own."""
    fits = distinct_fits(problem, aligned, rng)
    return matched_mixtures(problem.event, problem.waveform, ridge, fits, rng)


def _varied(chart: LiftedChart, first: Mixture, held: Source, rng: np.random.Generator) -> Source:
    """Draws of the `first` proposal, placed as the `held` sources are."""
    viewed = propose(chart, first, len(held), rng)[1]
    extrinsic = {name: getattr(held[: len(viewed)], name) for name in EXTRINSIC}
    return viewed.binary.placed(**extrinsic | {"cos_inclination": viewed.cos_inclination})


def _start(chart: LiftedChart, surveyed: Pool, points: Array, rng: np.random.Generator) -> Mixture:
    """`points` are the survey's, in this chart."""
    weights = [surveyed.tempered(power, _START_SIZE) for power in (survey.POWER, 1.0)]
    fits = [partial(fit_mixture, chart, points, w, count=_START_COMPONENTS) for w in weights]
    return Mixture.concatenate([mixture.times(0.5) for mixture in together(rng, *fits)])


def _adapt(
    problem: Problem,
    aligned: Region,
    span: Span,
    window: float,
    stakes: Stakes,
    rng: np.random.Generator,
) -> Region:
    chart, before = _first_chart(problem, aligned, span), aligned.adaptation.pool
    drawn = before.weighted
    held = drawn.source[evenly_weighted_rows(before.tempered(survey.POWER, _HELD), _HELD)]
    reference = drawn.source[[before.log_target.argmax()]].aligned
    matched = _matched(problem, chart.ridge, aligned, rng) if chart.frequencies else []
    first = survey.first_proposal(chart, aligned.adaptation, matched, rng)
    around = reference, held, _varied(chart, first, held[:: _HELD // _VARIED], rng), window
    cheap = problem.with_stand_in
    integral = HarmonicLearner(cheap.hypothesis, aligned.integral, *around)
    aligned_best = float(drawn.log_likelihood.max())
    surveyed, is_unguided = survey.survey(
        problem.progress, chart, first, integral, aligned_best, rng
    )
    problem.require_some(len(surveyed) // (3 * chart.n_dimensions), len(surveyed))

    source = surveyed.weighted.source
    chart = chart.refitted(source, surveyed.tempered(0.75, _CHART_SIZE))
    points = by_rows(chart.points, _POINTS_AT_ONCE, source)
    start, leaders = (
        _start(chart, surveyed, points, rng),
        source[leading_rows(surveyed, rng)].viewed,
    )
    n_spent = aligned.n_waveforms + len(surveyed)
    likelihoods = surveyed.log_target - chart.log_reference(surveyed.points)
    known = Landmarks(points, likelihoods + chart.log_reference(points))

    def adapted(integral: HarmonicLearner, start: Mixture, known: Landmarks) -> Adaptation:
        parts = (
            chart,
            integral,
            start,
            Landmarks.at(chart, leaders, integral.precisely(leaders, rng)),
        )
        adaptation = Adaptation(*parts, rng, EFFORT, problem.progress, known)
        adaptation.run(stakes.is_hopeless, stakes.enough)
        return adaptation

    adaptation = adapted(integral, start, known)
    if cheap is not problem and len(pool := adaptation.pool):
        n_spent += adaptation.n_evaluations + integral.n_waveforms
        integral = HarmonicLearner(problem.hypothesis, integral, *around)
        adaptation = adapted(integral, adaptation.mixture, Landmarks(pool.points, pool.log_target))
    statistic = (
        problem.detection.statistic(adaptation.pool.weighted) if len(adaptation.pool) else -np.inf
    )
    is_rugged = not adaptation.is_settled or (is_unguided and adaptation.n_rounds > _SMOOTH_ROUNDS)
    return Region(span, adaptation, integral, n_spent, statistic, is_rugged)


def lift(
    problem: Problem,
    aligned: Region,
    bounds: Span,
    log_others: float | None,
    rng: np.random.Generator,
) -> Region:
    """Within `bounds`. It is widened in mass and in time until it holds its weight."""
    stakes, window = Stakes(problem.detection, log_others, EFFORT), 0.0
    for reach in _REACHES:
        region = _adapt(
            problem, aligned, _widened(aligned.span, reach, bounds), window, stakes, rng
        )
        if not region.is_signal or stakes.is_hopeless(weighted := region.adaptation.pool.weighted):
            break
        if region.is_cut_in_time(weighted):
            window = problem.prior.time_window
        elif not region.is_cut_in_mass(weighted, bounds):
            break
    return region
