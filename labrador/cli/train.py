"""`labrador train`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrador.runtime import allocated_cores

if TYPE_CHECKING:
    from labrador.neural.training.run import Run


class Device(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


ConfigArgument = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A TOML file, or a shipped configuration's name.")
]
RunOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The run's folder.")]
CoresOption = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Cores to use. [default: all that are granted]"),
]
DeviceOption = Annotated[Device, typer.Option(help="Where the networks train.")]


def open_run(config: Path, out: Path, device: Device) -> "Run":
    """Check all that can be checked before hours are spent."""
    from labrador.neural.config import load_config
    from labrador.neural.training.run import Run
    from labrador.storage import check_writable

    run = Run(load_config(config), out)
    check_writable(out)
    if device == Device.CUDA:
        from labrador.neural.training.optimization import choose_device

        choose_device(device)
    return run


def train(
    config: ConfigArgument,
    out: RunOption,
    cores: CoresOption = None,
    device: DeviceOption = Device.AUTO,
) -> None:
    """Simulate a training set and fit a model to it. The same command resumes a stopped run."""
    from labrador.cli.progress import stage_progress
    from labrador.jobs.local import run_graph
    from labrador.neural.training.libraries import check_training_libraries
    from labrador.neural.training.stages import run_task
    from labrador.report.card import ensure_card
    from labrador.validation.course import Course

    check_training_libraries()
    run = open_run(config, out, device)
    with stage_progress(list(run.tasks.values())) as listener:
        execute = partial(run_task, run, device=device.value, watch=Course(run))
        run_graph(run.tasks, run.is_done, execute, cores or allocated_cores(), listener)
    ensure_card(run.path("bundle").parent)
    typer.echo(f"The model is in {run.path('bundle').parent}")
