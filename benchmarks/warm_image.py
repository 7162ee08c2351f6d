"""What a first run in the image costs. `make bench-image` builds the image, and runs this."""

import shutil
from functools import partial

import pytest

import labrador
from benchmarks.test_speed import timed
from labrador.report.comparison import differences
from tests.sites.apptainer import apptainer, gw150914  # noqa: F401
from tests.sites.podman import infer_gw150914


@pytest.mark.parametrize("name", ["IMRPhenomXAS", "IMRPhenomXPHM"])
def test_a_first_run_costs_at_most_half_more_than_a_warm_one(name, real_data, tmp_path, report):
    """The warm one has a home folder."""
    words, at_home = (f"--waveform={name}", "--no-plots"), ["--env=HOME=/mnt"]
    seconds = {
        out: infer_gw150914(real_data, tmp_path, *words, f"--out={out}", options=options)
        for out, options in (("warming", at_home), ("warm", at_home), ("first", ()))
    }
    ratio = seconds["first"] / seconds["warm"]
    report(f"{name}, in processor seconds: {seconds}; first over warm {ratio:.2f} (target 1.5)")
    assert ratio <= 1.5


def test_a_first_run_under_apptainer(apptainer, real_data, tmp_path, report):  # noqa: F811
    """With the defaults, in wall time. Only the first has a home folder that is new."""
    options = [f"--home={tmp_path}", f"--bind={real_data / 'strain/GW150914'}:/mnt:ro"]
    run = partial(apptainer.run, tmp_path, options, [*gw150914("/mnt"), "--out=run"])
    first, warm = timed(run)[0], timed(run, 3)[0]
    report(f"Apptainer: first {first:.1f} s, {first / warm:.2f} times a warm run (target 1.5)")
    assert first <= 1.5 * warm


def test_another_processor_gets_the_same_posterior(real_data, tmp_path, report):
    """QEMU's Haswell is the oldest with AVX2, and faults on any later instruction."""
    lent = f"--volume={shutil.which('qemu-x86_64-static')}:/usr/bin/qemu:ro"
    emulated = (
        "NPY_DISABLE_CPU_FEATURES=AVX2 "  # Debian 12's QEMU crashes in NumPy's own AVX2 sort.
        "qemu -cpu Haswell-v4 /opt/labrador/venv/bin/python -I -m labrador"
    )
    infer_gw150914(real_data, tmp_path, "--no-plots", "--out=here")
    infer_gw150914(
        real_data, tmp_path, "--no-plots", "--out=there", options=[lent], command=emulated
    )
    here, there = (labrador.load_result(tmp_path / out) for out in ("here", "there"))
    gap = max(found.largest_cdf_gap for found in differences(here, there).values())
    report(f"On an emulated Haswell the largest CDF difference is {gap:.3f}")
    assert there.trusted
    # Rounding may part the two runs' draws. Kolmogorov's tail gives 1e-4 for each parameter.
    assert gap < 2.2 * (1 / here.summary["n_eff"] + 1 / there.summary["n_eff"]) ** 0.5
