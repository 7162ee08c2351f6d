"""Precession and higher modes, as users run them."""

import json
import shlex
from dataclasses import replace

import bilby
import numpy as np
import pytest

import labrador
from labrador.analysis.pipeline import analyse, solve
from labrador.analysis.posing import pose
from labrador.cli.main import run
from labrador.sampler.findings import suggests_narrow_modes
from labrador.sampler.tuning import Tuning
from labrador.strain.observation import Observation
from labrador.weighted import Weighted
from labrador.workers import sharing
from tests import bilby_oracle, precessing, support
from tests.model.test_precession import WAVEFORMS
from tests.precessing_population import injection


def check_likelihood(result, among=400, step=100):
    """For every `step`-th of the `among` heaviest draws."""
    fit, rows = result.fit, np.argsort(result.samples["weight"])[-among::step]
    theirs = bilby_oracle.log_likelihoods(fit.event, fit.waveform, result.samples, rows)
    np.testing.assert_allclose(result.samples["log_likelihood"][rows], theirs, atol=0.05)


@pytest.mark.parametrize("name", precessing.CASES)
@pytest.mark.slow
def test_the_posterior_is_that_of_nested_sampling(name, real_data):
    arguments, percentiles = precessing.case(name, real_data)
    result = labrador.infer(**arguments, n_eff=2500, seed=0)
    assert result.trusted
    assert max(precessing.cdf_gaps(result.samples, percentiles).values()) < 0.05
    check_likelihood(result)


@pytest.mark.parametrize(("name", "is_enough"), [("ordinary", True), ("unequal", False)])
def test_an_aligned_result_says_when_it_is_not_enough(name, is_enough, real_data):
    result = labrador.infer(
        event_data=precessing.case(name, real_data)[0]["event_data"], seed=0, **support.ALIGNED
    )
    assert any("--waveform IMRPhenomXPHM" in text for text in result.warnings) != is_enough


@pytest.mark.slow
def test_from_an_injection_to_the_report_and_a_comparison(tmp_path, capsys):
    source = "--chirp-mass 35 --mass-ratio 0.25 --a-1 0.8 --tilt-1 1.3 --theta-jn 1 --snr 18"
    assert run(["inject", "--out", str(tmp_path), *source.split()]) == 0
    _, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert "IMRPhenomXPHM" in words
    assert run([*words, "--n-eff", "200", "--seed", "0", "--cores", "2"]) == 0
    assert "SNR in precession" in capsys.readouterr().out

    result = labrador.load_result(out := tmp_path / "result")
    assert not result.warnings
    truth = json.loads((tmp_path / "injection.json").read_text())["parameters"]
    assert [truth[name] for name in ("a_1", "tilt_1", "theta_jn")] == pytest.approx([0.8, 1.3, 1])
    for name in ("chirp_mass", "mass_ratio", "chi_p", "luminosity_distance"):
        low, high = result.quantiles(name, (0.002, 0.998))
        assert low < truth[name] < high
    page = (out / "report.html").read_text()
    assert "The spins at 20 Hz" in page
    assert "Higher modes" in page
    stored = bilby.read_in_result(out / "bilby_result.json")
    assert set(stored.search_parameter_keys) <= set(stored.posterior)
    assert 0.5 < stored.posterior["tilt_1"].median() < 2.5

    aligned, summary = tmp_path / "aligned", out / "summary.json"
    labrador.infer(settings=summary, waveform="IMRPhenomXAS", out=aligned, plots=False)
    assert run(["compare", str(out), str(aligned), "--out", str(tmp_path), "--no-plots"]) == 0
    assert "IMRPhenomXPHM against IMRPhenomXAS" in capsys.readouterr().out
    assert json.loads((tmp_path / "comparison.json").read_text())["bayes_factor"]["log"] > 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--tilt-1 1", "--tilt-1 needs --a-1"),
        ("--a-2 0.5 --chi-2 0.1", "--chi-2 or --a-2"),
        ("--a-1 0.5 --tilt-1 1 --waveform IMRPhenomXHM", "cannot have tilted spins"),
        ("--waveform IMRPhenomZ", "--waveform should be"),
    ],
)
def test_an_impossible_injection(tmp_path, capsys, words, message):
    assert run(["inject", "--out", str(tmp_path), *words.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "detectors", "choices"),
    [
        ("XHM", ("L1",), {"prior": "lvk"}),
        ("XP", ("H1", "L1", "V1", "K1"), {"sky": (1.0, 0.5), "reference_frequency": 20}),
    ],
)
def test_other_waveforms_networks_and_options(name, detectors, choices, models, rng):
    waveform = WAVEFORMS[name]
    settings = support.settings(method="refined", waveform=waveform.name, **choices)
    longitude, height = settings.inference_prior.known_position(support.GPS) or (4.4, 0.5)
    make = precessing.tilted_source if waveform.approximant.precesses else support.one_source
    source = make(mass_ratio=0.4, longitude=longitude, sin_latitude=height)
    event = support.inject(support.noise_event(rng, 32, detectors), source, 14, waveform)[0]
    result = analyse(Observation(event), [*models.values()], settings)
    assert result.trusted
    low, high = result.quantiles("chirp_mass", (0.002, 0.998))
    assert low < 25 < high
    check_likelihood(result)


@pytest.mark.parametrize("waveform", ["IMRPhenomXAS", "IMRPhenomXPHM"])
@pytest.mark.slow
def test_no_sample_depends_on_the_number_of_cores(waveform, models, rng):
    settings = support.settings(method="refined", waveform=waveform, n_eff=100, max_draws=1024)
    event = support.inject(support.noise_event(rng), support.one_source(), 12)[0]
    alone = analyse(Observation(event), [*models.values()], settings)
    with sharing(3):
        shared = analyse(Observation(event), [*models.values()], settings)
    np.testing.assert_equal(shared.samples, alone.samples)


@pytest.mark.parametrize(
    ("tail", "wasted", "is_trusted"), [(0.9, 0.9, False), (0.2, 0.95, True), (0.2, 0, True)]
)
def test_few_useful_draws_with_a_heavy_tail_are_not_trusted(tail, wasted, is_trusted, rng):
    """The weights are Pareto's, with this k, but for the share that is `wasted`."""
    log_weight = rng.exponential(tail, 20_000) - 30 * (rng.random(20_000) < wasted)
    weighted = Weighted(None, log_weight, log_weight, len(log_weight), len(log_weight))
    assert suggests_narrow_modes(weighted) != is_trusted


def test_a_run_whose_proposal_has_not_settled_goes_on_until_it_is_trusted(rng):
    settings = support.settings(
        method="refined", waveform="IMRPhenomXP", n_eff=1000, chirp_mass_range=(18, 35)
    )
    source = precessing.tilted_source()
    event = support.inject(support.noise_event(rng), source, 14, settings.signal_model)[0]
    hasty = Tuning(
        survey_rounds=(0, 0), most_adapting=1024, matched_binaries=0, poor_efficiency=0.24
    )
    problem = replace(pose(Observation(event), [], settings), tuning=hasty)
    result = solve(problem)
    without = solve(replace(problem, settings=replace(settings, max_draws=2048)))
    assert result.trusted
    assert result.summary["efficiency"] > hasty.poor_efficiency
    assert result.summary["adaptation"]["waveforms"] > without.summary["adaptation"]["waveforms"]
    assert not without.trusted


@pytest.mark.slow
def test_a_heavy_signal_of_higher_modes_is_found(rng):
    settings = support.settings(method="refined", waveform="IMRPhenomXHM", n_eff=200)
    source = support.one_source(chirp_mass=45, mass_ratio=0.13, cos_inclination=0.2)
    event = support.inject(support.noise_event(rng), source, 22, settings.signal_model)[0]
    result = analyse(Observation(event), [], settings)
    low, high = result.quantiles("mass_ratio", (0.002, 0.998))
    assert result.trusted
    assert low < 0.13 < high


def test_a_precessing_fit_that_leaves_a_harmonic_is_not_trusted():
    """The sampler is kept from the signal's mode, by a prior that allows almost no spin."""
    rng = np.random.default_rng(0)
    settings = support.settings(
        method="refined",
        waveform="IMRPhenomXP",
        n_eff=50,
        max_draws=1024,
        chirp_mass_range=(10.5, 21),
    )
    source = precessing.tilted_source(
        chirp_mass=15, mass_ratio=0.3, chi_1=0, chi_2=0, sizes=(0.5, 0.01), cos_inclination=-0.3
    )
    event = support.inject(support.noise_event(rng), source, 30, settings.signal_model)[0]
    result = analyse(Observation(event), [], replace(settings, max_spin=1e-5))
    assert not result.trusted
    assert any("further precession" in text for text in result.warnings)


@pytest.mark.slow
def test_waveforms_with_a_ripple_get_their_exact_likelihood(models):
    """The first fine grid is off by 0.4 for this signal, and one 2.6 times as dense by 0.1."""
    result = solve(injection([*models.values()], 6, 96, n_eff=30, max_draws=256)[2])
    assert result.summary["likelihood"]["largest_error"] < 0.05
    check_likelihood(result, among=10, step=1)
