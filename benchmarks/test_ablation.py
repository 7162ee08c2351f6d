"""What each way of finding a mode adds: hard injections are run without one at a time.

A run has *lost* something if its ln B is below the best of all runs on that injection, or its
chirp mass or mass ratio differs from the run with every mechanism, by far more than sampling error.
"""

import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import references
from benchmarks.parallel import in_parallel
from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.sampler.tuning import Tuning
from labrador.settings import Settings
from labrador.strain.loading import load_observation
from tests import hard_inputs, lal_signals, precessing_population, wide_population

SEED, OF_EACH = 41, 6  # The sampler was tuned on other streams.
LOST_EVIDENCE, LOST_CDF = 0.3, 0.12
MOST_DRAWS = 30_000  # It bounds the time of a run that cannot converge.
WITHOUT = {
    "nothing": {},
    "further regions": {"most_regions": 1},
    "even draws": {"even_draws": 0},
    "scouts": {"scout_shares": (0, 0)},
    "neighbourhoods": {"neighbourhoods": 0},
    "matching": {"matched_binaries": 0},
    "loose matching": {"loosely_matched_binaries": 0},
    "regions for minor modes": {"minor_modes": 0},
    "the survey of the prior": {"unguided_gain": np.inf},
}
CASES = [(kind, k) for k in range(OF_EACH) for kind in ("precessing", "loud_harmonics", "faint")]
CASES += [("minor", (2, 4)), ("minor", (1, 67))]  # Known ones: such modes are too rare to meet.


@cache
def problem_of(kind, index):
    if kind == "minor":
        return precessing_population.injection([], *index)[2]
    if kind == "faint":
        data = wide_population.injection(SEED, 2 * index)[0]
    else:
        rng = np.random.default_rng([SEED, index, *kind.encode()])
        data = lal_signals.data(getattr(hard_inputs, kind)(rng)[0])
    settings = Settings.checked(waveform="IMRPhenomXPHM", seed=index, max_draws=MOST_DRAWS)
    return pose(load_observation(**data), [], settings)


def run(case, changes):
    problem, started = replace(problem_of(*case), tuning=Tuning(**changes)), time.process_time()
    result = solve(problem)
    summary = result.summary
    row = references.described(result.samples, summary["log_bayes_factor"], summary["gps"])
    masses = {name: row["quantiles"][name] for name in ("chirp_mass", "mass_ratio")}
    seconds = time.process_time() - started
    return row | {"quantiles": masses, "seconds": seconds, "trusted": result.trusted}


def runs_of(case):
    return {name: run(case, changes) for name, changes in WITHOUT.items()}


def has_lost(runs, name):
    own, whole = runs[name], runs["nothing"]
    coarse = {k: np.quantile(x, references.LEVELS) for k, x in whole["quantiles"].items()}
    modes = {k: x for k, x in whole["modes"].items() if k in coarse}
    gap = references.gap(own, whole | {"quantiles": coarse, "modes": modes})
    behind = max(row["log_bayes_factor"] for row in runs.values()) - own["log_bayes_factor"]
    is_worse = gap.log_bayes_factor < 0 and (gap.cdf > LOST_CDF or gap.mode < 0.5)
    return behind > LOST_EVIDENCE or is_worse or whole["trusted"] > own["trusted"]


@pytest.fixture(scope="module")
def campaign():
    run(CASES[0], {})  # It compiles.
    return in_parallel(runs_of, CASES, "ablation/runs")


@pytest.mark.parametrize("name", WITHOUT)
def test_a_mechanism_finds_what_the_rest_do_not(campaign, name, report):
    lost = [case for case, runs in zip(CASES, campaign, strict=True) if has_lost(runs, name)]
    ratio = np.median([runs[name]["seconds"] / runs["nothing"]["seconds"] for runs in campaign])
    report(f"without {name}: {ratio:.2f} of the time, and {len(lost)} of {len(CASES)} lose {lost}")
    assert bool(lost) == (name != "nothing")
