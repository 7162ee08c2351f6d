"""Each cosmology, against bilby's of the same name."""

import bilby
import numpy as np
import pytest

from labrador.model.cosmology import comoving_share, luminosity_distance, redshift
from labrador.model.limits import COSMOLOGIES

REDSHIFTS = np.array([0.01, 0.3, 2.0, 15.0])


@pytest.mark.parametrize("name", COSMOLOGIES)
def test_redshifts_and_volumes(name):
    theirs = bilby.gw.cosmology.get_cosmology(name)
    distance = theirs.luminosity_distance(REDSHIFTS).value
    assert redshift(distance, name) == pytest.approx(REDSHIFTS, rel=1e-5)
    assert luminosity_distance(REDSHIFTS, name) == pytest.approx(distance, rel=1e-5)

    ends = np.outer([0.9999, 1.0001], REDSHIFTS)
    (comoving,) = np.diff(theirs.comoving_distance(ends).value ** 3, axis=0)
    (luminous,) = np.diff(theirs.luminosity_distance(ends).value ** 3, axis=0)
    expected = comoving / luminous / (1 + REDSHIFTS)
    assert comoving_share(distance, name) == pytest.approx(expected, rel=1e-4)
