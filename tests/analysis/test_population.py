"""The mean of f / prior over draws from the prior is the integral of f. bilby makes the draws, and
astropy their redshifts."""

import bilby
import numpy as np
import pytest
from astropy.cosmology import WMAP9, Planck15
from bilby.core.prior import Constraint, LogUniform, PowerLaw, Uniform

from labrador.analysis.population import (
    VARIABLES,
    population_columns,
    population_jacobian,
    population_samples,
)
from labrador.errors import InputError
from labrador.model.prior import Prior
from labrador.priors.completion import prior_of
from labrador.priors.reader import table_of

COUNT = 400_000
LVK = Prior((10, 40), 0.2, 4000, spins="isotropic", spin_max=0.8, volume="comoving")
PAPER = Prior((10, 40), 0.2, 4000, spin_max=0.8)
# Well inside every prior here.
BOX = {"mass_1": (15, 27), "mass_ratio": (0.4, 0.95), "redshift": (0.2, 0.55)}
BOX |= {"a_1": (0.25, 0.78), "a_2": (0.3, 0.75), "cos_tilt_1": (-0.7, 1), "cos_tilt_2": (-0.9, 0.8)}


def usual():
    return dict(
        chirp_mass=bilby.gw.prior.UniformInComponentsChirpMass(10, 40),
        mass_ratio=bilby.gw.prior.UniformInComponentsMassRatio(0.2, 1),
        luminosity_distance=bilby.gw.prior.UniformSourceFrame(0, 4000, name="luminosity_distance"),
        **{f"a_{body}": Uniform(0, 0.8) for body in "12"},
        **{f"tilt_{body}": bilby.core.prior.Sine() for body in "12"},
    )


def drawn(priors, rng, precesses=True):
    samples = {name: prior.rescale(rng.random(COUNT)) for name, prior in priors.items()}
    if "redshift" in samples:
        grid = np.linspace(0, 1, 300)
        distances = Planck15.luminosity_distance(grid).value
        samples["luminosity_distance"] = np.interp(samples["redshift"], grid, distances)
    samples = bilby.gw.conversion.generate_mass_parameters(
        bilby.gw.conversion.generate_component_masses(samples)
    )
    for body in "12":
        if f"cos_tilt_{body}" in samples:
            samples[f"tilt_{body}"] = np.arccos(samples[f"cos_tilt_{body}"])
        if f"a_{body}" in samples:
            samples[f"chi_{body}"] = samples[f"a_{body}"] * np.cos(samples[f"tilt_{body}"])
    return samples if precesses else aligned_part(samples)


def aligned_part(samples):
    return {k: v for k, v in samples.items() if not k.startswith("a_") and "tilt" not in k}


def summary_of(prior):
    return {"prior": prior.described(), "cosmology": "Planck15"}


def own(priors, precesses):
    return summary_of(prior_of(table_of(priors, "own"), LVK, precesses, None))


def assert_uniform_once_reweighted(samples, summary, rng, cosmology="Planck15"):
    columns = population_samples(samples, summary, cosmology, rng)
    assert list(columns) == [*VARIABLES, "prior"]
    places = np.array([(columns[k] - low) / (high - low) for k, (low, high) in BOX.items()])
    volume = np.prod([high - low for low, high in BOX.values()])
    weight = ((places > 0) & (places < 1)).all(axis=0) / columns["prior"] / volume
    for values, expected in [(weight, 1), *((weight * (place - 0.5), 0) for place in places)]:
        error = values.std() / np.sqrt(len(values))
        assert error < 0.04
        assert values.mean() == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize(("precesses", "cosmology"), [(True, "Planck15"), (False, "WMAP9")])
def test_lvk(rng, precesses, cosmology):
    assert_uniform_once_reweighted(drawn(usual(), rng, precesses), summary_of(LVK), rng, cosmology)


@pytest.mark.parametrize("precesses", [True, False])
def test_paper(rng, precesses):
    samples = drawn(usual() | {"luminosity_distance": PowerLaw(2, 0, 4000)}, rng)
    q, chi_eff = samples["mass_ratio"], rng.uniform(-0.8, 0.8, COUNT)
    ends = [np.clip((chi_eff * (1 + q) + end) / q, -0.8, 0.8) for end in (-0.8, 0.8)]
    samples["chi_2"] = rng.uniform(*ends)
    samples["chi_1"] = chi_eff * (1 + q) - q * samples["chi_2"]
    for body in "12":
        chi = samples[f"chi_{body}"]
        samples[f"a_{body}"] = a = np.sqrt(rng.uniform(chi**2, 0.8**2))
        samples[f"tilt_{body}"] = np.arccos(chi / a)
    samples = samples if precesses else aligned_part(samples)
    assert_uniform_once_reweighted(samples, summary_of(PAPER), rng)


@pytest.mark.parametrize("precesses", [True, False])
def test_a_table_with_constraints(rng, precesses):
    priors = {
        "mass_1": LogUniform(15, 50),
        "mass_2": Uniform(5, 45),
        "redshift": PowerLaw(1, 0.1, 0.6),
    }
    priors |= {"a_1": PowerLaw(1, 0, 0.8), "a_2": Uniform(0, 0.9)}
    priors |= {"tilt_1": Uniform(0, np.pi), "cos_tilt_2": Uniform(-0.95, 1)}
    samples = drawn(priors, rng, precesses)
    kept = (samples["mass_ratio"] > 0.3) & (samples["mass_ratio"] < 1)
    summary = own(priors | {"mass_ratio": Constraint(0.3, 1)}, precesses)
    assert_uniform_once_reweighted({k: v[kept] for k, v in samples.items()}, summary, rng, "WMAP9")


def test_a_table_of_aligned_spins(rng):
    priors = {"total_mass": Uniform(20, 90), "mass_ratio": Uniform(0.3, 1)}
    priors |= {"luminosity_distance": Uniform(500, 4000)}
    priors |= {"chi_1": Uniform(-0.6, 0.8), "chi_2": Uniform(-0.9, 0.9)}
    assert_uniform_once_reweighted(drawn(priors, rng), own(priors, False), rng)


@pytest.mark.parametrize(
    ("priors", "reason"),
    [
        ({"chi_2": bilby.core.prior.DeltaFunction(0)}, "fixes chi_2"),
        ({"redshift": bilby.core.prior.DeltaFunction(0.01)}, "fixes redshift"),
        ({"symmetric_mass_ratio": bilby.core.prior.DeltaFunction(0.2)}, "fixes symmetric"),
    ],
)
def test_a_prior_without_a_density_is_refused(rng, priors, reason):
    with pytest.raises(InputError, match=reason):
        population_samples({}, own(priors, False), "Planck15", rng)


def test_columns_and_jacobian_against_astropy(rng):
    mass, ratio, z = rng.uniform([5, 0.1, 0.005], [80, 1, 8], (20, 3)).T
    distance = WMAP9.luminosity_distance(z).value
    samples = {
        "mass_1": mass * (1 + z),
        "mass_2": mass * ratio * (1 + z),
        "luminosity_distance": distance,
    }
    samples |= {"a_1": ratio, "a_2": ratio, "tilt_1": np.arccos(ratio), "cos_tilt_2": -ratio}
    expected = mass, ratio, z, ratio, ratio, ratio, -ratio
    np.testing.assert_allclose([*population_columns(samples, "WMAP9").values()], expected, 1e-6)
    slope = distance / (1 + z) + (1 + z) * WMAP9.hubble_distance.value / WMAP9.efunc(z)
    found = population_jacobian(samples, ("mass_1", "mass_2"), "WMAP9")
    np.testing.assert_allclose(found, mass * (1 + z) ** 2 * slope, 1e-5)
