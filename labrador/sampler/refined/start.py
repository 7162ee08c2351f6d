"""The first proposal of a region, from its survey and its ridge."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.ridge import RidgeChart
from labrador.likelihood.quadrupole.score import SCORE_EXCESS, PeakScore
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.sampler.adaptive.landmarks import leading_rows
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import fit_mixture
from labrador.sampler.problem import Problem
from labrador.sampler.refined.leads import Group
from labrador.sampler.refined.survey import Evenly, survey
from labrador.search.ridge import Ridge, Track, trace_ridge
from labrador.weights import quantiles

Span = tuple[float, float]  # Of chirp mass.
Cloud = tuple[Binary, Array]  # With weights.

# Tuned on injections.
_ROUGH_FITS, _FITS = 64, 160
_SURVEY_WIDENING = 3.0
_SLICES_REACH = 0.5  # Whole slices of the search are as good as this much reach.
_SURVEYED_POWERS, _SURVEYED_SIZE, _SURVEYED_COMPONENTS = (0.5, 1.0), 100, 5
_FEWEST_POINTS = 24
_EVEN_DRAWS, _EVEN_SHARE = 256, 0.05


@dataclass(frozen=True)
class Start:
    chart: RidgeChart
    mixture: Mixture
    landmarks: Binary  # The best first.
    score: PeakScore
    deficits: Array  # How far the survey's log target at each is below its highest.
    n_waveforms: int


def _span(ridges: list[Ridge], whole: list[Span], reach: float, bounds: Span) -> Span:
    """All of `whole`, and the ridges with `reach` times their extent to either side."""
    ends = np.log(
        [quantiles(ridge.cloud.chirp_mass, ridge.spread, (0.002, 0.998)) for ridge in ridges]
    )
    ends = np.append(np.exp(ends + reach * np.diff(ends) * (-1, 1)), whole)
    low, high = np.clip([ends.min(), ends.max()], *bounds)
    return (float(low), float(high)) if high > low * 1.001 else bounds


def _chart(prior: Prior, span: Span, ridge: Ridge) -> RidgeChart:
    return RidgeChart.fit(prior, span, ridge.cloud, ridge.spread)


def _cover(
    chart: RidgeChart, clouds: list[Cloud], n_components: int, rng: np.random.Generator
) -> list[Mixture]:
    """One for each of the clouds that lie within the chart."""
    parts = []
    for binaries, weight in clouds:
        kept = chart.contains(binaries) & (weight > 1e-3 * weight.max())
        if weight[kept].sum() ** 2 > _FEWEST_POINTS * (weight[kept] @ weight[kept]):
            parts.append(
                fit_mixture(chart, chart.points(binaries[kept]), weight[kept], rng, n_components)
            )
    return parts


def _blend(chart: RidgeChart, parts: list[Mixture], rng: np.random.Generator) -> Mixture:
    """Equal shares for the parts, and a little for the rest of the chart."""
    everywhere = fit_mixture(
        chart, Evenly(chart).draw(_EVEN_DRAWS, rng), np.ones(_EVEN_DRAWS), rng, 1
    )
    parts = [part.times((1 - _EVEN_SHARE) / len(parts)) for part in parts]
    return Mixture.concatenate([*parts, everywhere.times(_EVEN_SHARE if parts else 1)])


def make_start(
    problem: Problem,
    group: Group,
    bounds: Span,
    reach: float,
    window: float,
    rng: np.random.Generator,
    floor: float = -np.inf,
) -> Start | None:
    """Within `bounds`, unless the survey shows their ln B to be below `floor`.

    See `_span` for `reach`, and `Filters.around` for `window`.
    """
    event, prior, waveform = problem.event, problem.prior, problem.waveform
    ridges = [trace_ridge(track, waveform, prior, _ROUGH_FITS, rng) for track in group.tracks]
    reach -= _SLICES_REACH * bool(group.slices)
    rough = _chart(prior, _span(ridges, group.slices, reach, bounds), ridges[0])
    binaries = ridges[0].best.concatenate([ridge.best for ridge in ridges])
    times = np.array([ridge.time for ridge in ridges])
    window = window or prior.time_window * group.is_scattered
    score = PeakScore.around(problem.hypothesis, (binaries, times), group.n_nodes, window)
    near = _cover(rough, [(ridge.cloud, ridge.weight) for ridge in ridges], 3, rng)
    wide = [part.stretched(_SURVEY_WIDENING) for part in near[:1]]
    pool = survey(rough, _blend(rough, near + 2 * wide, rng), score, rng)
    if pool.log_evidence - SCORE_EXCESS < floor:
        return None

    # A trigger's template is only an approximation, and at times a side lobe of the signal.
    surveyed, rows = pool.weighted.source, leading_rows(pool, rng)
    landmarks, deficits = surveyed[rows], pool.log_target.max() - pool.log_target[rows]
    own = trace_ridge(Track.of_binary(event, waveform, landmarks[:1]), waveform, prior, _FITS, rng)
    chart = _chart(prior, _span([own], [rough.chirp_mass_range], reach, bounds), own)
    clouds = [(surveyed, pool.tempered(power, _SURVEYED_SIZE)) for power in _SURVEYED_POWERS]
    parts = _cover(chart, clouds, _SURVEYED_COMPONENTS, rng)
    parts += _cover(chart, [(own.cloud, own.weight)], 3, rng)
    return Start(chart, _blend(chart, parts, rng), landmarks, score, deficits, len(pool))
