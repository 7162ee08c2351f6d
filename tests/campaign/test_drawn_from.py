"""Draws from a prior, reweighted to a campaign's population, against that population's own."""

import bilby
import numpy as np
import pytest
from astropy.cosmology import WMAP9
from bilby.core import prior as priors

from labrador.analysis.drawn_from import DrawnFrom
from labrador.campaign.population import Population
from labrador.errors import InputError
from labrador.settings import Settings
from tests.analysis.test_population import LVK, drawn, summary_of, usual

TILTED = {
    "chirp_mass_source": priors.PowerLaw(-3, 10, 25),
    "mass_ratio": priors.Uniform(0.3, 1),
    "redshift": priors.Uniform(0.2, 0.55),
    "a_1": priors.Beta(2, 4, 0, 0.8),
    "a_2": priors.Uniform(0, 0.7),
    "tilt_1": priors.Uniform(0.3, 2),
    "cos_tilt_2": priors.TruncatedGaussian(1, 1, -1, 1),
}
ALIGNED = {
    "mass_1": priors.LogUniform(20, 45),
    "mass_2": priors.Uniform(12, 40),
    "mass_1_source": priors.Constraint(18, np.inf),
    "luminosity_distance": priors.Uniform(1000, 3500),
    "chi_1": bilby.gw.prior.AlignedSpin(priors.Uniform(0, 0.5)),
    "chi_2": priors.Uniform(-0.3, 0.7),
}


def tabulated(given, folder):
    Population.of(given, Settings.checked(cosmology="WMAP9")).tabulated().write(folder / "a.json")
    return DrawnFrom.read(folder / "a.json")


@pytest.mark.parametrize("given", [TILTED, ALIGNED])
def test_the_reweighted_prior_is_the_population(given, rng, tmp_path):
    samples = drawn(usual(), rng, given is TILTED)
    weight = tabulated(given, tmp_path).over_prior(samples, summary_of(LVK))
    grid = np.linspace(0, 1, 300)
    own = {k: p.rescale(rng.random(200_000)) for k, p in given.items() if k != "mass_1_source"}
    for columns in (samples, own):
        if "luminosity_distance" in columns:
            distances = WMAP9.luminosity_distance(grid).value
            columns["redshift"] = np.interp(columns["luminosity_distance"], distances, grid)
    if given is TILTED:
        samples["chirp_mass_source"] = samples["chirp_mass"] / (1 + samples["redshift"])
        samples["cos_tilt_2"] = np.cos(samples["tilt_2"])
    else:
        kept = (own["mass_1"] > own["mass_2"]) & (own["mass_1"] > 18 * (1 + own["redshift"]))
        own = {name: values[kept] for name, values in own.items()}
    error = np.sqrt((weight @ weight / weight.sum() ** 2 + 1 / len(own["redshift"])) / 4)
    assert error < 0.006
    for name, values in own.items():
        below = np.average(samples[name] < np.median(values), weights=weight)
        assert below == pytest.approx(0.5, abs=4 * error), name


def above_five(reference, chirp_mass_source):
    return {"minimum": 5 / chirp_mass_source}


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (TILTED | {"a_2": 0.3}, "fixes a_2"),
        (
            TILTED | {"mass_ratio": priors.ConditionalUniform(above_five, minimum=0, maximum=1)},
            "mass_ratio is conditional",
        ),
        (TILTED | {"psi": priors.Constraint(0, 1)}, "constrains psi"),
        (ALIGNED, "only one of the population and the analysis has aligned spins"),
    ],
)
def test_no_weights_are_given_where_there_are_none(given, reason, tmp_path):
    samples = dict.fromkeys([*usual(), "mass_1", "mass_2"], np.ones(1))
    with pytest.raises(InputError, match=reason):
        tabulated(given, tmp_path).over_prior(samples, summary_of(LVK))
