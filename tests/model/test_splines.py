import numpy as np
import pytest
from scipy.interpolate import BSpline, CubicSpline

from labrador.model.splines import BSplines, Spline


@pytest.mark.parametrize("count", [3, 4, 5, 40])
def test_a_spline_is_scipys(count, rng):
    nodes, values = np.cumsum(rng.uniform(0.1, 1, count)), rng.normal(size=(2, 3, count))
    x = rng.uniform(nodes[0] - 0.5, nodes[-1] + 0.5, (7, 11))
    ours, theirs = Spline.through(nodes, values), CubicSpline(nodes, values, axis=-1)
    np.testing.assert_allclose(ours(x), theirs(x), atol=1e-9)
    np.testing.assert_allclose(ours(nodes[-1]), values[..., -1], atol=1e-9)
    np.testing.assert_allclose(ours.derivative()(x), theirs(x, 1), atol=1e-9)
    np.testing.assert_allclose(ours.integral()(x), theirs.antiderivative()(x), atol=1e-9)


@pytest.mark.parametrize("count", [4, 5, 40])
def test_the_b_splines_are_scipys(count, rng):
    nodes = np.cumsum(rng.uniform(0.1, 1, count))
    x = np.append(nodes, rng.uniform(nodes[0] - 0.5, nodes[-1] + 0.5, 50))
    knots = np.concatenate([np.repeat(nodes[0], 4), nodes[2:-2], np.repeat(nodes[-1], 4)])
    ours, dense = BSplines.of(x, nodes), np.zeros((len(x), count))
    np.put_along_axis(dense, ours.first[:, None] + np.arange(4), ours.values, axis=1)
    theirs = BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
    np.testing.assert_allclose(dense, theirs, atol=1e-9)


@pytest.mark.parametrize("nodes", [[0, 1], [0, 2, 1, 3], [0, 1, 1, 2], [0, 1, np.nan, 3]])
def test_bad_nodes_are_refused(nodes):
    with pytest.raises(ValueError, match="nodes that increase"):
        Spline.through(np.array(nodes), np.zeros(len(nodes)))
