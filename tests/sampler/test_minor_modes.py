from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest

from labrador.sampler.minor_modes import divided, recut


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


def region_of(masses, span, log_evidence):
    source = SimpleNamespace(chirp_mass=masses)
    pool = MagicMock(weighted=SimpleNamespace(source=source), log_weight=np.zeros(len(masses)))
    pool.__len__.return_value = len(masses)
    known = {"span": span, "log_evidence": log_evidence, "is_signal": True}
    return SimpleNamespace(adaptation=SimpleNamespace(pool=pool), **known)


@pytest.mark.parametrize(
    ("masses", "bounds", "log_evidence", "spans"),
    [
        pytest.param((40, 44), (40, 100), -3, [(16, 29.7), (29.7, 100)], id="at a heavier cut"),
        pytest.param((13, 15), (1, 15), -3, [(20.3, 40), (1, 20.3)], id="at a lighter cut"),
        pytest.param((50, 54), (40, 100), -3, None, id="clear of the cut"),
        pytest.param((40, 44), (40, 100), -9, None, id="with no weight to speak of"),
        pytest.param((60, 64), (60, 100), -3, None, id="at another minor mode's cut"),
    ],
)
def test_a_cut_through_a_minor_mode_is_moved_to_the_main_one(masses, bounds, log_evidence, spans):
    main = region_of(np.linspace(20, 30, 1001), (16, 40), 0)
    minor = region_of(np.linspace(*masses, 1001), bounds, log_evidence)
    found = recut(main, (15, 40), minor, bounds)
    assert found is None if spans is None else np.allclose(found, spans, atol=0.02)
