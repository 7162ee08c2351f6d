"""The command on GWOSC's own files, against posteriors that others have published."""

import json

import h5py
import numpy as np
import pytest

import labrador
from labrador.cli.main import run

PUBLISHED_NAMES = {
    "chirp_mass": "mchirp_det",
    "chi_eff": "chi_eff",
    "luminosity_distance": "d_luminosity_mpc",
}


def strain_of(real_data, event):
    folder = real_data / "strain" / event
    return {name: sorted(folder.glob(f"*{name}_*.hdf5"))[-1] for name in ("H1", "L1")}


@pytest.mark.parametrize(("event", "gps"), [("GW150914", 1126259462.4), ("GW151226", 1135136350.6)])
def test_medians_lie_within_the_published_intervals(real_data, tmp_path, event, gps):
    words = [f"--strain={name}={path}" for name, path in strain_of(real_data, event).items()]
    words += ["--gps", str(gps), "--method", "reweighted", "--seed", "0", "--no-plots"]
    assert run(["infer", *words, "--out", str(tmp_path)]) == 0

    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["n_eff"] >= 1000
    assert summary["warnings"] == []
    published = json.loads((real_data / "catalog/published_quantiles.json").read_text())
    assert len(published["events"][event]) >= 2
    with h5py.File(tmp_path / "samples.h5") as samples:
        for ours, theirs in PUBLISHED_NAMES.items():
            median = np.quantile(
                samples[ours][:], 0.5, weights=samples["weight"][:], method="inverted_cdf"
            )
            for analysis in published["events"][event]:
                assert analysis[theirs][0] < median < analysis[theirs][2], (
                    ours,
                    analysis["source"],
                )


def test_an_event_data_file_with_a_third_detector(real_data):
    path = real_data / "event_data/GW170814.npz"
    result = labrador.infer(event_data=path, method="reweighted", n_eff=100, seed=0)
    assert result.trusted
    assert "V1 was left out: the model uses H1 and L1 only" in result.warnings
    published = json.loads((real_data / "catalog/published_quantiles.json").read_text())
    low, _, high = published["events"]["GW170814"][0]["mchirp_det"]
    assert low < result.quantiles("chirp_mass")[1] < high


@pytest.mark.parametrize(
    ("event", "gps", "reason"),
    [
        ("GW190521", 1242442967.4, "cut off at chirp mass 50"),
        ("GW150914", 1126259452.0, "no signal was found"),
    ],
)
def test_real_data_that_the_models_cannot_answer_for(real_data, event, gps, reason):
    result = labrador.infer(
        strain=strain_of(real_data, event), gps=gps, method="reweighted", max_draws=30_000, seed=0
    )
    assert not result.trusted
    assert any(reason in warning for warning in result.warnings)
