"""Which of the limits that cut a posterior are the user's own."""

from dataclasses import replace

import numpy as np
import pytest
from bilby.core.prior import PriorDict

from labrador.analysis.checks import check_masses, check_time
from labrador.model.source import Binary
from labrador.sampler.problem import Problem
from labrador.settings import Settings
from tests import support


@pytest.mark.parametrize(
    ("lines", "least", "code"),
    [
        ({"mass_ratio": "Uniform(0.02, 1)"}, 0.02, "cut-by-own-limit"),
        ({"mass_ratio": "Constraint(0.3, 1)"}, 0.3, "cut-by-own-limit"),
        ({"a_1": "Uniform(0, 0.5)"}, 0.02, "cut-in-mass-ratio"),
    ],
)
def test_only_a_default_limit_ends_trust(lines, least, code, rng):
    ratio, zeros = least * (1 + rng.exponential(0.1, 1000)), np.zeros(1000)
    binary = Binary(rng.normal(20, 1, 1000), ratio, zeros, zeros)
    settings = Settings.checked(prior=PriorDict(dict(lines)))
    assert [item.code for item in check_masses(binary, zeros + 1, settings, {})] == [code]


@pytest.mark.parametrize(
    ("tides", "code"), [(False, "cut-by-own-limit"), (True, "cut-in-chirp-mass")]
)
def test_the_limit_that_tides_bring_is_not_ones_own(tides, code, rng):
    prior = PriorDict({"chirp_mass": "Uniform(1, 6)"})
    settings, zeros = Settings.checked(prior=prior, tides=tides), np.zeros(1000)
    masses = (5 if tides else 6) - rng.exponential(0.1, 1000)
    binary = Binary(masses, rng.uniform(0.5, 1, 1000), zeros, zeros)
    assert [item.code for item in check_masses(binary, zeros + 1, settings, {})] == [code]


@pytest.mark.parametrize(
    ("centre", "is_strict", "codes"),
    [(0.01, False, ["cut-by-own-limit"]), (0.01, True, ["cut-in-time"]), (0, True, [])],
)
def test_a_priors_window_of_time_is_a_limit_like_the_others(centre, is_strict, codes, rng):
    prior = PriorDict({"geocent_time": f"Uniform({support.GPS - 0.01}, {support.GPS + 0.01})"})
    settings = Settings.checked(prior=prior, strict_limits=is_strict)
    problem = Problem(support.noise_event(None, 2), [], [], settings)
    times = centre - np.abs(rng.normal(0, 0.001, 1000))
    source = replace(support.one_source()[np.zeros(1000, int)], time=times)
    assert [item.code for item in check_time(source, np.ones(1000), problem)] == codes
