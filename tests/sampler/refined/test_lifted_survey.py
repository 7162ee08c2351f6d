from types import SimpleNamespace

import numpy as np

from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.refined.lifted.survey import first_proposal


def test_an_aligned_landmark_of_negligible_weight_gets_draws_of_its_own(rng):
    """It is far from the aligned posterior, and e^-6 as high: precession can gain that much."""
    chart = SimpleNamespace(n_dimensions=9, ridge=SimpleNamespace(n_dimensions=4))
    fitted, far = Mixture(np.ones(1), np.zeros((1, 4)), np.eye(4)[None]), np.array([25.0, 0, 0, 0])
    points = np.vstack([rng.normal(size=(60, 4)), far + 0.2 * rng.normal(size=(6, 4))])
    landmarks = Landmarks(points, np.append(np.zeros(60), np.full(6, -6.0)))
    aligned = SimpleNamespace(fitted=fitted, start=fitted, landmarks=landmarks)
    drawn = first_proposal(chart, aligned, [], rng).draw(10_000, rng)
    assert np.mean(np.linalg.norm(drawn[:, :4] - far, axis=1) < 3) > 0.02
