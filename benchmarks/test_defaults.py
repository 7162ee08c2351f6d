"""The default command on signals that LAL alone has made, with no option but the data.

Costs are in CPU time. Every campaign goes on from its file in `build/` if it is stopped.
"""

import os
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from gwpy.timeseries import TimeSeries
from scipy import stats

import labrador
from benchmarks import references
from benchmarks.parallel import in_parallel
from labrador.analysis.coherence import Coherence
from labrador.analysis.residual import Residual
from labrador.analysis.solution import Solution
from labrador.trust import data, fit
from labrador.weights import evenly_weighted_rows
from tests import hard_inputs, lal_signals, wide_population
from tests.real_events import STRAIN

SEED = 2  # The checks were tuned on other streams.
INJECTIONS, IN_REAL_NOISE, OF_EACH_KIND, RESAMPLED = 200, 100, 20, 1500
PARAMETERS = """chirp_mass mass_ratio a_1 a_2 tilt_1 tilt_2 phi_12 phi_jl luminosity_distance
theta_jn ra dec psi phase geocent_time""".split()  # noqa: SIM905
KINDS = {kind.__name__: kind for kind in (*hard_inputs.RECOVERED, *hard_inputs.OTHERS)}
OF_THE_DATA = {
    row.code
    for row in (
        *(fit.TIME_OFFSET, fit.NEGATED, fit.INCOHERENT, fit.DEAF, fit.DEPARTURE, fit.ECCENTRIC),
        *(fit.UNEXPLAINED_POWER, fit.NOISE_ABOVE_CURVE),
        *(row for name, row in vars(data).items() if name.startswith("FILTER")),
    )
}
TUNED_ON = "scattered_light", "rumble"  # Their first sets chose the threshold for bursts.
REAL_NOISE = "GW150914", "GW151226", "GW170729", "GW200311_115853", "GW200322_091133"


def measured(arguments, truth, seed):
    """The result, and its row. The time of the checks is that of the three calls that make them."""
    spent = []

    def timed(owner, name):
        function = getattr(owner, name)

        def wrapper(*arguments):
            started, count = time.process_time(), len(spent)
            value = function(*arguments)
            spent[count:] = [time.process_time() - started]
            return value

        return mock.patch.object(owner, name, wrapper)

    started = time.process_time()
    with timed(Coherence, "of"), timed(Solution, "against_the_data"), timed(Residual, "findings"):
        result = labrador.infer(**arguments, seed=seed)
    summary = result.summary
    return result, {
        "seconds": time.process_time() - started,
        "checking": sum(spent),
        "truth": truth,
        "ranks": hard_inputs.ranks(result.samples, truth),
        "waveform": summary["waveform"]["approximant"],
        "codes": [item["code"] for item in summary["findings"] if item["disqualifies"]],
    } | {key: summary[key] for key in ("trusted", "warnings", "checks", "efficiency")}


def population_ranks(result, truth, masses=wide_population.CHIRP_MASSES):
    """Under `wide_population`, within these chirp masses."""
    rows = evenly_weighted_rows(result.samples["weight"], RESAMPLED)
    drawn = {name: result.samples[name][rows] for name in PARAMETERS}
    each = (dict(zip(drawn, values, strict=True)) for values in zip(*drawn.values(), strict=True))
    weight = np.array([wide_population.emphasis(one) for one in each])
    weight *= (masses[0] < drawn["chirp_mass"]) & (drawn["chirp_mass"] < masses[1])
    return hard_inputs.ranks(drawn, truth, PARAMETERS, weight + 1e-300)


def of_the_population(index):
    arguments, truth = wide_population.injection(references.SEED, index)
    result, row = measured(arguments, truth, index)
    return row | {
        "snr": lal_signals.rough_snr(truth),
        "population_ranks": population_ranks(result, truth),
        "unreached": wide_population.unreached(result, truth),
        "posterior": references.described(result.samples, result.summary["log_bayes_factor"]),
    }


def of_a_kind(name, index):
    rng = np.random.default_rng([SEED, index, *name.encode()])
    series, truth = KINDS[name](rng)
    options = hard_inputs.OPTIONS.get(KINDS[name], {})
    return measured(lal_signals.data(series) | options, truth, index)[1]


def in_real_noise(index):
    """Before or after the event that 32 s of H1 and L1 hold, at SNR 10 to 30 in their noise."""
    rng = np.random.default_rng([SEED, index, 1])
    (gps, pattern), rate = STRAIN[REAL_NOISE[index % len(REAL_NOISE)]], lal_signals.RATE
    folder = Path(os.environ["LABRADOR_TEST_DATA"])
    paths = {name: max(folder.glob(pattern.format(name))) for name in lal_signals.DETECTORS}
    noises = {name: TimeSeries.read(path, format="hdf5.gwosc") for name, path in paths.items()}
    noises = {d: x if x.sample_rate.value == rate else x.resample(rate) for d, x in noises.items()}
    start = noises["H1"].t0.value
    merger = round(gps + rng.choice([-1, 1]) * rng.uniform(3.5, 11), 2)
    truth = hard_inputs.placed(rng, (10, 100), (0.3, 1))
    signals, truth = lal_signals.signals(truth, seconds=64)
    first = round((start - merger + 64 - lal_signals.AFTER) * rate)
    signals = {d: np.pad(x, (0, 32 * rate))[first : first + 32 * rate] for d, x in signals.items()}
    frequencies, power = np.fft.rfftfreq(32 * rate, 1 / rate), 0
    for name, noise in noises.items():
        psd = noise.psd(4, method="median")
        terms = np.abs(np.fft.rfft(signals[name]) / rate) ** 2 / np.interp(
            frequencies, psd.frequencies.value, psd.value
        )
        power += 4 / 32 * terms[(frequencies > 20) & (frequencies < 1024)].sum()
    gain = rng.uniform(10, 30) / np.sqrt(power)
    strain = {
        name: TimeSeries(noise.value + gain * signals[name], t0=start, sample_rate=rate)
        for name, noise in noises.items()
    }
    truth["luminosity_distance"] /= gain
    return measured({"strain": strain, "gps": merger}, truth, index)[1]


@pytest.fixture(scope="module")
def warmed():
    """What a process does once is then in no run's time."""
    rng = np.random.default_rng(0)
    wide_population.draw(rng, is_faint=True)
    labrador.infer(**lal_signals.data(hard_inputs.ordinary(rng)[0]), n_eff=10)


@pytest.fixture(scope="module")
def population(warmed):
    return in_parallel(of_the_population, range(INJECTIONS), "defaults/population")


@pytest.fixture(scope="module")
def real_noise(warmed):
    return in_parallel(in_real_noise, range(IN_REAL_NOISE), "defaults/real-noise")


def rows_of(name):
    first = OF_EACH_KIND * (name in TUNED_ON)
    indices = range(first, first + OF_EACH_KIND)
    return in_parallel(partial(of_a_kind, name), indices, f"defaults/{name}")


def test_p_p(population, report):
    """Trust follows from the data alone, so choosing by it biases no posterior."""
    rows = [row["population_ranks"] for row in population if row["trusted"]]
    chances = {k: stats.kstest([row[k] for row in rows], "uniform").pvalue for k in PARAMETERS}
    report(f"P-P of {len(rows)}: " + ", ".join(f"{name} {p:.2g}" for name, p in chances.items()))
    assert min(chances.values()) > 0.01 / len(chances)


def test_no_trusted_result_has_missed_the_true_mode(population, report):
    gap = max(row["unreached"] for row in population if row["trusted"])
    report(f"the truth's ln L is at most {gap:.1f} above a trusted median (target 12)")
    assert gap < 12


def test_the_trusted_share(population, report):
    loud = [row["trusted"] for row in population if row["snr"] > 10]
    seconds = np.quantile([row["seconds"] for row in population], (0.5, 0.9))
    report(
        f"{sum(loud)} of {len(loud)} above SNR 10 are trusted (target 97%); "
        f"{seconds[0]:.1f} CPU s in the median, and {seconds[1]:.1f} at the 90th percentile"
    )
    assert np.mean(loud) >= 0.97


@pytest.mark.parametrize(("kind", "count"), [("slices", INJECTIONS // 2), ("nested", 10)])
def test_the_faint_ones_against_references(population, kind, count, report):
    stored = {k: row for k in range(0, INJECTIONS, 2) if (row := references.stored(f"{kind}-{k}"))}
    gaps = {
        index: references.gap(population[index]["posterior"], row)
        for index, row in stored.items()
        if population[index]["trusted"]
    }
    cdf = max((gap.cdf for gap in gaps.values()), default=np.nan)
    mode = min((gap.mode for gap in gaps.values()), default=np.nan)
    wrong = {index: gap for index, gap in gaps.items() if not gap.has_every_mode}
    report(
        f"{len(gaps)} trusted of {len(stored)} with references from {kind} (target {count}): at "
        f"most {cdf:.3f} in a CDF (target 0.09), and at least {mode:.2f} of a mode (target 0.5); "
        f"beyond those: {wrong}"
    )
    assert (len(stored) >= count, wrong) == (True, {})


@pytest.mark.parametrize("noise", ["population", "real_noise"])
def test_the_checks_on_clean_data(noise, request, report):
    rows = request.getfixturevalue(noise)
    alarms = [found for row in rows if (found := OF_THE_DATA.intersection(row["codes"]))]
    checking, whole = np.transpose([[row["checking"], row["seconds"]] for row in rows])
    added = checking.sum() / (whole - checking).sum()
    figures = [row["checks"] for row in rows if row["checks"]]
    tops = {
        key: np.quantile([max(row[key].values(), default=-99) for row in figures], (0.5, 0.99, 1))
        for key in ("own_fit_gain", "negated", "deaf")
    }
    tops["eccentric"] = np.quantile([row.get("eccentric", -99) for row in figures], (0.5, 0.99, 1))
    tops["-log10 departure_chance"] = np.quantile(
        [-np.log10(row["departure_chance"]) for row in figures], (0.5, 0.99, 1)
    )
    report(
        f"{noise}: the checks end trust in {len(alarms)} of {len(rows)} (target 2%) {alarms}, and "
        f"add {added:.1%} to the time (target 15%). Median, 99th percentile and largest: "
        + "; ".join(f"{key} {np.round(values, 1)}" for key, values in tops.items())
    )
    assert (len(alarms) <= 0.02 * len(rows), added <= 0.15) == (True, True)


def n_trusted_and_wrong(rows):
    return sum(row["trusted"] and hard_inputs.is_wrong(row["ranks"]) for row in rows)


@pytest.mark.usefixtures("warmed")
@pytest.mark.parametrize("name", KINDS)
def test_a_kind(name, report):
    rows, least = rows_of(name), 16 * (KINDS[name] in hard_inputs.RECOVERED)
    trusted, wrong = sum(row["trusted"] for row in rows), n_trusted_and_wrong(rows)
    report(
        f"{name}: {trusted} of {len(rows)} are trusted (target {least}), and {wrong} of those "
        f"wrong (target 3); {np.median([row['seconds'] for row in rows]):.0f} CPU s in the median"
    )
    assert (trusted >= least, wrong <= 3) == (True, True)


@pytest.mark.usefixtures("warmed")
def test_all_kinds(report):
    rows = [row for name in KINDS for row in rows_of(name)]
    report(f"{n_trusted_and_wrong(rows)} of {len(rows)} are trusted and wrong (target 7%)")
    assert n_trusted_and_wrong(rows) <= 0.07 * len(rows)
