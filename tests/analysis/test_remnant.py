"""The remnant's columns, against PESummary and against numerical relativity."""

import numpy as np
import pytest
from pesummary.gw import conversions

from labrador import Result
from labrador.analysis.remnant import REMNANT, remnant_columns, with_remnant


def binaries(count=1, **columns):
    samples = {"mass_1": 50.0, "mass_2": 50.0, "chi_1": 0.0, "chi_2": 0.0, "redshift": 0.0}
    samples = {name: x * np.ones(count) for name, x in (samples | {"weight": 1} | columns).items()}
    return samples | {"mass_2_source": samples["mass_2"] / (1 + samples["redshift"])}


def test_equal_masses_without_spin_leave_what_simulations_find(capsys):
    nearly = 50 * (1 - np.geomspace(1e-16, 1e-8, 200))
    found = remnant_columns(binaries(200, mass_2=nearly, redshift=1))
    expected = {"final_mass": 95.16, "final_mass_source": 47.58, "final_spin": 0.6864}
    for name, value in (expected | {"radiated_energy": 2.42}).items():
        np.testing.assert_allclose(found[name], value, rtol=2e-3)
    np.testing.assert_allclose(found["peak_luminosity"], 3.7, rtol=0.02)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("is_precessing", [True, False])
def test_they_are_near_the_averages_that_pesummary_gives(rng, is_precessing):
    count = 60
    masses = np.full(count, 80.0), 80 * rng.uniform(0.1, 1, count)
    sizes, cosines = rng.uniform(0, 0.99, (2, count)), rng.uniform(-1, 1, (2, count))
    tilts = np.arccos(cosines if is_precessing else np.sign(cosines))
    azimuth, aligned = rng.uniform(0, 2 * np.pi, count), sizes * np.cos(tilts)
    names = "mass_1", "mass_2", "chi_1", "chi_2", "a_1", "a_2", "tilt_1", "tilt_2", "phi_12"
    columns = [*zip(names, (*masses, *aligned, *sizes, *tilts, azimuth), strict=True)]
    found = remnant_columns(binaries(count, **dict(columns[: 9 if is_precessing else 4])))

    mass = conversions.final_mass_of_merger(*masses, *aligned)
    np.testing.assert_allclose(found["final_mass"], mass, rtol=2e-3)
    spin = conversions.final_spin_of_merger(*masses, *sizes, *tilts, azimuth)
    np.testing.assert_allclose(found["final_spin"], np.abs(spin), atol=3e-3)
    luminosity = conversions.peak_luminosity_of_merger(*masses, *aligned)
    np.testing.assert_allclose(found["peak_luminosity"], luminosity, rtol=1e-6)


@pytest.mark.parametrize(
    ("columns", "is_given"),
    [
        ({"mass_2": 3.1}, True),
        ({"mass_2": 3.1, "redshift": 0.1}, False),
        ({"mass_2": np.array([2.9, 4]), "weight": np.array([0.005, 0.995])}, True),
        ({"mass_2": np.array([2.9, 4]), "weight": np.array([0.02, 0.98])}, False),
        ({"lambda_1": 0, "lambda_2": 0}, True),
        ({"lambda_1": 0, "lambda_2": 30}, False),
    ],
)
def test_a_neutron_star_has_none_and_the_summary_says_why(columns, is_given):
    result = with_remnant(Result(binaries(2, final_spin=0.5, **columns), {}))
    assert result.samples.keys() & REMNANT == ({*REMNANT} if is_given else set())
    note = result.summary["remnant"]
    assert ("fits" in note, "omitted_because" in note) == (is_given, not is_given)
