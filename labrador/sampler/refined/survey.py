"""A survey of one region with true waveforms, which owes nothing to a model or to the proposal.

It starts with points spread evenly over the whole region, and others well to either side of each
trigger's ridge. Scouts then climb whatever those found, least explored first. It needs no sky
position: a waveform is judged by the sum of its highest squared SNRs in each detector.
"""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, evenly_spread
from labrador.coordinates.ridge import RidgeChart
from labrador.likelihood.quadrupole.score import PeakScore
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.pool import Pool
from labrador.sampler.adaptive.proposal import weighted_draws
from labrador.sampler.adaptive.target import Spread

# Tuned on injections.
_EVEN_DRAWS, _RIDGE_DRAWS, _SCOUT_DRAWS = 1024, 1280, 448
_SCOUT_POWERS = (0.3, 0.4, 0.5, 0.6)  # Of the posterior, one for each round.


@dataclass(frozen=True)
class Evenly:
    """A `Spread` on a randomly shifted lattice in the prior's cube, over a chart's chirp masses."""

    chart: RidgeChart

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chart = self.chart
        cube = (evenly_spread(count, chart.n_dimensions) + rng.random(chart.n_dimensions)) % 1
        return chart.points(chart.prior.from_cube(cube, chart.chirp_mass_range))

    def density(self, points: Array) -> Array:
        """For points within the chart."""
        chart, binaries = self.chart, self.chart.parameters(points)
        in_cube = chart.prior.log_cube_density(binaries, chart.chirp_mass_range)
        return np.asarray(np.exp(chart.log_prior(points, binaries) - in_cube))


def survey(chart: RidgeChart, ridges: Mixture, score: PeakScore, rng: np.random.Generator) -> Pool:
    """Its target is the posterior but for a factor that varies slowly."""

    def visit(spread: Spread, count: int) -> None:
        pool.add(weighted_draws(chart, spread, score, count, rng), spread)

    pool = Pool(chart)
    visit(Evenly(chart), _EVEN_DRAWS)
    visit(ridges, _RIDGE_DRAWS)
    for power in _SCOUT_POWERS:
        visit(pool.scouts(power, rng), _SCOUT_DRAWS)
    return pool
