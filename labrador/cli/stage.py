"""`labrador stage`: each stage of `labrador train` as a command of its own, for batch jobs."""

from pathlib import Path
from typing import Annotated

import typer

from labrador.cli.train import (
    ConfigArgument,
    CoresOption,
    Device,
    DeviceOption,
    RunOption,
    open_run,
)
from labrador.errors import InputError
from labrador.runtime import allocated_cores

app = typer.Typer(help="Run one stage of training.", rich_markup_mode=None)


def _run(
    name: str, config: Path, out: Path, cores: int | None = 1, device: Device = Device.CPU
) -> None:
    from labrador.cli.progress import stage_progress
    from labrador.neural.training import libraries
    from labrador.neural.training.stages import run_task
    from labrador.validation.course import Course

    if name in libraries.STAGES:
        libraries.check_training_libraries()
    run = open_run(config, out, device)
    if name not in run.tasks:
        kind = name.partition("-")[0]
        count = sum(other.startswith(kind) for other in run.tasks)
        raise InputError(f"--chunk must be below {count}, the number of {kind} chunks")
    task = run.tasks[name]
    with stage_progress([task]) as listener:
        run_task(
            run,
            task,
            cores or allocated_cores(),
            lambda done, total: listener(task, done / total),
            device.value,
            Course(run),
        )
    typer.echo(run.path(name))


def _on_one_core(context: typer.Context, config: ConfigArgument, out: RunOption) -> None:
    _run(str(context.info_name), config, out)


def _trees(
    context: typer.Context, config: ConfigArgument, out: RunOption, cores: CoresOption = None
) -> None:
    _run(str(context.info_name), config, out, cores)


def _network(
    context: typer.Context,
    config: ConfigArgument,
    out: RunOption,
    cores: CoresOption = None,
    device: DeviceOption = Device.AUTO,
) -> None:
    _run(str(context.info_name), config, out, cores, device)


def _simulate(
    config: ConfigArgument,
    out: RunOption,
    chunk: Annotated[int, typer.Option(min=0, metavar="N", help="Which chunk, from 0.")],
    validation: Annotated[
        bool, typer.Option("--validation", help="A chunk of the validation set.")
    ] = False,
) -> None:
    from labrador.neural.training.chunks import chunk_name

    _run(chunk_name(validation, chunk), config, out)


def _bundle(config: ConfigArgument, out: RunOption) -> None:
    from labrador.report.card import ensure_card

    _run("bundle", config, out)
    ensure_card(out / "model")


app.command("basis", help="Read the noise curves and build the phase basis.")(_on_one_core)
app.command("svd", help="Fit the compression to a pilot set.")(_on_one_core)
app.command("simulate", help="Simulate one chunk.")(_simulate)
app.command("counterweights", help="Weight the simulations toward the inference prior.")(_trees)
app.command("rescaler", help="Train the rescaler.")(_network)
app.command("unfolder", help="Train the unfolder.")(_trees)
app.command("flow", help="Train the normalizing flow.")(_network)
app.command("bundle", help="Gather the trained parts into DIR/model.")(_bundle)
