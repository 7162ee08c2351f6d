"""What HTCondor is told of a piece of work. Nothing in this package knows what the jobs compute."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

PAUSED = 85  # The exit status of a job that has saved its state, and is to be started again.

Throttle = Literal["downloads", "simulations", "inference"]


@dataclass(frozen=True)
class Node:
    """One job. Its paths are relative to the workflow's folder."""

    name: str
    needs: tuple[str, ...]
    arguments: str  # Of Python.
    inputs: tuple[Path, ...]
    output: Path  # A file or a folder.
    marker: Path  # The file of `output` that is written last.
    checkpoint: Path | None  # With one, the job takes `--pause-after SECONDS` and exits as PAUSED.
    cores: int
    memory_mb: int
    disk_mb: int
    gpu: bool
    is_on_submit_side: bool
    throttle: Throttle | None
    # Of Python, which is run on the submit machine when the job's last retry has failed, with
    # `--status N --log FILE`. If that succeeds the workflow goes on. Without it the workflow stops.
    last_resort: str | None = None


@dataclass(frozen=True)
class Workflow:
    name: str
    folder: Path
    nodes: dict[str, Node]  # By name.

    def is_done(self, name: str) -> bool:
        return (self.folder / self.nodes[name].marker).exists()
