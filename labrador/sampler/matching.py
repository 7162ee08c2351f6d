"""Precessing binaries of which one harmonic has the phase of an aligned fit.

An aligned waveform fits only one precession harmonic of a strongly precessing signal (see
`overtones`), and takes that harmonic's phase for the work of other masses and spins. The true mode
can then be narrow, far from the aligned one, and a hundred higher in ln L.

So binaries from all over the prior are each given one harmonic, and the chirp mass and chi_eff with
which it follows the fit. `Overtones` says how much their other harmonics add. The best have
offspring for a few generations, and a mixture is fitted to the best of all.

If the orbit leans far from the total angular momentum, several harmonics are about as loud, and an
aligned fit can follow one early in the signal and another late. No harmonic of the true binary then
has its phase. So where the first search finds precession, a second, *loose* one lets each
binary's phase miss the fit's by some radians, and breeds that offset too. With so much freedom a
population can settle on a lesser peak, so if that search gains much, several are bred apart.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from labrador.arrays import Array, Batch, evenly_spread
from labrador.coordinates.aligned import Space
from labrador.coordinates.chart import Chart
from labrador.coordinates.richer import Precessing
from labrador.likelihood import overtones
from labrador.model.polarizations import precession_angles
from labrador.model.source import Binary, Source
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.problem import Problem
from labrador.sampler.region import Region
from labrador.search.ridge import Fits, Follower, Track
from labrador.weights import evenly_weighted_rows, flattened
from labrador.workers import each, in_chunks, with_streams

# These decide the cost of a run, and which modes it can find.
_ANCHORS = 80  # Aligned fits along the ridge, from which the first generation starts.
_CLOUD_SIZE = 40  # An effective number.
_CLOUD, _SCATTERED, _COMPONENTS = 128, 3, 4
_POWER = 0.7  # Of the odds, at most.
_STEPS = 2
HEAVIEST_FIT = 30.0  # In chirp mass. Beyond it the signal is mostly a merger, which these miss.
_MOST_FITS, _DRAWS_OF_EACH = 5, 8
_DEFICIT, _LEAST_LIKELY = 20.0, 10.0  # How far below the best a fit's log target and ln L may be.
_UNLIKE = 0.9  # The r.m.s. difference in phase, in radians, that makes two fits distinct.
_AT_ONCE = 128  # On one core.
_LEANING = 0.7  # The power of the first spin's level. An aligned fit stands for small spins itself.
_EDGE = 1e-4  # Of a level.
# Higher modes can add twice this share of ln L, times ((m_1 - m_2) / (m_1 + m_2))^2. The rest pays
# for the narrow range of inclinations and masses in which they do.
_HIGHER_MODES = 0.15
EVIDENT = 4.0  # The gain over the aligned fit, in ln B, that calls for the second search.
_LOOSE_GAIN = 10.0  # The further gain of the loose search that calls for more populations.
_POPULATIONS = 5  # One in five can settle on a lesser peak.
_OFFSET_JITTER = 3.0  # Of the first offsets, for each unit of the levels' jitter.


@dataclass(frozen=True)
class Fit:
    source: Source  # One, with aligned spins.
    deficit: float  # See `Surveyed`.


@dataclass(frozen=True)
class Match:
    """Where the binaries that follow one fit do best."""

    fit: Fit
    binaries: Binary  # Of equal weight, with their aligned spins alone.
    in_plane: Array  # (n, 3): the levels of the two sizes and of phi_12.
    # In the log posterior density, over that fit: from precession, and perhaps from higher modes.
    gain: float

    @property
    def lead(self) -> float:
        """The same, over the best aligned fit of all."""
        return self.gain - self.fit.deficit

    @property
    def chirp_mass(self) -> float:
        return float(np.median(self.binaries.chirp_mass))

    @property
    def mass_ratio(self) -> float:
        return float(np.median(self.binaries.mass_ratio))

    def mixture(self, aligned: Chart, rng: np.random.Generator) -> Mixture:
        """In that chart's coordinates, and then those of `in_plane`."""
        points = np.hstack([aligned.points(self.binaries), ndtri(self.in_plane)])
        return Mixture.fit(points, np.full(len(points), 1 / len(points)), _COMPONENTS, rng)


@dataclass(frozen=True)
class _Breeding:
    n_first: int
    offset: float  # Radians, r.m.s. over the signal, along each of `_Candidates.offset`.
    n_children: int  # In each later generation.
    jitters: tuple[float, ...]  # Of the levels, in each of those.
    n_parents: tuple[float, ...]  # Their effective number, in each.


_CLOSE = _Breeding(1024, 0.0, 256, (0.08, 0.05, 0.03), (30, 30, 30))
_LOOSE = _Breeding(2048, 2.0, 512, (*np.geomspace(0.08, 0.02, 8),), (*np.geomspace(200, 50, 8),))


def _unit(rows: Array) -> Array:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300))


def _reflected(levels: Array) -> Array:
    """Back into the range from 0 to 1."""
    return np.asarray(np.clip(1 - np.abs(1 - np.abs(levels)), _EDGE, 1 - _EDGE))


@dataclass(frozen=True)
class _Candidates(Batch):
    fits: Fits
    in_plane: Array  # (n, 3): the levels of the two sizes, and phi_12 in turns.
    order: Array  # k, of the harmonic that follows the fit.
    # (n, 3): radians between that harmonic and the fit, along the phase of the chirp mass, along
    # what chi_eff adds to that, and along the phase of a delay.
    offset: Array
    log_bayes_factor: Array
    log_odds: Array  # With the prior.


@dataclass(frozen=True)
class _Search:
    ridge: Chart
    follower: Follower
    judge: overtones.Overtones
    reference_frequency: float

    def _angles(self, binaries: Binary, in_plane: Array) -> Array:
        sizes = self.ridge.space.prior.in_plane_sizes(binaries, in_plane[:, 0], in_plane[:, 1])
        phi_12 = self.ridge.space.prior.angle_at("phi_12", in_plane[:, 2])
        frequencies = np.append(self.reference_frequency, self.follower.track.bins.centres)
        return precession_angles(binaries, sizes, phi_12, frequencies)

    def _offset_phases(self, fits: Fits, offset: Array) -> tuple[Array, Array]:
        """The weighted phase that the mass and spin are to miss by; and the phase of the delay."""
        track, (mass, spin) = self.follower.track, np.moveaxis(fits.slopes, -1, 0)
        mass = _unit(mass)
        spin = _unit(spin - np.vecdot(mass, spin)[:, None] * mass)
        delay = track.bins.centres - track.power @ track.bins.centres
        delay /= np.sqrt(track.power @ delay**2)
        return offset[:, :1] * mass + offset[:, 1:2] * spin, offset[:, 2:] * delay

    def matched(self, fits: Fits, in_plane: Array, order: Array, offset: Array) -> _Candidates:
        follower, root = self.follower, np.sqrt(self.follower.track.power)
        miss, delay = self._offset_phases(fits, offset)
        for _ in range(_STEPS):
            binaries = follower.binaries(fits.fitted, fits.levels)
            alpha, epsilon, cos_beta = self._angles(binaries, in_plane)
            residual = follower.residuals(binaries, (2 - order[:, None]) * alpha - 2 * epsilon)[0]
            step = follower.step(fits, residual + miss)
            fits = replace(fits, fitted=fits.fitted + step)
        ahead = ((fits.slopes @ step[..., None])[..., 0] - residual) / np.maximum(root, 1e-6)
        phase = ahead + delay + order[:, None] * alpha
        log_factor = self.judge.log_bayes_factor(phase, alpha, cos_beta)
        binaries = follower.binaries(fits.fitted, fits.levels)
        log_odds = log_factor + follower.space.log_prior(binaries)
        is_inside = self.ridge.contains(binaries) & np.isfinite(log_odds)
        logs = np.where(is_inside, [log_factor, log_odds], -np.inf)
        return _Candidates(fits, in_plane, order, offset, *logs)

    def first_generation(
        self, spread: float, fits: Fits, in_plane: Array, rng: np.random.Generator
    ) -> _Candidates:
        """Each takes a harmonic with odds of its amplitude, and an offset of about `spread`."""
        follower, offset = self.follower, spread * rng.standard_normal((len(fits), 3))
        alpha, epsilon, cos_beta = self._angles(
            follower.binaries(fits.fitted, fits.levels), in_plane
        )
        odds = np.cumsum(np.sqrt(overtones.shares(cos_beta @ follower.track.power)), axis=1)
        order = np.sum(odds < odds[:, -1:] * rng.random((len(odds), 1)), axis=1)
        # The aligned fits leave next to nothing that a step would mend, so this needs no waveform.
        added = ((2 - order[:, None]) * alpha - 2 * epsilon) * np.sqrt(follower.track.power)
        step = follower.step(fits, self._offset_phases(fits, offset)[0] - added)
        return self.matched(replace(fits, fitted=fits.fitted + step), in_plane, order, offset)

    def children(
        self, spread: float, jitter: float, parents: _Candidates, rng: np.random.Generator
    ) -> _Candidates:
        def moved(values: Array, scales: Array | float) -> Array:
            return np.asarray(values + jitter * scales * rng.standard_normal(values.shape))

        # The mass ratio and the heavier body's spin decide the most.
        fits = parents.fits
        levels = _reflected(moved(fits.levels, np.where(np.arange(fits.levels.shape[1]), 3, 1)))
        in_plane = _reflected(moved(parents.in_plane, np.array([1.5, 4, 4])))
        offset = moved(parents.offset, _OFFSET_JITTER * spread)
        return self.matched(replace(fits, levels=levels), in_plane, parents.order, offset)

    def bred(self, anchors: Fits, plan: _Breeding, rng: np.random.Generator) -> _Candidates | None:
        """Every generation, unless too few of the first lie within the prior."""
        anchors = anchors[np.arange(plan.n_first) % len(anchors)]
        in_plane = _reflected((evenly_spread(plan.n_first, 3) + rng.random(3)) % 1)
        in_plane[:, 0] **= _LEANING
        items = with_streams(in_chunks(_AT_ONCE, anchors, in_plane), rng)
        found = _Candidates.concatenate(each(partial(self.first_generation, plan.offset), items))
        if np.isfinite(found.log_odds).sum() < _CLOUD:
            return None
        for jitter, n_parents in zip(plan.jitters, plan.n_parents, strict=True):
            items = with_streams(in_chunks(_AT_ONCE, _best(found, n_parents, plan.n_children)), rng)
            children = each(partial(self.children, plan.offset, jitter), items)
            found = found.concatenate([found, *children])
        return found

    def loosely(
        self, anchors: Fits, close: _Candidates, plan: _Breeding, rng: np.random.Generator
    ) -> _Candidates | None:
        """Those with an offset from the fit. `close` are those without."""
        first = self.bred(anchors, plan, rng)
        if not first or first.log_bayes_factor.max() < close.log_bayes_factor.max() + _LOOSE_GAIN:
            return first
        others = (self.bred(anchors, plan, rng) for _ in range(_POPULATIONS - 1))
        return _Candidates.concatenate([first, *filter(None, others)])

    def match(self, found: _Candidates, fit: Fit, rng: np.random.Generator) -> Match:
        cloud, copies = _best(found, _CLOUD_SIZE, _CLOUD), (_SCATTERED, 1)
        fitted = self.follower.scattered(cloud.fits, _SCATTERED, rng).reshape(-1, 2)
        binaries = self.follower.binaries(fitted, np.tile(cloud.fits.levels, copies))
        (density,) = self.follower.space.log_prior(fit.source)
        gain = found.log_odds.max() - self.judge.log_bayes_factor_of_fit - density
        mass_ratio = np.median(binaries.mass_ratio)
        asymmetry = ((1 - mass_ratio) / (1 + mass_ratio)) ** 2
        gain += _HIGHER_MODES * asymmetry * self.judge.snr**2 / 2
        return Match(fit, binaries, np.tile(cloud.in_plane, copies), gain)


def _best(candidates: _Candidates, size: float, count: int) -> _Candidates:
    weight = flattened(_POWER * candidates.log_odds, size)[0]
    return candidates[evenly_weighted_rows(weight, count)]


def _distinct_fits(problem: Problem, aligned: Region, rng: np.random.Generator) -> list[Fit]:
    """The aligned fits to follow: the best landmarks that are unlike each other.

    They are chosen by their likelihood, since precession can make up for much of a low prior.
    """
    marks, plain = aligned.surveyed, problem.waveform.plain
    is_near = marks.log_likelihood > marks.log_likelihood.max() - _LEAST_LIKELY
    is_near &= (marks.deficit < _DEFICIT) & (marks.binary.chirp_mass < HEAVIEST_FIT)
    others, fits = marks[is_near][np.argsort(-marks.log_likelihood[is_near])], list[Fit]()
    while len(others) and len(fits) < _MOST_FITS:
        drawn = aligned.integral.precisely(others.binary[np.zeros(_DRAWS_OF_EACH, int)], rng)
        values = np.where(np.isfinite(drawn.log_integral), drawn.log_likelihood, -np.inf)
        if np.isfinite(values.max()):
            fits.append(Fit(drawn.source[[values.argmax()]].plain, others.deficit[0]))
        track = Track.of_binary(problem.event, plain, others.binary[:1])
        residuals = Follower(track, plain, Space(problem.prior)).residuals(others.binary)[0]
        others = others[np.linalg.norm(residuals, axis=1) > _UNLIKE]
    return fits


def matches_of(
    problem: Problem, chart: Chart, fits: list[Fit], rng: np.random.Generator
) -> list[Match]:
    """For each aligned fit, those within the chart that follow it best. And for the first fit that
    shows precession, those that follow it loosely."""
    event, waveform, tuning = problem.event, problem.waveform, problem.tuning
    close_plan = replace(_CLOSE, n_first=tuning.matched_binaries)
    loose_plan = replace(_LOOSE, n_first=tuning.loosely_matched_binaries)
    matches, may_loosen = [], bool(loose_plan.n_first)
    for fit in fits:
        plain, track = waveform.plain, Track.of_binary(event, waveform.plain, fit.source.binary)
        judge = overtones.Overtones.of(event, plain, fit.source, track.bins)
        follower = Follower(track, plain, chart.space, judge.snr)
        search = _Search(chart, follower, judge, waveform.reference_frequency)

        # The first has no second spin at all, where the prior of isotropic spins is infinite.
        anchors = follower.along_ridge(_ANCHORS)[1:]
        if not (close := search.bred(anchors, close_plan, rng)):
            continue
        matches.append(search.match(close, fit, rng))
        gain = close.log_bayes_factor.max() - judge.log_bayes_factor_of_fit
        if (
            may_loosen
            and gain > EVIDENT
            and (loose := search.loosely(anchors, close, loose_plan, rng))
        ):
            matches.append(search.match(loose, fit, rng))
            may_loosen = False
    return matches


def find_matches(
    problem: Problem, chart: Chart, aligned: Region, rng: np.random.Generator
) -> list[Match]:
    """Within the chart, if that has in-plane spins."""
    if not isinstance(chart.space, Precessing) or not problem.tuning.matched_binaries:
        return []
    chart = replace(chart, space=Space(problem.prior))
    return matches_of(problem, chart, _distinct_fits(problem, aligned, rng), rng)
