"""The workflow's first job: a step of training, on the kind of node that will do the rest."""

import torch

from labrador.neural.training.optimization import choose_device
from replication.plan import DEVICE, Build


def check_device(build: Build) -> None:
    device = choose_device(build.plan.profile.device)
    layer = torch.nn.Linear(8, 8).to(device)
    layer(torch.ones(8, 8, device=device)).sum().backward()
    assert layer.weight.grad is not None
    if not layer.weight.grad.eq(8).all():  # Reading it back also surfaces a kernel's own error.
        raise RuntimeError(f"torch computes a wrong gradient on {device}")
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else "CPU"
    build.write(DEVICE, {"device": name, "torch": str(torch.__version__)})
