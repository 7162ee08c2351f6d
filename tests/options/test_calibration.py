"""`--calibration`, from the command to the samples."""

import json

import bilby
import numpy as np
import pytest
from scipy.special import logsumexp

import labrador
from labrador import storage
from labrador.analysis.request import settings_of
from labrador.analysis.settings_file import with_settings_file
from labrador.strain.envelope import conventions_described
from labrador.weights import effective_size
from tests import bilby_oracle
from tests.strain.test_envelopes import table_of, write_release


@pytest.fixture(scope="module")
def envelopes(tmp_path_factory):
    """Far off centre, so that they change the evidence."""
    folder, paths = tmp_path_factory.mktemp("envelopes"), {}
    for name, offset in (("H1", 0.22), ("L1", 0.18)):
        paths[name] = folder / f"{name}.txt"
        np.savetxt(paths[name], table_of(width=0.04) + offset * np.array([0, 1, 0, 1, 0, 1, 0]))
    return paths


@pytest.fixture(scope="module")
def marginalized(injected, envelopes, tmp_path_factory):
    out = tmp_path_factory.mktemp("marginalized")
    return injected.infer(calibration=envelopes, n_eff=3000, maximum_frequency=256, out=out), out


def test_the_evidence_is_that_of_bilbys_curves(injected, envelopes, marginalized, rng):
    """The samples of exact detectors are weighted by bilby's likelihood over its prior's curves.
    Their distances are first scaled by the mean error, whose Jacobian is known."""
    exact, result = injected.infer(n_eff=3000, maximum_frequency=256), marginalized[0]
    priors = bilby.core.prior.PriorDict()
    for name, path in envelopes.items():
        priors.update(
            bilby.gw.prior.CalibrationPriorDict.from_envelope_file(
                str(path), *result.summary["bands"][name], 10, name, correction_type="data"
            )
        )
    bilby.core.utils.random.seed(0)
    count, scale = 800, 1 / 1.2
    rows = rng.choice(len(exact.samples["weight"]), count, p=exact.samples["weight"])
    columns = {name: values[rows] for name, values in exact.samples.items()} | priors.sample(count)
    columns["luminosity_distance"] *= scale
    theirs = bilby_oracle.log_likelihoods(
        result.fit.event, result.fit.waveform, columns, range(count)
    )
    gains = theirs - columns["log_likelihood"] + 3 * np.log(scale)
    error = np.sqrt(1 / effective_size(gains) + 2 / 3000)
    change = result.summary["log_bayes_factor"] - exact.summary["log_bayes_factor"]
    assert error < 0.1
    assert change == pytest.approx(logsumexp(gains) - np.log(count), abs=3 * error)
    distance = np.average(columns["luminosity_distance"], weights=np.exp(gains))
    ours = result.samples["weight"] @ result.samples["luminosity_distance"]
    assert ours == pytest.approx(distance, rel=3 * 0.3 * error)


def test_bilby_gives_the_samples_their_likelihood(marginalized):
    result = marginalized[0]
    rows = np.argsort(result.samples["weight"])[-5:]
    theirs = bilby_oracle.log_likelihoods(
        result.fit.event, result.fit.waveform, result.samples, rows
    )
    np.testing.assert_allclose(result.samples["log_likelihood"][rows], theirs, atol=0.05)


def test_the_convention_and_the_prior_are_recorded(marginalized):
    summary = json.loads((marginalized[1] / "summary.json").read_text())
    assert summary["calibration"]["convention"] == "data"
    stored = bilby.read_in_result(marginalized[1] / "bilby_result.json")
    mean = summary["calibration"]["detectors"]["H1"]["amplitude_mean"][3]
    assert stored.priors["recalib_H1_amplitude_3"].mu == mean < -0.1
    assert set(stored.search_parameter_keys) <= set(stored.posterior)


def test_a_summary_brings_its_envelopes(marginalized):
    again = labrador.infer(
        settings=marginalized[1] / "summary.json", calibration_convention="template", n_eff=50
    )
    assert again.summary["calibration"]["detectors"]["H1"]["amplitude_mean"][3] > 0.1


def test_a_pesummary_file_and_mixed_conventions_repeat(injected, envelopes, command, tmp_path):
    write_release(
        release := tmp_path / "release.h5", envelopes["L1"], {"calibration_raw": "template"}
    )
    words = (
        f"--calibration H1={envelopes['H1']} --calibration L1={release}:C01:XPHM "
        "--calibration-convention L1=template --waveform IMRPhenomXAS --prior paper"
    )
    assert command(f"{injected.flags} --n-eff 50 --no-plots --out {tmp_path}/run {words}") == 0
    summary = json.loads((path := tmp_path / "run/summary.json").read_text())
    assert summary["calibration"]["convention"] == {"H1": "data", "L1": "template"}
    means = {k: v["amplitude_mean"][3] for k, v in summary["calibration"]["detectors"].items()}
    assert means["H1"] < -0.1 < 0.1 < means["L1"]
    assert summary["inputs"]["calibration"]["L1"]["sha256"] == storage.checksum(release)
    again = with_settings_file({"settings": path})
    assert again["calibration"]["L1"] == f"{release}:C01:XPHM"
    assert again["calibration_convention"] == {"L1": "template"}
    release.write_bytes(release.read_bytes() + b" ")
    with pytest.raises(labrador.InputError, match=r"release\.h5 has changed"):
        with_settings_file({"settings": path})


@pytest.mark.parametrize("method", ["refined", "nested", "reweighted"])
def test_a_stored_word_holds_for_every_detector(tmp_path, method):
    """Releases wrote their default, data, into the settings of every run."""
    stored = {"settings": {"method": method, "calibration_convention": "data"}, "inputs": {}}
    storage.write_json(path := tmp_path / "summary.json", "result", stored)
    for given, expected in ((None, "data"), (["H1=template"], {"H1": "template", "V1": "data"})):
        arguments = {"settings": path, "event": "GW170814", "calibration_convention": given}
        chosen = settings_of(with_settings_file(arguments)).calibration_convention
        assert conventions_described(["H1", "V1"], chosen) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "--calibration H1={H1} --method nested",
            "--calibration cannot be used with --method nested",
        ),
        ("--calibration V1={H1}", "--calibration names V1, which has no strain"),
        ("--calibration H1=absent.txt", "cannot read absent.txt"),
        ("--waveform imrphenomxphm --method reweighted", "--waveform IMRPhenomXPHM cannot be used"),
        ("--waveform IMRPhenomXPHM --tides", "--tides cannot be used with --waveform"),
        ("--cores 0", "--cores should be between"),
    ],
)
def test_refusals(injected, envelopes, command, capsys, words, message):
    assert command(f"{injected.flags} --out run {words.format(**envelopes)}") == 2
    assert message in capsys.readouterr().err
