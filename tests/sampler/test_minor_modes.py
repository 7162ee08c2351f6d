from types import SimpleNamespace

import numpy as np
import pytest

from labrador.sampler.minor_modes import divided


def match_of(chirp_mass, gain, lead, mass_ratio=0.2):
    return SimpleNamespace(chirp_mass=chirp_mass, gain=gain, lead=lead, mass_ratio=mass_ratio)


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
        pytest.param([(9, 8, 0, 0.8)], [(None, 1, 100)], id="too equal to be narrow"),
        pytest.param([(9, 8, -9)], [(None, 1, 100)], id="negligible"),
        pytest.param([(9, 40, 30)], [(None, 1, 100)], id="itself the main mode"),
    ],
)
def test_a_minor_mode_takes_a_part_of_the_chirp_masses(matches, parts):
    source = SimpleNamespace(chirp_mass=np.array([25.0, 36.0]))
    pool = SimpleNamespace(weighted=SimpleNamespace(source=source), log_weight=np.zeros(2))
    aligned = SimpleNamespace(adaptation=SimpleNamespace(pool=pool))
    given = [match_of(*match) for match in matches]
    found = divided(aligned, given, (1, 100), 2)
    assert [(match and match.chirp_mass, *span) for match, span in found] == parts
