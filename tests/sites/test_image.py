"""The image, under what Apptainer would do to it. `make test-image` builds it, and runs this."""

import json
import subprocess

import labrador

PODMAN = (
    "podman --runtime runc --cgroup-manager=cgroupfs --events-backend=none run --rm --pull=never "
    "--network=none --read-only --user 54321:54321 --passwd=false --env HOME=/nowhere "
    "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024"
)


def in_image(folder, options, words):
    """From a working folder of the host's, with the host's own broken NumPy on the Python path."""
    (folder / "site").mkdir()
    (folder / "site/numpy.py").write_text("raise ImportError('this is the NumPy of the host')")
    folder.chmod(0o777)
    shared = f"--volume={folder}:/mnt", "--workdir=/mnt", "--env=PYTHONPATH=/mnt/site"
    command = [*PODMAN.split(), *shared, *options, "localhost/labrador", *words]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_it_infers_gw150914(real_data, tmp_path):
    strain = [
        f"--strain={name}=/srv/{name[0]}-{name}_LOSC_4_V2-1126259446-32.hdf5"
        for name in ("H1", "L1")
    ]
    data = f"--volume={real_data / 'strain/GW150914'}:/srv:ro"
    in_image(tmp_path, [data], ["infer", *strain, "--gps=1126259462.4", "--seed=0", "--out=run"])

    result = labrador.load_result(tmp_path / "run")
    published = json.loads((real_data / "catalog/published_quantiles.json").read_text())
    assert result.trusted
    assert result.summary["model"]["name"] == "high-mass"
    for analysis in published["events"]["GW150914"]:
        low, _, high = analysis["mchirp_det"]
        assert low < result.quantiles("chirp_mass")[1] < high
    assert (tmp_path / "run/corner.png").stat().st_uid == 54321


def test_it_holds_the_replication_and_torch(tmp_path):
    script = (
        "import sbi, torch; from replication.cli import run_replication; print(torch.__version__); "
        "raise SystemExit(run_replication(['run', '--profile', 'paper', '--dry-run']))"
    )
    said = in_image(tmp_path, ["--entrypoint=/opt/labrador/venv/bin/python"], ["-I", "-c", script])
    assert "+cpu" in said
    assert "10,000,000 simulations" in said
