"""What each way of finding a mode adds: hard injections are run without one at a time.

A run has *lost* something if its ln B is below the best of all runs on that injection, or its
chirp mass or mass ratio differs from the run with every mechanism, by more than sampling error.
"""

import time
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np
import pytest

from benchmarks import references
from benchmarks.parallel import in_parallel
from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.sampler import division, matching, rungs
from labrador.sampler.tuning import Tuning
from labrador.settings import Settings
from labrador.strain.loading import load_observation
from tests import hard_inputs, lal_signals, population, precessing_population, wide_population

SEED, OF_EACH = 41, 6  # The sampler was tuned on other streams.
LOST_EVIDENCE, LOST_CDF = 0.1, 0.02  # Beyond what sampling error allows.
LOST_MODE = 0.6  # Of the weight that the mode should have.
N_EFF, MOST_DRAWS = 500, 8000  # Enough to tell, and little time for a run that cannot converge.
WITHOUT = {
    "nothing": {},
    "further regions": {"most_regions": 1},
    "scouts": {"scout_shares": (0, 0, 0), "stratum_depth": 0},
    "the climb at each mass": {"band_rounds": 0},
    "matching": {"matched_binaries": 0},
    "loose matching": {"loosely_matched_binaries": 0},
    "regions for minor modes": {"minor_modes": 0},
    "the survey of the prior": {"unguided_gain": np.inf},
}
# A run in which this function was called no more than so often would be the same without it.
UNUSED = {
    "further regions": (division, "_aligned", 1),
    "matching": (matching._Search, "bred", 0),
    "loose matching": (matching._Search, "loosely", 0),
    "regions for minor modes": (division, "_around", 0),
    "the survey of the prior": (rungs.Climb, "_survey_the_prior", 0),
}
CASES = [(kind, k) for k in range(OF_EACH) for kind in ("precessing", "loud_harmonics", "faint")]
CASES += [("aligned", k) for k in range(10 * OF_EACH)]  # They are quick.
# Two minor modes, and a strongly leaning orbit. Such signals are too rare to meet by chance.
CASES += [("known", (2, 4)), ("known", (1, 67)), ("known", (5, 6))]


@cache
def problem_of(kind, index):
    if kind == "known":
        return precessing_population.injection([], *index)[2]
    if kind == "aligned":
        return population.unselected([], SEED, index, (8, 12), (1, 60))[2]
    if kind == "faint":
        data = wide_population.injection(SEED, 2 * index)[0]
    else:
        rng = np.random.default_rng([SEED, index, *kind.encode()])
        data = lal_signals.data(getattr(hard_inputs, kind)(rng)[0])
    settings = Settings.checked(
        waveform="IMRPhenomXPHM", seed=index, n_eff=N_EFF, max_draws=MOST_DRAWS
    )
    return pose(load_observation(**data), [], settings)


def run(case, changes):
    problem, started = (
        replace(problem_of(*case), tuning=Tuning(adapted_size=N_EFF, **changes)),
        time.process_time(),
    )
    result = solve(problem)
    summary = result.summary
    row = references.described(result.samples, summary["log_bayes_factor"], summary["gps"])
    masses = {name: row["quantiles"][name] for name in ("chirp_mass", "mass_ratio")}
    seconds = time.process_time() - started
    return row | {"quantiles": masses, "seconds": seconds}


def runs_of(case):
    with ExitStack() as stack:
        spies = {
            name: stack.enter_context(
                mock.patch.object(owner, key, autospec=True, side_effect=getattr(owner, key))
            )
            for name, (owner, key, _) in UNUSED.items()
        }
        whole = run(case, {})
    same = {"nothing", *(name for name, spy in spies.items() if spy.call_count <= UNUSED[name][2])}
    return {name: whole if name in same else run(case, WITHOUT[name]) for name in WITHOUT}


def has_lost(runs, name):
    own, whole = runs[name], runs["nothing"]
    coarse = {k: np.quantile(x, references.LEVELS) for k, x in whole["quantiles"].items()}
    modes = {k: x for k, x in whole["modes"].items() if k in coarse}
    gap = references.gap(own, whole | {"quantiles": coarse, "modes": modes})
    best = max(row["log_bayes_factor"] - 3 * row["n_eff"] ** -0.5 for row in runs.values())
    allowed = LOST_CDF + 2 * np.sqrt(1 / own["n_eff"] + 1 / whole["n_eff"])
    is_worse = gap.log_bayes_factor < 0 and (gap.cdf > allowed or gap.mode < LOST_MODE)
    return own["log_bayes_factor"] < best - LOST_EVIDENCE or is_worse


@pytest.fixture(scope="module")
def campaign():
    run(CASES[0], {})  # It makes the imports.
    return in_parallel(runs_of, CASES, "ablation/runs")


@pytest.mark.parametrize("name", WITHOUT)
def test_a_mechanism_finds_what_the_rest_do_not(campaign, name, report):
    lost = [case for case, runs in zip(CASES, campaign, strict=True) if has_lost(runs, name)]
    own, whole = (sum(runs[key]["seconds"] for runs in campaign) for key in (name, "nothing"))
    ratio = own / whole
    report(f"without {name}: {ratio:.2f} of the time, and {len(lost)} of {len(CASES)} lose {lost}")
    assert bool(lost) == (name != "nothing")
