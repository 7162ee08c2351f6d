"""`refined` with IMRPhenomXPHM. A cost is CPU time, in LAL's calls of it on 128 nodes."""

import multiprocessing
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from benchmarks.parallel import in_parallel, models
from benchmarks.test_calibration import as_source
from benchmarks.test_speed import timed
from labrador.analysis.pipeline import solve
from labrador.analysis.result import standard_parameters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import Waveform
from labrador.report.comparison import differences
from labrador.weights import evenly_weighted_rows, normalized, quantiles
from labrador.workers import sharing
from tests import precessing, support
from tests.precessing_population import REFERENCE_FREQUENCY, WAVEFORM, injection

SEED = 6  # The sampler and its rules of trust were tuned on seeds 1 to 5.
INJECTIONS, REPEATED, TIMED, RESAMPLED = 200, 40, 5, 2000
PARAMETERS = """chirp_mass mass_ratio a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl luminosity_distance
theta_jn ra dec psi phase geocent_time"""


def cpu_seconds(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def seconds_of_a_call():
    waveform, nodes = Waveform.named(WAVEFORM), np.geomspace(15, 1024, 128)
    sources = precessing.sources(waveform, 400, np.random.default_rng(0))
    waveform.detector_strain(nodes, support.NETWORK, sources[:1])  # It checks the twist.
    return cpu_seconds(waveform.detector_strain, nodes, support.NETWORK, sources)[1] / len(sources)


def against_the_truth(truth, population, problem, result):
    """Under the population's own prior: each parameter's rank, and ln L less its median."""
    rows = evenly_weighted_rows(result.samples["weight"], RESAMPLED)
    drawn = {name: values[rows] for name, values in result.samples.items()}
    weight = normalized(np.log(population.emphasis(as_source(drawn)) + 1e-300))
    true = standard_parameters(truth, support.GPS, REFERENCE_FREQUENCY)
    (its_own,) = full_grid_log_likelihood(problem.event, problem.waveform, truth)
    return {
        "ranks": {name: weight @ (drawn[name] < true[name]) for name in PARAMETERS.split()},
        "unreached": its_own - quantiles(drawn["log_likelihood"], weight, (0.5,))[0],
    }


def measure(index):
    population, truth, problem = injection(models(), SEED, index)
    result, seconds = cpu_seconds(solve, problem)
    row = {
        "chirp_mass": truth.chirp_mass[0],
        "mass_ratio": truth.mass_ratio[0],
        "calls": seconds / seconds_of_a_call(),
        **against_the_truth(truth, population, problem, result),
    } | {key: result.summary[key] for key in ("efficiency", "trusted", "warnings", "likelihood")}
    if index < REPEATED and result.trusted:
        most = 10 * result.summary["n_draws"]
        settings = replace(problem.settings, seed=10**6 + index, n_eff=5000, max_draws=most)
        longer = solve(replace(problem, settings=settings))
        row["cdf"] = max(item.largest_cdf_gap for item in differences(result, longer).values())
        row["ln_b"] = result.summary["log_bayes_factor"] - longer.summary["log_bayes_factor"]
    return row


@pytest.fixture(scope="module")
def warmed():
    """What a process does once is then in no run's time."""
    solve(injection(models(), SEED, INJECTIONS, n_eff=10)[2])


@pytest.fixture(scope="module")
def events(warmed):
    return in_parallel(measure, range(INJECTIONS), "precession/injections")


def test_p_p(events, report):
    ranks = {name: [row["ranks"][name] for row in events] for name in PARAMETERS.split()}
    chances = {name: stats.kstest(values, "uniform").pvalue for name, values in ranks.items()}
    report(f"P-P of {len(events)}: " + ", ".join(f"{name} {p:.2g}" for name, p in chances.items()))
    report(f"{np.mean([row['trusted'] for row in events]):.1%} are trusted")
    assert min(chances.values()) > 0.01 / len(chances)


def test_no_trusted_result_has_missed_the_true_mode(events, report):
    """Neither the P-P test nor a second seed shows a mode that every run misses.

    The truth is as one more draw of the posterior. In 15 Gaussian dimensions its ln L is at most
    7.2 above the median, and a minor mode with 1% of the weight may add about 5.
    """
    gaps = np.array([row["unreached"] for row in events if row["trusted"]])
    report(f"the truth's ln L is at most {gaps.max():.1f} above a trusted median (target 12)")
    assert gaps.max() < 12


def test_a_longer_run_agrees(events, report):
    cdf, ln_b = np.abs([[row["cdf"], row["ln_b"]] for row in events if "cdf" in row]).T
    report(
        f"{len(cdf)} trusted results against a second seed at n_eff 5000: at most {cdf.max():.3f} "
        f"in a CDF (target 0.08) and {ln_b.max():.2f} in ln B (target 0.15)"
    )
    assert (cdf.max() <= 0.08, ln_b.max() <= 0.15) == (True, True)


def test_the_likelihood(events, report):
    errors = np.array([row["likelihood"]["largest_error"] for row in events])
    report(
        f"the largest error of ln L in any run's checked draws: {errors.max():.3f} (target 0.05)"
    )
    assert errors.max() <= 0.05


@pytest.mark.usefixtures("warmed")
def test_two_cores(report):
    """Beside it, what the machine gives two processes that share nothing."""
    rows = []
    for index in range(TIMED):
        run = partial(solve, injection(models(), SEED, index)[2])
        one, other = timed(run)[0], multiprocessing.get_context("fork").Process(target=run)
        with sharing(2):
            two, cpu = cpu_seconds(lambda: timed(run)[0])  # noqa: B023
        both = timed(lambda: (other.start(), run(), other.join()))[0]  # noqa: B023
        rows.append([one / two, cpu / two, 2 * one / both])
    faster, busy, ceiling = np.median(rows, axis=0)
    report(
        f"trigger to n_eff 1000 on two cores: {faster:.2f}x faster in the median of {TIMED} "
        f"(target 1.6), with {busy:.2f} cores busy; two separate runs at once gain {ceiling:.2f}x"
    )
    assert faster >= 1.6


def test_cost(events, report):
    median, slow = np.quantile([row["calls"] for row in events], (0.5, 0.9))
    efficiencies = np.array([row["efficiency"] for row in events])
    typical, above = np.median(efficiencies), np.mean(efficiencies > 0.03)
    report(
        f"trigger to n_eff 1000: {median:.0f} calls in the median (target 25,000) and {slow:.0f} "
        f"at the 90th percentile (target 100,000); median efficiency {typical:.0%} (target 25%), "
        f"and {above:.1%} above 3% (target 95%)"
    )
    assert (median <= 25_000, slow <= 100_000, typical >= 0.25, above >= 0.95) == (True,) * 4
