"""Precessing binaries of which one harmonic has the phase of an aligned fit.

An aligned waveform fits only one precession harmonic of a strongly precessing signal (see
`overtones`), and takes that harmonic's phase for the work of other masses and spins. The true mode
can then be narrow, far from the aligned one, and a hundred higher in ln L.

So binaries from all over the prior are each given one harmonic, and the chirp mass and chi_eff with
which it follows the fit. `Overtones` says how much their other harmonics add. The best have
offspring for a few generations, and a mixture is fitted to the best of all.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from labrador.arrays import Array, Batch, evenly_spread
from labrador.physics.polarizations import precession_angles
from labrador.physics.source import Binary, Source
from labrador.physics.waveform import Waveform
from labrador.physics.weights import evenly_weighted_rows, flattened
from labrador.samplers.adaptive.mixture import Mixture
from labrador.samplers.problem import Problem
from labrador.samplers.refined.chart import RidgeChart
from labrador.samplers.refined.lifted import overtones
from labrador.samplers.refined.regions import Region
from labrador.search.ridge import Fits, Follower, Track
from labrador.strain.event import Event
from labrador.workers import each, in_chunks, with_streams

# These were tuned on injections. They decide the cost of a run, and which modes it can find.
_ANCHORS = 80  # Aligned fits along the ridge, from which the first generation starts.
_FOUNDERS, _CHILDREN = 1024, 256
_JITTERS = 0.08, 0.05, 0.03  # Of the levels, in each later generation.
_PARENTS, _CLOUD_SIZE = 30, 40  # Effective numbers.
_CLOUD, _SCATTERED, _COMPONENTS = 128, 3, 4
_POWER = 0.7  # Of the odds, at most.
_STEPS = 2
_HEAVIEST = 30.0  # Chirp mass of a fit. Beyond it the signal is mostly a merger, which these miss.
_MOST_FITS, _DRAWS_OF_EACH = 5, 2
_DEFICIT, _LEAST_LIKELY = 20.0, 10.0  # How far below the best a fit's log target and ln L may be.
_UNLIKE = 0.9  # The r.m.s. difference in phase, in radians, that makes two fits distinct.
_AT_ONCE = 128  # On one core.
_LEANING = 0.7  # The power of the first spin's level. An aligned fit stands for small spins itself.
_EDGE = 1e-4  # Of a level.


def _reflected(levels: Array) -> Array:
    """Back into the range from 0 to 1."""
    return np.asarray(np.clip(1 - np.abs(1 - np.abs(levels)), _EDGE, 1 - _EDGE))


@dataclass(frozen=True)
class _Candidates(Batch):
    fits: Fits
    in_plane: Array  # (n, 3): the levels of the two sizes, and phi_12 in turns.
    order: Array  # k, of the harmonic that follows the fit.
    log_odds: Array


@dataclass(frozen=True)
class _Search:
    ridge: RidgeChart
    follower: Follower
    judge: overtones.Overtones
    reference_frequency: float

    def _angles(self, binaries: Binary, in_plane: Array) -> Array:
        size, phi_12 = self.ridge.prior.in_plane_spin, 2 * np.pi * in_plane[:, 2]
        sizes = size(binaries.chi_1, in_plane[:, 0]), size(binaries.chi_2, in_plane[:, 1])
        frequencies = np.append(self.reference_frequency, self.follower.track.bins.centres)
        return precession_angles(binaries, sizes, phi_12, frequencies)

    def matched(self, fits: Fits, in_plane: Array, order: Array) -> _Candidates:
        follower, root = self.follower, np.sqrt(self.follower.track.power)
        for _ in range(_STEPS):
            binaries = follower.binaries(fits.fitted, fits.levels)
            alpha, epsilon, cos_beta = self._angles(binaries, in_plane)
            residual = follower.residuals(binaries, (2 - order[:, None]) * alpha - 2 * epsilon)[0]
            step = follower.step(fits, residual)
            fits = replace(fits, fitted=fits.fitted + step)
        ahead = ((fits.slopes @ step[..., None])[..., 0] - residual) / np.maximum(root, 1e-6)
        log_odds = self.judge.log_bayes_factor(ahead + order[:, None] * alpha, alpha, cos_beta)
        binaries = follower.binaries(fits.fitted, fits.levels)
        log_odds += self.ridge.prior.log_level_density(binaries)
        is_inside = self.ridge.contains(binaries) & np.isfinite(log_odds)
        return _Candidates(fits, in_plane, order, np.where(is_inside, log_odds, -np.inf))

    def founders(self, fits: Fits, in_plane: Array, rng: np.random.Generator) -> _Candidates:
        """Each takes a harmonic with odds of its amplitude."""
        follower = self.follower
        alpha, epsilon, cos_beta = self._angles(
            follower.binaries(fits.fitted, fits.levels), in_plane
        )
        odds = np.cumsum(np.sqrt(overtones.shares(cos_beta @ follower.track.power)), axis=1)
        order = np.sum(odds < odds[:, -1:] * rng.random((len(odds), 1)), axis=1)
        # The aligned fits leave next to nothing that a step would mend, so this needs no waveform.
        added = ((2 - order[:, None]) * alpha - 2 * epsilon) * np.sqrt(follower.track.power)
        fits = replace(fits, fitted=fits.fitted + follower.step(fits, -added))
        return self.matched(fits, in_plane, order)

    def children(
        self, jitter: float, parents: _Candidates, rng: np.random.Generator
    ) -> _Candidates:
        def moved(levels: Array, scales: Array) -> Array:
            return _reflected(levels + jitter * scales * rng.standard_normal(levels.shape))

        # The mass ratio and the heavier body's spin decide the most.
        fits = parents.fits
        levels = moved(fits.levels, np.where(np.arange(fits.levels.shape[1]), 3, 1))
        in_plane = moved(parents.in_plane, np.array([1.5, 4, 4]))
        return self.matched(replace(fits, levels=levels), in_plane, parents.order)


def _best(candidates: _Candidates, size: float, count: int) -> _Candidates:
    weight = flattened(_POWER * candidates.log_odds, size)[0]
    return candidates[evenly_weighted_rows(weight, count)]


def matched_mixture(
    event: Event, waveform: Waveform, ridge: RidgeChart, fit: Source, rng: np.random.Generator
) -> Mixture | None:
    """Where those that follow this aligned `fit` do best.

    Its coordinates are all but the last two of a `LiftedChart` that has not been refitted.
    """
    plain, track = waveform.plain, Track.of_binary(event, waveform.plain, fit.binary)
    judge = overtones.Overtones.of(event, plain, fit, track.bins)
    follower = Follower(track, plain, ridge.prior, judge.snr)
    search = _Search(ridge, follower, judge, waveform.reference_frequency)

    anchors = follower.along_ridge(_ANCHORS)[np.arange(_FOUNDERS) % _ANCHORS]
    in_plane = _reflected((evenly_spread(_FOUNDERS, 3) + rng.random(3)) % 1)
    in_plane[:, 0] **= _LEANING
    items = with_streams(in_chunks(_AT_ONCE, anchors, in_plane), rng)
    found = _Candidates.concatenate(each(search.founders, items))
    if np.isfinite(found.log_odds).sum() < _CLOUD:
        return None
    for jitter in _JITTERS:
        items = with_streams(in_chunks(_AT_ONCE, _best(found, _PARENTS, _CHILDREN)), rng)
        found = found.concatenate([found, *each(partial(search.children, jitter), items)])

    cloud = _best(found, _CLOUD_SIZE, _CLOUD)
    fitted = follower.scattered(cloud.fits, _SCATTERED, rng).reshape(-1, 2)
    binaries = follower.binaries(fitted, np.tile(cloud.fits.levels, (_SCATTERED, 1)))
    points = np.hstack([ridge.points(binaries), np.tile(ndtri(cloud.in_plane), (_SCATTERED, 1))])
    return Mixture.fit(points, np.full(len(points), 1 / len(points)), _COMPONENTS, rng)


def distinct_fits(problem: Problem, aligned: Region, rng: np.random.Generator) -> list[Source]:
    """The aligned fits to follow: the best draws and landmarks that are unlike each other.

    They are chosen by their likelihood, since precession can make up for much of a low prior.
    """
    adaptation, plain = aligned.adaptation, problem.waveform.plain
    pool, landmarks = adaptation.pool, adaptation.landmarks
    sources, values = pool.weighted.best, pool.weighted.log_likelihood.max(keepdims=True)
    if len(near := landmarks[landmarks.log_target > pool.log_target.max() - _DEFICIT]):
        rows = np.repeat(np.arange(len(near)), _DRAWS_OF_EACH)
        drawn = aligned.integral.frozen(adaptation.chart.parameters(near.points[rows]), rng)
        drawn = drawn[np.isfinite(drawn.log_integral)]
        sources = sources.concatenate([sources, drawn.source])
        values = np.append(values, drawn.log_likelihood)
    rows = np.argsort(-values)
    rows = rows[
        (values[rows] > values.max() - _LEAST_LIKELY) & (sources.chirp_mass[rows] < _HEAVIEST)
    ]
    others, fits = sources[rows].plain, list[Source]()
    while len(others) and len(fits) < _MOST_FITS:
        fits.append(others[:1])
        track = Track.of_binary(problem.event, plain, fits[-1].binary)
        residuals = Follower(track, plain, problem.prior).residuals(others.binary)[0]
        others = others[np.linalg.norm(residuals, axis=1) > _UNLIKE]
    return fits
