"""The survey of a lifted region, with the whole waveform on rough nodes.

The aligned-spin posterior can exclude the true one. So the survey starts from all that the aligned
survey found, widened, with the in-plane spins and the inclination from the prior. It then climbs to
the posterior with its likelihood at half strength, in which every mode is broader and a small one
has a larger share. Its best points become the landmarks that the result must cover.

A mode can also be negligible without precession, and narrow and high with it. Half strength does
not favour that. So *climbers* start from the aligned landmarks, and in each round look around the
best point of every neighbourhood of masses and aligned spins, however little weight it has so far.
And some of the first draws come from `matching`, for the modes that are far from all of those.
"""

import numpy as np

from labrador.physics.weights import effective_size, normalized
from labrador.samplers.adaptive.landmarks import Landmarks
from labrador.samplers.adaptive.mixture import Mixture, neighbourhoods, whitened
from labrador.samplers.adaptive.pool import Pool, fit_mixture
from labrador.samplers.adaptive.proposal import weighted_draws
from labrador.samplers.adaptive.sampler import Adaptation
from labrador.samplers.refined.lifted.chart import LiftedChart
from labrador.samplers.refined.lifted.integral import HarmonicLearner

POWER = 0.5  # Of the likelihood.

# Tuned on injections.
_FIRST_DRAWS, _DRAWS, _ROUNDS = 1152, 640, (3, 16)
_CLIMBERS, _CLIMBER_SHARE, _CLIMBER_WIDENING = 14, 0.4, 0.4
_CLIMBED_POWER = 0.3  # Of the target, in the odds that a point gets a neighbourhood of its own.
_FITTED_SIZE, _COMPONENTS, _ENOUGH = 120, 3, 150
_SCOUT_SHARE, _START_SHARE = 0.3, 0.05
_MATCHED_SHARE = 0.4  # Of the first draws.
_FACE_ON = 1.25  # The width of the last coordinate. Face-on sources are heard from farther.


def _climbers(
    chart: LiftedChart, fitted: Mixture, seen: Landmarks | Pool, rng: np.random.Generator
) -> Mixture:
    weight = normalized(_CLIMBED_POWER * seen.log_target)
    places = whitened(seen.points[:, : chart.ridge.n_dimensions], weight)[0]
    members = neighbourhoods(places, weight, _CLIMBERS, rng)
    rows = np.unique(np.argmax(members * weight, axis=1)[members.any(axis=1)])
    return fitted.moved_to(seen.points[rows]).widened(_CLIMBER_WIDENING)


def _with_climbers(mixture: Mixture, climbers: Mixture) -> Mixture:
    return Mixture.concatenate([mixture.times(1 - _CLIMBER_SHARE), climbers.times(_CLIMBER_SHARE)])


def first_proposal(
    chart: LiftedChart, aligned: Adaptation, matched: Mixture | None, rng: np.random.Generator
) -> Mixture:
    """For a chart that has yet to be refitted."""
    parts = [
        aligned.fitted.widened(1.2).times(0.35),
        aligned.fitted.widened(1.2).stretched(2.5).times(0.35),
        aligned.start.times(0.3),
    ]
    scales = np.append(np.full(chart.n_dimensions - chart.ridge.n_dimensions - 1, 0.95), _FACE_ON)
    mixture = Mixture.concatenate(parts)
    if len(aligned.landmarks) > chart.ridge.n_dimensions:
        mixture = _with_climbers(mixture, _climbers(chart, aligned.fitted, aligned.landmarks, rng))
    if matched is None:
        return mixture.extended(scales)
    parts = [
        mixture.extended(scales).times(1 - _MATCHED_SHARE),
        matched.extended(scales[-2:]).times(_MATCHED_SHARE),
    ]
    return Mixture.concatenate(parts)


def survey(
    chart: LiftedChart, start: Mixture, integral: HarmonicLearner, rng: np.random.Generator
) -> Pool:
    pool, mixture, count = Pool(chart), start, _FIRST_DRAWS
    for done in range(_ROUNDS[1] + 1):
        weighted = weighted_draws(chart, mixture, integral.recording, count, rng, integral.learn)
        pool.add(weighted, mixture)
        if len(pool) < 3 * chart.n_dimensions:
            break
        size = effective_size(pool.log_tempered(POWER))
        integral.problem.progress("Surveying", size / _ENOUGH)
        if done >= _ROUNDS[0] and size > _ENOUGH:
            break
        fitted = fit_mixture(
            chart, pool.points, pool.tempered(POWER, _FITTED_SIZE), rng, _COMPONENTS
        )
        parts = [
            fitted.times(1 - _SCOUT_SHARE - _START_SHARE),
            pool.scouts(POWER, rng).times(_SCOUT_SHARE),
            start.times(_START_SHARE),
        ]
        climbers = _climbers(chart, fitted, pool, rng)
        mixture, count = _with_climbers(Mixture.concatenate(parts), climbers), _DRAWS
    return pool
