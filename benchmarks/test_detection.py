"""How often noise alone passes the threshold of the detection statistic."""

import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.parallel import in_parallel, models
from labrador.analysis.pipeline import analyse
from labrador.sampler.detection import DETECTION_THRESHOLD
from labrador.strain.loading import load_observation
from labrador.strain.observation import Observation
from tests import real_events, support
from tests.population import NETWORKS

SEED, SIMULATED = 4, 80
NAMES = [name for name in real_events.NAMES if name != "GW190412"]  # It has only 8 s.
EARLIER = (2.0, 3.5, 5.0, 6.5)  # Seconds before each real event.


def judged(observation):
    summary = analyse(observation, models(), support.settings(method="refined", n_eff=1000)).summary
    return {key: summary[key] for key in ("detection_statistic", "trusted", "gps", "detectors")}


def simulated(index):
    rng = np.random.default_rng([SEED, index])
    detectors, era, _ = NETWORKS[rng.choice(len(NETWORKS), p=[row[2] for row in NETWORKS])]
    return judged(Observation(support.noise_event(rng, detectors=detectors, era=era)))


def real(index):
    name, earlier = NAMES[index // len(EARLIER)], EARLIER[index % len(EARLIER)]
    data = real_events.data_of(name, Path(os.environ["LABRADOR_TEST_DATA"]))
    gps = load_observation(**data).shortest.gps - earlier
    return judged(load_observation(**data | {"gps": gps}))


@pytest.mark.parametrize(
    ("noise", "count"), [(simulated, SIMULATED), (real, len(NAMES) * len(EARLIER))]
)
def test_false_alarms(real_data, report, noise, count):
    rows = in_parallel(noise, range(count), f"detection/{noise.__name__}")
    statistics = np.array([row["detection_statistic"] for row in rows])
    passed, trusted = np.sum(statistics >= DETECTION_THRESHOLD), sum(r["trusted"] for r in rows)
    report(
        f"{noise.__name__} noise, {count} stretches: {passed} pass the threshold and {trusted} are "
        f"trusted; the statistic's median is {np.median(statistics):.1f}, and its highest "
        f"{np.sort(statistics)[-3:].round(1)}"
    )
    # A Bayes factor has a mean of one in noise, so by Markov's inequality it seldom passes.
    assert passed / count <= np.exp(-DETECTION_THRESHOLD)
