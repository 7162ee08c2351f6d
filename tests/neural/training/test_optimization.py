import numpy as np
import pytest
import torch

from labrador.errors import InputError, Pause
from labrador.neural.config import OptimizerSettings
from labrador.neural.training import optimization
from labrador.neural.training.optimization import (
    Checkpoint,
    Trainer,
    choose_device,
    contiguous_batches,
)
from tests import support

CPU = torch.device("cpu")


def train(folder, progress=support.no_progress, fingerprint="one", thinning=1):
    """Fit a line to points of which half are offset by one and weighted three to one."""
    rng = np.random.default_rng(0)
    inputs, offset = rng.normal(size=(2000, 1)), np.arange(2000) % 2
    arrays = 2 * inputs[:, 0] + offset, inputs, 0.5 + offset
    torch.manual_seed(0)
    network = torch.nn.Linear(1, 1)
    trainer = Trainer(
        network,
        lambda targets, inputs: (network(inputs)[:, 0] - targets) ** 2,
        OptimizerSettings(
            epochs=12,
            learning_rate=0.1,
            weight_decay=0,
            batch_size=100 // thinning,
            thinning=thinning,
        ),
        Checkpoint(folder / "state.safetensors", fingerprint),
    )
    batches = contiguous_batches(arrays, 100, CPU)
    notes = trainer.fit(batches, batches, np.random.default_rng, progress)
    return network.weight.item(), network.bias.item(), notes


def test_batches_are_contiguous_and_complete():
    batches = contiguous_batches((np.arange(1050),), 100, CPU)
    assert {len(batch[0]) for batch in batches} == {105}
    np.testing.assert_array_equal(torch.cat([batch[0] for batch in batches]), np.arange(1050))


def test_weights_count(tmp_path):
    slope, intercept, notes = train(tmp_path)
    assert (slope, intercept) == pytest.approx((2, 0.75), abs=0.03)
    assert min(notes["validation_loss"]) == pytest.approx(0.75 * 0.25, abs=0.005)


def test_thinning_leaves_the_optimum_where_it_was(tmp_path):
    slope, intercept, notes = train(tmp_path / "thinned", thinning=2)
    assert (slope, intercept) == pytest.approx((2, 0.75), abs=0.03)
    assert notes["training_loss"] != train(tmp_path / "whole")[2]["training_loss"]


@pytest.mark.parametrize("thinning", [1, 2])
def test_a_resumed_run_equals_an_unbroken_one(thinning, tmp_path, monkeypatch):
    *unbroken, curves = train(tmp_path / "unbroken", thinning=thinning)
    monkeypatch.setattr(optimization, "CHECKPOINT_SECONDS", 0)
    steps = []

    def interrupt(done, total):
        steps.append(done)
        if done in (33, 60):  # Within an epoch, and at the end of one.
            raise KeyboardInterrupt

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path / "broken", interrupt, thinning=thinning)
    *resumed, resumed_curves = train(tmp_path / "broken", interrupt, thinning=thinning)
    assert steps == list(range(1, 241))
    assert resumed == unbroken
    assert resumed_curves | {"seconds": 0} == curves | {"seconds": 0}


def test_a_pause_saves_the_step_that_it_stops_at(tmp_path):
    steps = []

    def pause(done, total):
        steps.append(done)
        if done == 47:
            raise Pause

    with pytest.raises(Pause):
        train(tmp_path / "paused", pause)
    assert train(tmp_path / "paused", pause)[:2] == train(tmp_path / "unbroken")[:2]
    assert steps == list(range(1, 241))


def test_a_checkpoint_of_other_settings_is_refused(tmp_path):
    train(tmp_path)
    with pytest.raises(InputError, match="other settings"):
        train(tmp_path, fingerprint="two")


def test_a_gpu_that_torch_cannot_drive_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert choose_device("auto") == CPU
    with pytest.raises(InputError, match="sees no GPU"):
        choose_device("cuda")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_90a", "compute_120"])
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (7, 0))
    with pytest.raises(InputError, match="cu126"):
        choose_device("auto")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (8, 0))
    assert choose_device("auto").type == "cuda"
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (12, 0))
    assert choose_device("auto").type == "cuda"
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_70", "sm_90"])
    with pytest.raises(InputError, match="a later CUDA"):
        choose_device("auto")
