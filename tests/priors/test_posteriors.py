"""Whole runs under a prior of one's own, against bilby's likelihood and prior."""

import json

import bilby
import numpy as np
import pytest
from astropy.cosmology import Planck18, z_at_value
from scipy.special import logsumexp
from scipy.stats import qmc

import labrador
from labrador.weights import cdf_gap
from tests import bilby_oracle
from tests.priors.files import TRUTH, fixing, observed, prior_files

N_EFF = 2000
ALIGNED = dict.fromkeys(("tilt_1", "tilt_2", "phi_12", "phi_jl"), 0.0)
# In each, three parameters are free: few enough for a grid.
FREE = {
    "phase, polarization and distance": {
        "phase": "Uniform(0.2, 2.5)",
        "psi": "TruncatedGaussian(0.3, 0.2, 0, 1)",
        "luminosity_distance": "LogUniform(1500, 4000)",
    },
    "sky and time": {
        "ra": "Uniform(1.1, 1.4)",
        "dec": "TruncatedGaussian(0.6, 0.05, 0.45, 0.7)",
        "geocent_time": "Uniform(1400000000.0185, 1400000000.0215)",
    },
}


@pytest.fixture(scope="module")
def aligned():
    return observed("IMRPhenomXHM", **ALIGNED)


def on_grid(result, priors, rng):
    """bilby's log likelihood at points that spread evenly over its prior."""
    free = priors.non_fixed_keys
    cube = qmc.Sobol(len(free), seed=rng).random(2048)
    points = {name: priors[name].rescale(column) for name, column in zip(free, cube.T, strict=True)}
    columns = {name: np.full(len(cube), priors[name].peak) for name in priors.fixed_keys} | points
    columns = bilby.gw.conversion.generate_component_masses(columns)
    rows = range(len(cube))
    return points, bilby_oracle.log_likelihoods(
        result.fit.event, result.fit.waveform, columns, rows
    )


@pytest.mark.parametrize("name", FREE)
def test_the_extrinsic_integral_follows_the_prior(aligned, name, rng):
    data, truth = aligned
    fixed = {key: float(truth[key]) for key in TRUTH if key not in (*ALIGNED, "a_1", "a_2")}
    priors = bilby.core.prior.PriorDict(fixed | {"chi_1": 0.5, "chi_2": 0.3} | FREE[name])
    options = {"waveform": "IMRPhenomXAS", "reference_frequency": 20, "duration": 4}
    options |= {"minimum_frequency": 25, "maximum_frequency": 256}
    result = labrador.infer(**data, **options, prior=priors, n_eff=N_EFF, seed=0)
    assert result.summary["efficiency"] > 0.3

    points, log_likelihood = on_grid(result, priors, rng)
    weight = np.exp(log_likelihood - logsumexp(log_likelihood))
    error = np.sqrt(1 / N_EFF + weight @ weight)  # The grid's own is smaller than this allows.
    evidence = logsumexp(log_likelihood) - np.log(len(weight))
    assert result.summary["log_bayes_factor"] == pytest.approx(evidence, abs=2 * error)
    for key, values in points.items():
        excess = np.append(result.samples["weight"], -weight)
        assert cdf_gap(np.append(result.samples[key], values), excess) < 1.5 * error


def test_the_evidence_of_one_source_is_its_likelihood(aligned):
    data, truth = aligned
    priors = bilby.core.prior.PriorDict({key: float(truth[key]) for key in TRUTH})
    result = labrador.infer(**data, prior=priors, n_eff=N_EFF, seed=0)
    (exact,) = bilby_oracle.log_likelihoods(
        result.fit.event, result.fit.waveform, result.samples, [0]
    )
    assert result.summary["log_bayes_factor"] == pytest.approx(exact, abs=0.05)
    assert (result.summary["waveform"]["approximant"], result.warnings) == ("IMRPhenomXHM", [])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, (data, truth) = tmp_path_factory.mktemp("own"), observed()
    text = prior_files(truth)["constrained"] + fixing(truth, "a_2 tilt_1 ra")
    (path := folder / "<b>.prior").write_text(text + "psi = Uniform(-1.5, 0.5)")
    options = {"prior": path, "cosmology": "Planck18", "n_eff": 300, "seed": 0}
    return labrador.infer(**data, **options, out=folder / "run"), path, folder / "run"


def test_the_samples_keep_to_the_prior(run):
    result, samples = run[0], run[0].samples
    assert result.trusted
    assert [{*samples[name]} for name in ("a_2", "tilt_1", "ra")] == [{0.3}, {1.0}, {1.2}]
    for name, (low, high) in {"chi_eff": (0, 0.4), "psi": (-1.5, 0.5)}.items():
        assert low <= samples[name].min() < samples[name].max() <= high
    rows = np.argsort(samples["weight"])[-2:]
    exact = bilby_oracle.log_likelihoods(result.fit.event, result.fit.waveform, samples, rows)
    assert samples["log_likelihood"][rows] == pytest.approx(exact, abs=0.05)


def test_redshifts_are_in_the_chosen_cosmology(run):
    samples, unit = run[0].samples, Planck18.hubble_distance.unit
    exact = z_at_value(Planck18.luminosity_distance, samples["luminosity_distance"][0] * unit)
    assert (samples["redshift"][0], run[0].summary["cosmology"]) == (
        pytest.approx(exact.value),
        "Planck18",
    )


def test_the_bilby_file_has_the_prior(run):
    read = bilby.read_in_result(run[2] / "bilby_result.json")
    assert {*read.constraint_parameter_keys} == {"mass_ratio", "total_mass", "chi_eff"}
    assert {*read.fixed_parameter_keys} == {"a_2", "tilt_1", "ra"}
    assert read.priors["mass_1"] == bilby.core.prior.Uniform(20, 80)
    own = sum(read.priors[k].ln_prob(read.posterior[k].values) for k in read.search_parameter_keys)
    expected = own - run[0].summary["prior"]["log_allowed"]
    assert read.posterior["log_prior"].values == pytest.approx(expected, abs=0.01)


def test_the_report_shows_the_prior_as_text(run):
    page = (run[2] / "report.html").read_text()
    assert "&lt;b&gt;.prior" in page
    assert "<th>tilt_1</th><td>Fixed at 1</td>" in page
    assert "output-missing" not in json.dumps(labrador.load_result(run[2]).summary["findings"])


@pytest.mark.slow
def test_a_result_repeats_without_its_prior_file(run):
    run[1].unlink()
    again = labrador.infer(**observed()[0], settings=run[2] / "summary.json")
    assert np.array_equal(again.samples["weight"], run[0].samples["weight"])
