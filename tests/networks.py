"""What the tests of torch's networks share."""

from contextlib import contextmanager

import torch


def perturbed(network, size):
    """A fresh network is close to the identity, which would hide most mistakes."""
    torch.manual_seed(0)
    with torch.no_grad():
        for weights in network.parameters():
            weights += size * torch.randn_like(weights)
    return network


@contextmanager
def torch_threads(count):
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
