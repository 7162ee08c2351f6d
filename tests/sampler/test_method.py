from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from labrador.analysis.pipeline import analyse, solve
from labrador.analysis.posing import pose
from labrador.analysis.result import standard_parameters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.report.comparison import differences
from labrador.sampler.tuning import Tuning
from labrador.strain.observation import Observation
from tests import support

ALL = ("H1", "L1", "V1", "K1")


@pytest.fixture
def infer(models):
    def run(event, **changes):
        options = support.settings(**{"method": "refined", "n_eff": 1000} | changes)
        return analyse(Observation(event), list(models.values()), options)

    return run


def event_of(rng, snr=14, detectors=support.DETECTORS, era="O4", **changes):
    noise = support.noise_event(rng, detectors=detectors, era=era)
    return support.inject(noise, support.one_source(**changes), snr)


def evidence(result):
    return result.summary["log_bayes_factor"], result.summary["log_bayes_factor_error"]


BEYOND_THE_MODELS = {
    "one detector": {"detectors": ("K1",), "chirp_mass": 9.0},
    "no LIGO": {"detectors": ("V1", "K1")},
    "four detectors": {"detectors": ALL, "chirp_mass": 4.0, "mass_ratio": 0.3, "snr": 25},
    "heavy": {"chirp_mass": 95.0, "snr": 30},
    "light and unequal": {
        "detectors": ("L1",),
        "chirp_mass": 1.6,
        "mass_ratio": 0.14,
        "chi_1": -0.9,
    },
    "loud": {"snr": 100},
    "loud and light in four": {"detectors": ALL, "chirp_mass": 2.5, "snr": 100},
}


@pytest.mark.parametrize("case", BEYOND_THE_MODELS)
def test_events_beyond_the_models_start_from_the_search(infer, rng, case):
    event, source = event_of(rng, **BEYOND_THE_MODELS[case])
    result = infer(event, chirp_mass=source.chirp_mass[0])
    assert result.trusted
    assert result.summary["efficiency"] > 0.1
    for name, (truth,) in standard_parameters(source, support.GPS).items():
        low, high = result.quantiles(name, (0.0005, 0.9995))
        assert low < truth < high, name
    # The truth is a draw like any other, so many must fit as well as it does.
    is_better = (
        result.samples["log_likelihood"]
        > full_grid_log_likelihood(event, PAPER_WAVEFORM, source)[0]
    )
    assert 0.001 < result.samples["weight"] @ is_better < 0.999


LVK = {"prior": "lvk", "chirp_mass_range": (1, 120), "max_distance": 15_000}


@pytest.mark.parametrize(
    ("changes", "choices"),
    [({}, {}), ({"chirp_mass": 7.0}, LVK | {"q_min": 0.3}), ({}, {"max_spin": 0.4})],
)
def test_it_agrees_with_reweighting_under_each_prior(infer, rng, changes, choices):
    event, _ = event_of(rng, **changes)
    refined, reweighted = (
        infer(event, method=method, **choices) for method in ("refined", "reweighted")
    )
    (first, error), (second, other) = evidence(refined), evidence(reweighted)
    assert first == pytest.approx(second, abs=4 * np.hypot(error, other))
    noise = np.sqrt(1 / refined.summary["n_eff"] + 1 / reweighted.summary["n_eff"])
    assert (
        max(row.largest_cdf_gap for row in differences(refined, reweighted).values()) < 2.2 * noise
    )
    assert np.abs(refined.samples["chi_1"]).max() < choices.get("max_spin", 1)
    assert refined.samples["mass_ratio"].min() >= choices.get("q_min", 0.1)


@pytest.mark.slow
def test_two_modes_get_the_shares_that_their_own_evidences_give(infer):
    event, _ = event_of(None, 11.5, chirp_mass=20.0, time=-0.12, longitude=1.0, sin_latitude=-0.5)
    event, _ = support.inject(event, support.one_source(chirp_mass=42.0, time=0.13), 11)
    both, light, heavy = (
        infer(event, chirp_mass_range=span, n_eff=3000) for span in ((10, 70), (10, 28), (28, 70))
    )
    masses = np.array([28**2 - 10**2, 70**2 - 28**2]) / (70**2 - 10**2)
    parts = masses * np.exp([evidence(light)[0], evidence(heavy)[0]])
    assert 0.1 < parts[0] / parts.sum() < 0.9
    share = both.samples["weight"] @ (both.samples["chirp_mass"] < 28)
    assert share == pytest.approx(parts[0] / parts.sum(), abs=0.04)
    assert evidence(both)[0] == pytest.approx(np.log(parts.sum()), abs=0.08)


@pytest.mark.slow
def test_rivals_too_unlike_to_share_a_reference_are_both_sampled(infer):
    event, _ = event_of(None, 8.3, chirp_mass=30.0, time=-0.1)
    event, _ = support.inject(event, support.one_source(chirp_mass=4.0, time=0.1), 10.0)
    both, light, heavy = (
        infer(event, chirp_mass_range=span) for span in ((3, 120), (3, 10), (10, 120))
    )
    masses = np.array([10**2 - 3**2, 120**2 - 10**2]) / (120**2 - 3**2)
    parts = masses * np.exp([evidence(light)[0], evidence(heavy)[0]])
    assert 0.05 < parts[0] / parts.sum() < 0.95
    share = both.samples["weight"] @ (both.samples["chirp_mass"] < 10)
    assert share == pytest.approx(parts[0] / parts.sum(), abs=0.04)


def test_a_rival_that_is_not_reached_is_reported():
    event, _ = event_of(None, 8.3, chirp_mass=30.0, time=-0.1)
    event, _ = support.inject(event, support.one_source(chirp_mass=4.0, time=0.1), 10.0)
    settings = support.settings(method="refined", n_eff=1000, chirp_mass_range=(3, 120))
    result = solve(replace(pose(Observation(event), [], settings), tuning=Tuning(most_regions=1)))
    assert not result.trusted
    assert any("may be nearly as likely" in warning for warning in result.warnings)


def test_a_trigger_on_a_side_lobe_still_leads_to_the_signal(models, rng):
    event, source = event_of(rng, 14, chirp_mass=6.0, mass_ratio=0.3)
    problem = pose(Observation(event), [*models.values()], support.settings(method="refined"))
    decoy = support.true_trigger(
        models["low-mass"].representation, replace(source, chirp_mass=source.chirp_mass * 1.012)
    )
    misled = replace(problem, triggers=[replace(decoy, snr=8.1, rank=0)])
    (first, error), (second, other) = evidence(solve(problem)), evidence(solve(misled))
    assert second == pytest.approx(first, abs=4 * np.hypot(error, other))


@pytest.mark.slow
def test_the_scatter_of_the_evidence_is_its_reported_error(models, rng):
    event, _ = event_of(rng, detectors=("H1", "L1", "V1"))
    problem = pose(Observation(event), [*models.values()], support.settings(method="refined"))
    runs = [
        replace(problem, settings=support.settings(method="refined", seed=s)) for s in range(12)
    ]
    values, errors = np.array([evidence(solve(run)) for run in runs]).T
    chi_squared = np.sum(((values - values.mean()) / errors) ** 2)
    assert 0.001 < stats.chi2.cdf(chi_squared, len(values) - 1) < 0.999


def test_it_draws_until_n_eff_or_the_cap_and_a_seed_repeats(infer, rng):
    event, _ = event_of(rng)
    first, again, capped = (
        infer(event, n_eff=7000),
        infer(event, n_eff=7000),
        infer(event, max_draws=500),
    )
    assert 7000 <= first.summary["n_eff"] < 7000 + 4096
    assert first.summary["pareto_k"] < 0.7
    for name, values in first.samples.items():
        np.testing.assert_array_equal(values, again.samples[name])
    assert (capped.summary["n_draws"], capped.trusted) == (500, False)


@pytest.mark.parametrize("detectors", [("L1",), support.DETECTORS, ALL])
def test_noise_is_not_trusted(infer, rng, detectors):
    result = infer(support.noise_event(rng, detectors=detectors), chirp_mass_range=(5, 120))
    assert not result.trusted
    assert any("no signal was found" in warning for warning in result.warnings)


def test_the_default_prior_ends_at_120_and_can_be_extended(infer, rng):
    event, _ = event_of(rng, 25, chirp_mass=118.0)
    default, extended = infer(event), infer(event, chirp_mass_range=(50, 250))
    assert (default.trusted, extended.trusted) == (False, True)
    assert "cut off at chirp mass 120" in default.warnings[0]
    assert extended.quantiles("chirp_mass")[2] > 120


@pytest.mark.slow
def test_a_range_that_misses_the_signal_is_not_trusted(infer, rng):
    assert not infer(event_of(rng, 20)[0], chirp_mass_range=(5, 6)).trusted
