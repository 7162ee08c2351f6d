"""`--calibration`, from the command to the samples."""

import json

import bilby
import numpy as np
import pytest
from scipy.special import logsumexp

import labrador
from labrador.physics.weights import effective_size
from tests import bilby_oracle
from tests.strain.test_envelopes import table_of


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
