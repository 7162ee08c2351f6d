"""Whole commands' CPU time beside that of earlier code, which is taken from the git history.

Both get the same data, band, waveform and prior, and no hint. `BENCH_EVENTS` may name some events.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from tests import real_events

RELEASE = "b70b6fd"
SAME_DEFAULTS = "16e3d7d"  # The first commit with today's default waveform and prior.
EVENTS = os.environ.get("BENCH_EVENTS", "").split() or real_events.NAMES
# That release's widest.
PRIOR = "--prior=lvk --q-min=0.1 --chirp-mass-range 1 120 --max-distance=15000"
TIMES_FASTER = {"IMRPhenomXAS": 2, "IMRPhenomXPHM": 2.5, "IMRPhenomXPHM-SpinTaylor": 8}


def checkout(commit):
    """It is kept, with the code that it compiles."""
    if not (folder := Path("build/commits", commit).absolute()).exists():
        archive = subprocess.check_output(["git", "archive", commit])
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


def installed(tree):
    """With its bytecode, as pip leaves it."""
    compileall.compile_dir(tree / "labrador", quiet=1)
    return tree


@pytest.fixture(scope="module")
def seconds(real_data):
    def of_a_command(tree, name, flags):
        words = flags.split()
        for key, value in (
            {"minimum_frequency": 20} | real_events.data_of(name, real_data)
        ).items():
            each = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else [value]
            words += [f"--{key.replace('_', '-')}={item}" for item in each]
        with TemporaryDirectory() as out:
            before = os.times()
            subprocess.run(
                [sys.executable, "-Pm", "labrador", "infer", *words, "--seed=0", "--out", out],
                env=os.environ | {"PYTHONPATH": str(tree)},
                stdout=subprocess.DEVNULL,
                check=False,  # An untrusted result takes its time too.
            )
            spent = sum(os.times()[2:4]) - sum(before[2:4])
            assert json.loads(Path(out, "summary.json").read_text())["n_eff"] > 0
        return spent

    return of_a_command


def side_by_side(seconds, commit, flags):
    """The seconds of each event, then and now."""
    trees = installed(checkout(commit)), installed(Path.cwd())
    seconds(trees[0], "GW150914", f"{flags} --n-eff=10")  # It compiles in its first run.
    return np.array([[seconds(tree, name, flags) for tree in trees] for name in EVENTS]).T


@pytest.mark.parametrize("waveform", TIMES_FASTER)
def test_the_whole_command(seconds, report, waveform):
    then, now = side_by_side(seconds, RELEASE, f"--waveform={waveform} {PRIOR} --no-plots")
    faster = np.median(then / now)
    report(
        f"{waveform}: {np.median(now):.1f} CPU s against {RELEASE}'s {np.median(then):.1f}, and "
        f"{faster:.2f}x faster (target {TIMES_FASTER[waveform]}) in the median of "
        f"{np.round(then / now, 2)}"
    )
    assert faster >= TIMES_FASTER[waveform]


def test_the_figures(seconds, report):
    def added(tree):
        flags = f"--waveform=IMRPhenomXPHM {PRIOR}"
        return seconds(tree, "GW150914", flags) - seconds(tree, "GW150914", f"{flags} --no-plots")

    trees = installed(checkout(RELEASE)), installed(Path.cwd())
    then, now = np.median([[*map(added, trees)] for _ in range(3)], axis=0)
    report(f"the figures add {now:.1f} CPU s, {now / then:.2f} of {RELEASE}'s (target 0.5)")
    assert now <= then / 2


def test_the_first_run(seconds, tmp_path, report):
    def added(tree, copy):
        shutil.copytree(tree / "labrador", copy / "labrador", ignore=lambda *_: ["__pycache__"])
        flags = f"--waveform=IMRPhenomXPHM {PRIOR} --no-plots"
        return seconds(installed(copy), "GW150914", flags) - seconds(copy, "GW150914", flags)

    then, now = added(checkout(RELEASE), tmp_path / "then"), added(Path.cwd(), tmp_path / "now")
    report(f"a first run adds {now:.1f} CPU s, against {RELEASE}'s {then:.1f} (target a third)")
    assert now <= then / 3


def test_the_default_command(seconds, report):
    then, now = side_by_side(seconds, SAME_DEFAULTS, "--no-plots")
    report(
        f"the default command on {len(EVENTS)} real events: {np.median(now):.1f} CPU s, and "
        f"{np.median(now / then):.2f} of {SAME_DEFAULTS}'s (target 1.1), in the median of "
        f"{np.round(now / then, 2)}"
    )
    assert np.median(now / then) <= 1.1
