import numpy as np
import pytest
import torch

from labrador.neural.config import FlowSettings
from labrador.neural.training.flow_gradient.exponential import exp
from labrador.neural.training.flow_gradient.passes import backpropagate
from labrador.neural.training.flow_gradient.products import LANES, add_product
from labrador.neural.training.flow_network import build_flow
from tests.networks import perturbed, torch_threads


# One block with padding; several blocks; and a share of them for each thread.
@pytest.mark.parametrize(("n_rows", "threads"), [(37, 1), (1500, 1), (1500, 2)])
def test_the_loss_and_its_gradient_are_sbis(n_rows, threads):
    torch.manual_seed(0)
    flow = perturbed(build_flow(FlowSettings(width=20, transforms=3, bins=7), n_features=9), 0.15)
    points = 2 * torch.randn(n_rows, 11)  # Some lie in the tails.
    inputs, weight = torch.randn(n_rows, 9), torch.rand(n_rows)
    loss = (flow.loss(points, inputs) * weight).mean()
    expected = torch.autograd.grad(loss, list(flow.parameters()))

    given = points.clone()
    with torch_threads(threads):
        assert backpropagate(flow, given, inputs, weight) == pytest.approx(loss.item(), rel=1e-5)
    assert given.equal(points)
    for weights, gradient in zip(flow.parameters(), expected, strict=True):
        assert (weights.grad - gradient).norm() < 1e-3 * gradient.norm()


@pytest.mark.parametrize("n_rows", [0, 1, 6, 13])
def test_a_product_of_any_height_is_added_once(n_rows, rng):
    left, right, total = (
        rng.standard_normal(shape, np.float32)
        for shape in ((n_rows, 5), (5, 3 * LANES), (n_rows, 3 * LANES))
    )
    expected = total + left @ right
    add_product(left, right, total)
    np.testing.assert_allclose(total, expected, atol=1e-5)


def test_the_exponential_is_exact_to_single_precision_and_stays_finite():
    logits = np.linspace(-100, 100, 2001, dtype=np.float32)
    clipped = logits.clip(-80, 80).astype(np.float64)
    errors = np.abs([*map(exp, logits)] / np.exp(clipped) - 1)
    assert (errors < 1e-7 * (3 + np.abs(clipped))).all()
