from dataclasses import replace

import numpy as np
import pytest

from labrador.errors import InputError
from labrador.model.post_newtonian import RADIANS_PER_SECOND
from labrador.search.triggers import find_triggers
from labrador.strain.observation import Observation
from tests import support

WINDOW = 0.25


@pytest.mark.parametrize(
    ("changes", "snr", "tolerance"),
    [
        (
            {"chirp_mass": 1.2, "mass_ratio": 0.9, "chi_1": 0.02, "chi_2": 0, "time": 0.19},
            12,
            0.005,
        ),
        ({"chirp_mass": 2.9, "mass_ratio": 0.15, "chi_1": 0.7, "time": -0.18}, 12, 0.02),
        ({"chirp_mass": 8.0, "chi_1": -0.8, "chi_2": -0.8}, 11, 0.1),
        ({"chirp_mass": 40.0, "mass_ratio": 0.3, "time": -0.2}, 11, 0.5),
        ({"chirp_mass": 100.0}, 20, 0.7),  # A few cycles hardly tell mass from spin.
    ],
)
def test_a_gps_time_is_enough(changes, snr, tolerance, rng):
    event, source = support.inject(support.noise_event(rng), support.one_source(**changes), snr)
    trigger, *others = find_triggers(Observation(event), WINDOW)
    # A heavy signal fits several slices so equally that rounding decides their order.
    masses = [item.chirp_mass for item in (trigger, *others) if item.rank > trigger.rank - 1]
    assert np.abs(np.log(masses / source.chirp_mass[0])).min() < tolerance
    assert trigger.snr == pytest.approx(snr, abs=3)
    merger = trigger.expansions[trigger.louder, 1] / RADIANS_PER_SECOND
    assert merger == pytest.approx(source.time[0], abs=0.15)


def test_a_wrong_hint_does_not_change_the_trigger(rng):
    """A loud signal rings templates of every mass, and none of those may end the search."""
    source = support.one_source(chirp_mass=3.0)
    event, _ = support.inject(support.noise_event(rng), source, snr=45)
    right, wrong = (find_triggers(Observation(event), WINDOW, hint)[0] for hint in (3.0, 30.0))
    assert right.chirp_mass == pytest.approx(3, rel=0.02)
    assert wrong.chirp_mass == right.chirp_mass
    np.testing.assert_array_equal(wrong.expansions, right.expansions)


@pytest.mark.parametrize("light_snr", [0, 33])
def test_a_loud_signal_that_no_template_fits_spares_the_light_slices_of_no_rival(light_snr, rng):
    """The heavy signal has lost its middle, and so is not clear."""
    noise = support.noise_event(rng)
    event, _ = support.inject(noise, support.one_source(chirp_mass=70.0), snr=35)
    is_lost = (event.frequencies > 45) & (event.frequencies < 60)
    event = replace(event, strain=np.where(is_lost, noise.strain, event.strain))
    light = support.one_source(chirp_mass=3.0)
    event = support.inject(event, light, light_snr)[0] if light_snr else event
    triggers = find_triggers(Observation(event), WINDOW, chirp_mass_range=(2.5, 120))
    if light_snr:
        assert triggers[0].chirp_mass == pytest.approx(3, rel=0.02)
    else:
        assert not triggers[0].is_clear
        assert min(item.chirp_mass for item in triggers) > 6


def test_noise_gives_no_clear_trigger(rng):
    noise = Observation(support.noise_event(rng))
    trigger = find_triggers(noise, WINDOW, chirp_mass_range=(3, 120))[0]
    assert not trigger.is_clear
    assert trigger.snr < 8


def test_data_too_short_for_the_range_are_refused(rng):
    event = replace(support.noise_event(rng), lead_time=0.4)
    with pytest.raises(InputError, match="cannot hold a signal"):
        find_triggers(Observation(event), WINDOW, chirp_mass_range=(1, 1.2))
