"""Whole commands with precession: the hard signals, calibration and memory."""

import resource
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import labrador
from benchmarks.test_precession import seconds_of_a_call
from benchmarks.test_refined_speed import PEAK_MEMORY, injected  # noqa: F401
from benchmarks.test_speed import timed
from labrador.report.comparison import differences
from tests import precessing

ORDINARY = "--chirp-mass 25 --mass-ratio 0.6 --a-1 0.6 --tilt-1 1.1 --a-2 0.3 --tilt-2 2"
BNS = (
    "--chirp-mass 1.22 --mass-ratio 0.85 --a-1 0.04 --tilt-1 1 --lambda-1 300 --lambda-2 600 "
    "--snr 20"
)
# What `labrador inject` is given.
HARD = {
    "light and unequal": "--chirp-mass 6.4 --mass-ratio 0.125 --a-1 0.55 --tilt-1 1.2 --snr 24",
    "SpinTaylor": f"{ORDINARY} --waveform IMRPhenomXPHM-SpinTaylor",
    "NSBH": "--chirp-mass 2.8 --mass-ratio 0.2 --a-1 0.4 --tilt-1 1 --snr 16",
    "BNS": BNS,
    "BNS with slow spins": BNS,
}
PRIORS = {"BNS with slow spins": ["--max-spin=0.05"]}  # What else `labrador infer` is given.


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def command(folder, *words):
    """The seconds, the peak gigabytes, the result and the CPU seconds of one `labrador infer`."""
    words = [sys.executable, "-c", PEAK_MEMORY, *words, "--no-plots", "--out", str(folder)]
    before, (seconds, output) = cpu_of_children(), timed(partial(subprocess.check_output, words))
    gigabytes = int(output.split()[-1]) * 1024 / 1e9
    return seconds, gigabytes, labrador.load_result(folder), cpu_of_children() - before


@pytest.mark.parametrize("name", HARD)
def test_hard_signals(injected, tmp_path, report, name):  # noqa: F811
    words = *injected(*HARD[name].split()), *PRIORS.get(name, [])
    _, gigabytes, result, seconds = command(tmp_path / "run", *words)
    most = 2 if "NS" in name else 1
    report(
        f"{name}: {seconds:.0f} CPU s or {seconds / seconds_of_a_call():.0f} calls, efficiency "
        f"{result.summary['efficiency']:.0%}, {gigabytes:.2f} GB (target {most}), "
        f"{result.warnings}"
    )
    low, high = result.quantiles("chirp_mass", (0.001, 0.999))
    assert low < float(HARD[name].split()[1]) < high
    assert (result.trusted, gigabytes < most) == (True, True)


def test_the_efficiency_with_calibration(injected, real_data, tmp_path, report):  # noqa: F811
    envelopes = [
        f"--calibration={d}={real_data}/released/GW190412_{d}_cal.txt" for d in ("H1", "L1")
    ]
    shares = []
    for seed in "012":
        words = *injected(*ORDINARY.split(), "--snr=25", "--seed", seed), "--minimum-frequency=20"
        exact, blurred = (command(tmp_path / "run", *words, *more)[2] for more in ([], envelopes))
        shares.append(blurred.summary["efficiency"] / exact.summary["efficiency"])
    report(f"share of the efficiency kept with calibration: {np.round(shares, 2)} (target 0.5)")
    assert np.median(shares) >= 0.5


def test_against_nested_sampling(real_data, tmp_path, report):
    arguments = precessing.case("ordinary", real_data)[0]
    words = (
        f"infer --event-data {arguments['event_data']} --waveform IMRPhenomXPHM --seed 0 "
        "--prior paper --reference-frequency 50 "
        "--chirp-mass-range {} {}".format(*arguments["chirp_mass_range"])
    ).split()
    refined, fast = command(tmp_path / "a", *words)[2:]
    nested, slow = command(tmp_path / "b", *words, "--method=nested")[2:]
    gap = max(item.largest_cdf_gap for item in differences(refined, nested).values())
    report(
        f"the whole command, ordinary: {fast:.1f} CPU s against nested's {slow:.0f} s, "
        f"{slow / fast:.0f}x (target 150x); the CDFs differ by at most {gap:.3f}"
    )
    assert (nested.trusted, slow / fast >= 150) == (True, True)
