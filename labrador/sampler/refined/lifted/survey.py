"""The survey of a lifted region, with the whole waveform on rough nodes.

The aligned-spin posterior can exclude the true one. So the survey starts from all that the aligned
survey found, widened, with the in-plane spins and the inclination from the prior. It then climbs to
the posterior with its likelihood at half strength, in which every mode is broader and a small one
has a larger share. Its best points become the landmarks that the result must cover.

A mode can also be negligible without precession, and narrow and high with it. Half strength does
not favour that. So *climbers* start from the aligned landmarks, and in each round look around the
best point of every neighbourhood of masses and aligned spins, however little weight it has so far.
And some of the first draws come from `matching`, for the modes that are far from all of those.

A heavy signal is mostly its merger, and can be mostly higher modes. If the whole waveform fits it
far better than the aligned one did, then that was no guide to where else it may fit. So a *census*
starts again from the prior, with the likelihood so weakened that the draws can cover all its modes.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.precession import LiftedChart
from labrador.likelihood.harmonic.learner import HarmonicLearner
from labrador.progress import Listener
from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.mixture import Mixture, neighbourhoods, whitened
from labrador.sampler.adaptive.pool import Pool, fit_mixture
from labrador.sampler.adaptive.proposal import weighted_draws
from labrador.sampler.adaptive.sampler import Adaptation
from labrador.sampler.refined.survey import Evenly
from labrador.weights import effective_size, normalized
from labrador.workers import together

POWER = 0.5  # Of the likelihood.

# Tuned on injections.
_FIRST_DRAWS, _DRAWS, _ROUNDS = 1280, 768, (2, 14)
_CLIMBERS, _CLIMBER_SHARE, _CLIMBER_WIDENING = 14, 0.4, 0.4
_CLIMBED_POWER = 0.3  # Of the target, in the odds that a point gets a neighbourhood of its own.
_FITTED_SIZE, _COMPONENTS, _ENOUGH = 120, 3, 150
_SCOUT_SHARE, _START_SHARE = 0.3, 0.05
_MATCHED_SHARE = 0.5  # Of the first draws.
_FACE_ON = 1.25  # The width of the last coordinate. Face-on sources are heard from farther.
_HEAVY, _GREAT_GAIN = 12.0, 10.0  # For a census: the least chirp mass, and the least gain in ln L.
_CENSUS_SNR = 6.0  # Its weakest likelihood is as that of a signal this loud.
_CENSUS_DRAWS, _CENSUS_COMPONENTS, _CENSUS_STEPS, _CENSUS_ROUNDS = 2048, 6, 4, (2, 4)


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


def _added_scales(chart: LiftedChart) -> Array:
    """The widths of the coordinates that an aligned chart lacks, before any is known."""
    return np.append(np.full(chart.n_dimensions - chart.ridge.n_dimensions - 1, 0.95), _FACE_ON)


def first_proposal(
    chart: LiftedChart, aligned: Adaptation, matched: list[Mixture], rng: np.random.Generator
) -> Mixture:
    """For a chart that has yet to be refitted. The `matched` mixtures are from `matching`."""
    parts = [
        aligned.fitted.widened(1.2).times(0.35),
        aligned.fitted.widened(1.2).stretched(2.5).times(0.35),
        aligned.start.times(0.3),
    ]
    mixture, scales = Mixture.concatenate(parts), _added_scales(chart)
    if len(aligned.landmarks) > chart.ridge.n_dimensions:
        mixture = _with_climbers(mixture, _climbers(chart, aligned.fitted, aligned.landmarks, rng))
    parts = [mixture.extended(scales).times(1 - _MATCHED_SHARE * bool(matched))]
    parts += [part.extended(scales[-2:]).times(_MATCHED_SHARE / len(matched)) for part in matched]
    return Mixture.concatenate(parts)


@dataclass(frozen=True)
class _Survey:
    chart: LiftedChart
    integral: HarmonicLearner
    pool: Pool
    rng: np.random.Generator
    progress: Listener

    def visit(self, mixture: Mixture, count: int) -> None:
        estimate, learn = self.integral.recording, self.integral.learn
        self.pool.add(
            weighted_draws(self.chart, mixture, estimate, count, self.rng, learn), mixture
        )

    def climb(
        self, start: Mixture, power: float, n_components: int, rounds: tuple[int, int]
    ) -> None:
        """Until the weights at this power have `_ENOUGH` effective points, within `rounds`."""
        chart, pool = self.chart, self.pool
        for done in range(rounds[1]):
            size = effective_size(pool.log_tempered(power))
            self.progress("Surveying", size / _ENOUGH)
            if done >= rounds[0] and size > _ENOUGH:
                break
            weight = pool.tempered(power, _FITTED_SIZE)
            scouts, fitted = together(
                self.rng,
                partial(pool.scouts, power),
                partial(fit_mixture, chart, pool.points, weight, count=n_components),
            )
            parts = [
                fitted.times(1 - _SCOUT_SHARE - _START_SHARE),
                scouts.times(_SCOUT_SHARE),
                start.times(_START_SHARE),
            ]
            climbers = _climbers(chart, fitted, pool, self.rng)
            self.visit(_with_climbers(Mixture.concatenate(parts), climbers), _DRAWS)

    def census(self, span: tuple[float, float], best: float) -> None:
        """Over these chirp masses. `best` is the highest log likelihood so far."""
        ridge, scales = self.chart.ridge, _added_scales(self.chart)
        points = Evenly(replace(ridge, chirp_mass_range=span)).draw(_CENSUS_DRAWS, self.rng)
        prior = fit_mixture(ridge, points, np.ones(len(points)), self.rng, _CENSUS_COMPONENTS)
        self.visit(start := prior.extended(scales), _CENSUS_DRAWS)
        weakest = min(_CENSUS_SNR**2 / (2 * best), POWER)
        for power in np.geomspace(weakest, POWER, _CENSUS_STEPS, endpoint=False):
            self.climb(start, power, _CENSUS_COMPONENTS, _CENSUS_ROUNDS)
        self.climb(start, POWER, _COMPONENTS, (1, _ROUNDS[1]))


def survey(
    progress: Listener,
    chart: LiftedChart,
    start: Mixture,
    integral: HarmonicLearner,
    aligned_best: float,
    rng: np.random.Generator,
) -> tuple[Pool, bool]:
    """And whether it took a census. `aligned_best` is the aligned waveform's highest ln L."""
    state, (low, high) = (
        _Survey(chart, integral, Pool(chart), rng, progress),
        chart.ridge.chirp_mass_range,
    )
    state.visit(start, _FIRST_DRAWS)
    if len(state.pool) >= 3 * chart.n_dimensions:
        state.climb(start, POWER, _COMPONENTS, _ROUNDS)
        best = float(state.pool.weighted.log_likelihood.max())
        if high > 1.5 * _HEAVY and best > max(aligned_best, 0) + _GREAT_GAIN:
            state.census((max(low, _HEAVY), high), best)
            return state.pool, True
    return state.pool, False
