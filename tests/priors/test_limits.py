"""Which of the limits that cut a posterior are the user's own."""

import numpy as np
import pytest
from bilby.core.prior import PriorDict

from labrador.analysis.checks import check_masses
from labrador.model.source import Binary
from labrador.settings import Settings


@pytest.mark.parametrize(
    ("lines", "least", "code"),
    [
        ({"mass_ratio": "Uniform(0.02, 1)"}, 0.02, "cut-by-own-limit"),
        ({"mass_ratio": "Constraint(0.3, 1)"}, 0.3, "cut-by-own-limit"),
        ({"a_1": "Uniform(0, 0.5)"}, 0.02, "cut-in-mass-ratio"),
    ],
)
def test_only_a_default_limit_ends_trust(lines, least, code, rng):
    ratio, zeros = least * (1 + rng.exponential(0.1, 1000)), np.zeros(1000)
    binary = Binary(rng.normal(20, 1, 1000), ratio, zeros, zeros)
    settings = Settings.checked(prior=PriorDict(dict(lines)))
    assert [item.code for item in check_masses(binary, zeros + 1, settings, {})] == [code]
