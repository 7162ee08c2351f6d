"""When `--waveform auto` needs a run of its own to choose."""

import numpy as np
import pytest

from labrador.analysis import choosing
from labrador.sampler.problem import Problem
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
