"""Whether a trusted result of `refined` has all its modes: see `tests/exhaustive.py`."""

import os
import time
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.parallel import in_parallel, models
from labrador.analysis.pipeline import analyse, solve
from labrador.analysis.posing import pose
from labrador.strain.loading import load_observation
from labrador.strain.observation import Observation
from tests import real_events, support
from tests.exhaustive import difference, exhaustive
from tests.population import unselected

SEED = 14  # The sampler was tuned on seeds 11 and 12.
INJECTIONS = 300
# The posterior of a heavier source runs into the prior's end at 120, and is rightly not trusted.
CHIRP_MASSES = (1, 60)


def compared(problem):
    """Two seeds."""
    runs, exhausted = [], cache(lambda: exhaustive(problem))
    for seed in (0, 1):
        started = time.process_time()
        settings = replace(problem.settings, seed=seed)
        result = solve(replace(problem, settings=settings))
        summary = result.summary
        run = {
            "seconds": time.process_time() - started,
            "snr": float(np.linalg.norm([*summary["snr"].values()])),
        } | {key: summary[key] for key in ("trusted", "warnings", "efficiency", "failed_waveforms")}
        if result.trusted:
            reference, excess = exhausted()
            gap = difference(result, reference)
            run |= asdict(gap) | {"agrees": gap.is_small, "excess": excess}
        runs.append(run)
    return runs


def injected(index):
    snr_range = (8, 12) if index % 3 else (12, 60)
    population, source, problem = unselected(models(), SEED, index, snr_range, CHIRP_MASSES)
    known = {"chirp_mass": source.chirp_mass[0], "optimal_snr": population.snr(source)[0]}
    return {"name": index, **known, "runs": compared(problem)}


def real(name):
    data = real_events.data_of(name, Path(os.environ["LABRADOR_TEST_DATA"]))
    settings = support.settings(method="refined", n_eff=1000)
    event = analyse(load_observation(**data), models(), settings).fit.event  # Without glitches.
    problem = pose(Observation(event), models(), replace(settings, drift_correction=False))
    return {"name": name, "runs": compared(problem)}


def check_agreement(label, events, report):
    runs = [run | {"name": event["name"]} for event in events for run in event["runs"]]
    trusted = [run for run in runs if run["trusted"]]
    wrong = [run["name"] for run in trusted if not run["agrees"]]
    report(
        f"{label}: {len(trusted)} of {len(runs)} runs are trusted, and {len(wrong)} differ "
        f"from the reference {wrong}; at most by {max(run['cdf'] for run in trusted):.3f} in a CDF "
        f"(target 0.08) and {max(abs(run['log_bayes_factor']) for run in trusted):.3f} in ln B "
        f"(target 0.15); {sum(run['failed_waveforms'] for run in runs)} waveforms failed"
    )
    assert not wrong
    assert max(run["excess"] for run in trusted) < 0, "the reference may have skipped a slice"


@pytest.fixture(scope="module")
def injections():
    return in_parallel(injected, range(INJECTIONS), "modes/injections")


def test_injections(injections, report):
    check_agreement(f"{len(injections)} injections", injections, report)


def test_real_events(real_data, report):
    events = in_parallel(real, real_events.NAMES, "modes/real")
    report(f"not trusted: {[e['name'] for e in events if not e['runs'][0]['trusted']]}")
    check_agreement(f"{len(events)} real events", events, report)


def test_most_are_trusted(injections, report):
    runs = [event | run for event in injections for run in event["runs"]]
    shares = {}
    for kind, key in (("matched-filter", "snr"), ("optimal", "optimal_snr")):
        loud = [run["trusted"] for run in runs if run[key] >= 10]
        shares[key] = np.mean(loud)
        report(f"trusted at {kind} SNR 10 or more: {shares[key]:.1%} of {len(loud)} (target 97%)")
    assert min(shares.values()) >= 0.97


def test_two_modes(real_data, report):
    settings = support.settings(method="refined", n_eff=1000, prior="lvk")
    settings = replace(settings, chirp_mass_range=(1, 120), q_min=0.1, max_distance=15_000)
    problem = pose(load_observation(**real_events.two_modes(real_data)), models(), settings)
    results = [solve(replace(problem, settings=replace(settings, seed=s))) for s in range(20)]
    shares = [r.samples["weight"] @ (r.samples["chirp_mass"] > 19.5) for r in results]
    evidences = [result.summary["log_bayes_factor"] for result in results]
    report(
        f"two modes, 20 seeds: {min(shares):.3f} to {max(shares):.3f} in the heavier (target 0.31 "
        f"+/- 0.04), ln B {min(evidences):.2f} to {max(evidences):.2f}"
    )
    assert all(result.trusted for result in results)
    assert shares == pytest.approx([0.31] * 20, abs=0.04)
