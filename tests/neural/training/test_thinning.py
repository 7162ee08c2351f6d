import numpy as np
import pytest

from labrador.neural.training.thinning import thinned

OFFSETS = (np.arange(2000) + 0.5) / 2000


@pytest.fixture
def weight(rng):
    return rng.lognormal(0, 1.5, 300)


def test_every_row_keeps_its_expected_share_of_the_loss(weight):
    shares = np.zeros_like(weight)
    for offset in OFFSETS:
        kept, new = thinned(weight, 100, offset)
        assert len(kept) == len(set(kept)) == 100
        shares[kept] += new / len(kept) / len(OFFSETS)
    # A row is kept for a stretch of offsets, which the grid measures to within one of its steps.
    step = new.min() / 100 / len(OFFSETS)
    np.testing.assert_allclose(shares, weight / len(weight), atol=1.01 * step, rtol=1e-9)


def test_the_heavy_rows_are_always_kept_and_the_others_weigh_alike(weight):
    kept, new = thinned(weight, 100, 0.3)
    level = new.min() * len(weight) / len(kept)
    assert {*np.flatnonzero(weight > level)} < {*kept}
    np.testing.assert_allclose(new, np.maximum(weight[kept], level) * len(kept) / len(weight))


def test_a_short_batch_loses_only_its_weightless_rows():
    kept, new = thinned(np.array([1.0, 0.0, 3.0, 2.0]), 10, 0.5)
    assert kept.tolist() == [0, 2, 3]
    assert new.mean() == pytest.approx(1.5)
