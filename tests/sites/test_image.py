"""The image. `make test-image` builds it, and runs this."""

import json

import pytest

import labrador
from labrador.model.approximants import APPROXIMANTS
from labrador.runtime import runs_portable_code
from tests.sites.podman import in_image, infer_gw150914


@pytest.mark.skipif(not runs_portable_code(), reason="this processor has no AVX2")
@pytest.mark.parametrize("name", [approximant.name for approximant in APPROXIMANTS])
def test_a_first_run_compiles_nothing(name, real_data, tmp_path):
    words = f"--waveform={name}", "--n-eff=20", "--max-draws=256", "--no-plots", "--out=run"
    assert not infer_gw150914(real_data, tmp_path, *words)[1]


def test_it_infers_gw150914(real_data, tmp_path):
    _, has_compiled = infer_gw150914(real_data, tmp_path, "--out=run")
    assert has_compiled != runs_portable_code()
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
