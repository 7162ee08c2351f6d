"""What a flow's training says of itself."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labrador.errors import Pause
from labrador.neural.config import load_config
from labrador.neural.model.bundle import Model
from labrador.neural.model.rescaler import LOG_DIAGONAL
from labrador.neural.training.run import Run
from labrador.neural.training.stages import run_task
from labrador.validation import course
from labrador.validation.course import Course
from tests import support

RELEASE = Path(__file__).parents[1] / "released/b70b6fd"


@pytest.fixture(autouse=True)
def few_injections(monkeypatch):
    for name, value in {"_INJECTIONS": 1, "_DRAWS": 1000, "_ROWS_PER_INJECTION": 1}.items():
        monkeypatch.setattr(course, name, value)


@pytest.mark.parametrize("name", ["spline", "autoregressive"])
def test_a_watched_and_paused_training_gives_the_same_weights(name, tmp_path, capsys):
    config = load_config(RELEASE / f"{name}.toml")
    plain, watched = (
        Run(config, shutil.copytree(RELEASE / "runs" / name, tmp_path / at)) for at in "ab"
    )

    def pause(done, total):
        if done == total - 1:
            raise Pause

    run_task(watched, watched.tasks["unfolder"], 1, support.no_progress, "cpu")
    for run in (plain, watched):
        run.checkpoint_path("flow").unlink()
    run_task(plain, plain.tasks["flow"], 1, support.no_progress, "cpu")
    with pytest.raises(Pause):
        run_task(watched, watched.tasks["flow"], 1, pause, "cpu", Course(watched))
    run_task(watched, watched.tasks["flow"], 1, support.no_progress, "cpu", Course(watched))
    np.testing.assert_equal(watched.arrays("flow"), plain.arrays("flow"))
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == min(config.flow.epochs, 10)
    assert all("median efficiency" in line and "no shipped model" in line for line in lines)


@pytest.fixture(scope="module")
def shipped():
    return Model.load(Path("paper-high-mass"))


def run_of(model, folder):
    """All that comes before the flow, from the model's own parts and a few new simulations."""
    sizes = model.config.simulations.model_copy(update={"validation": 100})
    run = Run(model.config.model_copy(update={"simulations": sizes}), folder)
    for name, arrays in {
        "basis": model.representation.to_arrays(),
        "svd": vars(model.compression),
        "rescaler": model.rescaler.to_arrays(),
        "counterweights": {"validation-00000": np.ones(100)},
        "unfolder": {"trees": np.frombuffer(model.unfolder.trees, np.uint8)},
    }.items():
        run.write(run.tasks[name], arrays, {})
    run_task(run, run.tasks["validation-00000"], 1, support.no_progress, "cpu")
    return run


def test_the_shipped_model_is_found_to_equal_itself_at_each_tenth(shipped, tmp_path, capsys):
    losses, watch = shipped.provenance["flow"]["validation_loss"], Course(run_of(shipped, tmp_path))
    for epoch in range(1, 10):
        watch(shipped.flow, losses[:epoch])
    first, second = capsys.readouterr().err.splitlines()
    assert "epoch 5 of 44: validation loss 8.51 (the shipped model: 8.51 at this point" in first
    assert "epoch 9 of 44: validation loss 8.16 (the shipped model: 8.16 at this point" in second
    ours, theirs = re.findall(r"[\d.]+%", first)
    assert ours == theirs != "0.00%"
    assert "ratio 1.00" in first


def test_a_rescaler_of_another_scale_moves_the_loss_and_spoils_the_flow(shipped, tmp_path, capsys):
    """Each of the 11 coordinates is stretched by exp(0.5), which adds 5.5 to a loss."""
    *hidden, (weight, bias) = shipped.rescaler.layers
    bias = bias.copy()
    bias[LOG_DIAGONAL] += 0.5
    rescaler = replace(shipped.rescaler, layers=(*hidden, (weight, bias)))
    run = run_of(replace(shipped, rescaler=rescaler), tmp_path)
    Course(run)(shipped.flow, [0.0] * 5)
    said = capsys.readouterr().err
    assert "14.01 at this point, 12.72 finished" in said
    assert float(re.search(r"ratio ([\d.]+)", said)[1]) < 1

    run.path("unfolder").unlink()
    Course(run)(shipped.flow, [0.0] * 5)
    assert "needs the stage unfolder first" in capsys.readouterr().err
