"""Seconds for each thing that the paper times, on one core, beside cogwheel's in the same job."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from labrador.likelihood.cogwheel.bridge import parameters
from labrador.model.waveform import PAPER_WAVEFORM
from labrador.neural.methods.importance import tuned_likelihood, weigh
from labrador.neural.training.chunks import Chunk, simulate_chunk
from labrador.weighted import BATCH
from replication.analyses import injection_at
from replication.baseline import relative_binning_posterior
from replication.plan import Build

_ROUNDS, _CALLS, _SIMULATIONS = 5, 200, 512


@threadpool_limits.wrap(1)
def measure_rates(build: Build, model: str) -> None:
    rng, run = np.random.default_rng(0), build.run("high-mass")
    injection = injection_at(build, model, 0)
    event, posterior = injection.event, injection.posterior
    pilot = posterior.draw(BATCH, rng)
    likelihood = tuned_likelihood(event, posterior.prior, pilot, BATCH)[0]
    oracle = relative_binning_posterior(event, injection.source, posterior.prior.chirp_mass_range)
    points = [
        oracle.prior.inverse_transform(**known)
        for known in parameters(pilot.source[:_CALLS], PAPER_WAVEFORM, event.gps)
    ]
    chunk = Chunk(False, 0, 0, _SIMULATIONS)
    timed: dict[str, tuple[Callable[[], object], int]] = {
        "cogwheel": (lambda: [oracle.lnposterior(**point) for point in points], len(points)),
        "amortized": (lambda: posterior.draw(BATCH, rng), BATCH),
        "weighted": (
            lambda: weigh(posterior.draw(BATCH, rng), BATCH, posterior.prior, likelihood),
            BATCH,
        ),
        "simulation": (
            lambda: simulate_chunk(run.representation, run.compression, chunk, lambda *_: None),
            _SIMULATIONS,
        ),
    }
    seconds: dict[str, list[float]] = {name: [] for name in timed}
    for _ in range(_ROUNDS + 1):  # In turns, so that a busy spell slows all alike.
        for name, (work, count) in timed.items():
            started = time.perf_counter()
            work()
            seconds[name].append((time.perf_counter() - started) / count)
    medians = {name: float(np.median(times[1:])) for name, times in seconds.items()}
    build.write(build.rates(model), medians)
