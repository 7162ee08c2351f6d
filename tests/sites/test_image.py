"""The image. `make test-image` builds it, and runs this."""

import json

import labrador
from tests.sites.podman import in_image, infer_gw150914


def test_it_infers_gw150914(real_data, tmp_path):
    infer_gw150914(real_data, tmp_path, "--out=run")
    result = labrador.load_result(tmp_path / "run")
    published = json.loads((real_data / "catalog/published_quantiles.json").read_text())
    assert result.trusted
    assert result.summary["model"] is None
    assert result.summary["waveform"]["approximant"] == "IMRPhenomXPHM"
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
