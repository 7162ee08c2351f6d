"""Whole runs with other libraries' models. Most are IMRPhenomXAS in a disguise, so that the
built-in waveform's posterior is their reference."""

import json

import bilby
import numpy as np
import pytest

import labrador
from labrador.cli.main import run
from labrador.likelihood.external import memory
from labrador.report.comparison import differences
from labrador.report.files import FILES
from tests import bilby_oracle, other_models
from tests.other_models import FOLD, QUICK, STEP, observed
from tests.support import codes

# Over 20 parameters, two runs of these sizes are further apart in one case of a hundred.
CDF_GAP = 2.05 * np.sqrt(1 / 300 + 1 / 3000)
SHORT = QUICK | {"duration": 4, "reference_frequency": 20}


@pytest.fixture(scope="module")
def data():
    return observed()


@pytest.fixture(scope="module")
def built_in(data):
    return labrador.infer(**data, **SHORT | {"n_eff": 3000}, waveform="IMRPhenomXAS")


def assert_same_evidence(result, reference, change=0.0):
    first, second = result.summary, reference.summary
    error = np.hypot(first["log_bayes_factor_error"], second["log_bayes_factor_error"])
    assert abs(first["log_bayes_factor"] - second["log_bayes_factor"] - change) < 4 * error


@pytest.mark.parametrize("model", [other_models.aligned, other_models.beating])
def test_a_source_model_has_its_own_posterior_whatever_its_symmetry(model, data, built_in):
    result = labrador.infer(**data, **SHORT | {"n_eff": 300}, waveform=model)
    assert result.trusted, result.warnings
    gaps = {name: row.largest_cdf_gap for name, row in differences(result, built_in).items()}
    del gaps["phase"]
    assert max(gaps.values()) < CDF_GAP
    assert_same_evidence(result, built_in)
    assert bilby_oracle.largest_error_as_written(result, 20, model) < 0.01


@pytest.mark.slow
def test_a_mode_that_only_the_model_has_is_found(data, built_in):
    result = labrador.infer(**data, **SHORT | {"n_eff": 300}, waveform=other_models.folded)
    assert built_in.quantiles("chirp_mass", (0.999,)) < FOLD
    # The prior is uniform in the two masses.
    odds = STEP**2 * built_in.samples["weight"] @ (built_in.samples["chirp_mass"] * STEP > FOLD)
    share = result.samples["weight"] @ (result.samples["chirp_mass"] > FOLD)
    assert share == pytest.approx(odds / (1 + odds), abs=4 * np.sqrt(0.25 / 300))
    assert_same_evidence(result, built_in, np.log1p(odds))


@pytest.mark.slow
def test_a_parameter_of_its_own_has_the_evidence_of_savage_and_dickey(data, built_in, tmp_path):
    prior = bilby.core.prior.PriorDict({"ripple": bilby.core.prior.Uniform(-1.5, 1.5)})
    model, options = other_models.dephased, SHORT | {"n_eff": 600, "out": tmp_path, "plots": False}
    result = labrador.infer(**data, **options, waveform=model, prior=prior)
    assert (result.trusted, codes(result)) == (True, [])
    assert bilby_oracle.largest_error_as_written(result, 20, model, ["ripple"]) < 0.01
    low, high = result.quantiles("ripple")[::2]
    assert -0.7 < low < 0 < high < 0.7
    near = result.samples["weight"] @ (np.abs(result.samples["ripple"]) < 0.06)
    change = result.summary["log_bayes_factor"] - built_in.summary["log_bayes_factor"]
    assert change == pytest.approx(np.log(0.04 / near), abs=4 / np.sqrt(600 * near))
    assert bilby.read_in_result(tmp_path / "bilby_result.json").priors["ripple"].maximum == 1.5


def test_failures_that_matter_end_trust(data):
    result = labrador.infer(**data, **SHORT, waveform=other_models.failing)
    assert not result.trusted
    assert "many-failed-waveforms" in codes(result)
    assert result.summary["failed_waveforms"] > 0


def test_a_stopped_run_resumes_to_the_same_samples(data, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_WORTH_KEEPING", 0.0)
    calls, limit = [], np.inf

    def counted(
        frequencies, mass_1, mass_2, chi_1, chi_2, luminosity_distance, iota, phase, **band
    ):
        calls.append(None)
        if len(calls) > limit:
            raise KeyboardInterrupt
        geometry = luminosity_distance, iota, phase
        return other_models.aligned(frequencies, mass_1, mass_2, chi_1, chi_2, *geometry, **band)

    options = data | SHORT | {"waveform": counted, "seed": None, "plots": False}
    whole, needed = labrador.infer(**options), len(calls)
    limit = 1.8 * needed
    with pytest.raises(KeyboardInterrupt):
        labrador.infer(**options, out=tmp_path)
    limit = np.inf
    resumed = labrador.infer(**options, out=tmp_path)
    assert resumed.summary["waveform_calls"] < 0.4 * whole.summary["waveform_calls"]
    np.testing.assert_array_equal(resumed.samples["weight"], whole.samples["weight"])
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.slow
def test_two_cores_give_the_samples_of_one(data):
    options = data | SHORT | {"waveform": "IMRPhenomD"}
    one, two = (labrador.infer(**options, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(one.samples["chirp_mass"], two.samples["chirp_mass"])
    with pytest.raises(labrador.InputError, match="at a module's top level"):
        labrador.infer(**data, waveform=lambda f, mass_1: {"plus": f, "cross": f}, cores=2)


@pytest.mark.slow
def test_higher_modes_with_bands_calibration_and_three_detectors(tmp_path):
    envelope = tmp_path / "envelope.txt"
    rows = [[frequency, 1, 0, 0.95, -0.05, 1.05, 0.05] for frequency in np.geomspace(10, 2000, 20)]
    np.savetxt(envelope, rows)
    result = labrador.infer(
        **observed("IMRPhenomXPHM", ("H1", "L1", "V1"), mass_ratio=0.3, theta_jn=1.1),
        **SHORT | {"minimum_frequency": {"all": 20, "V1": 30}},
        waveform="IMRPhenomXHM",
        waveform_arguments={"PhenomXHMThresholdMband": 0},
        calibration=dict.fromkeys(("H1", "L1", "V1"), envelope),
    )
    assert (result.trusted, codes(result)) == (True, [])
    assert np.ptp(result.samples["recalib_L1_phase_3"]) > 0.05
    assert bilby_oracle.largest_error_as_written(result, 10) < 0.03


@pytest.mark.slow
def test_a_precessing_model_has_every_file(data, tmp_path):
    result = labrador.infer(**data, **SHORT, waveform="IMRPhenomPv2", out=tmp_path)
    assert (result.trusted, codes(result)) == (True, [])
    assert all((tmp_path / name).exists() for name in FILES)
    assert bilby_oracle.largest_error_as_written(result, 10) < 0.03


@pytest.mark.slow
def test_the_commands_pass_arguments_to_a_model(tmp_path, capsys):
    flags = ["--waveform=IMRPhenomXHM", "--waveform-argument=mode_array=[[2,2],[2,-2]]"]
    source = ["--chirp-mass=30", "--mass-ratio=0.5", "--snr=12", "--detector=L1"]
    assert run(["inject", f"--out={tmp_path}", *source, *flags]) == 0
    command = capsys.readouterr().out.partition("labrador ")[2]
    assert "mode_array" in command
    (strain,) = tmp_path.glob("*.hdf5")
    (tmp_path / "list.csv").write_text(f"name,gps,strain_L1\none,1400000000,{strain}\n")
    options = ["--n-eff=100", "--duration=8", "--no-plots", f"--out={tmp_path}", "--cores=1"]
    assert run(["infer", f"--events={tmp_path}/list.csv", *flags, *options]) == 0
    summary = json.loads((tmp_path / "one/summary.json").read_text())
    assert summary["waveform"]["arguments"]["mode_array"] == [[2, 2], [2, -2]]
    assert summary["waveform"]["guide"] == "IMRPhenomXAS"
