"""A job, and a workflow of them: all that either runner is told of a piece of work."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

PAUSED = 85  # The exit status of a job that has saved its state, and is to be started again.

Throttle = Literal["downloads", "simulations", "inference"]

# Told how much is done, of how much.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Resources:
    seconds: float = 0.0  # On one core, or on the GPU. Only for the estimate of the cost.
    memory_mb: int = 1500
    disk_mb: int = 300
    cores: int = 1
    gpu: bool = False


@dataclass(frozen=True)
class Job:
    """It reads the outputs of `needs` and writes `output`. Paths are relative to the work's folder.

    A job that only runs locally may hand back a value instead.
    """

    name: str
    stage: str  # The kind of work,
    arguments: tuple[Any, ...] = ()  # and what it is done on. They must pickle.
    needs: tuple[str, ...] = ()
    output: Path = Path()  # A file or a folder.
    last: str = ""  # Of a folder, the file that is written last.
    fingerprint: str = ""  # Of every setting that the output depends on, if it records that.
    threaded: bool = False  # Whether it has all the cores of a local machine.

    # The rest is for HTCondor.
    resources: Resources = Resources()
    inputs: tuple[Path, ...] = ()  # What it reads that no job writes.
    checkpoint: Path | None = None  # With one, the job can be paused.
    throttle: Throttle | None = None
    is_on_submit_side: bool = False  # Whether it needs the network, or the user's own files.
    is_expendable: bool = False  # Whether the rest can go on without it.

    @property
    def marker(self) -> Path:
        """The file that shows it to be done."""
        return self.output / self.last


@dataclass(frozen=True)
class Workflow:
    """Jobs that any machine can do by name, in a copy of `folder`, with two commands:

        python -m MODULE job NAME [--pause-after SECONDS]
        python -m MODULE give-up NAME --status N --log FILE

    The first exits as PAUSED if it has paused. The second is run on the submit machine when the
    last retry of an expendable job has failed. If it succeeds, the workflow goes on.
    """

    name: str
    folder: Path
    jobs: dict[str, Job]  # By name.
    module: str
    python_path: Path  # Where Python finds that module, outside an image.
    plan: Path | None = None  # A file that tells it the jobs.

    def is_done(self, name: str) -> bool:
        return (self.folder / self.jobs[name].marker).exists()

    def inputs_of(self, job: Job) -> list[Path]:
        plan = [self.plan] if self.plan else []
        return [*plan, *job.inputs, *(self.jobs[name].output for name in job.needs)]
