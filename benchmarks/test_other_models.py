"""Other libraries' models: their posteriors, and their cost in calls. Each run is kept in `build/`,
and goes on from there if it is stopped. Those of SEOBNRv5 need `make install-seobnr`."""

import time
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import labrador
from benchmarks.parallel import in_parallel
from benchmarks.test_defaults import population_ranks
from labrador.model.external import calls
from labrador.report.mixture import mixed
from tests import bilby_oracle, lal_signals, precessing, real_events, wide_population
from tests.other_models import observed

RUNS = Path("build/other-models")
FAMILIES = "IMRPhenomXPHM-SpinTaylor", "IMRPhenomXPNR", "SEOBNRv5PHM"
FROM_20_HZ = {"minimum_frequency": 20, "duration": 8, "reference_frequency": 20}
NAME, SEED, INJECTIONS, MASSES = "IMRPhenomXPNR", 7, 50, (10, 120)
QUOTED = "mass_1_source", "mass_2_source", "chi_eff", "chi_p", "luminosity_distance"


def kept(label, **arguments):
    """With the CPU time of the run and that of its calls, unless it was resumed."""
    if (RUNS / label / "summary.json").exists():
        return labrador.load_result(RUNS / label), None
    spent, make = [], calls._make

    def timed(*given):
        started, strain = time.process_time(), make(*given)
        spent.append(time.process_time() - started)
        return strain

    is_new, started = not (RUNS / label).exists(), time.process_time()
    with mock.patch.object(calls, "_make", timed):
        result = labrador.infer(**arguments, out=RUNS / label, plots=False, seed=0)
    times = time.process_time() - started, sum(spent)
    if spent:
        assert bilby_oracle.largest_error_as_written(result, 10) < 0.1
    return result, times if is_new else None


def line_of(label, result, times, names):
    summary = result.summary
    intervals = ("{} {:.3g} {:.3g} {:.3g}".format(name, *result.quantiles(name)) for name in names)
    cost = ", {:.0f} CPU s with {:.0f} in calls".format(*times) if times else ""
    return (
        f"{label}: {', '.join(intervals)}; ln B {summary['log_bayes_factor']}, n_eff "
        f"{summary['n_eff']:.0f}, {summary.get('waveform_calls')} calls{cost} {result.warnings}"
    )


def gw150914(name, folder):
    data = real_events.data_of("GW150914", folder)
    return kept(f"GW150914-{name}", **data | FROM_20_HZ, waveform=name)


def test_gw150914_under_three_families(real_data, report):
    runs = {name: gw150914(name, real_data) for name in FAMILIES}
    runs["Mixed"] = mixed({name: run[0] for name, run in runs.items()}), None
    for name, run in runs.items():
        report(line_of(f"GW150914, {name}", *run, QUOTED))
    assert runs["Mixed"][0].trusted
    if times := runs["SEOBNRv5PHM"][1]:
        assert times[0] / times[1] < 1.25


def test_a_model_that_is_only_called_has_the_posterior_of_nested_sampling(real_data, report):
    """With an argument, even its default, IMRPhenomXPHM is treated as any other library's model."""
    arguments, percentiles = precessing.case("unequal", real_data)
    arguments["waveform_arguments"] = {"PhenomXPrecVersion": 223}
    result, times = kept("unequal", **arguments, n_eff=1500)
    gap = max(precessing.cdf_gaps(result.samples, percentiles).values())
    report(line_of(f"unequal, CDF difference {gap:.3f}", result, times, ["mass_ratio"]))
    assert result.trusted
    assert gap < 0.06


STARS = {"chirp_mass": 1.4, "mass_ratio": 0.9, "lambda_1": 300.0, "lambda_2": 500.0}
SOURCES = {
    "IMRPhenomNSBH": {"chirp_mass": 2.6, "mass_ratio": 0.2, "lambda_2": 500.0},
    "IMRPhenomPv2_NRTidalv2": STARS,
    "IMRPhenomXO4a": {"chirp_mass": 60.0, "a_1": 0.5, "tilt_1": 1.0},
    "IMRPhenomTPHM": {"chirp_mass": 60.0, "a_1": 0.5, "tilt_1": 1.0},
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_model_recovers_its_own_kind_of_signal(name, report):
    source = SOURCES[name]
    data = observed("IMRPhenomXPHM" if name.endswith("TPHM") else name, snr=16, **source)
    options = {"minimum_frequency": 35, "max_spin": 0.05} if "lambda_2" in source else FROM_20_HZ
    result, times = kept(name, **data | options, waveform=name, n_eff=100)
    report(line_of(name, result, times, ["chirp_mass"]))
    assert result.trusted
    low, high = result.quantiles("chirp_mass", (0.001, 0.999))
    assert low < source["chirp_mass"] < high


def orbit(eccentricity, name):
    source = {"chirp_mass": 25.0, "eccentricity": eccentricity, "mean_per_ano": 1.0}
    data = observed("SEOBNRv5EHM", snr=25, **source) | FROM_20_HZ
    return kept(f"orbit-{eccentricity}-{name}", **data, waveform=name, n_eff=300)


@pytest.mark.parametrize("eccentricity", [0.15, 0.0])
def test_an_orbit_is_called_eccentric_only_if_it_is(eccentricity, report):
    (result, times), (circular, _) = (orbit(eccentricity, f"SEOBNRv5{x}HM") for x in ("E", ""))
    gain = result.summary["log_bayes_factor"] - circular.summary["log_bayes_factor"]
    label = f"e = {eccentricity}, ln B {gain:.1f} over a circular orbit"
    report(line_of(label, result, times, ("eccentricity", "chirp_mass")))
    assert result.trusted
    assert (gain > 1) == bool(eccentricity)
    low, high = result.quantiles("eccentricity", (0.005, 0.995))
    assert low < eccentricity < high if eccentricity else low < 0.01


def of_the_population(index):
    """Those of `wide_population` that lie in `MASSES`, made with IMRPhenomXPNR."""
    rng, (low, high) = np.random.default_rng([SEED, index]), MASSES
    while not low < (truth := wide_population.draw(rng, index % 2 == 0))["chirp_mass"] < high:
        pass
    data = lal_signals.data(lal_signals.with_noise(lal_signals.signals(truth, NAME)[0], rng))
    result = kept(f"population-{SEED}-{index}", **data, waveform=NAME)[0]
    ranks = population_ranks(result, truth, MASSES)
    return {"ranks": ranks, "trusted": result.trusted, "calls": result.summary["waveform_calls"]}


@pytest.fixture(scope="module")
def population():
    return in_parallel(of_the_population, range(INJECTIONS), "other-models/population")


def test_p_p(population, report):
    ranks = [row["ranks"] for row in population if row["trusted"]]
    chances = {name: stats.kstest([x[name] for x in ranks], "uniform").pvalue for name in ranks[0]}
    report(f"{NAME}: {len(ranks)} of {INJECTIONS} trusted, lowest p {min(chances.values()):.3f}")
    assert min(chances.values()) > 0.01 / len(chances)


def test_calls(population, report):
    median, most = np.quantile([row["calls"] for row in population], (0.5, 0.9))
    report(f"{NAME}: {median:.0f} calls in the median, and {most:.0f} at the 90th percentile")
    assert median <= 5000
    assert most <= 15_000
