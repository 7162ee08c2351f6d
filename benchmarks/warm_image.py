"""What a first run in the image costs. `make bench-image` builds the image, and runs this."""

import shutil

import pytest

import labrador
from labrador.report.comparison import differences
from tests.sites.podman import infer_gw150914


@pytest.mark.parametrize("name", ["IMRPhenomXAS", "IMRPhenomXPHM"])
def test_a_first_run_costs_at_most_half_more_than_a_warm_one(name, real_data, tmp_path, report):
    """The warm one has a home folder, with code that was compiled for this very processor."""
    at_home = "--env=HOME=/mnt", "--env=LABRADOR_COMPILED=/nowhere"
    runs = {
        out: infer_gw150914(
            real_data, tmp_path, f"--waveform={name}", "--no-plots", f"--out={out}", options=options
        )
        for out, options in (("compiling", at_home), ("warm", at_home), ("first", ()))
    }
    seconds = {out: round(run[0], 1) for out, run in runs.items()}
    ratio = seconds["first"] / seconds["warm"]
    report(f"{name}, in processor seconds: {seconds}; first over warm {ratio:.2f} (target 1.5)")
    assert [out for out, (_, has_compiled) in runs.items() if has_compiled] == ["compiling"]
    assert ratio <= 1.5


def test_another_processor_gets_the_same_posterior_without_compiling(real_data, tmp_path, report):
    """QEMU's Haswell is the oldest with AVX2, and faults on any later instruction."""
    lent = f"--volume={shutil.which('qemu-x86_64-static')}:/usr/bin/qemu:ro"
    emulated = (
        "NPY_DISABLE_CPU_FEATURES=AVX2 "  # Debian 12's QEMU crashes in NumPy's own AVX2 sort.
        "qemu -cpu Haswell-v4 /opt/labrador/venv/bin/python -I -m labrador"
    )
    infer_gw150914(real_data, tmp_path, "--no-plots", "--out=here")
    _, has_compiled = infer_gw150914(
        real_data, tmp_path, "--no-plots", "--out=there", options=[lent], command=emulated
    )
    here, there = (labrador.load_result(tmp_path / out) for out in ("here", "there"))
    gap = max(found.largest_cdf_gap for found in differences(here, there).values())
    report(f"On an emulated Haswell the largest CDF difference is {gap:.3f}")
    assert not has_compiled
    assert there.trusted
    # Rounding may part the two runs' draws. Kolmogorov's tail gives 1e-4 for each parameter.
    assert gap < 2.2 * (1 / here.summary["n_eff"] + 1 / there.summary["n_eff"]) ** 0.5
