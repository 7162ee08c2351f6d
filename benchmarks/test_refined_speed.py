"""The time and memory of `refined`, each against its baseline in the same run."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.test_calibration import SEED
from benchmarks.test_speed import timed
from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.cli.main import run
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.sampler.adaptive.proposal import reported_draws
from labrador.sampler.division import aligned_regions
from labrador.strain.observation import Observation
from tests import support
from tests.population import injection
from tests.reference_events import REAL

PEAK_MEMORY = """
import re, sys
from labrador.cli.main import run
status = run(sys.argv[1:])
print(status, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def test_each_further_sample(models, report, rng):
    nodes, costs, calls = np.geomspace(15, 1024, 128), [], []
    for index in range(21):
        problem = injection([*models.values()], SEED, index)[2]
        adaptation = aligned_regions(problem, rng)[0][0].adaptation
        parts = adaptation.chart, adaptation.proposal(is_exploring=False), adaptation.integral
        seconds, weighted = timed(partial(reported_draws, *parts, 8192, rng, -np.inf))
        binaries = weighted.source[:4000]
        calls.append(timed(lambda: PAPER_WAVEFORM.face_on(nodes, binaries))[0] / 4000)  # noqa: B023
        costs.append(seconds / weighted.n_eff)
    ratio = np.median(np.divide(costs, calls))
    report(
        f"each further effective sample, over {len(costs)} events: {1e6 * np.median(costs):.0f} "
        f"us, or {ratio:.1f} LAL calls of {1e6 * np.median(calls):.1f} us (target 8)"
    )
    assert ratio <= 8


@pytest.fixture
def injected(tmp_path, capsys):
    def command(*words):
        assert run(["inject", "--out", str(tmp_path), *words]) == 0
        return [*capsys.readouterr().out.splitlines()[-1].split()[1:], "--seed=0"]

    return command


def test_the_whole_command(injected, report):
    def seconds(*words):
        return timed(
            lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 5
        )[0]

    words = injected()
    torch = seconds("-c", "import torch")
    bare, plotted = (
        seconds("-m", "labrador", *words, "--no-plots"),
        seconds("-m", "labrador", *words),
    )
    report(
        f"the whole command, 32 s BBH: {bare:.1f} s, {bare / torch:.1f}x the {torch:.1f} s of "
        f"importing torch (target 6x); {plotted:.1f} s with the figures"
    )
    assert bare / torch <= 6


@pytest.mark.parametrize("name", ["GW150914", "GW170608", "GW170814"])
def test_the_whole_command_against_nested_sampling(real_data, tmp_path, report, name):
    def seconds(options, rounds):
        words = f"-m labrador infer {REAL[name]} --seed 0 --no-plots --out {tmp_path} {options}"
        command = [sys.executable, *words.split(), *support.ALIGNED_FLAGS.split()]
        return timed(
            lambda: subprocess.run(command, check=True, capture_output=True, cwd=real_data), rounds
        )[0]

    fast, slow = seconds("", 3), seconds("--method nested", 1)
    report(
        f"the whole command, {name}: {fast:.1f} s against nested's {slow:.0f} s, "
        f"{slow / fast:.0f}x (target 10x)"
    )
    assert slow / fast >= 10


def test_against_nested_sampling(models, report):
    noise = support.noise_event(np.random.default_rng(7))
    event, _ = support.inject(noise, support.one_source(), snr=15)
    settings = support.settings(method="refined", n_eff=1000, live_points=1000)
    problem = pose(Observation(event), [*models.values()], settings)
    fast, refined = timed(lambda: solve(problem), rounds=7)
    slow, nested = timed(
        partial(solve, replace(problem, settings=replace(settings, method="nested")))
    )
    report(
        f"trigger to n_eff 1000, BBH: {fast:.2f} s (n_eff {refined.summary['n_eff']:.0f}) against "
        f"nested's {slow:.0f} s (n_eff {nested.summary['n_eff']:.0f}), {slow / fast:.0f}x (target "
        f"100x); ln B {refined.summary['log_bayes_factor']:.2f} and "
        f"{nested.summary['log_bayes_factor']:.2f}"
    )
    assert nested.trusted
    assert slow / fast >= 100


def test_the_memory_of_a_long_signal(injected, report):
    words = injected("--chirp-mass", "1.22", "--duration", "256")
    seconds, output = timed(
        lambda: subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *words])
    )
    status, kilobytes = map(int, output.split()[-2:])
    report(
        f"the whole command, 256 s BNS with no hint and with figures: {seconds:.0f} s, "
        f"{kilobytes * 1024 / 1e9:.2f} GB (target 2 GB)"
    )
    assert (status, kilobytes * 1024 < 2e9) == (0, True)
