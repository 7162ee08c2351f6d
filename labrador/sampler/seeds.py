"""Where each rung's survey starts: its rough chart, and its first proposal."""

import numpy as np

from labrador.coordinates.aligned import Space
from labrador.coordinates.chart import Chart
from labrador.coordinates.richer import Inclined, Precessing
from labrador.coordinates.ridge import Ridge
from labrador.model.prior import Prior
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import fit_mixture
from labrador.sampler.matching import Match
from labrador.sampler.problem import Problem
from labrador.sampler.region import Region, Span
from labrador.search.ridge import Traced
from labrador.weights import quantiles

_FEWEST_POINTS = 24  # Effective ones, of a ridge within the chart.
_EVEN_POINTS, _EVEN_SHARE = 256, 0.05  # For each component, and of a first proposal.
_ACROSS = 3.0  # How much wider across the ridge some seeds are: a mode can lie beside it.
_TIMED_BANDS = 7  # Of equal squared SNR, over which the precession is averaged.
_MATCHED_SHARE = 0.5
_FACE_ON = 1.25  # The width of the inclination's seeds. Face-on sources are heard from farther.


def _widened(span: np.ndarray | Span, reach: float) -> np.ndarray:
    return np.asarray(np.array(span) * (span[1] / span[0]) ** np.array([-reach, reach]))


def _within(ends: np.ndarray, bounds: Span) -> Span:
    low, high = np.clip([ends.min(), ends.max()], *bounds)
    return (float(low), float(high)) if high > low * 1.001 else bounds


def widened_within(span: Span, reach: float, bounds: Span) -> Span:
    """See `Tuning.reaches`."""
    return _within(_widened(span, reach), bounds)


def ridge_chart(
    prior: Prior, ridges: list[Traced], whole: list[Span], reach: float, bounds: Span
) -> Chart:
    """Along the first ridge. It holds all of `whole`, and every ridge with that `reach`."""
    spans = [quantiles(ridge.cloud.chirp_mass, ridge.spread, (0.002, 0.998)) for ridge in ridges]
    span = _within(np.append([_widened(span, reach) for span in spans], whole), bounds)
    space = Space(prior)
    return Chart(space, span, (Ridge.fit(space, space.rows(ridges[0].cloud), ridges[0].spread),))


def everywhere(chart: Chart, n_components: int, rng: np.random.Generator) -> Mixture:
    points = chart.evenly(_EVEN_POINTS * n_components, rng)
    return fit_mixture(chart, points, np.ones(len(points)), rng, n_components)


def along(chart: Chart, ridges: list[Traced], rng: np.random.Generator) -> list[Mixture]:
    """One for each of the ridges that lie within the chart."""
    parts = []
    for ridge in ridges:
        kept = chart.contains(ridge.cloud) & (ridge.weight > 1e-3 * ridge.weight.max())
        if (weight := ridge.weight[kept]).sum() ** 2 > _FEWEST_POINTS * (weight @ weight):
            parts.append(fit_mixture(chart, chart.points(ridge.cloud[kept]), weight, rng, 3))
    return parts


def blend(chart: Chart, parts: list[Mixture], rng: np.random.Generator) -> Mixture:
    """Equal shares for the parts, and a little for the rest of the chart."""
    rest = everywhere(chart, 1, rng)
    return Mixture.equal_shares(parts).joined(rest, _EVEN_SHARE) if parts else rest


def around_ridges(chart: Chart, ridges: list[Traced], rng: np.random.Generator) -> Mixture:
    near = along(chart, ridges, rng)
    return blend(chart, near + 2 * [part.stretched(_ACROSS) for part in near[:1]], rng)


def richer_chart(problem: Problem, below: Region, reach: float, bounds: Span) -> Chart:
    """With the ridge of the rung below."""
    waveform, space = problem.waveform, Inclined(problem.prior)
    if "phi_jl" in waveform.shaping_angles:
        middles = below.integral.band_middles(_TIMED_BANDS)
        space = Precessing(problem.prior, (waveform.reference_frequency, *middles))
    return Chart(space, widened_within(below.span, reach, bounds), below.chart.blocks)


def from_below(
    chart: Chart, below: Region, matches: list[Match], rng: np.random.Generator
) -> Mixture:
    """A mode can be negligible under the poorer model and high under the richer, so all that the
    poorer one's survey covered has its share."""
    loop, (low, high) = below.adaptation, chart.chirp_mass_range
    near = loop.fitted.widened(1.2)
    mixture = Mixture.equal_shares([near, near.stretched(_ACROSS), loop.seeds])
    scales = np.append(np.full(chart.space.n_added - 1, 0.95), _FACE_ON)
    mixture = mixture.extended(scales)
    if inside := [match for match in matches if low < match.chirp_mass < high]:
        matched = Mixture.equal_shares([match.mixture(below.chart, rng) for match in inside])
        mixture = mixture.joined(matched.extended(scales[-2:]), _MATCHED_SHARE)
    return mixture
