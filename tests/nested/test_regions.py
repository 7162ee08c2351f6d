"""Which regions are sampled, with a known posterior in place of cogwheel and nautilus."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from labrador import storage
from labrador.analysis.posing import pose
from labrador.likelihood.cogwheel.bridge import parameters
from labrador.likelihood.full_grid import full_grid_log_likelihood
from labrador.nested import method
from labrador.nested.checkpoint import Checkpoint
from labrador.nested.regions import first_region
from labrador.strain.observation import Observation
from labrador.weighted import Weighted
from tests import support

LOG_BAYES_FACTOR = 30.0


def posed(*signals, **options):
    event = support.noise_event(None, duration=16)
    for mass, time in signals:
        event, _ = support.inject(event, support.one_source(chirp_mass=mass, time=time), 12)
    options = {"method": "nested", "chirp_mass_range": (5, 120), "n_eff": 2000} | options
    return pose(Observation(event), [], support.settings(**options))


@pytest.fixture(scope="module")
def light():
    return posed((8.0, 0.01))


@pytest.fixture
def sampled(monkeypatch, rng):
    """Runs `nested` on a posterior of equal Gaussians in chirp mass and time."""

    def run(problem, *modes):
        class Run:
            is_done, resumed_from = True, 0
            target = SimpleNamespace(likelihood=SimpleNamespace(fbin=[]))

            def __init__(self, _, region, *others):
                self.region = region

            def extend(self, n_eff, max_calls):
                count = min(100 * round(n_eff), max_calls)
                self.sampler = SimpleNamespace(n_like=count, n_eff=n_eff)
                masses, times = self.region.chirp_mass_range, self.region.time_range
                mass, time = rng.uniform(*masses, count), rng.uniform(*times, count)
                source = self.region.source[np.zeros(count, int)]
                density = np.mean([a.pdf(mass) * b.pdf(time) for a, b in modes], axis=0) + 1e-300
                log_weight = LOG_BAYES_FACTOR + np.log(density * np.ptp(masses) * np.ptp(times))
                source = replace(source, chirp_mass=mass, time=time)
                self.draws = Weighted(source, np.zeros(count), log_weight, count, count)

        monkeypatch.setattr(method, "Run", Run)
        monkeypatch.setattr(method, "likelihood_error", lambda *_: 0.0)
        return method.nested(problem, rng)

    return run


def codes(outcome):
    return [finding.code for finding in outcome.findings]


def test_a_posterior_within_its_region_needs_no_other(light, sampled):
    outcome = sampled(light, (norm(8, 0.1), norm(0.01, 0.01)))
    assert codes(outcome) == ["nested-range"]
    low, high = outcome.figures["sampled_chirp_mass_range"]
    assert 6.5 < low < 7.2
    assert 9 < high < 11
    assert f"only chirp masses of {low:.5g} to {high:.5g}" in outcome.findings[0].message


@pytest.mark.parametrize("mode", [(norm(8, 1), norm(0.01, 0.01)), (norm(8, 0.1), norm(0, 0.07))])
def test_it_follows_a_posterior_past_the_ends_of_a_region(light, sampled, mode):
    outcome = sampled(light, mode)
    assert codes(outcome) == ["nested-range"]
    assert outcome.figures["n_eff"] >= 2000
    assert outcome.figures["log_bayes_factor"] == pytest.approx(LOG_BAYES_FACTOR, abs=0.07)
    for name, exact in zip(("chirp_mass", "time"), mode, strict=True):
        far = np.abs(getattr(outcome.source, name) - exact.mean()) > exact.std()
        assert outcome.columns["weight"] @ far == pytest.approx(2 * norm.sf(1), abs=0.035)


def test_a_rival_at_another_time_is_sampled_or_named(sampled):
    problem = posed((30.0, -0.15), (34.0, 0.15), chirp_mass_range=(20, 60))
    modes = (norm(30, 2), norm(-0.15, 0.01)), (norm(34, 2), norm(0.15, 0.01))
    clear = replace(problem, triggers=[replace(item, is_clear=True) for item in problem.triggers])
    for either in (problem, clear):
        outcome = sampled(either, *modes)
        assert outcome.columns["weight"] @ (outcome.source.time > 0) == pytest.approx(0.5, abs=0.05)
        assert not any(finding.disqualifies for finding in outcome.findings)
    hurried = replace(clear, settings=replace(clear.settings, max_draws=50_000))
    assert "nested-left-out" in codes(sampled(hurried, *modes))


def test_a_faint_heavy_signal_has_the_whole_prior(sampled):
    problem = posed((30.0, 0.01), chirp_mass_range=(10, 80))
    faint = replace(problem, triggers=[replace(item, is_clear=False) for item in problem.triggers])
    assert codes(sampled(faint, (norm(30, 3), norm(0, 0.05)))) == []


def test_relative_binning_holds_at_the_corners_of_a_region(light):
    region = first_region(light)
    for mass, time in zip(region.chirp_mass_range, region.time_range, strict=True):
        source = support.one_source(chirp_mass=mass, time=time)
        event, source = support.inject(support.noise_event(None, 16), source, 12)
        binned = region.full_likelihood(event, light.waveform)
        (exact,) = full_grid_log_likelihood(event, light.waveform, source)
        (values,) = parameters(source, light.waveform, event.gps)
        assert binned.lnlike(values) == pytest.approx(exact, abs=0.1)


def test_a_releases_checkpoint_keeps_its_coordinates(light, tmp_path):
    region, checkpoint = first_region(light), Checkpoint(tmp_path / "nested")
    kept = "reference", "chirp_mass_range", "primary", "chirp_distance_max"
    stored = {name: asdict(region)[name] for name in kept} | {"share_left_out": 0.0}
    storage.write_json(tmp_path / "nested.json", "checkpoint", {"region": stored})
    found = checkpoint.region(light)
    arrival = light.event.network.arrival_times(region.source)[0, region.primary]
    assert found.arrival_range == pytest.approx((arrival - 0.07, arrival + 0.07))
    assert (found.distance_max, found.is_diluted) == (light.prior.distance_max, False)
    assert found.chirp_mass_range == [*region.chirp_mass_range]
