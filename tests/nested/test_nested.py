from dataclasses import replace
from pathlib import Path

import cogwheel
import numpy as np
import pytest

from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.errors import InputError
from labrador.nested import bridge
from labrador.nested.method import _check_range, locate
from labrador.report.comparison import differences
from labrador.strain.observation import Observation
from tests import support


@pytest.fixture
def problem(models, rng, tmp_path):
    def posed(detectors, **changes):
        noise = support.noise_event(rng, duration=8, detectors=detectors)
        event, _ = support.inject(noise, support.one_source(chi_1=0, chi_2=0), snr=11)
        options = support.settings(method="nested", live_points=100, **changes)
        return pose(Observation(event), [*models.values()], options, tmp_path)

    return posed


def changed(problem, **changes):
    return replace(problem, settings=replace(problem.settings, **changes))


def test_the_distance_table_is_cogwheels(rng):
    table = bridge.DistanceTable(15_000, rng)
    known = table.tabulated
    for row, column in rng.integers((256, 120), size=(25, 2)):
        expected = table._function(known["d_h"][row, column], known["h_h"][row, column])
        assert known["function"][row, column] == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_a_whole_run_agrees_with_refined_and_writes_nothing_into_cogwheel(problem):
    def installed():
        return sorted(Path(cogwheel.__file__).parent.rglob("*.npz"))

    before = installed()
    posed = problem(("K1",), prior="lvk", max_spin=0.05, q_min=0.7, chirp_mass_range=(20, 30))
    nested, refined = solve(posed), solve(changed(posed, method="refined"))
    assert installed() == before
    assert nested.trusted
    assert nested.samples.keys() == refined.samples.keys()
    noise = nested.summary["n_eff"] ** -0.5
    assert noise < 200**-0.5
    assert nested.summary["log_bayes_factor"] == pytest.approx(
        refined.summary["log_bayes_factor"], abs=4 * noise
    )
    assert max(row.largest_cdf_gap for row in differences(nested, refined).values()) < 2.2 * noise


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(problem, tmp_path):
    posed = problem(support.DETECTORS, marginalize=False, max_draws=300)
    stopped = solve(changed(posed, max_draws=100))
    assert "raise it to resume" in " ".join(stopped.warnings)
    resumed, unbroken = solve(posed), solve(replace(posed, checkpoints=None))
    assert (resumed.summary["resumed_from"], unbroken.summary["resumed_from"]) == (100, 0)
    assert resumed.summary["likelihood"]["largest_error"] < 0.05
    for name, values in unbroken.samples.items():
        np.testing.assert_allclose(resumed.samples[name], values)

    (checkpoint,) = tmp_path.glob("*.hdf5")
    assert solve(changed(posed, seed=1, max_draws=100)).summary["resumed_from"] == 0
    checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged: delete it"):
        solve(posed)


def test_it_covers_the_range_that_was_asked_for_or_says_what_it_left_out(problem, rng):
    modest = problem(support.DETECTORS, chirp_mass_range=(10, 80))
    region = locate(modest, rng)
    assert (region.chirp_mass_range, _check_range(modest, region)) == ((10, 80), [])

    (note,) = _check_range(modest, replace(region, chirp_mass_range=(15, 40)))
    assert "only chirp masses from 15 to 40" in note.message
    assert not note.disqualifies


def test_a_second_mode_that_it_cannot_reach_makes_it_untrusted(rng):
    event = support.noise_event(None, duration=8)
    for mass, time in ((30.0, -0.12), (34.0, 0.13)):
        event, _ = support.inject(event, support.one_source(chirp_mass=mass, time=time), 11)
    options = support.settings(method="nested", chirp_mass_range=(10, 80))
    posed = pose(Observation(event), [], options)
    (finding,) = _check_range(posed, locate(posed, rng))
    assert finding.disqualifies
