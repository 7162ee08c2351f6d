"""`nested`'s own reading of a prior file, against the default method's."""

from unittest.mock import Mock

import numpy as np
import pytest
from bilby.core.prior import PriorDict

from labrador.coordinates.aligned import Cube, Space
from labrador.errors import InputError
from labrador.likelihood.cogwheel.region import Region
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.source import EXTRINSIC
from labrador.nested import own_prior
from labrador.nested.own_prior import OwnPrior, OwnTarget
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from labrador.weights import cdf_gap, effective_size, normalized
from tests import support
from tests.priors.test_coordinates import PRIORS

COUNT = 50_000
CASES = {name: PRIORS[name] for name in ("components", "total and symmetric", "tidal combinations")}
CASES["chirp and secondary"] = {"chirp_mass": "Uniform(10, 20)", "mass_2": "Uniform(4, 9)"}


def posed(lines, event=None, **options):
    settings = Settings.checked(method="nested", prior=PriorDict(dict(lines)), **options)
    return Problem(event or support.noise_event(None, 4), [], [], settings)


@pytest.mark.parametrize("name", CASES)
def test_two_regions_hold_the_default_methods_prior(name, rng):
    problem = posed(CASES[name])
    prior, own = problem.prior, OwnPrior(problem)
    assert own.log_allowed == pytest.approx(prior.log_allowed, abs=0.05)

    low, middle, high = np.linspace(*prior.chirp_mass_range, 3)
    parts = [
        own.at({key: rng.random(COUNT) for key in own.free}, span, {})
        for span in ((low, middle), (middle, high))
    ]
    log_weight = np.concatenate([part[1] for part in parts]) - own.log_allowed
    error = effective_size(log_weight) ** -0.5
    assert np.exp(log_weight).sum() / COUNT == pytest.approx(1, abs=4 * error)

    cube = Cube(Space(prior), (low, high))
    binary = cube.binary(rng.random((COUNT, cube.space.n_aligned)))
    theirs = cube.log_prior(binary)
    theirs[~prior.contains_intrinsic(binary)] = -np.inf
    excess = np.append(normalized(log_weight), -normalized(theirs))
    for key, values in binary.columns().items():
        if np.ptp(values) > 1e-6:
            gap = cdf_gap(np.concatenate([*(part[0][key] for part in parts), values]), excess)
            assert gap < 2.2 * np.hypot(error, effective_size(theirs) ** -0.5)


def test_a_narrow_prior_has_every_parameter_sampled(rng):
    lines = {"mass_1": "Uniform(30, 40)", "mass_2": "20", "a_1": "0.5", "dec": "0.3"}
    lines |= {"psi": "Uniform(-0.2, 0.1)", "redshift": "Uniform(0.1, 0.2)"}
    event, source = support.inject(support.noise_event(rng, 4), support.one_source(), 12)
    problem = posed(lines, event, waveform="IMRPhenomXPHM")
    region = Region(source.to_matrix()[0].tolist(), (22.0, 24.0), (0.0, 0.02), 0, 400.0, 5000.0)
    target = OwnTarget(problem, region, rng)
    assert target.n_dimensions == 12

    cube = rng.random((3, 12))
    _, *extrinsic, log_likelihood = np.transpose([*map(target, cube)])
    drawn, log_ratio = target.sources(cube, dict(zip(EXTRINSIC, extrinsic, strict=True)))
    assert region.contains(drawn).all()
    assert (drawn.mass_2, drawn.sin_latitude) == (pytest.approx(20), pytest.approx(np.sin(0.3)))
    exact = full_grid_log_likelihood(event, problem.waveform, drawn)
    assert log_likelihood + log_ratio == pytest.approx(exact, abs=0.1, rel=2e-3)


def test_cogwheels_draws_are_reweighted_to_a_broad_prior(monkeypatch, rng):
    monkeypatch.setattr(own_prior, "Marginalized", Mock())
    lines = {"psi": "Uniform(-0.5, 1)", "dec": "Uniform(-1, 1)", "theta_jn": "Uniform(0.5, 3)"}
    lines |= {"luminosity_distance": "LogUniform(500, 2000)", "redshift": "Constraint(0, 0.3)"}
    problem = posed(lines, waveform="IMRPhenomXAS")
    region = Region([], (20.0, 30.0), (-0.25, 0.25), 0, 400.0, 2000.0, is_diluted=False)
    target = OwnTarget(problem, region, rng)
    # As the integral would draw them, under a flat likelihood.
    depth, *levels = rng.random((7, COUNT))
    ranges = [(-1, 1), (0, 2 * np.pi), (-1, 1), (0, np.pi), (0, 2 * np.pi), (-0.25, 0.25)]
    others = [low + (high - low) * u for (low, high), u in zip(ranges, levels, strict=True)]
    extrinsic = dict(zip(EXTRINSIC, [2000 * np.cbrt(depth), *others], strict=True))
    source, log_ratio = target.sources(rng.random((COUNT, target.n_dimensions)), extrinsic)

    error = effective_size(log_ratio) ** -0.5
    assert np.log(np.exp(log_ratio).mean()) == pytest.approx(
        target.prior.log_allowed, abs=4 * error
    )
    weight = normalized(log_ratio)
    assert weight @ (source.polarization > 2) == pytest.approx(1 / 3, abs=2 * error)
    assert weight @ np.arcsin(source.sin_latitude) ** 2 == pytest.approx(1 / 3, abs=2 * error)


def test_a_constraint_too_narrow_to_measure_is_refused():
    lines = {"mass_1": "Uniform(5, 80)", "mass_2": "Uniform(3, 40)"}
    lines |= {"mass_ratio": "Constraint(0.1, 1)", "total_mass": "Constraint(30, 30.001)"}
    with pytest.raises(InputError, match="total_mass is constrained to too little"):
        OwnPrior(posed(lines))
