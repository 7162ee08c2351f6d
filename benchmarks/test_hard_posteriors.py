"""`refined` where it has most to find: minor modes, users' priors, and spinning neutron stars."""

import time

import numpy as np
import pytest

import labrador
from benchmarks import references
from benchmarks.parallel import in_parallel
from labrador.analysis.pipeline import solve
from tests import hard_inputs, lal_signals, precessing_population, wide_population
from tests.priors.files import TRUTH, prior_files

SEED, STARS = 4, 10  # The sampler was tuned on other streams.


def compared(result, name):
    summary = result.summary
    posterior = references.described(result.samples, summary["log_bayes_factor"], summary["gps"])
    reference = references.stored(name)
    assert reference, f"run python -m benchmarks.references {name}"
    return references.gap(posterior, reference), reference


@pytest.mark.parametrize(("seed", "index"), [(2, 4), (1, 67)])
def test_a_minor_mode_of_strong_precession(seed, index, report):
    result = solve(precessing_population.injection([], seed, index)[2])
    gap = compared(result, f"minor-{seed}-{index}")[0]
    report(f"number {index} of seed {seed} (targets 0.09 and 0.5): {gap}; {result.warnings}")
    assert gap.has_every_mode


@pytest.mark.parametrize("name", prior_files(TRUTH))
def test_a_prior_file(name, tmp_path, report):
    result = labrador.infer(**references.with_prior_file(name, tmp_path), seed=0)
    gap, reference = compared(result, f"prior-{name}")
    report(f"the {name} prior against nested (targets 0.05 in a CDF, 0.2 in ln B): {gap}")
    assert (result.trusted, reference["trusted"]) == (True, True)
    assert (gap.cdf <= 0.05, abs(gap.log_bayes_factor) <= 0.2) == (True, True)


def of_two_stars(index):
    series, truth = hard_inputs.spinning_stars(np.random.default_rng([SEED, index]))
    started = time.process_time()
    result = labrador.infer(**lal_signals.data(series), seed=index)
    return {
        "seconds": time.process_time() - started,
        "ranks": hard_inputs.ranks(result.samples, truth),
        "unreached": wide_population.unreached(result, truth),
    } | {key: result.summary[key] for key in ("trusted", "warnings", "efficiency", "waveform")}


def test_neutron_stars_of_any_spin(report):
    rows = in_parallel(of_two_stars, range(STARS), "hard/stars")
    trusted = [row for row in rows if row["trusted"]]
    wrong = sum(hard_inputs.is_wrong(row["ranks"]) for row in trusted)
    gap = max(row["unreached"] for row in trusted)
    report(
        f"neutron stars of any spin: {len(trusted)} of {len(rows)} are trusted (target 9), and "
        f"{wrong} of those wrong; the truth's ln L is at most {gap:.1f} above a median (target "
        f"12); in the median {np.median([r['seconds'] for r in rows]):.0f} CPU "
        f"s, and {np.median([row['efficiency'] for row in rows]):.1%} efficient"
    )
    assert (len(trusted) >= 9, gap < 12) == (True, True)
    assert all("Tidal" in row["waveform"]["approximant"] for row in trusted)
