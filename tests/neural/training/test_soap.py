import numpy as np
import pytest
import torch

from labrador.errors import Pause
from labrador.neural.config import OptimizerSettings
from labrador.neural.training.optimization import Checkpoint, Trainer, contiguous_batches
from labrador.neural.training.soap import Soap
from tests import support


def train(folder, soap=True, progress=support.no_progress):
    """Two linear maps of inputs that are so correlated that their sizes span a factor of 1000."""
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(1000, 6))
    inputs = hidden * np.geomspace(1, 1000, 6) @ np.linalg.qr(rng.normal(size=(6, 6)))[0]
    targets = hidden @ rng.normal(size=(6, 8))
    torch.manual_seed(0)
    network = torch.nn.ModuleList(torch.nn.Linear(6, 4) for _ in range(2))

    def loss(targets, inputs):
        return ((torch.hstack([layer(inputs) for layer in network]) - targets) ** 2).mean(dim=1)

    trainer = Trainer(
        network,
        loss,
        OptimizerSettings(epochs=60, learning_rate=0.03, weight_decay=0),
        Checkpoint(folder / "state.safetensors", "one"),
        Soap([layer.weight for layer in network], 0) if soap else None,
    )
    batches = contiguous_batches((targets, inputs, np.ones(1000)), 100, torch.device("cpu"))
    return trainer.fit(batches, batches[:1], np.random.default_rng, progress)["validation_loss"]


def test_it_finds_the_floor_of_a_valley_that_adam_does_not(tmp_path):
    assert train(tmp_path / "soap")[-1] < 0.01 * train(tmp_path / "adam", soap=False)[-1]


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    def pause(done, total):
        if done in (1, 21, 47):  # After the first basis, after a new one, and between two.
            raise Pause

    for _ in range(3):
        with pytest.raises(Pause):
            train(tmp_path / "paused", progress=pause)
    assert train(tmp_path / "paused") == train(tmp_path / "unbroken")
