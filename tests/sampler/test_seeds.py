from types import SimpleNamespace

import numpy as np
import pytest

from labrador.sampler.adaptive.landmarks import Landmarks
from labrador.sampler.adaptive.loop import Adaptation
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.minor_modes import divided
from labrador.sampler.seeds import from_below
from labrador.sampler.tuning import Tuning


def test_an_aligned_landmark_of_negligible_weight_gets_draws_of_its_own(rng):
    """It is far from the aligned posterior, and e^-6 as high: precession can gain that much."""
    aligned = SimpleNamespace(n_dimensions=4, n_leading=4)
    fitted, far = Mixture(np.ones(1), np.zeros((1, 4)), np.eye(4)[None]), np.array([25.0, 0, 0, 0])
    points = np.vstack([rng.normal(size=(60, 4)), far + 0.2 * rng.normal(size=(6, 4))])
    landmarks = Landmarks(points, np.append(np.zeros(60), np.full(6, -6.0)))
    loop = Adaptation(aligned, None, fitted, Tuning(), rng, landmarks=landmarks)
    chart = SimpleNamespace(space=SimpleNamespace(n_added=5), chirp_mass_range=(1, 100))
    below = SimpleNamespace(adaptation=loop, chart=aligned)
    drawn = from_below(loop, chart, below, [], rng).draw(10_000, rng)
    assert np.mean(np.linalg.norm(drawn[:, :4] - far, axis=1) < 3) > 0.02


@pytest.mark.parametrize(
    ("matches", "parts"),
    [
        pytest.param([(9, 8, 0)], [(None, 15, 100), (9, 1, 15)], id="a lighter mode"),
        pytest.param([(9, 8, 0), (9.5, 8, -1)], [(None, 15, 100), (9, 1, 15)], id="one mode twice"),
        pytest.param(
            [(4, 8, 0), (9, 8, 1), (64, 8, -1)],
            [(None, 15, 100), (4, 1, 6), (9, 6, 15)],
            id="the best two of three",
        ),
        pytest.param([(64, 8, 0)], [(None, 1, 48), (64, 48, 100)], id="a heavier mode"),
        pytest.param([(30, 8, 0)], [(None, 1, 100)], id="within the main mode"),
        pytest.param([(9, 1, 0)], [(None, 1, 100)], id="no better than its aligned fit"),
        pytest.param([(9, 8, -9)], [(None, 1, 100)], id="negligible"),
        pytest.param([(9, 40, 30)], [(None, 1, 100)], id="itself the main mode"),
    ],
)
def test_a_minor_mode_takes_a_part_of_the_chirp_masses(matches, parts):
    source = SimpleNamespace(chirp_mass=np.array([25.0, 36.0]))
    pool = SimpleNamespace(weighted=SimpleNamespace(source=source), log_weight=np.zeros(2))
    aligned = SimpleNamespace(adaptation=SimpleNamespace(pool=pool))
    given = [SimpleNamespace(chirp_mass=mass, gain=gain, lead=lead) for mass, gain, lead in matches]
    found = divided(aligned, given, (1, 100), 2)
    assert [(match and match.chirp_mass, *span) for match, span in found] == parts
