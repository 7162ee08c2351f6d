"""A whole run takes an hour, so here its target is held to labrador's likelihood and integral."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from labrador.coordinates.aligned import Cube, Space
from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.cogwheel.viewing import viewed_at_levels
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.likelihood.harmonic.filters import HarmonicFilters
from labrador.likelihood.harmonic.integral import HarmonicIntegral
from labrador.likelihood.harmonic.quadrature import Quadrature
from labrador.likelihood.sky import SkyProposal, sky_frame
from labrador.model.source import EXTRINSIC
from labrador.nested.targets import BuiltInTarget
from labrador.sampler.problem import Problem
from tests import support


def posed(name, rng, **options):
    """A signal at one point of the cube."""
    settings = support.settings(method="nested", waveform=name, **options)
    prior, waveform = settings.inference_prior, settings.signal_model
    levels = np.array([[0.8, 0.3, 0.7, 0.4, 0.2]])[:, : len(waveform.shaping_angles)]
    cube = np.append([0.5, 0.6, 0.55, 0.4], levels)
    region = Region([], (20.0, 30.0), (-0.06, 0.08), 0, 400.0, prior.distance_max)
    own = Cube(Space(prior), region.chirp_mass_range)
    aligned = own.binary(cube[None, [0, 2, 1, 3]])
    (log_prior,) = own.log_prior(aligned)
    seen, place = viewed_at_levels(aligned, levels, prior, waveform), support.one_source()
    extrinsic = {key: getattr(place, key) for key in EXTRINSIC}
    source = seen.binary.placed(**extrinsic | {"cos_inclination": seen.cos_inclination})
    event, source = support.inject(support.noise_event(rng, 4), source, 12, waveform)
    region = replace(region, reference=source.to_matrix()[0].tolist())
    return Problem(event, [], [], settings), region, cube, log_prior


def check_draw(problem, region, row):
    source = region.source.binary.placed(**dict(zip(EXTRINSIC, np.c_[[row[1:-1]]].T, strict=True)))
    exact = full_grid_log_likelihood(problem.event, problem.waveform, source)
    assert row[-1] == pytest.approx(exact[0], abs=0.3)


@pytest.mark.parametrize("name", ["IMRPhenomXHM", "IMRPhenomXPHM"])
@pytest.mark.slow
def test_cogwheels_integral_is_ours(name, rng):
    problem, region, cube, log_prior = posed(name, rng)
    target = BuiltInTarget(problem, region, rng)
    rows = np.array([target(cube) for _ in range(8)])
    check_draw(problem, region, rows[0])

    event, source = problem.event, region.source
    quadrature = Quadrature.around(event, problem.waveform, source.aligned, source.plain, 0.0)
    filters = HarmonicFilters.for_sources(quadrature, source, 0.006)
    sky = SkyProposal.isotropic(sky_frame(event.network, np.ones(2)))
    integral = HarmonicIntegral(filters, event.network, problem.prior, sky, 16)
    ours = integral(source.viewed[np.zeros(128, int)], rng).log_integral + log_prior
    # Each of cogwheel's has 50 effective points or more.
    theirs = logsumexp(rows[:, 0]) - np.log(len(rows))
    assert theirs == pytest.approx(logsumexp(ours) - np.log(128), abs=3.5 / np.sqrt(50 * len(rows)))


@pytest.mark.parametrize("name", ["IMRPhenomXP", "IMRPhenomXPHM-SpinTaylor"])
def test_a_point_of_all_fifteen_has_our_likelihood(name, rng):
    problem, region, cube, _ = posed(name, rng, marginalize=False)
    target = BuiltInTarget(problem, region, rng)
    assert target.n_dimensions == 15
    check_draw(problem, region, target(np.append(cube, [0.3, 0.6, 0.2, 0.7, 0.5, 0.4])))
