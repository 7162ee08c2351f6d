"""Whether `refined` is right and efficient over many injections. Nothing here is timed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.parallel import in_parallel, models
from labrador.analysis.derived import with_derived
from labrador.analysis.pipeline import solve
from labrador.analysis.result import standard_parameters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.detectors import sidereal_angle
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.report.sky_map_file import sky_map_of
from labrador.weights import evenly_weighted_rows, normalized
from tests import support
from tests.population import injection

SEED = 13  # The sampler was tuned on seeds 1, 11 and 2026.
INJECTIONS, RESAMPLED = 1000, 2000
SCATTER_EVENTS, SCATTER_SEEDS = 8, 12
RANGES = {"low mass": (1, 15), "high mass": (12, 50), "beyond the models": (50, 120)}
PARAMETERS = """chirp_mass mass_ratio chi_1 chi_2 luminosity_distance theta_jn ra dec psi phase
geocent_time"""
KEPT = Path("build/calibration")


def as_source(samples):
    time = samples["geocent_time"] - support.GPS
    return Source(
        *(samples[name] for name in PARAMETERS.split()[:5]),
        np.cos(samples["theta_jn"]),
        samples["ra"] - sidereal_angle(support.GPS, time),
        np.sin(samples["dec"]),
        *(samples["psi"], samples["phase"], time),
    )


def measure(index):
    population, source, problem = injection(models(), SEED, index)
    result = solve(problem)
    rows = evenly_weighted_rows(result.samples["weight"], RESAMPLED)
    samples = {name: values[rows] for name, values in result.samples.items()}
    samples["weight"] = normalized(np.log(population.emphasis(as_source(samples)) + 1e-300))
    truth = standard_parameters(source, support.GPS)
    truth["log_likelihood"] = full_grid_log_likelihood(problem.event, PAPER_WAVEFORM, source)
    sky_map = sky_map_of(with_derived(replace(result, samples=samples)))
    summary = result.summary
    return {
        "chirp_mass": source.chirp_mass[0],
        "detectors": population.detectors,
        "snr": problem.triggers[0].snr,
        "efficiency": summary["efficiency"],
        "overall": summary["n_eff"] / (summary["n_draws"] + summary["adaptation"]["waveforms"]),
        "pareto_k": summary["pareto_k"],
        "trusted": result.trusted,
        "warnings": summary["warnings"],
        "ranks": {name: samples["weight"] @ (samples[name] < truth[name]) for name in truth},
        "sky_level": sky_map.credible_levels()[sky_map.rows_at(truth["ra"], truth["dec"])][0],
    }


@pytest.fixture(scope="module")
def events():
    return in_parallel(measure, range(INJECTIONS), "calibration/injections")


def test_efficiency(events, report):
    found = {}
    for name, (low, high) in RANGES.items():
        rows = [row for row in events if low <= row["chirp_mass"] <= high]
        values = np.array([row["efficiency"] for row in rows])
        found[name] = len(rows), np.median(values), np.mean(values >= 0.05)
        report(
            f"refined efficiency, {name}, {len(rows)} injections: median {np.median(values):.0%} "
            f"(target 40%), {np.mean(values >= 0.05):.1%} of them above 5% (target 95%); "
            f"{np.median([row['overall'] for row in rows]):.0%} counting the adaptation"
        )
    for name in ("low mass", "high mass"):
        count, median, share = found[name]
        assert (count >= 100, median >= 0.4, share >= 0.95) == (True, True, True)


def test_p_p(events, report):
    ranks = {name: [row["ranks"][name] for row in events] for name in PARAMETERS.split()}
    ranks["log_likelihood"] = [row["ranks"]["log_likelihood"] for row in events]
    ranks["sky map"] = [row["sky_level"] for row in events]
    chances = {name: stats.kstest(values, "uniform").pvalue for name, values in ranks.items()}
    report(f"P-P of {len(events)}: " + ", ".join(f"{name} {p:.2g}" for name, p in chances.items()))
    inside = [np.mean(np.array(ranks["sky map"]) < level) for level in (0.5, 0.9)]
    report(f"sky map: {inside[0]:.1%} of sources in the 50% area and {inside[1]:.1%} in the 90%")

    figure, levels = Figure(figsize=(7.5, 5), layout="constrained"), np.linspace(0, 1, 201)
    axes = figure.subplots()
    for sigmas in (1, 2, 3):
        edge = sigmas * np.sqrt(levels * (1 - levels) / len(events))
        axes.fill_between(levels, -edge, edge, color="0.5", alpha=0.12, lw=0)
    for index, (name, values) in enumerate(ranks.items()):
        excess = np.mean(np.array(values) < levels[:, None], axis=1) - levels
        axes.plot(
            levels, excess, ls="-" if index < 10 else "--", label=f"{name} ({chances[name]:.2f})"
        )
    axes.set(xlabel="Credible level", ylabel="Share of the sources below it, minus the level")
    figure.legend(loc="outside right", title="Parameter (p-value)", fontsize=9)
    figure.savefig(KEPT / "p-p.png", dpi=100)
    assert min(chances.values()) > 0.01 / len(chances)


def test_aligned_signals_are_seldom_said_to_need_more(events, report):
    warned = np.mean([any("--waveform" in text for text in row["warnings"]) for row in events])
    report(f"{warned:.1%} of {len(events)} are told to use another waveform (target 5%)")
    assert warned <= 0.05


def evidence_scatter(index):
    problem = injection(models(), SEED, index)[2]
    seeded = (replace(problem.settings, seed=seed) for seed in range(SCATTER_SEEDS))
    summaries = [solve(replace(problem, settings=options)).summary for options in seeded]
    values, errors = (
        [row[key] for row in summaries] for key in ("log_bayes_factor", "log_bayes_factor_error")
    )
    return np.var(values, ddof=1) / np.mean(np.square(errors))


def test_evidence_scatter(report):
    ratios = in_parallel(evidence_scatter, range(SCATTER_EVENTS))
    freedom = SCATTER_EVENTS * (SCATTER_SEEDS - 1)
    report(
        f"scatter of ln B over its reported error: {np.sqrt(np.mean(ratios)):.2f} +/- "
        f"{(2 * freedom) ** -0.5:.2f}; by event {np.sqrt(ratios).round(2)}"
    )
    assert 0.001 < stats.chi2.cdf(freedom * np.mean(ratios), freedom) < 0.999
