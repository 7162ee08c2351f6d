"""Today's speed beside that of earlier code, which is taken from the git history."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest

from benchmarks.test_speed import timed
from tests.reference_events import REAL
from tests.support import ALIGNED_FLAGS

RELEASE, ROUNDS = "c2ac1ff", 2
SAME_DEFAULTS = "16e3d7d"  # The first commit with today's default waveform and prior.
# The source, its SNR and the seconds of data.
EVENTS = {
    "BBH": ({"chirp_mass": 25.0}, 15, 32),
    "faint BBH": ({"chirp_mass": 40.0}, 10, 32),
    "light BBH": ({"chirp_mass": 7.0}, 12, 32),
    "NSBH": ({"chirp_mass": 2.8, "mass_ratio": 0.2}, 13, 128),
    "BNS": ({"chirp_mass": 1.22, "mass_ratio": 0.85, "chi_1": 0.02, "chi_2": 0.0}, 15, 256),
}
LIGHT = ("NSBH", "BNS")

THEN = """
from labrador.inference.pipeline import solve
from labrador.inference.problem import Problem
from labrador.model.bundle import shipped_models
from tests.support import options
pose = Problem.pose
"""
NOW = """
from labrador.analysis import posing
from labrador.analysis.pipeline import solve
from labrador.neural.model.bundle import shipped_models
from labrador.strain.observation import Observation
from tests.support import settings as options
pose = lambda event, *rest: posing.pose(Observation(event), *rest)
"""
TIMES = """
import json, sys, time
import numpy as np
from tests import support

def timed(function, *arguments):
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started

models, seconds = shipped_models(), {}
events = json.loads(sys.argv[1])
for name, (source, snr, duration) in [("warming", events["BBH"]), *events.items()]:
    noise = support.noise_event(np.random.default_rng(7), duration=duration)
    event = support.inject(noise, support.one_source(**source), snr)[0]
    problem, search = timed(pose, event, models, options(method="refined", n_eff=1000))
    seconds[name] = search, np.median([timed(solve, problem)[1] for _ in range(3)])
print(json.dumps(seconds))
"""


def checkout(commit):
    """It is kept, with the code that it compiles."""
    if not (folder := Path("build/commits", commit).absolute()).exists():
        archive = subprocess.check_output(["git", "archive", commit])
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


@pytest.fixture(scope="module")
def trees():
    return checkout(RELEASE), Path.cwd()


def python(tree, *words, cwd=None):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.check_output([sys.executable, "-P", *words], cwd=cwd, env=environment)


def test_the_search_and_the_sampler(trees, report):
    runs = [
        [
            json.loads(python(tree, "-c", imports + TIMES, json.dumps(EVENTS)))
            for tree, imports in zip(trees, (THEN, NOW), strict=True)
        ]
        for _ in range(ROUNDS)
    ]
    ratios = {}
    for name in EVENTS:
        then, now = np.mean([[side[name] for side in run] for run in runs], axis=0)
        ratios[name] = search, sampler = now / then
        report(
            f"{name}: the search with no hint {now[0]:.2f} s, {search:.2f} of {RELEASE}'s"
            f"{' (target 0.5)' * (name in LIGHT)}; trigger to n_eff 1000 {now[1]:.2f} s, "
            f"{sampler:.2f} of {RELEASE}'s (target 1.5)"
        )
    assert max(ratios[name][0] for name in LIGHT) <= 0.5
    assert max(sampler for _, sampler in ratios.values()) <= 1.5


@pytest.mark.parametrize("name", ["GW150914", "GW170608"])
def test_the_whole_command(trees, real_data, tmp_path, report, name):
    words = f"-m labrador infer {REAL[name]} --seed 0 --no-plots --out {tmp_path}".split()
    own = [], ALIGNED_FLAGS.split()  # That release has no other model.
    commands = [
        partial(python, tree, *words, *more, cwd=real_data)
        for tree, more in zip(trees, own, strict=True)
    ]
    seconds = [[timed(command)[0] for command in commands] for _ in range(6)]
    then, now = np.median(seconds[1:], axis=0)  # The first of each may compile.
    report(f"the whole command, {name}: {now:.2f} s, {now / then:.2f} of {RELEASE}'s (target 1)")
    assert now <= then


def test_the_default_command(real_data, tmp_path, report):
    def seconds(tree, name):
        words = f"-m labrador infer {REAL[name].partition(' --waveform')[0]} --seed 0 --no-plots"
        before, out = os.times(), mkdtemp(dir=tmp_path)
        with suppress(subprocess.CalledProcessError):  # An untrusted result takes its time too.
            python(tree, *words.split(), "--out", out, cwd=real_data)
        assert Path(out, "summary.json").exists()
        return sum(os.times()[2:4]) - sum(before[2:4])

    trees = checkout(SAME_DEFAULTS), Path.cwd()
    for tree in trees:
        seconds(tree, "GW150914")  # It may compile.
    then, now = np.array([[seconds(tree, name) for tree in trees] for name in REAL]).T
    report(
        f"the default command on {len(REAL)} real events: {np.median(now):.1f} CPU s, and "
        f"{np.median(now / then):.2f} of {SAME_DEFAULTS}'s (target 1.1), in the median of "
        f"{np.round(now / then, 2)}"
    )
    assert np.median(now / then) <= 1.1
