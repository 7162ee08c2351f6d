from dataclasses import replace
from pathlib import Path

import cogwheel
import numpy as np
import pytest
from cogwheel.likelihood.marginalization import LookupTable

from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.errors import InputError
from labrador.likelihood.cogwheel.marginalized import DistanceTable
from labrador.model.cosmology import comoving_share
from labrador.report.comparison import differences
from labrador.strain.observation import Observation
from tests import support


@pytest.fixture
def problem(rng, tmp_path):
    def posed(detectors, **changes):
        noise = support.noise_event(rng, duration=8, detectors=detectors)
        event, _ = support.inject(noise, support.one_source(chi_1=0, chi_2=0), snr=11)
        options = support.settings(method="nested", live_points=100, **changes)
        return pose(Observation(event), [], options, tmp_path)

    return posed


def changed(problem, **changes):
    return replace(problem, settings=replace(problem.settings, **changes))


def test_the_distance_table_is_cogwheels(rng):
    table = DistanceTable(15_000, comoving_share, rng)
    known = table.tabulated
    for row, column in rng.integers((256, 120), size=(25, 2)):
        d_h, h_h = known["d_h"][row, column], known["h_h"][row, column]
        distance = min(15_000, np.sqrt(h_h) / 1.5) * np.geomspace(1e-5, 1, 200_000)
        integrand = LookupTable._function_integrand(table, distance, d_h, h_h)
        expected = np.log(np.trapezoid(integrand * comoving_share(distance), distance) + 1e-100)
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
