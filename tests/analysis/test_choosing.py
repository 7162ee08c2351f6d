"""When `--waveform auto` needs a run of its own to choose."""

import numpy as np
import pytest

from labrador.analysis import choosing
from labrador.sampler.problem import Outcome, Problem
from labrador.search.triggers import Trigger
from labrador.settings import Settings
from tests import support


class Sampled(Exception):
    pass


def first_choice(monkeypatch, *found):
    def refined(problem, rng):
        raise Sampled

    monkeypatch.setattr(choosing, "refined", refined)
    triggers = [Trigger(mass, 12, np.zeros((2, 5)), 7, 0, 60, is_clear) for mass, is_clear in found]
    return choosing.first_choice(Problem(support.noise_event(None, 2), triggers, [], Settings()))


def test_a_light_or_a_heavy_signal_needs_none(monkeypatch):
    assert first_choice(monkeypatch, (1.2, True), (40, False)).has_tides
    assert not first_choice(monkeypatch, (3.6, True)).has_tides


@pytest.mark.parametrize("found", [[(2.0, True)], [(1.2, False)], [(1.2, True), (30, True)]])
def test_a_doubtful_one_is_sampled(found, monkeypatch):
    """Tides would end the prior below any heavier rival."""
    with pytest.raises(Sampled):
        first_choice(monkeypatch, *found)


@pytest.mark.parametrize(
    ("had_tides", "stars", "has_tides"),
    [(True, 0.25, True), (True, 0.01, False), (False, 0.25, False), (False, 0.6, True)],
)
def test_tides_are_kept_for_a_minor_mode_of_two_stars(had_tides, stars, has_tides):
    problem = Problem(support.noise_event(None, 2), [], [], Settings().with_tides(had_tides))
    both = [support.one_source(chirp_mass=1.4, mass_ratio=q, distance=50.0) for q in (0.9, 0.2)]
    outcome = Outcome(
        both[0].concatenate(both), {"weight": np.array([stars, 1 - stars])}, None, {}, []
    )
    assert choosing.Choice.of_posterior(problem, outcome).has_tides == has_tides
