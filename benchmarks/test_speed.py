"""Time on one core. Each class times its baseline first, then holds the others to it."""

import itertools
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xgboost

from labrador.analysis.posing import pose
from labrador.neural.methods.drawing import model_posterior
from labrador.neural.methods.importance import tuned_likelihood, weigh
from labrador.neural.model.bundle import Model
from labrador.neural.model.forest import Forest
from labrador.neural.training.chunks import Chunk, fit_compression, simulate_chunk
from labrador.strain.observation import Observation
from labrador.validation.injections import draw_injection
from labrador.weighted import BATCH
from tests import cogwheel_oracle, paper_route, support

SIMULATIONS = 2048
COGWHEEL_CALLS = 500
EVENTS = {
    "BBH": {"chirp_mass": 25.0},
    "BNS": {"chirp_mass": 1.22, "mass_ratio": 0.85, "chi_1": 0.02, "chi_2": 0.0},
}


@pytest.fixture(scope="module")
def baselines():
    """Seconds per item, filled in as each baseline runs."""
    return {}


def timed(function, rounds=1):
    """The median seconds, and the last value."""
    seconds = []
    for _ in range(rounds):
        started = time.perf_counter()
        value = function()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), value


def seconds_each(benchmark, function, items, rounds):
    benchmark.pedantic(function, rounds=rounds, warmup_rounds=1)
    benchmark.extra_info["items"] = items
    return benchmark.stats["median"] / items


def baseline(baselines, key):
    if key not in baselines:
        pytest.skip("its baseline was not selected")
    return baselines[key]


@pytest.mark.benchmark(group="2048 simulations")
class TestSimulation:
    @pytest.mark.parametrize("name", ["paper-low-mass", "paper-high-mass", "low-mass", "high-mass"])
    def test_binned(self, benchmark, baselines, report, representations, name, rng):
        if (masses := name.removeprefix("paper-")) not in baselines:
            route = partial(paper_route.simulate, representations[f"paper-{masses}"], rng)
            baselines[masses] = timed(route, rounds=7)[0]
            report(f"simulation, the paper's route, {masses}: {baselines[masses]:.2f} s")
        slow = baselines[masses]
        representation = representations[name]
        config = representation.config
        sizes = config.simulations.model_copy(update={"pilot": 2000})
        pilot = replace(representation, config=config.model_copy(update={"simulations": sizes}))
        compression = fit_compression(pilot, support.no_progress)
        indices = itertools.count()

        def simulate():
            index = next(indices)
            chunk = Chunk(False, index, index * SIMULATIONS, (index + 1) * SIMULATIONS)
            simulate_chunk(representation, compression, chunk, support.no_progress)

        fast = seconds_each(benchmark, simulate, SIMULATIONS, rounds=5)
        report(f"simulation, {name}: {1e3 * fast:.2f} ms, {slow / fast:.0f}x (target 100x)")
        assert slow / fast >= 100


@pytest.fixture(scope="module", params=EVENTS)
def analysis(request, models):
    rng = np.random.default_rng(7)
    noise = support.noise_event(rng, duration=256 if request.param == "BNS" else 32)
    event, source = support.inject(noise, support.one_source(**EVENTS[request.param]), snr=15)
    problem = pose(Observation(event), list(models.values()), support.settings())
    event, posterior = problem.event, model_posterior(problem, rng)
    draws = posterior.draw(BATCH, rng)
    likelihood = tuned_likelihood(event, problem.prior, draws, BATCH)[0]
    return request.param, event, source, posterior, draws, likelihood


@pytest.mark.benchmark(group="inference (cogwheel: 500 calls; ours: 4096 draws)")
class TestInference:
    def test_cogwheel(self, benchmark, baselines, report, analysis):
        name, event, source, posterior, draws, _ = analysis
        oracle = cogwheel_oracle.relative_binning_posterior(
            event, source, posterior.prior.chirp_mass_range
        )
        points = [
            oracle.prior.inverse_transform(**parameters)
            for parameters in cogwheel_oracle.parameters(draws.source[:COGWHEEL_CALLS], event.gps)
        ]

        def evaluate():
            assert np.isfinite([oracle.lnposterior(**point) for point in points]).all()

        baselines[name] = seconds_each(benchmark, evaluate, len(points), rounds=7)
        report(f"cogwheel's lnposterior, {name}: {1 / baselines[name]:.0f}/s")

    def test_likelihood(self, benchmark, baselines, report, analysis):
        name, *_, draws, likelihood = analysis
        slow, source = baseline(baselines, name), draws.source
        fast = seconds_each(benchmark, lambda: likelihood(source), len(source), rounds=15)
        report(f"batched likelihood, {name}: {1 / fast:.0f}/s, {slow / fast:.1f}x (target 8x)")
        assert slow / fast >= 8

    def test_weighted_draws(self, benchmark, baselines, report, analysis, rng):
        name, _, _, posterior, _, likelihood = analysis
        slow = baseline(baselines, name)

        def draw_and_weigh():
            weigh(posterior.draw(BATCH, rng), BATCH, posterior.prior, likelihood)

        fast = seconds_each(benchmark, draw_and_weigh, BATCH, rounds=15)
        report(f"weighted draws, {name}: {1 / fast:.0f}/s, {slow / fast:.1f}x (target 3x)")
        assert slow / fast >= 3

    def test_amortized_draws(self, benchmark, baselines, report, analysis, rng):
        name, _, _, posterior, *_ = analysis
        slow = baseline(baselines, name)
        fast = seconds_each(benchmark, lambda: posterior.draw(BATCH, rng), BATCH, rounds=15)
        report(f"amortized draws, {name}: {1 / fast:.0f}/s, {slow / fast:.1f}x (target 5x)")
        assert slow / fast >= 5


@pytest.mark.benchmark(group="the unfolder's trees on 4096 draws")
@pytest.mark.parametrize("name", ["high-mass", "paper-high-mass"])
def test_trees(benchmark, report, monkeypatch, name, rng):
    model, calls, scores = Model.load(Path(name)), [], Forest.scores
    monkeypatch.setattr(Forest, "scores", lambda *call: calls.append(call) or scores(*call))
    draw_injection(model, rng).posterior.draw(BATCH, rng)
    ((forest, table, margins),) = calls
    booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(model.unfolder.trees))
    predict = partial(booster.inplace_predict, table, predict_type="margin", base_margin=margins)
    slow = timed(predict, rounds=15)[0] / BATCH
    fast = seconds_each(benchmark, partial(scores, forest, table, margins), BATCH, rounds=15)
    report(f"trees, {name}: {1e6 * fast:.1f} us, XGBoost {1e6 * slow:.1f} us, {slow / fast:.1f}x")
    assert fast < slow
