import numpy as np
import pytest
from scipy.special import ndtr

from labrador.model.source import Source
from labrador.neural.methods.checks import check_shift
from labrador.weighted import Weighted


@pytest.mark.parametrize(("offset", "verdicts"), [(0.1, []), (0.3, [True]), (-0.7, [True])])
def test_the_shift_of_a_cdf_is_measured_and_named(rng, offset, verdicts):
    count = 40_000
    normal = rng.normal(size=count)
    others = rng.uniform(0.1, 0.9, (10, count))
    source = Source(30 + normal, *others)
    # These weights move a unit Gaussian by the offset.
    findings = check_shift(Weighted(source, np.zeros(count), offset * normal, count, count))
    assert [finding.disqualifies for finding in findings] == verdicts
    for finding in findings:
        name, shift = finding.message.split(":")[0].split(" +- ")[0].split(" by ")
        assert name.endswith("the chirp mass")
        # Half of the last digit, and four sampling errors.
        tolerance = 0.005 + 4 * 0.5 / np.sqrt(count)
        assert float(shift) == pytest.approx(2 * ndtr(abs(offset) / 2) - 1, abs=tolerance)
