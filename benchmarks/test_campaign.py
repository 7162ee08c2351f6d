"""A known population goes through inject, infer and catalogue, and gwpopulation recovers it.

It works within build/campaigns, or LABRADOR_CAMPAIGN_FOLDER, and keeps what an earlier run finished
there: delete that folder to test changed code. For a quicker trial, LABRADOR_CAMPAIGN_EVENTS sets
fewer events than 200, and LABRADOR_CAMPAIGN_WAVEFORM a cheaper waveform.
"""

import os
import shutil
from collections import Counter
from pathlib import Path

import gwpopulation
import h5py
import numpy as np
import pandas as pd
from bilby.hyper.model import Model
from scipy import optimize, stats

import labrador
from labrador.catalogue.files import write_catalogue
from labrador.catalogue.truth import p_values

N_EVENTS = int(os.environ.get("LABRADOR_CAMPAIGN_EVENTS", "200"))
WAVEFORM = os.environ.get("LABRADOR_CAMPAIGN_WAVEFORM") or None
FOLDER = Path(
    os.environ.get("LABRADOR_CAMPAIGN_FOLDER") or Path(__file__).parents[1] / "build/campaigns",
    f"{N_EVENTS}-{WAVEFORM or 'default'}",
)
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
    redshifts = gwpopulation.models.redshift.PowerLawRedshift(z_max=FARTHEST)
    return Model([masses, redshifts], cache=False)


def datasets(group):
    return {name: dataset[()] for name, dataset in group.items()}


@np.errstate(divide="ignore")  # Some samples lie outside the population.
def recovered(posteriors, found=None):
    """The confidence level of the truth, by Wilks's theorem, and that with the best fit as text."""
    selection = {}
    if found:
        selection["selection_function"] = gwpopulation.vt.ResamplingVT(
            model(), dict(found), len(posteriors), enforce_convergence=False
        )
    likelihood = gwpopulation.hyperpe.HyperparameterLikelihood(posteriors, model(), **selection)

    def cost(values):
        return -likelihood.log_likelihood_ratio(dict(zip(TRUTH, values, strict=True)))

    best = optimize.minimize(cost, np.zeros(len(TRUTH)), bounds=[(-20, 20)] * len(TRUTH))
    level = stats.chi2.cdf(2 * (cost(TRUTH.values()) - best.fun), len(TRUTH))
    fit = ", ".join(f"{name} {x:.2f}" for name, x in zip(TRUTH, best.x, strict=True))
    return level, f"{fit}; the truth at the {level:.1%} level"


def test_gwpopulation_recovers_the_population(report):
    campaign, results, catalogue = (FOLDER / name for name in ("campaign", "results", "catalogue"))
    if not (campaign / "events.csv").exists():  # That is written last.
        shutil.rmtree(campaign, ignore_errors=True)
        FOLDER.mkdir(parents=True, exist_ok=True)
        (prior := FOLDER / "population.prior").write_text(POPULATION)
        labrador.inject(prior, N_EVENTS, out=campaign, waveform=WAVEFORM)
    n_earlier = len([*results.glob("*/request.json")])
    labrador.infer_many(campaign / "events.csv", out=results, plots=False, waveform=WAVEFORM)
    events, notes = write_catalogue([results], catalogue)
    statuses = Counter(event.status for event in events)
    report(f"campaign in {FOLDER}: {dict(statuses)}, of which an earlier run did {n_earlier}")
    tests = p_values([event.ranks for event in events])
    report("P-P p-values: " + ", ".join(f"{name} {p:.2g}" for name, p in tests.items()))
    for note in notes:
        report(note)

    with h5py.File(catalogue / "population.h5") as file:
        posteriors = {name: pd.DataFrame(datasets(group)) for name, group in file.items()}
    with h5py.File(campaign / "selection.h5") as file:
        found = datasets(file)
    sources = pd.read_csv(campaign / "sources.csv", index_col="name")
    left_out = [sources.loc[[name] * 5000] for name in sources.index if name not in posteriors]
    report(f"{len(found['prior'])} found of {found['total_generated']}; the truth is {TRUTH}")
    level, text = recovered([*posteriors.values()], found)
    report(f"with selection effects: {text}")
    whole_level, text = recovered([*posteriors.values(), *left_out], found)
    report(f"and with the true sources of the {len(left_out)} left out: {text}")
    naive_level, text = recovered([*posteriors.values()])
    report(f"without selection effects: {text}")
    assert statuses["good"] >= 0.9 * N_EVENTS
    assert max(level, whole_level) < 0.997 < naive_level
