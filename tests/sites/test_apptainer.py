"""`apptainer run`. `make test-apptainer` builds the image, and runs this."""

import pytest

import labrador
from labrador.cli.main import run
from labrador.report.comparison import differences
from tests.sites.apptainer import apptainer, gw150914  # noqa: F401

# ruff: noqa: F811


@pytest.fixture(scope="module")
def outside(real_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("outside")
    assert run([*gw150914(real_data / "strain/GW150914"), "--no-plots", f"--out={out}"]) == 0
    return labrador.load_result(out)


def check_agrees(folder, outside):
    inside = labrador.load_result(folder)
    assert inside.trusted
    assert inside.summary["waveform"]["approximant"] == "IMRPhenomXPHM"
    assert (folder / "corner.png").is_file()
    gap = max(found.largest_cdf_gap for found in differences(inside, outside).values())
    # Rounding may part the two runs' draws. Kolmogorov's tail gives 1e-4 for each parameter.
    assert gap < 2.2 * (1 / inside.summary["n_eff"] + 1 / outside.summary["n_eff"]) ** 0.5


def test_it_infers_gw150914_beside_the_hosts_own_python(apptainer, real_data, outside, tmp_path):
    """Apptainer shows a container the host's environment, home folder and working folder."""
    on_the_path, at_home = tmp_path / "site", tmp_path / ".local/lib/python3.11/site-packages"
    for folder in (on_the_path, at_home, tmp_path):
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("numpy", "labrador"):
            (folder / f"{name}.py").write_text(f"raise ImportError('the {name} of the host')")
    host = {"PYTHONPATH": on_the_path, "PYTHONUSERBASE": tmp_path / ".local"}
    options = f"--home={tmp_path}", f"--bind={real_data / 'strain/GW150914'}:/mnt:ro"

    python = "exec", "--no-privs", *options, apptainer.image, "/opt/labrador/venv/bin/python"
    bare = apptainer(tmp_path, *python, "-Pc", "import numpy", status=1, **host)
    assert "the numpy of the host" in bare.stderr

    apptainer.run(tmp_path, options, [*gw150914("/mnt"), "--out=run"], **host)
    check_agrees(tmp_path / "run", outside)


def test_it_needs_no_home_and_writes_only_its_result(apptainer, real_data, outside, tmp_path):
    binds = f"--bind={real_data / 'strain/GW150914'}:/mnt:ro,{tmp_path}:/srv"
    options = "--no-home", "--no-mount=cwd", "--pwd=/", binds
    shell = "exec", "--no-privs", *options, apptainer.image, "sh", "-c"
    apptainer(tmp_path, *shell, "! touch /opt/labrador/new && ! touch $HOME/new")

    apptainer.run(tmp_path, options, [*gw150914("/mnt"), "--out=/srv/run"])
    check_agrees(tmp_path / "run", outside)


def test_exit_statuses_come_through(apptainer, real_data, tmp_path):
    options = [f"--bind={real_data / 'strain/GW150914'}:/mnt:ro"]
    refused = apptainer.run(tmp_path, options, [*gw150914("/no such"), "--out=run"], status=2)
    assert "/no such/" in refused.stderr
    short = "--waveform=IMRPhenomXAS", "--max-draws=50", "--no-plots", "--out=run"
    apptainer.run(tmp_path, options, [*gw150914("/mnt"), *short], status=3)
    assert not labrador.load_result(tmp_path / "run").trusted
