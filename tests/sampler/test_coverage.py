"""A trusted posterior has all its modes, times and waveforms."""

from dataclasses import replace

import numpy as np
import pytest

import labrador
from labrador.analysis.pipeline import solve
from labrador.analysis.posing import pose
from labrador.likelihood import filters
from labrador.likelihood.quadrupole.score import SCORE_EXCESS
from labrador.model.waveform import Waveform
from labrador.sampler import division, rungs
from labrador.sampler.method import refined
from labrador.sampler.region import Region
from labrador.sampler.tuning import Tuning
from labrador.strain.loading import load_observation
from labrador.strain.observation import Observation
from labrador.weights import normalized
from tests import real_events, support, wide_population
from tests.exhaustive import difference, exhaustive
from tests.population import unselected


def with_settings(problem, **changes):
    return replace(problem, settings=replace(problem.settings, **changes))


def posed(event, **changes):
    settings = support.settings(**{"method": "refined", "n_eff": 1000} | changes)
    return pose(Observation(event), [], settings)


@pytest.mark.slow
def test_two_modes_are_found_whatever_the_seed(models, real_data):
    observation = load_observation(**real_events.two_modes(real_data))
    settings = support.settings(method="refined", n_eff=1000, prior="lvk")
    settings = replace(settings, chirp_mass_range=(1, 120), q_min=0.1, max_distance=15_000)
    problem = pose(observation, [*models.values()], settings)
    for seed in range(5):
        result = solve(with_settings(problem, seed=seed))
        share = result.samples["weight"] @ (result.samples["chirp_mass"] > 19.5)
        assert result.trusted
        assert share == pytest.approx(0.31, abs=0.04)
        assert result.summary["log_bayes_factor"] == pytest.approx(35.08, abs=0.1)


@pytest.mark.slow
def test_it_agrees_with_slices_sampled_apart(models):
    problem = unselected([*models.values()], 5, 0, (10, 12), (8, 25))[2]
    reference = exhaustive(problem)[0]
    for seed in range(2):
        result = solve(with_settings(problem, seed=seed))
        assert result.trusted
        assert difference(result, reference).is_small


def test_a_narrow_range_finds_a_mode_that_the_trigger_is_far_from():
    """Near chirp mass 13 a side lobe fits, which is two seconds longer from 15 Hz."""
    problem = unselected([], 11, 2, (8, 12))[2]
    whole = solve(problem)
    lobe = next(trigger for trigger in problem.triggers if 13 < trigger.chirp_mass < 14)
    low, high = span = 14.68, 14.95
    narrow = solve(replace(with_settings(problem, chirp_mass_range=span), triggers=[lobe]))
    masses = whole.samples["chirp_mass"]
    share = whole.samples["weight"] @ ((masses > low) & (masses < high))
    expected = whole.summary["log_bayes_factor"] + np.log(share * (120**2 - 1) / (high**2 - low**2))
    assert narrow.summary["log_bayes_factor"] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_light_signal_that_noise_outweighs_is_not_trusted_until_its_range_is_given(seed):
    source = support.one_source(chirp_mass=3.0)
    event, _ = support.inject(support.noise_event(None), source, snr=8.3)
    result = solve(with_settings(posed(event, chirp_mass_range=(2.5, 120)), seed=seed))
    assert not result.trusted
    assert result.quantiles("chirp_mass")[1] == pytest.approx(3, rel=0.02)
    (advice,) = (text for text in result.warnings if "too faint to hear" in text)
    span = tuple(map(float, advice.split()[-2:]))
    assert solve(posed(event, chirp_mass_range=span)).trusted


@pytest.mark.parametrize(("snr", "codes"), [(8.3, ["marginal-signal"]), (14, [])])
def test_a_signal_first_taken_for_noise_is_trusted_only_if_nothing_is_lost(snr, codes, monkeypatch):
    """Near the threshold, the adaptation's statistic can be below it and the last draws' above."""
    monkeypatch.setattr(Region, "is_signal", False)
    event, _ = support.inject(
        support.noise_event(None), support.one_source(chirp_mass=3.0), snr=snr
    )
    findings = solve(posed(event, chirp_mass_range=(2.5, 120))).summary["findings"]
    assert [item["code"] for item in findings if item["disqualifies"]] == codes


@pytest.mark.slow
def test_a_marginal_precessing_signal_that_noise_outweighs_is_not_trusted():
    """By `exhaustive`, heavy noise holds 80% of this posterior. Its statistic is about 3."""
    assert not labrador.infer(**wide_population.injection(32, 30)[0], seed=30).trusted


@pytest.mark.slow
def test_noise_that_holds_less_than_half_is_sampled_with_the_signal():
    problem = unselected([], 14, 259, (8, 12), (1, 60))[2]
    whole = solve(problem)
    (advice,) = (text for text in whole.warnings if "too faint to hear" in text)
    low, high = span = tuple(map(float, advice.split()[-2:]))
    alone = solve(with_settings(problem, chirp_mass_range=span))
    ratio = np.exp(alone.summary["log_bayes_factor"] - whole.summary["log_bayes_factor"])
    share = whole.samples["weight"] @ (whole.samples["chirp_mass"] < high)
    assert whole.trusted
    assert 0.5 < share < 0.8
    assert share == pytest.approx(ratio * (high**2 - low**2) / (120**2 - 1), abs=0.05)


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(40, id="a little heavy noise beside a light signal"),
        pytest.param(43, id="rivals in every heavy slice"),
    ],
)
@pytest.mark.slow
def test_faint_rivals_raise_no_false_alarm(index):
    assert solve(unselected([], 11, index, (8, 12))[2]).trusted


@pytest.mark.slow
def test_a_side_lobe_in_the_wing_is_cleared_by_a_run_of_its_own(models):
    problem = unselected([*models.values()], 12, 46, (8, 12), (1, 60))[2]
    assert solve(problem).trusted
    hasty = solve(replace(problem, tuning=Tuning(most_regions=1)))
    assert any("may be nearly as likely" in text for text in hasty.warnings)


@pytest.mark.parametrize(("detectors", "sky"), [(("L1",), None), (("H1", "L1"), (1.0, 0.5))])
def test_a_survey_overstates_the_evidence(detectors, sky, rng, monkeypatch):
    """Regions are dropped on its word. It overstates least where the sky is not to be found."""
    found, survey = [], rungs.Climb.surveyed
    monkeypatch.setattr(
        rungs.Climb, "surveyed", lambda *all: found.append(survey(*all)) or found[-1]
    )
    prior = support.settings(method="refined", sky=sky).inference_prior
    longitude, height = prior.known_position(support.GPS) or (4.4, 0.5)
    source = support.one_source(chirp_mass=60.0, longitude=longitude, sin_latitude=height)
    event = support.inject(support.noise_event(rng, 32, detectors), source, 9)[0]
    region = division.aligned_regions(posed(event, sky=sky), rng)[0][0]
    assert found[0].pool.log_evidence - SCORE_EXCESS > region.log_evidence + 3


@pytest.fixture
def ordinary():
    event, _ = support.inject(support.noise_event(None), support.one_source(), snr=13)
    return posed(event, chirp_mass_range=(18, 35))


@pytest.fixture
def short_filters(monkeypatch):
    """Unless they are to hold the whole window, they end 2 ms after the signal's aligned time."""
    around = filters.Filters.around

    def shortened(*arguments):
        made = around(*arguments)
        if arguments[-1]:
            return made
        series = made.series_matrix.reshape(made.n_nodes, len(made.summary), -1)
        kept = series[..., : int((-0.008 - made.start) / made.step)]
        return replace(made, series_matrix=kept.reshape(made.n_nodes, -1))

    return lambda: monkeypatch.setattr(filters.Filters, "around", shortened)


def test_a_posterior_at_the_end_of_the_filters_widens_them_or_warns(ordinary, short_filters):
    expected = solve(ordinary).summary["log_bayes_factor"]
    short_filters()
    widened = solve(ordinary)
    assert widened.trusted
    assert widened.summary["log_bayes_factor"] == pytest.approx(expected, abs=0.06)
    cut = solve(replace(ordinary, tuning=Tuning(reaches=(0.5,))))
    assert not cut.trusted
    assert any("wider in time" in warning for warning in cut.warnings)


def test_waveforms_that_fail_are_counted_and_reported(ordinary, monkeypatch):
    assert solve(ordinary).summary["failed_waveforms"] == 0
    face_on = Waveform.face_on

    def failing(self, frequencies, binary):
        strain = face_on(self, frequencies, binary)
        if len(binary) > 200:  # The draws, and not a reference.
            strain[binary.chi_2 > 0.4] = 0
        return strain

    monkeypatch.setattr(Waveform, "face_on", failing)
    result = solve(ordinary)
    assert result.summary["failed_waveforms"] > 0.005 * result.summary["n_draws"]
    assert any("could not make the waveform" in warning for warning in result.warnings)


def test_the_detection_statistic_counts_only_sources_within_the_horizon(ordinary, rng):
    weighted, detection = refined(ordinary, rng).judged, ordinary.detection
    source, weight = weighted.source, normalized(weighted.log_weight)
    horizon = detection.reach(source.chirp_mass) / 8
    assert weight @ (source.distance > horizon) < 1e-6  # A stray draw that fits nothing may be.
    is_moved = np.arange(len(source)) % 2 == 0
    distance = np.where(is_moved, 1.01 * horizon, source.distance)
    moved = replace(weighted, source=replace(source, distance=distance))
    lost = detection.statistic(weighted) - detection.statistic(moved)
    assert lost == pytest.approx(-np.log(weight @ ~is_moved), abs=0.02)


def test_landmarks_may_all_lie_far_below_the_surveys_highest_point(monkeypatch, rng):
    def learner(score, landmarks, deficits, rng, made=rungs.QuadrupoleLearner):
        return made(score, landmarks, deficits + 100, rng)

    monkeypatch.setattr(rungs, "QuadrupoleLearner", learner)
    event = support.inject(support.noise_event(rng), support.one_source(), 16)[0]
    low, high = solve(posed(event)).quantiles("chirp_mass", (0.001, 0.999))
    assert low < 25 < high
