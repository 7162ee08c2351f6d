"""A known population goes through inject, infer and catalogue, and gwpopulation recovers it.

It needs gwpopulation. For a quicker trial, LABRADOR_CAMPAIGN_EVENTS sets fewer events than 200, and
LABRADOR_CAMPAIGN_WAVEFORM a cheaper waveform.
"""

import os
from collections import Counter

import h5py
import numpy as np
import pytest
from scipy import optimize, stats

import labrador
from labrador.cli.main import run

gwpopulation = pytest.importorskip("gwpopulation")

N_EVENTS = int(os.environ.get("LABRADOR_CAMPAIGN_EVENTS", "200"))
MASSES, LEAST_RATIO, FARTHEST = (15, 60), 0.3, 1.5
POPULATION = f"""\
mass_1_source = PowerLaw(alpha=-2.3, minimum={MASSES[0]}, maximum={MASSES[1]})
mass_ratio = PowerLaw(alpha=1, minimum={LEAST_RATIO}, maximum=1)
redshift = bilby.gw.prior.UniformSourceFrame(name='redshift', minimum=0, maximum={FARTHEST})
"""
TRUTH = {"alpha": -2.3, "beta": 1.0, "lamb": 0.0}


def masses(dataset, alpha, beta):
    """The spins have the same constant density in the population and in both priors."""
    power_law = gwpopulation.utils.powerlaw
    primary = power_law(dataset["mass_1"], alpha, low=MASSES[0], high=MASSES[1])
    return primary * power_law(dataset["mass_ratio"], beta, low=LEAST_RATIO, high=1)


def model():
    from bilby.hyper.model import Model

    redshifts = gwpopulation.models.redshift.PowerLawRedshift(z_max=FARTHEST)
    return Model([masses, redshifts], cache=False)


def datasets(group):
    return {name: dataset[()] for name, dataset in group.items()}


@np.errstate(divide="ignore")  # Some samples lie outside the population.
def recovered(posteriors, **selection):
    """The confidence level of the truth, by Wilks's theorem, and the best fit as text."""
    likelihood = gwpopulation.hyperpe.HyperparameterLikelihood(posteriors, model(), **selection)

    def cost(values):
        return -likelihood.log_likelihood_ratio(dict(zip(TRUTH, values, strict=True)))

    best = optimize.minimize(cost, np.zeros(len(TRUTH)), bounds=[(-20, 20)] * len(TRUTH))
    level = stats.chi2.cdf(2 * (cost(TRUTH.values()) - best.fun), len(TRUTH))
    return level, ", ".join(f"{name} {x:.2f}" for name, x in zip(TRUTH, best.x, strict=True))


def test_gwpopulation_recovers_the_population(tmp_path, report):
    import pandas as pd

    (prior := tmp_path / "population.prior").write_text(POPULATION)
    waveform = os.environ.get("LABRADOR_CAMPAIGN_WAVEFORM")
    campaign = labrador.inject(prior, N_EVENTS, out=tmp_path / "campaign", waveform=waveform)
    results, catalogue = tmp_path / "results", tmp_path / "catalogue"
    rows = labrador.infer_many(
        campaign.events, out=results, plots=False, seed=0, **campaign.settings
    )
    statuses = Counter(row["status"] for row in rows)
    assert run(["catalogue", str(results), "--out", str(catalogue)]) in (0, 3)

    with h5py.File(catalogue / "population.h5") as file:
        posteriors = [pd.DataFrame(datasets(group)) for group in file.values()]
    with h5py.File(campaign.selection) as file:
        found = datasets(file)
    selection = gwpopulation.vt.ResamplingVT(
        model(), found, len(posteriors), enforce_convergence=False
    )
    level, estimates = recovered(posteriors, selection_function=selection)
    naive_level, naive = recovered(posteriors)
    report(
        f"campaign of {N_EVENTS}: {dict(statuses)}; {campaign.n_found} of {campaign.n_drawn} found"
    )
    report(f"the truth is {TRUTH}")
    report(f"with selection effects: {estimates}; the truth at the {level:.0%} level")
    report(f"without them: {naive}; the truth at the {naive_level:.0%} level")
    assert statuses["good"] >= 0.9 * N_EVENTS
    assert level < 0.997 < naive_level
